//! Follows the channel through a burst and turns each symbol into soft bits.
//!
//! The phase is tracked in every symbol, the sample clock and the channel's shape once a round of symbols. All three
//! learn from soft decisions, weighted by the noise in each symbol, so they coast through a jammer's pulse.

use std::f32::consts::{FRAC_1_SQRT_2, FRAC_PI_2, SQRT_2, TAU};

use super::acquire::{Pilot, mixer};
use super::channel::delay;
use super::coding::SoftSymbol;
use super::kernels::{Kernel, Matched, Split};
use super::ofdm::{
    BINS, Block, EMPTY, FREQUENCY, PILOT_SAMPLES, PILOT_SYMBOLS, PREFIX, REFERENCE_BINS, SYMBOL,
    Transform, USED, USED_CARRIERS, reference_values,
};
use crate::Complex32;

const CARRIERS: f32 = USED_CARRIERS as f32;
const ROUND_SYMBOLS: usize = 4;
/// Soft-bit steps in one unit of log-likelihood ratio.
const SOFT_STEPS: f32 = 4.0;
/// The least noise assumed on a carrier of unit power. Below it, the errors of the channel estimate dominate.
const MIN_NOISE: f32 = 0.01;
/// The variance that a symbol adds to the phase (oscillator noise) and to its rate (Doppler), in rad².
const PHASE_WANDER: [f32; 2] = [1e-4, 3e-7];
/// The variance that a round adds to the timing and to its rate, in samples².
const TIMING_WANDER: [f32; 2] = [1e-5, 1e-8];
/// The share of a round's surprise that the shape takes at high SNR, and the carrier SNR at which it takes half that.
const SHAPE_GAIN: f32 = 0.9;
const SHAPE_HALF_GAIN_SNR: f32 = 4.0;
/// The share of the shape's step that is expected again in each later round, and how much of that outlasts a round.
const DRIFT_GAIN: f32 = 0.15;
const DRIFT_KEPT: f32 = 0.97;
/// The spread of the sample clock's error before anything is measured.
const CLOCK_SPREAD: f32 = 40e-6;
/// Above this variance of the phase, decisions could lock a quarter turn off, and only the references are trusted.
const MAX_DECIDED_VARIANCE: f32 = 0.05;
/// The log-likelihood by which the references must favour another quadrant before the phase jumps there.
const SLIP_EVIDENCE: f32 = 12.0;

/// A Kalman filter for a value that changes at a nearly steady rate.
struct Ramp {
    value: f32,
    rate: f32,
    value_variance: f32,
    covariance: f32,
    rate_variance: f32,
}

impl Ramp {
    fn new(value_variance: f32, rate_variance: f32) -> Self {
        Self { value: 0.0, rate: 0.0, value_variance, covariance: 0.0, rate_variance }
    }

    fn advance(&mut self, wander: [f32; 2]) {
        self.value += self.rate;
        self.value_variance += 2.0 * self.covariance + self.rate_variance + wander[0];
        self.covariance += self.rate_variance;
        self.rate_variance += wander[1];
    }

    /// Takes in the slope and the curvature of a log-likelihood at `value`. Returns how far `value` moved.
    fn observe(&mut self, score: f32, information: f32) -> f32 {
        let kept = (1.0 + self.value_variance * information).recip();
        self.rate_variance -= self.covariance * self.covariance * information * kept;
        self.value_variance *= kept;
        self.covariance *= kept;
        self.value += self.value_variance * score;
        self.rate += self.covariance * score;
        self.value_variance * score
    }
}

/// The share of a known symbol's information on phase that unknown QPSK gives, fitted to its Cramér-Rao bound.
fn blind_efficiency(snr: f32) -> f32 {
    let reference_share = REFERENCE_BINS.len() as f32 / CARRIERS;
    1.0 - (1.0 - reference_share) * 8.0 / (snr * snr + 8.0)
}

/// The receiver's state within one burst. Samples are scaled so that the pilot's carriers have unit mean power.
pub(super) struct Equaliser<'a> {
    kernel: Kernel,
    transform: &'a mut Transform<BINS>,
    samples: &'a [Complex32],
    /// Where the next symbol's FFT window starts.
    window: usize,
    symbol: usize,
    dc: Complex32,
    cfo: f32,
    scale: f32,
    mixer: Block,
    channel: Split,
    /// How the channel changes in a round, as paths with different Doppler shifts turn against each other.
    drift: Block,
    channel_energy: f32,
    noise: f32,
    /// The carrier's phase at the window, in radians; it advances by a symbol.
    phase: Ramp,
    /// How late the burst runs against the window, in samples; it advances by a round.
    timing: Ramp,
    /// The references' recent correlation with the channel. It is real and positive unless the phase has slipped.
    anchor: Complex32,
    /// This round's weighted sum of each bin over its decided value, and the sum of the weights.
    observed: Split,
    observed_weight: f32,
    matched: Matched,
    decided: Split,
}

