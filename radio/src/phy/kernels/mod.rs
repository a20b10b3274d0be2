//! The inner loops, and the choice between their portable and AVX2 forms.
//!
//! Both forms do the same operations in the same order, so they give the same bits.
#![allow(unsafe_code)]

mod demap;
#[cfg(test)]
mod tests;
mod vector;
#[cfg(target_arch = "x86_64")]
mod vector_avx2;
mod viterbi;
#[cfg(target_arch = "x86_64")]
mod viterbi_avx2;

pub(super) use demap::{Bins, Decided, Split};
pub(super) use vector::{CHUNK, ChunkSums};
pub(super) use viterbi::{BLOCK_STEPS, Decisions, SIDE_BY_SIDE, SoftBlock, code_bits};

use num_complex::Complex64;

use super::coding::SoftSymbol;
use super::constellation::Constellation;
use super::ofdm::{BINS, Block};
use crate::Complex32;

/// A set of kernels that this processor can run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kernel {
    /// Set only by [`Kernel::best`], once the processor is known to have AVX2.
    avx2: bool,
}

/// Declares a method that runs an `#[inline(always)]` function, compiled once for the baseline and once for AVX2.
macro_rules! compiled_twice {
    ($($module:ident::$name:ident($($argument:ident: $type:ty),*) $(-> $output:ty)?;)*) => {$(
        pub fn $name(self, $($argument: $type),*) $(-> $output)? {
            #[cfg(target_arch = "x86_64")]
            if self.avx2 {
                #[target_feature(enable = "avx2")]
                fn wide($($argument: $type),*) $(-> $output)? {
                    $module::$name($($argument),*)
                }
                // SAFETY: `avx2` is set only when the processor has AVX2.
                return unsafe { wide($($argument),*) };
            }
            $module::$name($($argument),*)
        }
    )*};
}

/// Declares a method that runs a portable function, or its namesake in AVX2.
macro_rules! written_twice {
    ($($portable:ident | $wide:ident::$name:ident($($argument:ident: $type:ty),*);)*) => {$(
        pub fn $name(self, $($argument: $type),*) {
            #[cfg(target_arch = "x86_64")]
            if self.avx2 {
                // SAFETY: `avx2` is set only when the processor has AVX2.
                return unsafe { $wide::$name($($argument),*) };
            }
            $portable::$name($($argument),*)
        }
    )*};
}

impl Kernel {
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        let avx2 = std::arch::is_x86_feature_detected!("avx2");
        #[cfg(not(target_arch = "x86_64"))]
        let avx2 = false;
        Self { avx2 }
    }

    compiled_twice! {
        vector::chunk_sums(samples: &[Complex32], sums: &mut [ChunkSums]);
        vector::dot(left: &Block, right: &Block) -> Complex32;
        vector::sum(values: &Block) -> Complex32;
        vector::add_powers(total: &mut [f32; BINS], values: &Block, scale: f32);
        vector::phasors(step: f32, negative_from: usize) -> Block;
        demap::weigh(values: &Block, weights: &[f32; BINS], out: &mut Bins) -> f32;
        demap::combine(received: &Split, channel: &Bins, weight: f32, first: bool, combined: &mut Bins);
        demap::decide(combined: &Bins, constellation: Constellation, out: &mut Decided);
        demap::misfit(received: &Split, channel: &Split, points: &Split) -> f32;
        demap::learn(received: &Split, channel: &Split, expected: &Bins, weight: f32, surprise: &mut Split) -> Complex32;
        demap::soft_bits(combined: &Bins, constellation: Constellation, correction: Complex32, out: &mut SoftSymbol);
    }

    written_twice! {
        vector | vector_avx2::add_scaled(total: &mut Block, values: &Block, offset: Complex32, scale: Complex32);
        vector | vector_avx2::mix(values: &Block, offset: Complex32, scale: Complex32, mixer: &Block, out: &mut Block);
        vector | vector_avx2::modulate(values: &mut [Complex32], factors: &[Complex32], scale: Complex32);
        viterbi | viterbi_avx2::trellis(cells: [&[SoftBlock]; 2], pair: usize, decisions: &mut [Decisions]);
        viterbi | viterbi_avx2::trace_back(decisions: &[Decisions], bytes: &mut [[u32; SIDE_BY_SIDE]]);
    }

    fn rotate(self, samples: &mut [Complex32], phase: f64, step: f64) {
        const RUN: usize = 64;
        let narrow = |value: Complex64| Complex32::new(value.re as f32, value.im as f32);
        // The phasors advance in double precision, so that the error does not grow along the buffer.
        let mut powers = [Complex64::ONE; RUN];
        let mut stride = Complex64::cis(step);
        for half in (0..RUN.ilog2()).map(|doubling| 1 << doubling) {
            for index in 0..half {
                powers[half + index] = powers[index] * stride;
            }
            stride *= stride;
        }
        let (powers, mut phasor) = (powers.map(narrow), Complex64::cis(phase));
        for run in samples.chunks_mut(RUN) {
            self.modulate(run, &powers, narrow(phasor));
            phasor *= stride;
        }
    }
}

/// Multiplies sample `n` by exp(j (`phase` + n `step`)). Both are in radians.
pub fn rotate(samples: &mut [Complex32], phase: f64, step: f64) {
    Kernel::best().rotate(samples, phase, step);
}

/// The kernels that the modem uses on this processor: `"avx2"` or `"portable"`.
pub fn kernel_name() -> &'static str {
    if Kernel::best().avx2 { "avx2" } else { "portable" }
}
