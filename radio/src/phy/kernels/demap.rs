//! The equaliser's work on one symbol, written so that the compiler vectorises it.

use crate::Complex32;
use crate::phy::coding::SoftSymbol;
use crate::phy::constellation::Constellation::{self, Qam16, Qam64, Qpsk};
use crate::phy::ofdm::{BINS, Block, DATA_CARRIERS, DATA_RUNS};

/// Soft-bit steps in one unit of log-likelihood ratio.
pub(super) const SOFT_STEPS: f32 = 5.0;
/// Adding this to a small value leaves it rounded, in the low bits. Unlike `round` or a cast, that vectorises.
const ROUNDER: f32 = 12_582_912.0;
/// The slope of a clipped line that lies as much above tanh as below it.
const LEAN_SLOPE: f32 = 0.72;
const LANES: usize = 8;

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

/// A complex value and a power for each bin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bins {
    pub values: Split,
    pub powers: [f32; BINS],
}

impl Bins {
    pub const ZERO: Self = Self { values: Split::ZERO, powers: [0.0; BINS] };
}

/// What was probably sent on each bin.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Decided {
    /// The point's expected value and its expected power.
    pub expected: Bins,
    pub nearest: Split,
}

impl Decided {
    pub const ZERO: Self = Self { expected: Bins::ZERO, nearest: Split::ZERO };
}

/// The sum of `term` over the bins.
#[inline(always)]
fn total(term: impl Fn(usize) -> f32) -> f32 {
    let mut lanes = [0.0; LANES];
    for group in 0..BINS / LANES {
        for (lane, sum) in lanes.iter_mut().enumerate() {
            *sum += term(group * LANES + lane);
        }
    }
    // Unless the lanes are opaque here, the compiler splits the loop above to suit this sum.
    let [a, b, c, d, e, f, g, h] = std::hint::black_box(lanes);
    ((a + e) + (c + g)) + ((b + f) + (d + h))
}

/// Clamps to ±`bound`, and maps NaN to a bound too.
#[inline(always)]
fn limit(value: f32, bound: f32) -> f32 {
    let value = if value < bound { value } else { bound };
    if value > -bound { value } else { -bound }
}

/// Writes `values` times `weights`, and their powers. Returns the sum of the powers.
#[inline(always)]
pub fn weigh(values: &Block, weights: &[f32; BINS], out: &mut Bins) -> f32 {
    for bin in 0..BINS {
        let value = values[bin] * weights[bin];
        out.values.set(bin, value);
        out.powers[bin] = value.norm_sqr();
    }
    total(|bin| out.powers[bin])
}

/// Adds one antenna by maximum ratio: `weight` `received` conj(`channel`), and `weight` times the channel's power. The
/// `first` antenna replaces what was there.
#[inline(always)]
pub fn combine(received: &Split, channel: &Bins, weight: f32, first: bool, combined: &mut Bins) {
    let matched = |bin| received.get(bin) * channel.values.get(bin).conj() * weight;
    if first {
        for bin in 0..BINS {
            combined.values.set(bin, matched(bin));
            combined.powers[bin] = channel.powers[bin] * weight;
        }
    } else {
        for bin in 0..BINS {
            combined.values.set(bin, combined.values.get(bin) + matched(bin));
            combined.powers[bin] += channel.powers[bin] * weight;
        }
    }
}

/// Weighs the two nearest levels on each axis. `combined` is weighted by the noise, so its powers are SNRs.
#[inline(always)]
pub fn decide(combined: &Bins, constellation: Constellation, out: &mut Decided) {
    match constellation {
        Qpsk => decide_within::<0>(combined, Qpsk.unit(), out),
        Qam16 => decide_within::<1>(combined, Qam16.unit(), out),
        Qam64 => decide_within::<3>(combined, Qam64.unit(), out),
    }
}

