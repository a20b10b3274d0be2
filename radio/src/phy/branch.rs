//! One antenna's part of the equaliser: its channel, its noise in each symbol, and what it learns in a round.

use super::constellation::Constellation;
use super::kernels::{Bins, Decided, Kernel, Split};
use super::ofdm::{
    BINS, Block, EMPTY, FREQUENCY, PREFIX, REFERENCE_BINS, Transform, USED, USED_CARRIERS,
};
use super::pilot::AntennaPilot;
use super::ramp::{Gain, Lesson};
use crate::Complex32;

pub(super) const CARRIERS: f32 = USED_CARRIERS as f32;
pub(super) const ROUND_SYMBOLS: usize = 4;
/// The least noise assumed on a carrier of unit power, over the constellation's unit. Below it, the errors of the
/// channel estimate dominate.
const MIN_NOISE: f32 = 0.014;
/// A symbol's noise is estimated again while it changes by more than this factor.
const NOISE_TOLERANCE: f32 = 1.3;
/// References that are off by this many times the noise show that the symbol was hit.
const HIT_REFERENCES: f32 = 5.0;
/// The share of a round's surprise that the shape takes at high SNR, and the clearance at which it takes half that.
const SHAPE_GAIN: f32 = 0.9;
const SHAPE_HALF_GAIN_CLEARANCE: f32 = 4.0;
/// Under this SNR, decisions soon say too little to hold the shape in place.
const SHAPE_BLIND_SNR: f32 = 2.0;
/// The share of the shape's step that is expected again in each later round, and how much of that outlasts a round.
const DRIFT_GAIN: f32 = 0.15;
const DRIFT_KEPT: f32 = 0.97;

/// How each bin changes with a delay, relative to itself.
const DELAY_SLOPE: Block = {
    let mut slope = EMPTY;
    let mut bin = 0;
    while bin < BINS {
        slope[bin].im = -FREQUENCY[bin] * USED[bin];
        bin += 1;
    }
    slope
};

/// What a round says about the timing, which tilts the phase across the band.
#[derive(Default)]
pub(super) struct Tilt {
    /// The slopes of the log-likelihood for the phase and for a delay.
    scores: [f32; 2],
    /// The sums of each carrier's information on phase, times its frequency to the powers 0, 1 and 2.
    moments: [f32; 3],
}

impl Tilt {
    pub fn and(self, other: Self) -> Self {
        Self {
            scores: std::array::from_fn(|index| self.scores[index] + other.scores[index]),
            moments: std::array::from_fn(|index| self.moments[index] + other.moments[index]),
        }
    }

    /// The frequency at which the phase is known best, and the lesson on a delay that leaves the phase there as it is.
    /// At low SNR only the references count, and an echo can leave them all on one side of the band.
    pub fn lesson(&self) -> (f32, Lesson<f32>) {
        let pivot = self.moments[1] / (self.moments[0] + f32::MIN_POSITIVE);
        let information = (self.moments[2] - pivot * self.moments[1]).max(0.0);
        (pivot, Lesson { score: self.scores[1] + pivot * self.scores[0], information })
    }
}

/// Samples are scaled so that the pilot's carriers have unit mean power, and then by the tracked gain.
pub(super) struct Branch<'a> {
    kernel: Kernel,
    constellation: Constellation,
    samples: &'a [Complex32],
    pilot: &'a AntennaPilot,
    scale: f32,
    /// The noise on a carrier in the pilot, and the transmitter's distortion.
    pilot_noise: f32,
    error_floor: f32,
    shape: Block,
    /// How the shape changes in a round, as paths with different Doppler shifts turn against each other.
    drift: Block,
    /// The shape, with each bin scaled by the trust in it, as `received` is.
    channel: Bins,
    channel_energy: f32,
    /// This antenna's gain against the one that the antennas share.
    pub gain: Gain,
    received: Bins,
    /// The noise expected in `received`, and one over the noise found there, or 0 if the symbol says nothing.
    usual_noise: f32,
    weight: f32,
    /// This round's weighted sum of the pulls on each bin, and the sum of the weights.
    surprise: Split,
    round_weight: f32,
}

