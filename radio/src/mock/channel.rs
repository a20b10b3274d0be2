//! One link: path loss, fading, echoes, carrier offset, blockage and measured traces.

use super::fading::{Fading, phasor};
use super::{amplitude, derive_seed, period_at};
use crate::{Complex32, SampleTime};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::f64::consts::TAU;
use std::sync::Arc;

/// The longest run of samples under one straight line of gain.
const BLOCK: usize = 256;
const FULL_SCALE: f32 = 0.99;

/// What a link does to a burst. Times count from the origin, the start of slot 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct ChannelSpec {
    /// Mean burst power over noise power, per sample. The default is 20.
    pub snr_db: f64,
    /// Steady over scattered power, linear. `Some(0.0)` is Rayleigh fading and `None` no fading.
    pub rician_k: Option<f64>,
    /// The fading's largest Doppler shift. The default is 3.
    pub doppler_hz: f64,
    /// The correlation, from 0 to 1, between the faded powers at the controller's two antennas.
    pub antenna_correlation: f64,
    /// Carrier offset, on top of what `clock_ppm` causes.
    pub cfo_hz: f64,
    /// How fast the sensor's crystal runs.
    pub clock_ppm: f64,
    /// One-way delay. Only an [`Air`](super::Air) applies it.
    pub delay_samples: f64,
    /// Echoes, each a delay in samples and a power in dB relative to the first path.
    pub multipath: Vec<(usize, f64)>,
    /// Spans without any signal, each from and until.
    pub blocked_ms: Vec<(f64, f64)>,
    /// SNR readings that replace `snr_db`. They repeat; the first holds before the origin.
    pub trace_db: Option<Arc<[f32]>>,
    /// The time per reading. The default is 10.
    pub trace_period_ms: f64,
}

impl Default for ChannelSpec {
    fn default() -> Self {
        Self {
            snr_db: 20.0,
            rician_k: None,
            doppler_hz: 3.0,
            antenna_correlation: 0.0,
            cfo_hz: 0.0,
            clock_ppm: 0.0,
            delay_samples: 0.0,
            multipath: Vec::new(),
            blocked_ms: Vec::new(),
            trace_db: None,
            trace_period_ms: 10.0,
        }
    }
}

impl ChannelSpec {
    pub(super) fn correlation(&self) -> f64 {
        self.antenna_correlation.clamp(0.0, 1.0)
    }

    pub(super) fn trace(&self) -> Option<&[f32]> {
        self.trace_db.as_deref().filter(|trace| !trace.is_empty())
    }

    /// Each path's delay and share of the power.
    pub(super) fn paths(&self) -> Vec<(usize, f64)> {
        let echoes = self.multipath.iter().map(|&(delay, db)| (delay, 10f64.powf(db / 10.0)));
        let total = 1.0 + echoes.clone().map(|echo| echo.1).sum::<f64>();
        [(0, 1.0)].into_iter().chain(echoes).map(|(delay, power)| (delay, power / total)).collect()
    }
}

#[derive(Clone, Debug)]
struct Path {
    delay: usize,
    amplitude: f32,
    fading: Fading,
    /// The gain at both ends of the grid step in use.
    ends: [Complex32; 2],
}

/// A link in action. What it does depends only on its seed and on the time since the origin.
#[derive(Clone, Debug)]
pub struct Channel {
    spec: ChannelSpec,
    samples_per_ms: f64,
    paths: Vec<Path>,
    /// Fading is evaluated every `grid` samples, and is a straight line in between.
    grid: i64,
    step_in_use: Option<i64>,
    /// The carrier offset in turns per sample, and its phasors through one block.
    offset: f64,
    rotation: Vec<Complex32>,
    origin: Option<i64>,
}

impl Channel {
    /// `frequency` is the carrier in hertz, which `clock_ppm` shifts.
    pub fn new(spec: &ChannelSpec, sample_rate: f64, frequency: f64, seed: u64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(derive_seed(seed, "fading", 0));
        let doppler = spec.doppler_hz.abs() / sample_rate;
        let path = |(index, (delay, share)): (usize, (usize, f64))| {
            let phase = if index == 0 { 0.0 } else { random.random_range(0.0..TAU as f32) };
            let fading = Fading::new(spec.rician_k, doppler, phase, &mut random);
            Path { delay, amplitude: share.sqrt() as f32, fading, ends: [Complex32::ZERO; 2] }
        };
        let offset = (spec.cfo_hz + spec.clock_ppm * 1e-6 * frequency) / sample_rate;
        Self {
            spec: spec.clone(),
            samples_per_ms: sample_rate / 1e3,
            paths: spec.paths().into_iter().enumerate().map(path).collect(),
            // A line through a hundredth of a turn errs by under -60 dB.
            grid: ((0.01 / doppler) as i64).clamp(4, 1 << 14),
            step_in_use: None,
            offset,
            rotation: (0..BLOCK).map(|index| phasor(offset * index as f64)).collect(),
            origin: None,
        }
    }

    /// The link that [`new`](Self::new) makes of the same arguments, as the controller's second antenna
    /// has it: with fades of its own, and the same trace and blockages.
    pub fn at_second_antenna(
        spec: &ChannelSpec,
        sample_rate: f64,
        frequency: f64,
        seed: u64,
    ) -> Self {
        let other_seed = derive_seed(seed, "antenna", 1);
        let [mut link, other] =
            [seed, other_seed].map(|seed| Self::new(spec, sample_rate, frequency, seed));
        let mut random = Xoshiro256PlusPlus::seed_from_u64(other_seed);
        for (path, other) in link.paths.iter_mut().zip(&other.paths) {
            path.fading = path.fading.nearby(&other.fading, spec.correlation(), random.random());
        }
        link
    }

