//! `freshair check`.

use std::path::PathBuf;

use clap::Args;
use serde_json::{Value, json};

use super::args::Overrides;
use super::output::{Exit, Outcome, print};
use super::table::Table;
use super::traces;
use crate::analysis::check::{Assessment, overload};
use crate::config::Config;
use crate::frame::{Layout, Network};
use crate::scheduler::admission::Verdict;

/// The version of the JSON output.
const FORMAT: u32 = 1;
/// The load that it gives for a network with a link that delivers nothing.
const DEAD_LOAD: f64 = 1e9;

#[derive(Args)]
#[command(
    after_help = "Examples:\n  freshair check cell.toml\n  freshair check cell.toml --json --set frame.slot_ms=8"
)]
pub(super) struct CheckArgs {
    /// The config
    config: PathBuf,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    overrides: Overrides,
}

pub(super) fn check(args: &CheckArgs) -> Outcome {
    let config = args.overrides.load(&args.config)?;
    crate::runtime::air::check_mock(&config)?;
    config.require_key()?;
    let (network, mut assessment) = (&config.network, Assessment::of(&config));
    assessment.warnings.splice(..0, traces::warnings(&config));
    let needed = Layout::guard_needed(assessment.jitter_samples);
    let guard = needed.min(network.layout.widest_guard());
    print(&match args.json {
        true => format!("{:#}\n", as_json(&config, guard, &assessment)),
        false => format!(
            "{}{}{}\n{}\n{}",
            traces::describe(&config),
            if config.traces.is_empty() { "" } else { "\n" },
            frame_table(network, guard),
            timing_table(network),
            admission_text(network, &assessment)
        ),
    })?;
    Ok(if assessment.verdict == Verdict::Overloaded { Exit::NegativeVerdict } else { Exit::Done })
}

pub(super) fn warn_if_overloaded(config: &Config) {
    if let Some(load) = overload(config) {
        tracing::warn!(
            "the network is overloaded (load {load:.2}), so deadlines will be missed; `freshair check` says what would fix it"
        );
    }
}