impl<'a> Branch<'a> {
    /// None if the antenna did not hear the pilot.
    pub fn new(
        samples: &'a [Complex32],
        pilot: &'a AntennaPilot,
        error_floor: f32,
        constellation: Constellation,
    ) -> Option<Self> {
        pilot.start?;
        let kernel = Kernel::best();
        let scale = (CARRIERS / kernel.dot(&pilot.channel, &pilot.channel).re).sqrt();
        let mut branch = Self {
            kernel,
            constellation,
            samples,
            pilot,
            scale,
            pilot_noise: pilot.noise_power * BINS as f32 * scale * scale,
            // Distortion is bounded, so it seldom moves a QPSK point across an axis. Taken for noise, it would
            // soften sound decisions until the trackers drift.
            error_floor: if constellation == Constellation::Qpsk { 0.0 } else { error_floor },
            shape: pilot.channel.map(|value| value * scale),
            drift: EMPTY,
            channel: Bins::ZERO,
            channel_energy: 0.0,
            gain: Gain::new(0.0),
            received: Bins::ZERO,
            usual_noise: 0.0,
            weight: 0.0,
            surprise: Split::ZERO,
            round_weight: 0.0,
        };
        branch.channel_energy = kernel.weigh(&branch.shape, &pilot.trust, &mut branch.channel);
        branch.expect_noise(1.0);
        Some(branch)
    }

    fn expect_noise(&mut self, amplification: f32) {
        let noise = self.pilot_noise * amplification * amplification + self.error_floor;
        self.usual_noise = noise.max(MIN_NOISE * self.constellation.unit());
        self.weight = self.usual_noise.recip();
    }

    /// The mean SNR of this symbol's carriers.
    pub fn snr(&self) -> f32 {
        self.weight * self.channel_energy / CARRIERS
    }

    /// Takes the symbol at `window` to the carriers, less the gain `shared` and its own. False if the samples end.
    pub fn receive(
        &mut self,
        transform: &mut Transform<BINS>,
        window: usize,
        mixer: &Block,
        shared: &Gain,
    ) -> bool {
        let Some(window) = self.samples.get(window..).and_then(<[_]>::first_chunk) else {
            return false;
        };
        let amplification = (-shared.level.value - self.gain.level.value).exp();
        let aligner = Complex32::from_polar(
            self.scale * amplification,
            -shared.phase.value - self.gain.phase.value,
        );
        let mut spectrum = EMPTY;
        self.kernel.mix(window, self.pilot.dc, aligner, mixer, &mut spectrum);
        transform.forward(&mut spectrum);
        let energy = self.kernel.weigh(&spectrum, &self.pilot.trust, &mut self.received);
        self.expect_noise(amplification);
        // A symbol that is silent, not a number or drowned says nothing, and must not reach the trackers.
        if !(1e-4..1e9).contains(&(energy / self.channel_energy)) {
            self.weight = 0.0;
        }
        true
    }

    /// Whether the symbol says anything.
    pub fn is_heard(&self) -> bool {
        self.weight > 0.0
    }

    pub fn add_to(&self, combined: &mut Bins, first: bool) {
        self.kernel.combine(&self.received.values, &self.channel, self.weight, first, combined);
    }

    /// Raises the symbol's noise if it lies further from the points `decided` than the pilot's noise explains. Returns
    /// whether that changed enough to decide again.
    pub fn review_noise(&mut self, decided: &Decided) -> bool {
        if !self.is_heard() {
            return false;
        }
        let distance =
            self.kernel.misfit(&self.received.values, &self.channel.values, &decided.nearest)
                / CARRIERS;
        // The nearest point is often not the one sent, so the distance understates strong noise. In a dense
        // constellation some point is always near, and only the references tell.
        let mut noise = (1.5 * distance - 0.7 * self.usual_noise).max(self.usual_noise);
        if self.constellation != Constellation::Qpsk {
            let scatter = self.reference_scatter(&decided.nearest);
            if scatter > HIT_REFERENCES * self.usual_noise {
                noise = noise.max(scatter);
            }
        }
        let changed = !(NOISE_TOLERANCE.recip()..NOISE_TOLERANCE).contains(&(noise * self.weight));
        if changed {
            self.weight = noise.recip();
        }
        changed
    }

    /// The noise on the references, whatever the gain.
    fn reference_scatter(&self, points: &Split) -> f32 {
        let (mut received, mut expected, mut overlap) = (0.0, f32::MIN_POSITIVE, Complex32::ZERO);
        for bin in REFERENCE_BINS {
            received += self.received.powers[bin];
            expected += self.channel.powers[bin];
            overlap += self.received.values.get(bin)
                * (self.channel.values.get(bin) * points.get(bin)).conj();
        }
        (received - overlap.norm_sqr() / expected) / (REFERENCE_BINS.len() - 1) as f32
    }

