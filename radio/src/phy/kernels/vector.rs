//! Mixing, correlation and sums, written so that the compiler vectorises them.

use crate::Complex32;
use crate::phy::ofdm::{BINS, Block, SYMBOL};

/// The detector's step, in samples.
pub const CHUNK: usize = 16;
const LANES: usize = 4;

/// Sums over one chunk of samples.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C)]
pub struct ChunkSums {
    pub samples: Complex32,
    /// Of each sample's conjugate times the sample one symbol later.
    pub lagged: Complex32,
    pub energy: f32,
}

/// Multiplies each value by its factor, times `scale`. There are at least as many factors as values.
pub fn modulate(values: &mut [Complex32], factors: &[Complex32], scale: Complex32) {
    values.iter_mut().zip(factors).for_each(|(value, factor)| *value *= factor * scale);
}

/// I and Q of a few samples side by side, as a vector register holds them.
#[inline(always)]
fn interleaved(values: &[Complex32; LANES]) -> [f32; 2 * LANES] {
    let [a, b, c, d] = values;
    [a.re, a.im, b.re, b.im, c.re, c.im, d.re, d.im]
}

/// The sums of the even and of the odd lanes.
#[inline(always)]
fn reduce(lanes: [f32; 2 * LANES]) -> Complex32 {
    // Unless the lanes are opaque here, the compiler splits the loop that filled them into pairs, to suit this sum.
    let lanes = std::hint::black_box(lanes);
    Complex32::new(
        (lanes[0] + lanes[4]) + (lanes[2] + lanes[6]),
        (lanes[1] + lanes[5]) + (lanes[3] + lanes[7]),
    )
}

#[inline(always)]
pub fn sum<const LENGTH: usize>(values: &[Complex32; LENGTH]) -> Complex32 {
    let mut lanes = [0.0; 2 * LANES];
    for group in values.as_chunks().0 {
        let group = interleaved(group);
        for lane in 0..2 * LANES {
            lanes[lane] += group[lane];
        }
    }
    reduce(lanes)
}

/// The sum of `left` times the conjugate of `right`.
#[inline(always)]
pub fn dot<const LENGTH: usize>(
    left: &[Complex32; LENGTH],
    right: &[Complex32; LENGTH],
) -> Complex32 {
    let (mut straight, mut crossed) = ([0.0; 2 * LANES], [0.0; 2 * LANES]);
    for (left, right) in left.as_chunks().0.iter().zip(right.as_chunks().0) {
        let (left, right) = (interleaved(left), interleaved(right));
        for lane in 0..2 * LANES {
            straight[lane] += left[lane] * right[lane];
            crossed[lane] += left[lane] * right[lane ^ 1];
        }
    }
    let (straight, crossed) = (reduce(straight), reduce(crossed));
    Complex32::new(straight.re + straight.im, crossed.im - crossed.re)
}

/// Fills one entry of `sums` for each whole chunk. `lagged` is zero for the last symbol's worth.
#[inline(always)]
pub fn chunk_sums(samples: &[Complex32], sums: &mut [ChunkSums]) {
    let chunks = samples.as_chunks::<CHUNK>().0;
    for (index, (chunk, sums)) in chunks.iter().zip(sums).enumerate() {
        // A closure here would be compiled apart, without AVX2.
        let lagged = match chunks.get(index + SYMBOL / CHUNK) {
            Some(later) => dot(later, chunk),
            None => Complex32::ZERO,
        };
        *sums = ChunkSums { samples: sum(chunk), lagged, energy: dot(chunk, chunk).re };
    }
}

/// Adds (`values` - `offset`) `scale` to `total`.
pub fn add_scaled(total: &mut Block, values: &Block, offset: Complex32, scale: Complex32) {
    for index in 0..BINS {
        total[index] += (values[index] - offset) * scale;
    }
}

/// Writes (`values` - `offset`) `scale` `mixer`.
pub fn mix(values: &Block, offset: Complex32, scale: Complex32, mixer: &Block, out: &mut Block) {
    for index in 0..BINS {
        out[index] = (values[index] - offset) * scale * mixer[index];
    }
}

/// Adds the power of each value, times `scale`, to `total`.
#[inline(always)]
pub fn add_powers(total: &mut [f32; BINS], values: &Block, scale: f32) {
    for index in 0..BINS {
        total[index] += values[index].norm_sqr() * scale;
    }
}

/// exp(j `step` n) for the 64 whole n from zero, of which those from `negative_from` on stand for n - 64.
#[inline(always)]
pub fn phasors(step: f32, negative_from: usize) -> Block {
    const RUN: usize = 8;
    let powers = |base: Complex32| {
        let mut powers = [Complex32::ONE; RUN + 1];
        powers[1] = base;
        for index in 2..=RUN {
            powers[index] = powers[index / 2] * powers[index - index / 2];
        }
        powers
    };
    let fine = powers(Complex32::cis(step));
    let coarse = powers(fine[RUN]);
    let mut out = [Complex32::ZERO; BINS];
    for (run, out) in out.as_chunks_mut::<RUN>().0.iter_mut().enumerate() {
        let start = if run * RUN < negative_from { coarse[run] } else { coarse[RUN - run].conj() };
        for index in 0..RUN {
            out[index] = fine[index] * start;
        }
    }
    out
}
