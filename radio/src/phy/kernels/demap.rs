//! The equaliser's work on one symbol, written so that the compiler vectorises it.

use crate::Complex32;
use crate::phy::coding::SoftSymbol;
use crate::phy::ofdm::{BINS, Block, USED};

/// The largest soft bit. Twice this, for a bit sent twice, keeps the Viterbi metrics within 16 bits.
pub const SOFT_LIMIT: f32 = 127.0;

/// One complex value per bin, with I and Q in separate arrays.
#[derive(Clone, Copy, Debug, PartialEq)]
#[repr(align(32))]
pub struct Split {
    pub re: [f32; BINS],
    pub im: [f32; BINS],
}

impl Split {
    pub const ZERO: Self = Self { re: [0.0; BINS], im: [0.0; BINS] };

    #[inline(always)]
    pub fn get(&self, bin: usize) -> Complex32 {
        Complex32::new(self.re[bin], self.im[bin])
    }

    #[inline(always)]
    pub fn set(&mut self, bin: usize, value: Complex32) {
        (self.re[bin], self.im[bin]) = (value.re, value.im);
    }
}

/// A symbol times the conjugate of the channel.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Matched {
    pub values: Split,
    /// The energy received on the used carriers.
    pub energy: f32,
    /// The sum of |I| + |Q| over `values`.
    pub magnitude: f32,
}

impl Matched {
    pub const ZERO: Self = Self { values: Split::ZERO, energy: 0.0, magnitude: 0.0 };
}

#[inline(always)]
fn total(values: &[f32; BINS]) -> f32 {
    let mut lanes = [0.0; 8];
    for group in values.as_chunks::<8>().0 {
        for lane in 0..8 {
            lanes[lane] += group[lane];
        }
    }
    lanes.iter().sum()
}

/// Clamps to ±`bound`, and maps NaN to a bound too.
#[inline(always)]
fn limit(value: f32, bound: f32) -> f32 {
    let value = if value < bound { value } else { bound };
    if value > -bound { value } else { -bound }
}

#[inline(always)]
pub fn match_channel(spectrum: &Block, channel: &Split, out: &mut Matched) {
    let (mut energies, mut magnitudes) = ([0.0; BINS], [0.0; BINS]);
    for bin in 0..BINS {
        let matched = spectrum[bin] * channel.get(bin).conj();
        out.values.set(bin, matched);
        energies[bin] = spectrum[bin].norm_sqr() * USED[bin];
        magnitudes[bin] = matched.l1_norm();
    }
    (out.energy, out.magnitude) = (total(&energies), total(&magnitudes));
}

/// Writes each bit's expected sign, tanh(`scale` value). Returns the sum of Im(`matched` conj(`decided`)).
#[inline(always)]
pub fn soft_decide(matched: &Split, scale: f32, decided: &mut Split) -> f32 {
    // A Padé approximant, within 0.025 of tanh, that reaches exactly 1 at 3.
    let tanh = |value: f32| {
        let value = limit(value * scale, 3.0);
        value * (27.0 + value * value) / (27.0 + 9.0 * value * value)
    };
    let mut errors = [0.0; BINS];
    for (bin, error) in errors.iter_mut().enumerate() {
        let (re, im) = (tanh(matched.re[bin]), tanh(matched.im[bin]));
        decided.set(bin, Complex32::new(re, im));
        *error = matched.im[bin] * re - matched.re[bin] * im;
    }
    total(&errors)
}

/// Adds `weight` `spectrum` conj(`decided`) to `total`.
#[inline(always)]
pub fn accumulate(spectrum: &Block, decided: &Split, weight: f32, total: &mut Split) {
    for (bin, value) in spectrum.iter().enumerate() {
        total.set(bin, total.get(bin) + value * decided.get(bin).conj() * weight);
    }
}

/// Rounds `matched` times `scale` to integers within ±[`SOFT_LIMIT`].
#[inline(always)]
pub fn soft_bits(matched: &Split, scale: Complex32, out: &mut SoftSymbol) {
    // Adding 1.5 × 2²³ leaves the rounded value in the low bits. Unlike a saturating cast, this vectorises.
    let round = |value: f32| (limit(value, SOFT_LIMIT) + 12_582_912.0).to_bits() as i16;
    let [re, im] = out;
    for bin in 0..BINS {
        let value = matched.get(bin) * scale;
        (re[bin], im[bin]) = (round(value.re), round(value.im));
    }
}
