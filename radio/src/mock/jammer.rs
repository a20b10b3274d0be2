//! Interference at the controller's antennas.

use super::fading::phasor;
use super::noise::Noise;
use super::{NOISE_POWER, amplitude, is_hit, period_at};
use crate::Complex32;
use crate::phy::{MAX_ANTENNAS, PILOT_SAMPLES};
use serde::{Deserialize, Serialize};
use std::ops::Range;
use std::sync::Arc;

/// How a jammer chooses what to send.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum JammerKind {
    /// Noise for the first `duty` of every period.
    #[default]
    Pulsed,
    /// The same, but only over the part of each burst that follows its pilot.
    SparesPilots,
    /// Noise whose power follows `trace_db`.
    NoiseTrace,
    /// The samples of `recording`.
    Recording,
}

/// One source of interference. Times count from the origin, the start of slot 0.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Jammer {
    /// What it sends.
    pub kind: JammerKind,
    /// Its power over the noise floor while on: a recording's mean, and added to a trace's readings.
    pub power_db: f64,
    /// When it starts.
    pub start_ms: f64,
    /// When it stops, if ever.
    pub stop_ms: Option<f64>,
    /// The pulse period, or the time per trace reading. The default is 10.
    pub period_ms: f64,
    /// The share of each period that a pulse lasts. The default is 1.
    pub duty: f64,
    /// Powers over the noise floor, repeated.
    pub trace_db: Arc<[f32]>,
    /// Samples at the air's rate, repeated.
    pub recording: Arc<[Complex32]>,
    /// The one antenna that hears it, 1 or 2. By default both hear the same signal, at different phases.
    pub antenna: Option<u8>,
}

impl Default for Jammer {
    fn default() -> Self {
        Self {
            kind: JammerKind::default(),
            power_db: 0.0,
            start_ms: 0.0,
            stop_ms: None,
            period_ms: 10.0,
            duty: 1.0,
            trace_db: Arc::default(),
            recording: Arc::default(),
            antenna: None,
        }
    }
}

pub(super) struct ActiveJammer {
    spec: Jammer,
    /// When it is on, in samples from the origin.
    span: Range<i64>,
    period: f64,
    power: f32,
    recording_gain: f32,
    noise: Noise,
    /// What each antenna hears of it.
    pub gains: [Complex32; MAX_ANTENNAS],
}

impl ActiveJammer {
    pub fn new(spec: &Jammer, sample_rate: f64, seed: u64) -> Self {
        let samples = |ms: f64| (ms * sample_rate / 1e3).round().clamp(0.0, 1e18) as i64;
        let power = NOISE_POWER * amplitude(spec.power_db).powi(2);
        let energy: f64 = spec.recording.iter().map(|x| f64::from(x.norm_sqr())).sum();
        let gain = (f64::from(power) * spec.recording.len() as f64 / energy).sqrt();
        Self {
            spec: spec.clone(),
            span: samples(spec.start_ms)..samples(spec.stop_ms.unwrap_or(f64::INFINITY)),
            period: (spec.period_ms * sample_rate / 1e3).max(1.0),
            power,
            recording_gain: if gain.is_finite() { gain as f32 } else { 0.0 },
            noise: Noise::new(seed),
            gains: std::array::from_fn(|antenna| match is_hit(spec.antenna, antenna) {
                true => phasor(antenna as f64 * seed as f64 / u64::MAX as f64),
                false => Complex32::ZERO,
            }),
        }
    }

    /// Adds its signal to `out`, which starts at `from`. That and `bursts` count from the origin.
    pub fn add(
        &mut self,
        from: i64,
        bursts: impl Iterator<Item = Range<i64>>,
        out: &mut [Complex32],
    ) {
        let window = from.max(self.span.start)..(from + out.len() as i64).min(self.span.end);
        if self.spec.kind != JammerKind::SparesPilots {
            return self.add_over(window, from, out);
        }
        for burst in bursts {
            let cells =
                window.start.max(burst.start + PILOT_SAMPLES as i64)..window.end.min(burst.end);
            self.add_over(cells, from, out);
        }
    }

    fn add_over(&mut self, window: Range<i64>, from: i64, out: &mut [Complex32]) {
        let mut time = window.start;
        while time < window.end {
            let rest = &mut out[(time - from) as usize..(window.end - from) as usize];
            time += self.add_piece(time - self.span.start, rest) as i64;
        }
    }

    /// Adds samples up to the next change of level, and returns how many that was.
    fn add_piece(&mut self, age: i64, out: &mut [Complex32]) -> usize {
        let (number, next) = period_at(age, self.period);
        let (power, until) = match self.spec.kind {
            JammerKind::Recording => {
                let recording = &self.spec.recording;
                let Some(start) = (age as usize).checked_rem(recording.len()) else {
                    return out.len();
                };
                for (sum, sample) in out.iter_mut().zip(&recording[start..]) {
                    *sum += sample * self.recording_gain;
                }
                return out.len().min(recording.len() - start);
            }
            JammerKind::NoiseTrace => {
                let trace = &self.spec.trace_db;
                let reading = (number as usize).checked_rem(trace.len());
                (
                    reading
                        .map_or(0.0, |index| self.power * amplitude(trace[index].into()).powi(2)),
                    next,
                )
            }
            JammerKind::Pulsed | JammerKind::SparesPilots => {
                let pulse_end = ((number as f64 + self.spec.duty) * self.period).round() as i64;
                if age < pulse_end { (self.power, pulse_end.min(next)) } else { (0.0, next) }
            }
        };
        let count = out.len().min((until - age) as usize);
        if power > 0.0 {
            self.noise.add(power, &mut out[..count]);
        }
        count
    }
}