impl<'a> Equaliser<'a> {
    pub fn new(
        transform: &'a mut Transform<BINS>,
        samples: &'a [Complex32],
        pilot: &Pilot,
    ) -> Self {
        let kernel = Kernel::best();
        let scale = (CARRIERS / kernel.dot(&pilot.channel, &pilot.channel).re).sqrt();
        let noise = (pilot.noise_power * BINS as f32 * scale * scale).max(MIN_NOISE);

        // The pilot fixes the phase at its middle symbol, and its slope over five.
        let symbol_variance = noise / (2.0 * CARRIERS);
        let mut phase = Ramp::new(symbol_variance / PILOT_SYMBOLS as f32, symbol_variance / 8.0);
        (0..PILOT_SYMBOLS / 2).for_each(|_| phase.advance(PHASE_WANDER));
        phase.rate = pilot.cfo * SYMBOL as f32;
        phase.value = phase.rate * (PILOT_SYMBOLS - 1) as f32;
        let mut timing = Ramp::new(
            symbol_variance / 10.0,
            (CLOCK_SPREAD * (ROUND_SYMBOLS * SYMBOL) as f32).powi(2),
        );
        timing.advance(TIMING_WANDER);

        let mut equaliser = Self {
            kernel,
            transform,
            samples,
            window: (pilot.start + pilot.window_offset + PILOT_SAMPLES as f64).round() as usize,
            symbol: 0,
            dc: pilot.dc,
            cfo: pilot.cfo,
            scale,
            mixer: mixer(pilot.cfo),
            channel: Split::ZERO,
            drift: EMPTY,
            channel_energy: 0.0,
            noise,
            phase,
            timing,
            anchor: Complex32::ZERO,
            observed: Split::ZERO,
            observed_weight: 0.0,
            matched: Matched::ZERO,
            decided: Split::ZERO,
        };
        equaliser.set_channel(&pilot.channel.map(|value| value * scale));
        equaliser
    }

    /// Writes the next symbol's soft bits. False if the samples end before it does.
    pub fn next_symbol(&mut self, out: &mut SoftSymbol) -> bool {
        if self.symbol > 0 && self.symbol.is_multiple_of(ROUND_SYMBOLS) {
            self.end_round();
        }
        let Some(window) = self.samples.get(self.window..).and_then(|rest| rest.first_chunk())
        else {
            return false;
        };
        self.phase.advance(PHASE_WANDER);
        self.phase.value -= TAU * (self.phase.value / TAU) as i32 as f32;
        let mut spectrum = EMPTY;
        let aligner = Complex32::from_polar(self.scale, -self.phase.value);
        self.kernel.mix(window, self.dc, aligner, &self.mixer, &mut spectrum);
        self.transform.forward(&mut spectrum);
        self.kernel.match_channel(&spectrum, &self.channel, &mut self.matched);

        // A symbol that is silent or not a number says nothing, and must not reach the trackers.
        if self.matched.energy.is_finite() && self.matched.energy > 1e-4 * self.channel_energy {
            let noise = self.symbol_noise();
            let correction = self.track(&spectrum, noise);
            let scale = SOFT_STEPS * 2.0 * SQRT_2 / noise;
            let turn = if correction.abs() < 0.2 {
                Complex32::new(1.0, -correction)
            } else {
                Complex32::cis(-correction)
            };
            self.kernel.soft_bits(&self.matched.values, turn * scale, out);
        } else {
            *out = [[0; BINS]; 2];
        }
        self.window += SYMBOL;
        self.symbol += 1;
        true
    }

    /// The pilot's noise, or more if this symbol lies further from the constellation than that explains.
    fn symbol_noise(&self) -> f32 {
        let distance = (self.matched.energy + self.channel_energy
            - SQRT_2 * self.matched.magnitude)
            / CARRIERS;
        // The nearest point is often not the one sent, so the distance understates strong noise.
        (1.5 * distance - 0.7 * self.noise).max(self.noise)
    }