/// Each axis has this many boundaries between levels on each side of the one at zero.
#[inline(always)]
fn decide_within<const BOUNDARIES: usize>(combined: &Bins, unit: f32, out: &mut Decided) {
    for bin in 0..BINS {
        let snr = combined.powers[bin];
        let per_spacing = (2.0 * unit * snr + f32::MIN_POSITIVE).recip();
        let (mut expected, mut nearest, mut power) = ([0.0; 2], [0.0; 2], 2.0 * unit * unit);
        for (axis, value) in
            [combined.values.re[bin], combined.values.im[bin]].into_iter().enumerate()
        {
            // A point leans from the boundary by the tanh of half the log odds.
            if BOUNDARIES == 0 {
                // A Padé approximant, within 0.025 of tanh, that reaches exactly 1 at 3.
                let odds = limit(2.0 * unit * value, 3.0);
                expected[axis] = unit * odds * (27.0 + odds * odds) / (27.0 + 9.0 * odds * odds);
                nearest[axis] = unit.copysign(value);
            } else {
                // Dense constellations are never used as deep in the noise, so a straight line will do.
                let boundary = 2.0
                    * unit
                    * (limit(value * per_spacing, BOUNDARIES as f32) + ROUNDER - ROUNDER);
                let lean = limit((value - boundary * snr) * (LEAN_SLOPE * 2.0 * unit * unit), unit);
                expected[axis] = boundary + lean;
                nearest[axis] = boundary + unit.copysign(lean);
                power += boundary * (expected[axis] + lean);
            }
        }
        out.expected.values.set(bin, Complex32::new(expected[0], expected[1]));
        out.expected.powers[bin] = power;
        out.nearest.set(bin, Complex32::new(nearest[0], nearest[1]));
    }
}

/// The energy by which `received` differs from `points` sent through `channel`.
#[inline(always)]
pub fn misfit(received: &Split, channel: &Split, points: &Split) -> f32 {
    let mut errors = [0.0; BINS];
    for (bin, error) in errors.iter_mut().enumerate() {
        *error = (received.get(bin) - channel.get(bin) * points.get(bin)).norm_sqr();
    }
    total(|bin| errors[bin])
}

/// Adds to `surprise` the pull of one symbol on each bin of the channel, which is `weight` (`received` conj(point) -
/// `channel` power). Returns its sum times conj(`channel`): the pull on a gain that all bins share.
#[inline(always)]
pub fn learn(
    received: &Split,
    channel: &Split,
    expected: &Bins,
    weight: f32,
    surprise: &mut Split,
) -> Complex32 {
    let mut shared = Split::ZERO;
    for bin in 0..BINS {
        let seen = received.get(bin) * expected.values.get(bin).conj();
        let pull = (seen - channel.get(bin) * expected.powers[bin]) * weight;
        surprise.set(bin, surprise.get(bin) + pull);
        shared.set(bin, pull * channel.get(bin).conj());
    }
    Complex32::new(total(|bin| shared.re[bin]), total(|bin| shared.im[bin]))
}

/// The data carriers' soft bits, by the nearest boundary of each bit, after multiplying the values by `correction`.
#[inline(always)]
pub fn soft_bits(
    combined: &Bins,
    constellation: Constellation,
    correction: Complex32,
    out: &mut SoftSymbol,
) {
    match constellation {
        Qpsk => fold_axes::<1>(combined, Qpsk.unit(), correction, out),
        Qam16 => fold_axes::<2>(combined, Qam16.unit(), correction, out),
        Qam64 => fold_axes::<3>(combined, Qam64.unit(), correction, out),
    }
}

/// In a Gray code, each bit of an axis is the sign of the bit before it, folded about the middle of its range.
#[inline(always)]
fn fold_axes<const AXIS_BITS: usize>(
    combined: &Bins,
    unit: f32,
    correction: Complex32,
    out: &mut SoftSymbol,
) {
    // Sixteen bits hold any value whose soft bits are not all at their limits.
    let round = |value: f32| (limit(value, 16_000.0) + ROUNDER).to_bits() as i16;
    let scale = SOFT_STEPS * 4.0 * unit;
    let correction = correction * scale;
    let (mut re, mut im, mut spacings) = ([0; BINS], [0; BINS], [0; BINS]);
    for bin in 0..BINS {
        let value = combined.values.get(bin) * correction;
        (re[bin], im[bin]) = (round(value.re), round(value.im));
        spacings[bin] = round(combined.powers[bin] * (2.0 * scale * unit));
    }
    let spacings = data_carriers(&spacings);
    for (axis, bins) in [&re, &im].into_iter().enumerate() {
        let mut values = data_carriers(bins);
        for bit in 0..AXIS_BITS {
            for (carrier, soft) in out[axis * AXIS_BITS + bit].iter_mut().enumerate() {
                *soft = values[carrier].clamp(-128, 127) as i8;
                let middle = spacings[carrier] << AXIS_BITS.saturating_sub(bit + 2);
                values[carrier] = middle.wrapping_sub(values[carrier].wrapping_abs());
            }
        }
    }
}

#[inline(always)]
fn data_carriers(bins: &[i16; BINS]) -> [i16; DATA_CARRIERS] {
    let (mut carriers, mut next) = ([0; DATA_CARRIERS], 0);
    for run in &DATA_RUNS {
        carriers[next..next + run.len()].copy_from_slice(&bins[run.clone()]);
        next += run.len();
    }
    carriers
}
