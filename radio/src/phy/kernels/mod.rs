//! The inner loops, and the choice between their portable and AVX2 forms.
//!
//! Both forms do the same operations in the same order, so they give the same bits.
#![allow(unsafe_code)]

mod demap;
#[cfg(test)]
mod tests;
mod vector;
mod viterbi;

pub(super) use demap::{Matched, Split};
pub(super) use vector::{CHUNK, ChunkSums};
pub(super) use viterbi::code_bits;

use super::coding::SoftSymbol;
use super::ofdm::Block;
use crate::Complex32;

/// A set of kernels that this processor can run.
#[derive(Clone, Copy, Debug)]
pub(super) struct Kernel {
    /// Set only by [`Kernel::best`], once the processor is known to have AVX2.
    avx2: bool,
}

/// Declares a method that runs an `#[inline(always)]` function, compiled once for the baseline and once for AVX2.
macro_rules! dispatch {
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

impl Kernel {
    pub fn best() -> Self {
        #[cfg(target_arch = "x86_64")]
        let avx2 = std::arch::is_x86_feature_detected!("avx2");
        #[cfg(not(target_arch = "x86_64"))]
        let avx2 = false;
        Self { avx2 }
    }

    dispatch! {
        vector::rotate(samples: &mut [Complex32], phase: f64, step: f64);
        vector::chunk_sums(samples: &[Complex32], sums: &mut [ChunkSums]);
        vector::dot(left: &Block, right: &Block) -> Complex32;
        vector::sum(values: &Block) -> Complex32;
        vector::add_scaled(total: &mut Block, values: &Block, offset: Complex32, scale: Complex32);
        vector::mix(values: &Block, offset: Complex32, scale: Complex32, mixer: &Block, out: &mut Block);
        demap::match_channel(spectrum: &Block, channel: &Split, out: &mut Matched);
        demap::soft_decide(matched: &Split, scale: f32, decided: &mut Split) -> f32;
        demap::accumulate(spectrum: &Block, decided: &Split, weight: f32, total: &mut Split);
        demap::soft_bits(matched: &Split, scale: Complex32, out: &mut SoftSymbol);
    }

    /// The Viterbi forward pass. Bit `s` of a step's decision is the oldest bit of the best predecessor of state `s`.
    pub fn trellis(self, soft: &[[i16; 2]], decisions: &mut [u64]) {
        #[cfg(target_arch = "x86_64")]
        if self.avx2 {
            // SAFETY: `avx2` is set only when the processor has AVX2.
            return unsafe { viterbi::trellis_avx2(soft, decisions) };
        }
        viterbi::trellis(soft, decisions);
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
