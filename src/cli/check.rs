//! `freshair check`.

use std::path::PathBuf;

use clap::Args;

use super::args::Overrides;
use super::output::{Exit, Outcome, print};
use super::table::{Table, printable};
use crate::analysis::check::findings::{Findings, frame_parts, timing_parts};
use crate::analysis::check::{Assessment, traces};
use crate::frame::Network;
use crate::scheduler::admission::Verdict;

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
    let findings = Findings::of(&config)?;
    let (network, Findings { assessment, guard, .. }) = (&config.network, &findings);
    print(&match args.json {
        true => format!("{:#}\n", findings.as_json()),
        false => format!(
            "{}{}{}\n{}\n{}",
            traces::lines(&config).map(|line| printable(&line) + "\n").collect::<String>(),
            if config.traces.is_empty() { "" } else { "\n" },
            frame_table(network, *guard),
            timing_table(network),
            admission_text(network, assessment)
        ),
    })?;
    Ok(if assessment.verdict == Verdict::Overloaded { Exit::NegativeVerdict } else { Exit::Done })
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
             sample{} off,\nand any outage or late slot stays within the sensor's outage_ms.",
            if *jitter_samples == 1.0 { "" } else { "s" }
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
