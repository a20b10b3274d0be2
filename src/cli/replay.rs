//! `freshair replay`.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use clap::Args;
use serde::Serialize;
use serde_json::json;

use super::args::Overrides;
use super::output::{Outcome, print};
use super::table::Table;
use crate::RunError;
use crate::config::{Config, ConfigError};
use crate::controller::{Heard, HeardCell};
use crate::frame::{Network, Plan, Slot};
use crate::input::recording::{Datatype, Recording, Told};
use crate::record::iq::{self, keys};
use crate::runtime::replay::{Replay, ReplayCounts};

/// The version of the files that a replay writes.
const FORMAT: u32 = 1;
/// The ratios of a recording's rate to the frame's that a replay takes.
const STEPS: std::ops::RangeInclusive<f64> = 1.0 / 64.0..=1024.0;
const CELLS: &str = "cells.csv";
const COUNTS: &str = "replay.json";

const EXAMPLES: &str = "\
Examples:
  freshair replay runs/first/recording.sigmf-meta --out replayed
  freshair replay sniffed.sigmf-meta --config network.toml --out replayed
  freshair replay sniffed.iq --sample-rate 10e6 --datatype ci16_le --out replayed";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ReplayArgs {
    /// A SigMF recording or archive, a raw IQ file, or a run folder that holds a recording
    recording: PathBuf,
    /// The config of the frame [default: the one in the recording, else the built-in network's]
    #[arg(long)]
    config: Option<PathBuf>,
    /// The folder for cells.csv and replay.json
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    /// Samples a second, for a raw file [default: the metadata's]
    #[arg(long, value_name = "HZ", value_parser = sample_rate)]
    sample_rate: Option<f64>,
    /// SigMF's name for the samples, such as ci16_le [default: the metadata's, or by the file's ending]
    #[arg(long, value_name = "TYPE", value_parser = Datatype::parse)]
    datatype: Option<Datatype>,
    #[command(flatten)]
    overrides: Overrides,
}

#[derive(Debug, Clone, Default, Serialize)]
struct SensorCounts {
    name: String,
    pilots: u64,
    cells_planned: u64,
    cells_delivered: u64,
}

pub(super) fn replay(args: &ReplayArgs) -> Outcome {
    let path = if args.recording.is_dir() {
        args.recording.join("recording")
    } else {
        args.recording.clone()
    };
    let names = ["--sample-rate", "--datatype"];
    let told = Told { sample_rate: args.sample_rate, datatype: args.datatype, names };
    let recording = Recording::open(&path, told)?;
    let mut config = config_for(args, &path, &recording)?;
    // A recording may be read by someone who must not have the key.
    config.network.key = None;
    let (rate, own) = (recording.sample_rate, config.radio.sample_rate);
    if !STEPS.contains(&recording.step_for(own)) {
        let cause = format!("its rate is too far from the config's {own}; give --sample-rate");
        return Err(ConfigError::new(path.display(), cause).into());
    }
    if let Some(rate) = rate.filter(|rate| *rate != own) {
        tracing::info!("resampling from {rate} to the config's {own} samples a second");
    }
    if let Some(name) = [CELLS, COUNTS].iter().find(|name| args.out.join(name).exists()) {
        return Err(ConfigError::new(
            args.out.display(),
            format!("it already holds {name}; give --out a new folder"),
        )
        .into());
    }
    let unwritten = |error: io::Error| {
        RunError::Failed(format!("could not write in {}: {error}", args.out.display()))
    };
    let mut cells = start_cells(&args.out).map_err(unwritten)?;
    let network = &config.network;
    let named = network
        .sensors
        .iter()
        .map(|sensor| SensorCounts { name: sensor.name.clone(), ..Default::default() });
    let mut sensors: Vec<SensorCounts> = named.collect();
    let counts = Replay::new(network, recording).run(|origin, plan, heard| {
        write_slot(&mut cells, &mut sensors, network, origin, plan, heard).map_err(unwritten)
    })?;

    let delivered: u64 = sensors.iter().map(|sensor| sensor.cells_delivered).sum();
    let mut all = json!(counts);
    (all["format"], all["cells_delivered"], all["sensors"]) =
        (FORMAT.into(), delivered.into(), json!(sensors));
    cells
        .flush()
        .and_then(|()| std::fs::write(args.out.join(COUNTS), format!("{all:#}\n")))
        .map_err(unwritten)?;
    if let Some(refusal) = &counts.refusal {
        tracing::warn!("{} beacons were not of this config: {refusal}", counts.refused_beacons);
    }
    if counts.beacons == 0 && counts.refusal.is_none() {
        tracing::warn!("no beacon was found: {}", why_no_beacon(&counts, rate, network));
    }
    let mut table = Table::new(&["sensor", "pilots", "cells planned", "cells delivered"]);
    for sensor in sensors.iter().filter(|_| counts.beacons + delivered > 0) {
        let figures = [sensor.pilots, sensor.cells_planned, sensor.cells_delivered]
            .map(|count| count.to_string());
        table.row([sensor.name.clone()].into_iter().chain(figures));
    }
    let table = if counts.beacons + delivered > 0 { format!("\n{table}\n") } else { String::new() };
    let unchecked = if network.layout.keyed {
        "No tag was checked, so any of these may be forged.\n"
    } else {
        ""
    };
    let wrote = args.out.join(CELLS);
    print(&format!(
        "{} samples: {} beacons, {delivered} cells.\n{unchecked}{table}Wrote {}\n",
        counts.samples,
        counts.beacons,
        wrote.display()
    ))
}

