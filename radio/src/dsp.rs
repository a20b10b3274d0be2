//! Fractional resampling, for radios whose crystals disagree.

use crate::Complex32;
use std::f64::consts::PI;

const TAPS: usize = 24;
/// How many input samples on each side of a position bear on its value.
pub(crate) const REACH: usize = TAPS / 2;
/// With this many steps between two samples, taking the nearest errs by less than the window does.
const PHASES: usize = 1024;
/// Outputs that are worked out side by side.
const GROUP: usize = 16;
const KAISER_BETA: f64 = 6.5;

/// A windowed-sinc resampler for ratios near 1. Its error is under -50 dB up to 0.41 of the sample rate.
#[derive(Clone, Debug)]
pub struct Resampler {
    /// Each tap is there twice, for I and Q, so that the inner loop vectorises without shuffles.
    filters: Vec<[[f32; 2]; TAPS]>,
}

impl Default for Resampler {
    fn default() -> Self {
        Self::new()
    }
}

impl Resampler {
    /// Builds the filter bank.
    pub fn new() -> Self {
        let window: Vec<f64> = (0..=REACH * PHASES)
            .map(|step| {
                let edge = step as f64 / (REACH * PHASES) as f64;
                bessel_i0(KAISER_BETA * (1.0 - edge * edge).sqrt())
            })
            .collect();
        let tap = |phase: usize, index: usize| {
            let steps = (index * PHASES).abs_diff((REACH - 1) * PHASES + phase);
            let angle = PI * steps as f64 / PHASES as f64;
            let sinc = match (steps, steps % PHASES) {
                (0, _) => 1.0,
                (_, 0) => 0.0,
                _ => angle.sin() / angle,
            };
            [(sinc * window[steps] / window[0]) as f32; 2]
        };
        Self { filters: (0..PHASES).map(|phase| std::array::from_fn(|i| tap(phase, i))).collect() }
    }

    /// Moves input sample `n` to position `n * ratio + delay` of `out`, and returns how many samples
    /// it wrote: `ceil(input.len() * ratio + delay)`, or as many as fit.
    ///
    /// `delay` is in samples, from 0 to 1. `ratio` is output samples per input sample. The input is
    /// taken as zero beyond its ends. Nothing is written for a ratio outside 0.5 to 2.
    pub fn resample(
        &self,
        input: &[Complex32],
        delay: f64,
        ratio: f64,
        out: &mut [Complex32],
    ) -> usize {
        if !(0.5..=2.0).contains(&ratio) || !delay.is_finite() || input.is_empty() {
            return 0;
        }
        let count = out.len().min((input.len() as f64 * ratio + delay).ceil() as usize);
        self.interpolate(input, -delay / ratio, 1.0 / ratio, &mut out[..count]);
        count
    }

    /// Sets `out[k]` to the input's value at position `first + k * step`.
    pub(crate) fn interpolate(
        &self,
        input: &[Complex32],
        first: f64,
        step: f64,
        out: &mut [Complex32],
    ) {
        const ONE: f64 = (1u64 << 32) as f64;
        let mut position = ((first + 0.5 / PHASES as f64) * ONE) as i64;
        let step = (step * ONE).round() as i64;
        let phase = |position: i64| position >> (32 - PHASES.ilog2());
        for group in out.chunks_mut(GROUP) {
            // At a ratio near 1, neighbours mostly share one filter.
            let last = position.saturating_add((step - (1 << 32)) * (GROUP as i64 - 1));
            let whole = <&mut [Complex32; GROUP]>::try_from(&mut *group).ok();
            match (whole, window_at(input, position)) {
                (Some(group), Some(window)) if phase(last) == phase(position) => {
                    *group = match phase(position) as usize % PHASES {
                        0 => std::array::from_fn(|index| window[REACH - 1 + index]),
                        phase => convolve(window, &self.filters[phase]),
                    };
                }
                _ => {
                    for (index, value) in (0..).zip(group) {
                        *value = self.value_at(input, position.saturating_add(index * step));
                    }
                }
            }
            position = position.saturating_add(GROUP as i64 * step);
        }
    }

    /// `position` has 32 bits of fraction.
    fn value_at(&self, input: &[Complex32], position: i64) -> Complex32 {
        let filter = &self.filters[(position as u32 >> (32 - PHASES.ilog2())) as usize];
        if let Some(window) = window_at(input, position) {
            return dot(window, filter);
        }
        let start = (position >> 32) + 1 - REACH as i64;
        let sample = |i: usize| input.get(usize::try_from(start + i as i64).ok()?);
        dot(&std::array::from_fn(|i| sample(i).copied().unwrap_or_default()), filter)
    }
}

/// The samples from the first that bears on `position`, if there are that many.
fn window_at<const N: usize>(input: &[Complex32], position: i64) -> Option<&[Complex32; N]> {
    input.get(usize::try_from((position >> 32) + 1 - REACH as i64).ok()?..)?.first_chunk()
}

#[inline(never)]
fn convolve(window: &[Complex32; TAPS + GROUP], filter: &[[f32; 2]; TAPS]) -> [Complex32; GROUP] {
    let mut sums = [Complex32::ZERO; GROUP];
    for (samples, tap) in window.windows(GROUP).zip(filter) {
        for index in 0..GROUP {
            sums[index] += samples[index] * tap[0];
        }
    }
    sums
}

#[inline]
fn dot(window: &[Complex32; TAPS], filter: &[[f32; 2]; TAPS]) -> Complex32 {
    let mut sums = [0.0f32; 8];
    for (samples, taps) in window.chunks_exact(4).zip(filter.chunks_exact(4)) {
        for lane in 0..4 {
            sums[2 * lane] += samples[lane].re * taps[lane][0];
            sums[2 * lane + 1] += samples[lane].im * taps[lane][1];
        }
    }
    let half: [f32; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
    Complex32::new(half[0] + half[2], half[1] + half[3])
}

fn bessel_i0(x: f64) -> f64 {
    let mut term = 1.0;
    let terms = (1..20).map(|k| {
        term *= (x / f64::from(2 * k)).powi(2);
        term
    });
    1.0 + terms.sum::<f64>()
}