    /// The same link in the other direction: the same fades, and the opposite carrier offset as
    /// the sensor's own crystal measures it.
    pub(super) fn reversed(&self) -> Self {
        let offset = -self.offset / (1.0 + self.spec.clock_ppm * 1e-6);
        let rotation = (0..BLOCK).map(|index| phasor(offset * index as f64)).collect();
        Self { offset, rotation, ..self.clone() }
    }

    /// Says when slot 0 starts. Until then nothing is blocked and a trace holds its first value.
    pub fn set_origin(&mut self, origin: SampleTime) {
        self.origin = Some(origin.0);
    }

    pub(super) fn clear_origin(&mut self) {
        self.origin = None;
    }

    pub(super) fn longest_echo(&self) -> usize {
        self.paths.iter().map(|path| path.delay).max().unwrap_or(0)
    }

    /// Adds `burst`, as it arrives when sent at `at`, to the start of `out`, as far as it fits.
    ///
    /// The scale is `unit_gain` times the SNR as an amplitude, lowered where the burst's I or Q
    /// could reach 1. Echoes run on past the burst's end.
    pub fn add_burst(
        &mut self,
        at: SampleTime,
        unit_gain: f32,
        burst: &[Complex32],
        out: &mut [Complex32],
    ) {
        // Powers are not negative, so their bits sort as they do, and an integer maximum vectorises.
        let peak_power =
            f32::from_bits(burst.iter().map(|x| x.norm_sqr().to_bits()).max().unwrap_or(0));
        if peak_power > 0.0 {
            self.add(at.0, at.0, unit_gain, FULL_SCALE / peak_power.sqrt(), burst, out);
        }
    }

    /// Adds without a limit, for a listener whose sample `first` is the air's `first / speed`.
    pub(super) fn add_at_speed(
        &mut self,
        first: i64,
        speed: f64,
        unit_gain: f32,
        burst: &[Complex32],
        out: &mut [Complex32],
    ) {
        // The carrier follows the listener's own count, or its phase would step at every slipped sample.
        self.add((first as f64 / speed).round() as i64, first, unit_gain, f32::MAX, burst, out);
    }

    /// Holds the sum of the paths' gains to `max_gain`.
    fn add(
        &mut self,
        at: i64,
        carrier_at: i64,
        unit_gain: f32,
        max_gain: f32,
        burst: &[Complex32],
        out: &mut [Complex32],
    ) {
        let length = burst.len().min(out.len());
        let mut done = 0;
        while done < length {
            let time = at + done as i64;
            let since_origin = time - self.origin.unwrap_or(0);
            let (level_db, level_lasts) = self.level_db(time);
            let into_step = since_origin.rem_euclid(self.grid);
            let count =
                (length - done).min(BLOCK).min(level_lasts.min(self.grid - into_step) as usize);
            self.enter_step(since_origin - into_step);

            let reach = |end: usize| {
                self.paths.iter().map(|path| path.ends[end].norm_sqr().sqrt()).sum::<f32>()
            };
            let scale = (unit_gain * amplitude(level_db)).min(max_gain / reach(0).max(reach(1)));
            let carrier = phasor(self.offset * (carrier_at + done as i64) as f64) * scale;
            for path in self.paths.iter().filter(|_| scale > 0.0) {
                let slope = (path.ends[1] - path.ends[0]) * carrier / self.grid as f32;
                let first = path.ends[0] * carrier + slope * into_step as f32;
                let target = out.get_mut(done.saturating_add(path.delay)..).unwrap_or_default();
                let turned = burst[done..done + count].iter().zip(&self.rotation);
                for (index, (sum, (sample, turn))) in target.iter_mut().zip(turned).enumerate() {
                    *sum += sample * turn * (first + slope * index as i32 as f32);
                }
            }
            done += count;
        }
    }

    /// The SNR at `at`, summed over the paths; minus infinity while blocked. For tests only: a
    /// receiver cannot know it.
    pub fn true_snr_db(&self, at: SampleTime) -> f64 {
        let time = at.0 - self.origin.unwrap_or(0);
        let powers =
            self.paths.iter().map(|path| (path.fading.gain(time) * path.amplitude).norm_sqr());
        self.level_db(at.0).0 + 10.0 * f64::from(powers.sum::<f32>()).log10()
    }

    fn enter_step(&mut self, start: i64) {
        let previous = self.step_in_use.replace(start);
        for path in self.paths.iter_mut().filter(|_| previous != Some(start)) {
            let gain = |time| path.fading.gain(time) * path.amplitude;
            let first =
                if previous == Some(start - self.grid) { path.ends[1] } else { gain(start) };
            path.ends = [first, gain(start + self.grid)];
        }
    }

    /// The SNR before fading, and for how many samples it stays so at least.
    fn level_db(&self, at: i64) -> (f64, i64) {
        let trace = self.spec.trace();
        let mut level_db = trace.map_or(self.spec.snr_db, |trace| trace[0].into());
        let time = match self.origin {
            None => return (level_db, i64::MAX),
            Some(origin) if at < origin => return (level_db, origin - at),
            Some(origin) => at - origin,
        };
        let mut until = i64::MAX;
        if let Some(trace) = trace {
            let (reading, next) = period_at(time, self.spec.trace_period_ms * self.samples_per_ms);
            (level_db, until) = (trace[reading as usize % trace.len()].into(), next);
        }
        for &(from_ms, until_ms) in &self.spec.blocked_ms {
            let [from, end] =
                [from_ms, until_ms].map(|ms| (ms * self.samples_per_ms).round() as i64);
            if (from..end).contains(&time) {
                return (f64::NEG_INFINITY, end - time);
            } else if from > time {
                until = until.min(from);
            }
        }
        (level_db, until - time)
    }
}