fn sample_rate(text: &str) -> Result<f64, &'static str> {
    let rate = text.parse().ok().filter(|rate| (1.0..=1e10).contains(rate));
    rate.ok_or("it must be a number of samples a second, such as 2.5e6")
}

/// The likeliest cause, for a recording at `rate`.
fn why_no_beacon(counts: &ReplayCounts, rate: Option<f64>, network: &Network) -> String {
    let layout = &network.layout;
    let (own, step) = (layout.sample_rate, rate.map_or(1.0, |rate| rate / layout.sample_rate));
    if (counts.samples as f64) < step * layout.slot_samples as f64 {
        "the recording is shorter than one slot".into()
    } else if counts.peak == 0.0 {
        "every sample is 0".into()
    } else if !(1e-12..1e12).contains(&counts.peak) {
        format!(
            "the samples reach {:.0e}, so the datatype or its byte order may be wrong",
            counts.peak
        )
    } else if step < 0.85 {
        format!(
            "the recording is narrower than a network at {own} samples a second; is that its rate?"
        )
    } else if counts.damaged_beacons > 0 {
        "there are pilots, but what follows them is too weak or of another frame; check --config"
            .into()
    } else {
        let untold = if rate.is_none() { "the recording has that rate too, " } else { "" };
        format!(
            "check that the network ran at {own} samples a second (--config), {untold}the receiver \
             was tuned to its centre, and I and Q are not swapped"
        )
    }
}

fn config_for(
    args: &ReplayArgs,
    path: &Path,
    recording: &Recording,
) -> Result<Config, ConfigError> {
    let global = &recording.metadata["global"];
    if let Some(newer) = global[keys::FORMAT].as_u64().filter(|format| *format > iq::FORMAT) {
        let cause = format!(
            "it has format {newer}, and this release reads {}; upgrade freshair",
            iq::FORMAT
        );
        return Err(ConfigError::new(path.display(), cause));
    }
    let assignments = &args.overrides.assignments;
    match (&args.config, global[keys::CONFIG].as_str()) {
        (None, Some(text)) => {
            let in_recording = |error| ConfigError::new(path.display(), error);
            assignments
                .iter()
                .try_fold(Config::from_toml(text).map_err(in_recording)?, |config, change| {
                    config.set(change)
                })
        }
        (config, _) => Config::load_with(config.as_deref(), assignments),
    }
}

fn start_cells(folder: &Path) -> io::Result<csv::Writer<File>> {
    std::fs::create_dir_all(folder)?;
    let mut cells = csv::Writer::from_writer(File::create_new(folder.join(CELLS))?);
    cells.write_record(["slot", "sensor", "index", "sample_time", "snr_db", "payload"])?;
    Ok(cells)
}

/// Writes a row for each delivered cell. Slots and sample times count from `origin`.
fn write_slot(
    cells: &mut csv::Writer<File>,
    sensors: &mut [SensorCounts],
    network: &Network,
    origin: Slot,
    plan: &Plan,
    heard: &Heard,
) -> io::Result<()> {
    let layout = &network.layout;
    for burst in plan.bursts(layout).filter(|_| plan.slot >= origin) {
        let counts = &mut sensors[burst.sensor];
        counts.cells_planned += burst.cells.len() as u64;
        let Some(pilot) = heard.pilots[burst.sensor] else { continue };
        counts.pilots += 1;
        let snr_db = 10.0 * (pilot.power.signal / pilot.power.noise).log10();
        for place in burst.cells {
            let HeardCell::Delivered(stamp) = heard.cells[place] else { continue };
            counts.cells_delivered += 1;
            let sample_time = stamp.map(|stamp| stamp.sample_time.0 - layout.start_of(origin).0);
            // The prefix keeps a spreadsheet from reading the digits as a number.
            let bytes = heard.payloads[place * layout.cell_bytes..][..layout.cell_bytes].iter();
            let payload = bytes.fold(String::from("0x"), |hex, byte| hex + &format!("{byte:02x}"));
            cells.serialize((
                plan.slot.0 - origin.0,
                &counts.name,
                heard.indices[place],
                sample_time,
                snr_db,
                payload,
            ))?;
        }
    }
    Ok(())
}