/// The parts of a slot, as their JSON key, their description and their samples.
fn frame_parts(layout: &Layout, guard: usize) -> [(&'static str, String, usize); 8] {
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
fn timing_parts(network: &Network) -> [(&'static str, &'static str, f64); 4] {
    let Network { layout, pipeline, .. } = network;
    [
        ("lead_ms", "transmit lead", pipeline.lead_samples),
        ("receive_latency_ms", "receive latency allowed", pipeline.receive_samples),
        ("compute_ms", "computing allowed", pipeline.compute_samples),
        ("budget_ms", "budget, from a slot's end to its answer", pipeline.budget_samples(layout)),
    ]
    .map(|(key, what, samples)| (key, what, layout.milliseconds(samples as i64)))
}

fn as_json(config: &Config, guard: usize, assessment: &Assessment) -> Value {
    let (network, mut all) = (&config.network, json!(assessment));
    all["traces"] = json!(config.traces);
    all["format"] = FORMAT.into();
    // JSON has no infinity, and a script will compare this with 1.
    all["load"] = assessment.load.min(DEAD_LOAD).into();
    all["frame"] = frame_parts(&network.layout, guard)
        .into_iter()
        .map(|(key, _, samples)| (key, samples))
        .collect();
    all["frame"]["places"] = network.layout.cells.into();
    all["frame"]["beacon_rate"] = network.layout.beacon_rate.value().into();
    all["timing"] = timing_parts(network).into_iter().map(|(key, _, ms)| (key, ms)).collect();
    all["timing"]["feedback_delay_slots"] = network.pipeline.feedback_delay().into();
    all
}

fn frame_table(network: &Network, guard: usize) -> Table {
    let layout = &network.layout;
    let mut table =
        Table::new(&[&format!("Frame at {} MS/s", layout.sample_rate / 1e6), "samples", "ms"]);
    for (_, what, samples) in frame_parts(layout, guard).into_iter().filter(|part| part.2 > 0) {
        table.row([
            format!("  {what}"),
            samples.to_string(),
            format!("{:.3}", layout.milliseconds(samples as i64)),
        ]);
    }
    table
}

fn timing_table(network: &Network) -> Table {
    let mut table = Table::new(&[
        &format!("Timing: feedback delay {} slots", network.pipeline.feedback_delay()),
        "ms",
    ]);
    for (_, what, ms) in timing_parts(network) {
        table.row([format!("  {what}"), format!("{ms:.3}")]);
    }
    table
}

/// Each column's heading, and what it means.
const COLUMNS: [(&str, &str); 11] = [
    ("sensor", ""),
    ("deadline", ""),
    ("D", "the deadline of the model age, in slots"),
    ("W", "the slots from sending a cell until it is due again"),
    ("update", "the cells in one update"),
    ("held to", "the SNR that the verdict takes the link to keep"),
    ("rate", "the cells that one place carries at that SNR"),
    ("load", "the share of the air that the link needs on average"),
    ("safe grant", "the places a slot that keep its deadlines in every state"),
    ("lowest SNR", "the least that keeps this verdict, with the others as they are"),
    ("most outage", "the longest outage_ms that could be certified, likewise"),
];

fn admission_text(network: &Network, assessment: &Assessment) -> String {
    let shown = |column: &(&str, &str)| column.0 != "rate" || network.layout.graded;
    let columns = || COLUMNS.into_iter().filter(shown);
    let mut table = Table::new(&columns().map(|column| column.0).collect::<Vec<_>>());
    let or_dash = |text: Option<String>| text.unwrap_or_else(|| "-".into());
    for sensor in &assessment.sensors {
        let fields = [
            sensor.name.clone(),
            format!("{} ms", sensor.deadline_ms),
            sensor.model_deadline_slots.to_string(),
            sensor.window_slots.to_string(),
            sensor.update_cells.to_string(),
            if sensor.min_snr_db.is_finite() {
                format!("{:.1} dB", sensor.min_snr_db)
            } else {
                "blocked".into()
            },
            sensor.rate.to_string(),
            format!("{:.3}", sensor.load),
            or_dash(sensor.certified_cells.map(|cells| cells.to_string())),
            or_dash(sensor.lowest_snr_db.map(|snr_db| format!("{snr_db:.2} dB"))),
            or_dash(sensor.most_outage_ms.map(|outage_ms| format!("{outage_ms} ms"))),
        ];
        table.row(
            fields.into_iter().zip(COLUMNS).filter(|field| shown(&field.1)).map(|field| field.0),
        );
    }
    let legend: String = (columns().filter(|column| !column.1.is_empty()))
        .map(|(heading, meaning)| format!("  {heading:<12} {meaning}\n"))
        .collect();
    let Assessment { load, jitter_samples, .. } = assessment;
    let verdict = match assessment.verdict {
        Verdict::Certified => format!(
            "certified, at a load of {load:.3}. No deadline is missed, whatever the policy does, while\n\
             each link keeps the SNR that it is held to, no burst arrives more than {jitter_samples} \
             samples off,\nand any outage or late slot stays within the sensor's outage_ms."
        ),
        Verdict::Likely => format!(
            "likely, at a load of {load:.3}. The airtime is enough on average, but deadlines are not\n\
             promised."
        ),
        Verdict::Overloaded => format!(
            "overloaded, at a load of {load:.3}. Deadlines will be missed. To fix it:\n  - {}",
            assessment.fixes.join(", or\n  - ")
        ),
    };
    let warnings: String = assessment.warnings.iter().map(|text| format!("  - {text}\n")).collect();
    let heading = if warnings.is_empty() { "" } else { "\nWarnings:\n" };
    format!("{table}\n{legend}\nVerdict: {verdict}\n{heading}{warnings}")
}
