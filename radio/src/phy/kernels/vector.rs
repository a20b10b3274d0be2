//! Mixing, correlation and sums, written so that the compiler vectorises them.

use num_complex::Complex64;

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

#[inline(always)]
pub fn rotate(samples: &mut [Complex32], phase: f64, step: f64) {
    const RUN: usize = 16;
    let narrow = |value: Complex64| Complex32::new(value.re as f32, value.im as f32);
    // The phasors advance in double precision, so that the error does not grow along the buffer.
    let mut powers = [Complex64::ONE; RUN];
    let mut stride = Complex64::cis(step);
    for half in [1, 2, 4, 8] {
        for index in 0..half {
            powers[half + index] = powers[index] * stride;
        }
        stride *= stride;
    }
    let powers = powers.map(narrow);
    let mut phasor = Complex64::cis(phase);
    let (runs, rest) = samples.as_chunks_mut::<RUN>();
    for run in runs {
        let start = narrow(phasor);
        for index in 0..RUN {
            run[index] *= powers[index] * start;
        }
        phasor *= stride;
    }
    for (sample, power) in rest.iter_mut().zip(powers) {
        *sample *= power * narrow(phasor);
    }
}

/// Adds up `term` of each index, with I and Q apart, in a fixed order that suits vector registers.
#[inline(always)]
fn total<const LENGTH: usize>(term: impl Fn(usize) -> [f32; 2]) -> [f32; 2] {
    let mut lanes = [[0.0; 2]; LANES];
    for group in 0..LENGTH / LANES {
        for (lane, total) in lanes.iter_mut().enumerate() {
            let [re, im] = term(group * LANES + lane);
            *total = [total[0] + re, total[1] + im];
        }
    }
    [0, 1].map(|axis| (lanes[0][axis] + lanes[2][axis]) + (lanes[1][axis] + lanes[3][axis]))
}

#[inline(always)]
pub fn sum<const LENGTH: usize>(values: &[Complex32; LENGTH]) -> Complex32 {
    let [re, im] = total::<LENGTH>(|index| [values[index].re, values[index].im]);
    Complex32::new(re, im)
}

/// The sum of `left` times the conjugate of `right`.
#[inline(always)]
pub fn dot<const LENGTH: usize>(
    left: &[Complex32; LENGTH],
    right: &[Complex32; LENGTH],
) -> Complex32 {
    let straight = total::<LENGTH>(|index| {
        [left[index].re * right[index].re, left[index].im * right[index].im]
    });
    let crossed = total::<LENGTH>(|index| {
        [left[index].re * right[index].im, left[index].im * right[index].re]
    });
    Complex32::new(straight[0] + straight[1], crossed[1] - crossed[0])
}

/// Fills one entry of `sums` for each whole chunk. `lagged` is zero for the last symbol's worth.
#[inline(always)]
pub fn chunk_sums(samples: &[Complex32], sums: &mut [ChunkSums]) {
    let chunks = samples.as_chunks::<CHUNK>().0;
    for (index, (chunk, sums)) in chunks.iter().zip(sums).enumerate() {
        let lagged =
            chunks.get(index + SYMBOL / CHUNK).map_or(Complex32::ZERO, |later| dot(later, chunk));
        *sums = ChunkSums { samples: sum(chunk), lagged, energy: dot(chunk, chunk).re };
    }
}

/// Adds (`values` - `offset`) `scale` to `total`.
#[inline(always)]
pub fn add_scaled(total: &mut Block, values: &Block, offset: Complex32, scale: Complex32) {
    for index in 0..BINS {
        total[index] += (values[index] - offset) * scale;
    }
}

/// Writes (`values` - `offset`) `scale` `mixer`.
#[inline(always)]
pub fn mix(values: &Block, offset: Complex32, scale: Complex32, mixer: &Block, out: &mut Block) {
    for index in 0..BINS {
        out[index] = (values[index] - offset) * scale * mixer[index];
    }
}
