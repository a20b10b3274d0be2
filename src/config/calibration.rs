//! A calibration profile: what `freshair calibrate` writes, and `radio.calibration` names.

use std::path::Path;

use freshair_radio::device::{self, Settings};
use freshair_radio::phy::Rate;
use serde::{Deserialize, Serialize};

use super::frame::Measured;
use crate::frame::Layout;
use crate::input::text;
use crate::link::{Ladder, LossCurve};

const MOST_BYTES: u64 = 1 << 20;
const AGAIN: &str = "make a new one with `freshair calibrate`";

/// `docs/hardware.md` describes each key.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Calibration {
    pub(crate) format: i64,
    pub(crate) version: String,
    pub(crate) command: String,
    /// The fastest rate that the radio carries. Format 1 does not say.
    pub(crate) highest_rate: Option<f64>,
    pub(crate) radio: Setup,
    pub(crate) frame: Shape,
    pub(crate) timing: Timing,
    /// The virtual clock says nothing of the host.
    pub(crate) host: Option<Host>,
    pub(crate) levels: Levels,
    pub(crate) second: Option<SecondChannel>,
    /// The curves of the rates other than 1.
    #[serde(default)]
    pub(crate) rates: Vec<RateCurve>,
    /// That of rate 1. It comes last, so that a file which was cut short lacks a part of it.
    pub(crate) curve: Curve,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Setup {
    pub(crate) device: String,
    pub(crate) hardware: String,
    pub(crate) clock: device::ClockKind,
    pub(crate) sample_rate: f64,
    pub(crate) frequency: Option<f64>,
    pub(crate) tx_gain_db: Option<f64>,
    pub(crate) rx_gain_db: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Shape {
    slot_samples: usize,
    cells: usize,
    cell_bytes: usize,
}

impl Shape {
    pub(crate) fn of(layout: &Layout) -> Self {
        Self {
            slot_samples: layout.slot_samples,
            cells: layout.cells,
            cell_bytes: layout.cell_bytes,
        }
    }

    fn describe(self, sample_rate: f64) -> String {
        let slot_ms = self.slot_samples as f64 * 1e3 / sample_rate;
        format!("slot_ms = {slot_ms}, cells = {}, cell_bytes = {}", self.cells, self.cell_bytes)
    }
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Timing {
    pub(crate) loopback_delay_samples: f64,
    /// The largest arrival error, in the whole samples that a run counts.
    pub(crate) jitter_samples: f64,
    pub(crate) jitter_rms_samples: f64,
    /// The shortest lead at which most frames arrived whole.
    pub(crate) shortest_lead_ms: f64,
    pub(crate) advised_slot_ms: f64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Host {
    pub(crate) lead_ms: f64,
    /// The frames that were tried at `lead_ms`, and those that did not arrive whole.
    pub(crate) frames_tried: u32,
    pub(crate) frames_late: u32,
    pub(crate) receive_latency_ms: f64,
    /// How much later than the promptest one a packet reached the host.
    pub(crate) wake_ms: Percentiles,
    /// How long the driver took to accept a frame.
    pub(crate) submit_ms: Percentiles,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Percentiles {
    pub(crate) count: usize,
    pub(crate) p50: f64,
    pub(crate) p99: f64,
    pub(crate) p999: f64,
    pub(crate) max: f64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Levels {
    pub(crate) noise_floor_dbfs: f64,
    /// A burst at full power over the noise floor, and as the modem sees it.
    pub(crate) loopback_snr_db: f64,
    pub(crate) modem_snr_db: f64,
    pub(crate) peak_dbfs: f64,
    pub(crate) clipped_share: f64,
}

#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SecondChannel {
    pub(crate) delay_after_first_samples: f64,
    pub(crate) levels: Levels,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct RateCurve {
    pub(crate) rate: f64,
    pub(crate) curve: Curve,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Curve {
    pub(crate) snr_db: Vec<f64>,
    pub(crate) sent: Vec<u64>,
    pub(crate) lost: Vec<u64>,
}

impl Curve {
    pub(crate) const LEAST_DB: f64 = -50.0;

    fn check(&self) -> Result<(), String> {
        let length = self.snr_db.len();
        if length == 0 || self.sent.len() != length || self.lost.len() != length {
            return Err("curve.snr_db, sent and lost must be equally long, and not empty".into());
        }
        match self.counts().find(|&(_, sent, lost)| sent == 0 || lost > sent) {
            Some((db, sent, lost)) => Err(format!("curve has {lost} of {sent} lost at {db} dB")),
            None => Ok(()),
        }
    }

    fn counts(&self) -> impl Iterator<Item = (f64, u64, u64)> {
        let counts = self.snr_db.iter().zip(&self.sent).zip(&self.lost);
        counts.map(|((&snr_db, &sent), &lost)| (snr_db, sent, lost))
    }

    pub(crate) fn fit(&self) -> LossCurve {
        LossCurve::fit(self.counts())
    }
}

impl Calibration {
    pub(crate) const FORMAT: i64 = 2;

    /// Reads a profile that is to be used with `radio`. An error starts with its place in the file.
    pub(super) fn load(path: &Path, radio: &Settings) -> Result<Self, String> {
        let name = path.display();
        let text = text::read(path, MOST_BYTES)
            .map_err(|error| format!("cannot read {name}: {error}; {AGAIN}"))?;
        let damaged = |error: toml::de::Error| {
            let before = error.span().map_or(0, |span| span.start);
            let line = 1 + text.bytes().take(before).filter(|byte| *byte == b'\n').count();
            let cause = error.message().trim_end();
            format!("{name}:{line}: it is damaged, or no calibration profile: {cause}; {AGAIN}")
        };
        let table: toml::Table = text.parse().map_err(damaged)?;
        if let Some(newer) =
            table.get("format").and_then(toml::Value::as_integer).filter(|n| *n > Self::FORMAT)
        {
            return Err(format!(
                "{name}: its format is {newer}, and this release reads format {}; upgrade freshair, or {AGAIN}",
                Self::FORMAT
            ));
        }
        let profile: Self = toml::from_str(&text).map_err(damaged)?;
        profile
            .check_numbers()
            .map_err(|cause| format!("{name}: it is damaged: {cause}; {AGAIN}"))?;
        profile.check_radio(radio).map_err(|cause| format!("{name} {cause}; {AGAIN}"))?;
        Ok(profile)
    }

    fn check_numbers(&self) -> Result<(), String> {
        let Self { timing, host, levels, curve, .. } = self;
        let numbers = [
            ("format", Some(self.format as f64), 1.0..=Self::FORMAT as f64),
            ("highest_rate", self.highest_rate, 1.0..=Rate::HIGHEST.value()),
            ("timing.jitter_samples", Some(timing.jitter_samples), 0.0..=1e6),
            ("host.lead_ms", host.map(|host| host.lead_ms), 0.01..=1e4),
            ("host.receive_latency_ms", host.map(|host| host.receive_latency_ms), 0.0..=1e4),
            ("levels.loopback_snr_db", Some(levels.loopback_snr_db), -50.0..=200.0),
            ("levels.modem_snr_db", Some(levels.modem_snr_db), -50.0..=200.0),
        ];
        let curves = || self.rates.iter().map(|other| &other.curve).chain([curve]);
        let points = curves()
            .flat_map(|curve| &curve.snr_db)
            .map(|&db| ("curve.snr_db", Some(db), Curve::LEAST_DB..=200.0));
        for (key, value, range) in numbers.into_iter().chain(points) {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                let (low, high) = range.into_inner();
                return Err(format!("{key} holds {value}, which is not from {low} to {high}"));
            }
        }
        let mut rates = self.rates.iter().map(|other| other.rate).chain(self.highest_rate);
        if let Some(rate) = rates.find(|&rate| Rate::from_value(rate).is_none()) {
            return Err(format!("the modem has no rate {rate}"));
        }
        curves().try_for_each(Curve::check)
    }

    fn check_radio(&self, now: &Settings) -> Result<(), String> {
        let then = &self.radio;
        if then.sample_rate != now.sample_rate {
            let (then, now) = (then.sample_rate, now.sample_rate);
            return Err(format!("was made for sample_rate = {then}, and this config has {now}"));
        }
        if device::is_mock(&now.device) {
            return Ok(());
        }
        if device::is_mock(&then.device) {
            return Err("was measured on the mock, and this config's device is hardware".into());
        }
        if (&then.device, then.frequency, then.tx_gain_db, then.rx_gain_db)
            != (&now.device, now.frequency, now.tx_gain_db, now.rx_gain_db)
        {
            tracing::warn!(
                "the calibration was made with another device, frequency or gain, so its figures may not hold; {AGAIN}"
            );
        }
        Ok(())
    }

    /// A frame that `fills` its slot has as many places as its sensors leave room for, so any number will do.
    pub(super) fn check_frame(&self, layout: &Layout, fills: bool) -> Result<(), String> {
        let cells = if fills { layout.cells } else { self.frame.cells };
        if (Shape { cells, ..self.frame }) == Shape::of(layout) {
            return Ok(());
        }
        let [then, now] =
            [self.frame, Shape::of(layout)].map(|one| one.describe(layout.sample_rate));
        Err(format!("it was made for a frame of {then}, and this config has {now}; {AGAIN}"))
    }

    pub(super) fn delays(&self) -> Measured {
        Measured {
            lead_ms: self.host.map(|host| host.lead_ms),
            receive_latency_ms: self.host.map(|host| host.receive_latency_ms),
        }
    }

    /// The loss curves for coded cells of `bytes`.
    pub(super) fn ladder(&self, bytes: usize) -> Ladder {
        Ladder::of_radio(bytes, |rate| self.curve_at(rate).map(Curve::fit))
    }

    pub(crate) fn curve_at(&self, rate: Rate) -> Option<&Curve> {
        let other = || Some(&self.rates.iter().find(|other| other.rate == rate.value())?.curve);
        if rate == Rate::BASE { Some(&self.curve) } else { other() }
    }

    pub(crate) fn highest_rate(&self) -> Rate {
        self.highest_rate.and_then(Rate::from_value).unwrap_or(Rate::HIGHEST)
    }

    /// The SNR of a sensor that has no channel.
    pub(super) fn cable_snr_db(&self) -> f64 {
        self.levels.loopback_snr_db.min(self.levels.modem_snr_db)
    }
}
