//! All that `check` finds: the frame, the timing and the verdict.

use serde_json::{Value, json};

use super::{Assessment, traces};
use crate::RunError;
use crate::config::Config;
use crate::frame::{Layout, Network};
use crate::runtime::air;

/// The version of the JSON output.
const FORMAT: u32 = 1;
/// The load that it gives for a network with a link that delivers nothing.
const DEAD_LOAD: f64 = 1e9;

pub(crate) struct Findings<'a> {
    config: &'a Config,
    pub(crate) assessment: Assessment,
    /// The guard time that the expected jitter needs, in samples.
    pub(crate) guard: usize,
}

impl<'a> Findings<'a> {
    /// Fails for a config that a run would refuse, as far as that is known without a radio.
    pub(crate) fn of(config: &'a Config) -> Result<Self, RunError> {
        air::check_mock(config)?;
        config.require_key()?;
        let mut assessment = Assessment::of(config);
        assessment.warnings.splice(..0, traces::warnings(config));
        let needed = Layout::guard_needed(assessment.jitter_samples);
        Ok(Self { config, assessment, guard: needed.min(config.network.layout.widest_guard()) })
    }

    pub(crate) fn as_json(&self) -> Value {
        let (network, mut all) = (&self.config.network, json!(self.assessment));
        all["traces"] = json!(self.config.traces);
        all["format"] = FORMAT.into();
        // JSON has no infinity, and a script will compare this with 1.
        all["load"] = self.assessment.load.min(DEAD_LOAD).into();
        all["frame"] = frame_parts(&network.layout, self.guard)
            .into_iter()
            .map(|(key, _, samples)| (key, samples))
            .collect();
        all["frame"]["places"] = network.layout.cells.into();
        all["frame"]["beacon_rate"] = network.layout.beacon_rate.value().into();
        all["timing"] = timing_parts(network).into_iter().map(|(key, _, ms)| (key, ms)).collect();
        all["timing"]["feedback_delay_slots"] = network.pipeline.feedback_delay().into();
        all
    }
}

/// The parts of a slot, as their JSON key, their description and their samples.
pub(crate) fn frame_parts(layout: &Layout, guard: usize) -> [(&'static str, String, usize); 8] {
    let Layout { sensors, cells, cell_bytes, .. } = *layout;
    let (pilots, guards) = (sensors * layout.pilot_samples(), (sensors + 1) * guard);
    let beacon = if layout.graded {
        format!("beacon, at rate {}", layout.beacon_rate)
    } else {
        "beacon".into()
    };
    let used =
        layout.beacon_samples + pilots + layout.data_samples() + guards + layout.ranging_window();
    [
        ("beacon_samples", beacon, layout.beacon_samples - layout.command_samples),
        ("command_samples", "commands".into(), layout.command_samples),
        ("pilot_samples", format!("{sensors} pilots"), pilots),
        (
            "data_samples",
            format!("{cells} places for cells of {cell_bytes} bytes"),
            layout.data_samples(),
        ),
        ("guard_samples", format!("{} guard times", sensors + 1), guards),
        ("ranging_samples", "ranging window".into(), layout.ranging_window()),
        ("idle_samples", "idle".into(), layout.slot_samples - used),
        ("slot_samples", "slot".into(), layout.slot_samples),
    ]
}

/// The delays, as their JSON key, their description and their milliseconds.
pub(crate) fn timing_parts(network: &Network) -> [(&'static str, &'static str, f64); 4] {
    let Network { layout, pipeline, .. } = network;
    [
        ("lead_ms", "transmit lead", pipeline.lead_samples),
        ("receive_latency_ms", "receive latency allowed", pipeline.receive_samples),
        ("compute_ms", "computing allowed", pipeline.compute_samples),
        ("budget_ms", "budget, from a slot's end to its answer", pipeline.budget_samples(layout)),
    ]
    .map(|(key, what, samples)| (key, what, layout.milliseconds(samples as i64)))
}
