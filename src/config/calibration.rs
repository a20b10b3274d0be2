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
    pub(crate) radio: Setup,
    pub(crate) frame: Shape,
    pub(crate) timing: Timing,
    /// The virtual clock says nothing of the host.
    pub(crate) host: Option<Host>,
    pub(crate) levels: Levels,
    /// It comes last, so that a file which was cut short lacks a part of it.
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

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Curve {
    pub(crate) snr_db: Vec<f64>,
    pub(crate) sent: Vec<u64>,
    pub(crate) lost: Vec<u64>,
}

impl Curve {
    fn counts(&self) -> impl Iterator<Item = (f64, u64, u64)> {
        let counts = self.snr_db.iter().zip(&self.sent).zip(&self.lost);
        counts.map(|((&snr_db, &sent), &lost)| (snr_db, sent, lost))
    }

    pub(crate) fn fit(&self) -> LossCurve {
        LossCurve::fit(self.counts())
    }
}

impl Calibration {
    pub(crate) const FORMAT: i64 = 1;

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
            ("timing.jitter_samples", Some(timing.jitter_samples), 0.0..=1e6),
            ("host.lead_ms", host.map(|host| host.lead_ms), 0.01..=1e4),
            ("host.receive_latency_ms", host.map(|host| host.receive_latency_ms), 0.0..=1e4),
            ("levels.loopback_snr_db", Some(levels.loopback_snr_db), -50.0..=200.0),
            ("levels.modem_snr_db", Some(levels.modem_snr_db), -50.0..=200.0),
        ];
        let points = curve.snr_db.iter().map(|&db| ("curve.snr_db", Some(db), -50.0..=200.0));
        for (key, value, range) in numbers.into_iter().chain(points) {
            if let Some(value) = value.filter(|value| !range.contains(value)) {
                let (low, high) = range.into_inner();
                return Err(format!("{key} holds {value}, which is not from {low} to {high}"));
            }
        }
        let length = curve.snr_db.len();
        if length == 0 || curve.sent.len() != length || curve.lost.len() != length {
            return Err("curve.snr_db, sent and lost must be equally long, and not empty".into());
        }
        match curve.counts().find(|&(_, sent, lost)| sent == 0 || lost > sent) {
            Some((db, sent, lost)) => Err(format!("curve has {lost} of {sent} lost at {db} dB")),
            None => Ok(()),
        }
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

    pub(super) fn check_frame(&self, layout: &Layout) -> Result<(), String> {
        if self.frame == Shape::of(layout) {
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
        Ladder::of_radio(bytes, |rate| (rate == Rate::BASE).then(|| self.curve.fit()))
    }

    pub(crate) fn highest_rate(&self) -> Rate {
        Rate::HIGHEST
    }

    /// The SNR of a sensor that has no channel.
    pub(super) fn cable_snr_db(&self) -> f64 {
        self.levels.loopback_snr_db.min(self.levels.modem_snr_db)
    }
}
