//! The `[frame]` table, and the checks that the frame fits its slot and each deadline the pipeline.

use std::path::PathBuf;

use freshair_radio::phy::Rate;
use serde::{Deserialize, Serialize};
use toml::Value;

use super::section::{Result, Section};
use super::source::{Source, Step};
use crate::frame::{FrameShape, Layout, MOST_INDICES, Network, Pipeline, Sensor};

pub(super) const KEYS: &[&str] = &[
    "slot_ms",
    "cells",
    "cell_bytes",
    "rates",
    "lead_ms",
    "compute_ms",
    "receive_latency_ms",
    "cell_id",
    "ranging_samples",
    "join_wait_ms",
    "key_file",
];
const USUAL_CELLS: usize = 32;
const MOST_CELL_BYTES: usize = 1024;
/// A slot's samples are held in memory several times over.
const MOST_SLOT_SAMPLES: f64 = 4e6;
const MOST_FEEDBACK_DELAY: usize = 128;
/// Without a calibration, a sample is taken to reach the host one USB packet late.
const PACKET_SAMPLES: f64 = 2048.0;

/// What a calibration profile says of the host's delays.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Measured {
    pub(super) lead_ms: Option<f64>,
    pub(super) receive_latency_ms: Option<f64>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Rates {
    Fixed,
    Adaptive,
}

#[derive(Debug, Clone)]
pub(super) struct Frame {
    pub(super) key_file: Option<PathBuf>,
    pub(super) shape: FrameShape,
    /// K; `None` for as many as fit.
    places: Option<usize>,
    lead_samples: usize,
    receive_samples: usize,
    compute_samples: usize,
    pub(super) identity: u16,
    /// How long the warm-up waits for nodes.
    pub(super) join_wait_ms: f64,
}

pub(super) fn read(section: &mut Section, sample_rate: f64, measured: Measured) -> Result<Frame> {
    let per_ms = sample_rate / 1e3;
    let slot_ms = section.number("slot_ms", 0.01..=MOST_SLOT_SAMPLES / per_ms, 10.0)?;
    let slot_samples = (slot_ms * per_ms).round();
    if (slot_ms * per_ms - slot_samples).abs() > 1e-4 {
        return Err(section.wants("slot_ms", "a whole number of samples", slot_samples / per_ms));
    }
    let places = match section.raw("cells") {
        Some(Value::String(text)) if text == "fill" => None,
        Some(Value::String(_)) => {
            return Err(section.wants("cells", "a whole number, or \"fill\"", USUAL_CELLS));
        }
        _ => Some(section.count("cells", 1..=MOST_INDICES, USUAL_CELLS)?),
    };
    if places.is_none() {
        section.resolve("cells", "fill");
    }
    let adaptive = section.choice("rates", Rates::Fixed)? == Rates::Adaptive;
    let cell_bytes = section.count("cell_bytes", 1..=MOST_CELL_BYTES, 16)?;
    let key_file = section.file("key_file", "lab.key")?;
    let mut samples = |key: &str, least_ms: f64, default_ms: f64| {
        section
            .number(key, least_ms..=1e4, default_ms)
            .map(|ms| (ms * per_ms - 1e-6).ceil() as usize)
    };
    let receive_ms = measured.receive_latency_ms.unwrap_or(PACKET_SAMPLES / per_ms);
    Ok(Frame {
        places,
        lead_samples: samples("lead_ms", 0.01, measured.lead_ms.unwrap_or(5.0))?,
        compute_samples: samples("compute_ms", 0.001, slot_ms / 5.0)?,
        receive_samples: samples("receive_latency_ms", 0.0, receive_ms)?,
        identity: section.count("cell_id", 0..=u16::MAX.into(), 1)? as u16,
        shape: FrameShape {
            sample_rate,
            slot_samples: slot_samples as usize,
            cell_bytes,
            ranging_samples: section.count("ranging_samples", 64..=8000, 1024)?,
            adaptive,
            keyed: key_file.is_some(),
        },
        key_file,
        join_wait_ms: section.number("join_wait_ms", 0.0..=3.6e6, 5000.0)?,
    })
}

fn path(keys: &[&str]) -> Vec<Step> {
    keys.iter().map(|key| Step::Key((*key).into())).collect()
}

fn sensor_key(index: usize, key: &str) -> [Step; 3] {
    [Step::Key("sensor".into()), Step::Index(index), Step::Key(key.into())]
}

impl Frame {
    pub(super) fn fills(&self) -> bool {
        self.places.is_none()
    }

    /// The default of `update_cells`.
    pub(super) fn update_cells(&self) -> usize {
        self.places.unwrap_or(USUAL_CELLS)
    }

    /// The slowest and the fastest rate of a link that is not pinned, on a radio whose `highest` it is.
    pub(super) fn rates(&self, highest: Rate) -> (Rate, Rate) {
        if self.shape.adaptive { (Rate::LOWEST, highest) } else { (Rate::BASE, Rate::BASE) }
    }