    /// Keeps the symbol's pull on the shape for the end of the round, and returns what it says about the gain.
    pub fn learn(&mut self, decided: &Decided) -> Lesson<Complex32> {
        if !self.is_heard() {
            return Lesson::default();
        }
        self.round_weight += self.weight;
        let (received, channel) = (&self.received.values, &self.channel.values);
        let pull = self.kernel.learn(
            received,
            channel,
            &decided.expected,
            self.weight,
            &mut self.surprise,
        );
        Lesson { score: 2.0 * pull, information: 2.0 * self.weight * self.channel_energy }
    }

    /// Updates the shape from the round's symbols, which had `snr` on all antennas together, and returns
    /// what they say about the timing.
    pub fn end_round(&mut self, transform: &mut Transform<BINS>, snr: f32) -> Tilt {
        let (kernel, weight) = (self.kernel, std::mem::take(&mut self.round_weight));
        let mut surprise: Block =
            std::array::from_fn(|bin| self.surprise.get(bin) * self.pilot.trust[bin]);
        self.surprise = Split::ZERO;

        // How the shape changes with a delay, less the part that a common phase would explain.
        let mut slope = EMPTY;
        kernel.mix(&self.shape, Complex32::ZERO, Complex32::ONE, &DELAY_SLOPE, &mut slope);
        let overlap = kernel.dot(&slope, &self.shape);
        let centre = -overlap.im / CARRIERS;
        kernel.add_scaled(&mut slope, &self.shape, Complex32::ZERO, Complex32::new(0.0, centre));
        let (score, slope_energy) =
            (kernel.dot(&surprise, &slope).re, kernel.dot(&slope, &slope).re);

        // The shape takes only what the timing and the gain do not explain, or they would never learn their rates.
        kernel.add_scaled(&mut surprise, &slope, Complex32::ZERO, (-score / slope_energy).into());
        let common = kernel.dot(&surprise, &self.shape) / CARRIERS;
        kernel.add_scaled(&mut surprise, &self.shape, Complex32::ZERO, -common);
        // Delays that no path can have hold two thirds of the noise.
        transform.inverse(&mut surprise);
        surprise[PREFIX + 2..BINS - 1].fill(Complex32::ZERO);
        transform.forward(&mut surprise);

        // A noisier round, or a jammed one, moves the shape less.
        let half_gain_snr = SHAPE_HALF_GAIN_CLEARANCE / self.constellation.clearance(1.0);
        let inertia = half_gain_snr * ROUND_SYMBOLS as f32 * CARRIERS / self.channel_energy;
        let step = SHAPE_GAIN * (snr / SHAPE_BLIND_SNR).powi(2).min(1.0)
            / ((weight + inertia) * BINS as f32);
        kernel.add_scaled(&mut self.drift, &surprise, Complex32::ZERO, (DRIFT_GAIN * step).into());
        kernel.add_scaled(&mut self.shape, &surprise, Complex32::ZERO, step.into());
        kernel.add_scaled(&mut self.shape, &self.drift, Complex32::ZERO, Complex32::ONE);

        let blind = self.constellation.blind_efficiency(snr);
        let mut moments = [CARRIERS, CARRIERS * centre, CARRIERS * centre * centre + slope_energy]
            .map(|sum| sum * blind);
        for bin in REFERENCE_BINS {
            let (power, frequency) = ((1.0 - blind) * self.channel.powers[bin], FREQUENCY[bin]);
            moments = [
                moments[0] + power,
                moments[1] + power * frequency,
                moments[2] + power * frequency * frequency,
            ];
        }
        let phase_score = common.im * CARRIERS;
        Tilt {
            scores: [2.0 * phase_score, 2.0 * (score - centre * phase_score)],
            moments: moments.map(|moment| 2.0 * weight * moment),
        }
    }

    /// Starts a round with the shape delayed by `factors`, which are zero off the carriers.
    pub fn start_round(&mut self, factors: &Block) {
        let kernel = self.kernel;
        kernel.modulate(&mut self.drift, factors, DRIFT_KEPT.into());
        // Each step adds a little energy, and only the gain may have that.
        let scale = (CARRIERS / kernel.dot(&self.shape, &self.shape).re).sqrt();
        kernel.modulate(&mut self.shape, factors, scale.into());
        self.channel_energy = kernel.weigh(&self.shape, &self.pilot.trust, &mut self.channel);
    }
}