    /// Learns from one symbol. Returns the change in the phase.
    fn track(&mut self, spectrum: &Block, noise: f32) -> f32 {
        let matched = &self.matched.values;
        let mut error = self.kernel.soft_decide(matched, SQRT_2 / noise, &mut self.decided);
        let mut reference = Complex32::ZERO;
        for (bin, known) in REFERENCE_BINS.into_iter().zip(reference_values(self.symbol)) {
            error += (matched.get(bin) * (known * SQRT_2 - self.decided.get(bin)).conj()).im;
            reference += matched.get(bin) * known.conj() * (2.0 / noise);
            self.decided.set(bin, known * SQRT_2);
        }
        if self.phase.value_variance > MAX_DECIDED_VARIANCE {
            let information = reference.norm();
            return self.phase.observe(reference.arg() * information, information);
        }

        self.anchor = self.anchor * 0.85 + reference;
        if self.anchor.im.abs().max(-self.anchor.re) - self.anchor.re > SLIP_EVIDENCE {
            let slip = (self.anchor.arg() / FRAC_PI_2).round() * FRAC_PI_2;
            self.anchor = Complex32::ZERO;
            self.phase.value += slip;
            return slip;
        }

        self.kernel.accumulate(spectrum, &self.decided, FRAC_1_SQRT_2 / noise, &mut self.observed);
        self.observed_weight += noise.recip();
        let snr = self.channel_energy / (CARRIERS * noise);
        self.phase.observe(SQRT_2 * error / noise, 2.0 * CARRIERS * snr * blind_efficiency(snr))
    }

    /// Updates the timing and the channel from the round's symbols.
    fn end_round(&mut self) {
        let weight = std::mem::take(&mut self.observed_weight);
        let mut channel: Block = std::array::from_fn(|bin| self.channel.get(bin));
        let mut surprise: Block =
            std::array::from_fn(|bin| (self.observed.get(bin) - channel[bin] * weight) * USED[bin]);
        self.observed = Split::ZERO;

        // How the channel changes with a delay, less the part that a common phase would explain.
        let mut slope: Block =
            std::array::from_fn(|bin| channel[bin] * Complex32::new(0.0, -FREQUENCY[bin]));
        let common = self.kernel.dot(&slope, &channel) / self.channel_energy;
        self.kernel.add_scaled(&mut slope, &channel, Complex32::ZERO, -common);
        let (score, slope_energy) =
            (self.kernel.dot(&surprise, &slope).re, self.kernel.dot(&slope, &slope).re);
        let snr = self.channel_energy / CARRIERS * weight / ROUND_SYMBOLS as f32;
        let before = self.timing.value;
        self.timing.observe(2.0 * score, 2.0 * weight * slope_energy * blind_efficiency(snr));
        self.timing.advance(TIMING_WANDER);

        // The shape takes only what the timing does not explain, or the timing would never learn the clock's rate.
        self.kernel.add_scaled(
            &mut surprise,
            &slope,
            Complex32::ZERO,
            (-score / slope_energy).into(),
        );
        self.keep_plausible_delays(&mut surprise);
        // A noisier round, or a jammed one, moves the shape less.
        let step = SHAPE_GAIN
            / (weight
                + SHAPE_HALF_GAIN_SNR * ROUND_SYMBOLS as f32 * CARRIERS / self.channel_energy);
        self.kernel.add_scaled(
            &mut channel,
            &surprise,
            Complex32::ZERO,
            (step / BINS as f32).into(),
        );

        self.kernel.add_scaled(
            &mut self.drift,
            &surprise,
            Complex32::ZERO,
            (DRIFT_GAIN * step / BINS as f32).into(),
        );
        self.kernel.add_scaled(&mut channel, &self.drift, Complex32::ZERO, Complex32::ONE);
        self.drift = self.drift.map(|value| value * DRIFT_KEPT);

        let mut shift = self.timing.value - before;
        if self.timing.value.abs() > 1.0 {
            let samples = self.timing.value.signum();
            self.window = self.window.saturating_add_signed(samples as isize);
            self.phase.value += self.cfo * samples;
            self.timing.value -= samples;
            shift -= samples;
            delay(self.kernel, &mut self.drift, -samples);
        }
        delay(self.kernel, &mut channel, shift);
        self.set_channel(&channel);
    }

    /// Removes delays that no path can have, and with them two thirds of the noise. The gain is [`BINS`].
    fn keep_plausible_delays(&mut self, response: &mut Block) {
        self.transform.inverse(response);
        response[PREFIX + 2..BINS - 1].fill(Complex32::ZERO);
        self.transform.forward(response);
    }

    fn set_channel(&mut self, channel: &Block) {
        let channel: Block = std::array::from_fn(|bin| channel[bin] * USED[bin]);
        for (bin, value) in channel.iter().enumerate() {
            self.channel.set(bin, *value);
        }
        self.channel_energy = self.kernel.dot(&channel, &channel).re;
    }
}