    /// The most places that fit, with the slowest beacon that leaves room for any.
    fn most_places(&self, sensors: &[Sensor]) -> usize {
        let layouts = (1..=MOST_INDICES).map_while(|places| self.shape.lay_out(places, sensors));
        let roomy: Vec<Layout> = layouts.take_while(Layout::is_roomy).collect();
        // The beacon gives way before it takes more of the slot than the cells do.
        let worth = |one: &&Layout| one.beacon_samples <= one.data_samples();
        let slowest = roomy.iter().filter(worth).map(|one| one.beacon_rate).min();
        let chosen = roomy.iter().rfind(|one| slowest.is_none_or(|rate| one.beacon_rate == rate));
        chosen.map_or(1, |one| one.cells)
    }

    /// Lays the frame out, and takes from each sensor the rates that it has no room for.
    pub(super) fn lay_out(
        &self,
        source: &Source,
        sensors: &mut [Sensor],
    ) -> Result<(Layout, Pipeline)> {
        let slot_samples = self.shape.slot_samples;
        let places = self.places.unwrap_or_else(|| self.most_places(sensors));
        let layout = self.shape.lay_out(places, sensors).ok_or_else(|| {
            source.error(&path(&["frame", "cell_bytes"]), "the modem has no such cell; try 16")
        })?;
        let needed = layout.least_samples();
        if needed > slot_samples {
            let fits = |places: &usize| {
                let layout = self.shape.lay_out(*places, sensors);
                layout.is_some_and(|one| one.least_samples() <= slot_samples)
            };
            let fewer = (1..places).rfind(fits).map(|places| format!(", or cells = {places}"));
            let commands = if layout.command_samples > 0 { " with its commands" } else { "" };
            let cause = format!(
                "the frame does not fit its slot: the beacon{commands}, {} pilots and {places} cells take \
                 {needed} samples, and the slot has {slot_samples}; try slot_ms = {}{}",
                sensors.len(),
                layout.slot_ms_holding(needed),
                fewer.unwrap_or_default()
            );
            return Err(source.error(&path(&["frame", "slot_ms"]), cause));
        }
        for (index, sensor) in sensors.iter_mut().enumerate() {
            // A node gains nothing from a rate under the beacon's, unless it is pinned there.
            let heard =
                |rate: &Rate| !sensor.remote || *rate >= layout.beacon_rate.min(sensor.fastest);
            let slowest = sensor.rates().filter(heard).find(|rate| rate.cells_in(places) > 0);
            sensor.slowest = slowest.ok_or_else(|| {
                let needed = sensor.fastest.places_for(1);
                let cause = format!(
                    "a cell at this rate takes {needed} places, and the slot has {places}; try \
                     rate = 1, or frame.cells = {needed}"
                );
                source.error(&sensor_key(index, "rate"), cause)
            })?;
        }
        let pipeline =
            Pipeline::new(&layout, self.lead_samples, self.receive_samples, self.compute_samples);
        if pipeline.feedback_delay() > MOST_FEEDBACK_DELAY {
            let cause = format!(
                "with the other delays it puts {} slots in flight, and the limit is \
                 {MOST_FEEDBACK_DELAY}; try lead_ms = {}",
                pipeline.feedback_delay(),
                layout.milliseconds(slot_samples as i64)
            );
            return Err(source.error(&path(&["frame", "lead_ms"]), cause));
        }
        Ok((layout, pipeline))
    }
}

/// Refuses a deadline that even a perfect link with the whole slot could not keep.
pub(super) fn check_deadlines(source: &Source, network: &Network) -> Result<()> {
    for (index, sensor) in network.sensors.iter().enumerate() {
        let least_slots = 1 + network.slots_lost(index).max(network.sampling_lead(index) as i64);
        let least_samples = least_slots * network.layout.slot_samples as i64;
        if network.deadline_samples(index) < least_samples {
            let least_ms = network.layout.milliseconds(least_samples);
            let cause = format!(
                "{} ms is shorter than the pipeline: data is already {least_ms} ms old at the end \
                 of the slot that carries it; try deadline_ms = {} or more",
                sensor.deadline_ms,
                (least_ms * 1e3).ceil() / 1e3
            );
            return Err(source.error(&sensor_key(index, "deadline_ms"), cause));
        }
    }
    Ok(())
}

/// A transmitter takes a stamp that is over a second ahead for a fault of its clock, and drops it.
pub(super) fn check_reach(source: &Source, network: &Network) -> Result<()> {
    const MOST_AHEAD_MS: f64 = 1000.0;
    let Network { layout, pipeline, .. } = network;
    let ahead_ms = layout.milliseconds(((pipeline.send_delay - 1) * layout.slot_samples) as i64);
    if ahead_ms <= MOST_AHEAD_MS {
        return Ok(());
    }
    let key = if pipeline.send_delay > 2 { "lead_ms" } else { "slot_ms" };
    let cause = format!(
        "frames would go to the radio {ahead_ms} ms ahead, and it takes none over {MOST_AHEAD_MS} ms \
         ahead; shorten slot_ms, lead_ms or compute_ms"
    );
    Err(source.error(&["frame", key].map(|key| super::source::Step::Key(key.into())), cause))
}
