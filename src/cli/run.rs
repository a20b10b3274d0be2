//! `freshair run`.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};
use std::thread;

use clap::Args;

use super::args::{ClockArg, Overrides, seed_parser, slots_parser};
use super::output::{Exit, Outcome, print};
use super::signals::stop_flag;
use super::table::{Table, printable};
use super::{live, metrics, progress};
use crate::analysis::check::preflight;
use crate::record::{RunFolder, Stage};
use crate::{Config, Run, RunError, Stopped, Summary};

const EXAMPLES: &str = "\
Examples:
  freshair run
  freshair run cell.toml --clock virtual --slots 20000 --seed 7 --out runs/seven
  freshair run cell.toml --set scheduler.policy=static --set scheduler.shield=false
  freshair run --set expect.miss_rate=0.001 --json --metrics 9464";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct RunArgs {
    /// The config [default: a built-in mock network of four sensors]
    config: Option<PathBuf>,
    /// How many slots to run [default: the config's; else five seconds on the mock, and until
    /// Ctrl-C on a radio]
    #[arg(long, value_name = "N", value_parser = slots_parser())]
    slots: Option<u64>,
    /// The seed of the mock and the emulated channels [default: the config's, else 1]
    #[arg(long, value_name = "S", value_parser = seed_parser())]
    seed: Option<u64>,
    /// What paces the run
    #[arg(long, value_enum, default_value_t)]
    clock: ClockArg,
    /// The run folder [default: the next runs/run-NNNN]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    /// Fill the terminal with a live view of the ages, the links and the slot budget
    #[arg(long)]
    live: bool,
    /// Also write the received samples, as SigMF: 8 bytes a sample
    #[arg(long)]
    record: bool,
    /// Print summary.json in place of the tables
    #[arg(long)]
    json: bool,
    /// Serve Prometheus metrics at /metrics: on this port of loopback, or at ADDRESS:PORT
    #[arg(long, value_name = "PORT", value_parser = metrics::address)]
    metrics: Option<SocketAddr>,
    #[command(flatten)]
    overrides: Overrides,
}

pub(super) fn run(args: &RunArgs) -> Outcome {
    let mut config = Config::load_with(args.config.as_deref(), &args.overrides.assignments)?;
    config.slots = args.slots.or(config.slots);
    config.seed = args.seed.unwrap_or(config.seed);
    preflight::warn(&config, args.config.as_deref(), args.clock.into());
    let expect = config.expect;
    let server = args.metrics.map(metrics::Server::bind).transpose()?;
    let out = args.out.clone().unwrap_or_else(|| RunFolder::next_in(Path::new("runs")));
    let stop = stop_flag()?;
    let mut run = Run::new(config).clock(args.clock.into()).out(&out).stop_on(stop.clone());
    run.record_samples = args.record;
    let (network, watch, slots) = (run.config.network.clone(), run.watch.clone(), run.config.slots);
    let summary = thread::scope(|scope| {
        let (_running, done) = crossbeam_channel::bounded(0);
        let (network, watch) = (&network, &watch);
        if let Some(server) = server {
            let done = done.clone();
            scope.spawn(move || server.serve(network, watch, &done));
        }
        scope.spawn(move || {
            if let Some(Err(error)) =
                args.live.then(|| live::show(network, watch, slots, &stop, &done))
            {
                tracing::warn!("no live view: {error}");
            }
            progress::show(watch, slots, &done);
        });
        run.execute()
    })?;
    print(&match args.json {
        true => serde_json::to_string_pretty(&summary).map_err(std::io::Error::from)? + "\n",
        false => describe(&summary, &out),
    })?;
    if args.json {
        tracing::info!("Run folder: {}", out.display());
    }
    let unmet = expect.unmet(&summary);
    unmet.iter().for_each(|sentence| tracing::error!("{sentence}"));
    if !summary.errors.is_empty() {
        return Err(RunError::Failed(summary.errors.join("\n")));
    }
    Ok(if unmet.is_empty() { Exit::Done } else { Exit::NegativeVerdict })
}

fn describe(summary: &Summary, out: &Path) -> String {
    let Summary { slots, model, measured, timing, .. } = summary;
    let ended = match summary.stopped {
        Stopped::Finished => "Finished",
        Stopped::Interrupted => "Interrupted after",
        Stopped::Fault => "Stopped by a fault after",
    };
    let folder =
        format!("{}{}Run folder: {}\n", radio_trouble(summary), strangers(summary), out.display());
    if *slots == 0 {
        return format!("{ended} 0 slots, in the warm-up.\n{folder}");
    }
    format!(
        "{ended} {slots} slots: {} measured misses, weighted mean age {:.1} ms.\n\
         Model: {} violations ({} unexplained), {} infeasible slots, {} perturbed, {} late.\n\
         Slots covered by a theorem: {} for the model ages, {} for every measured age ({} misses in them).\n\
         \n{}\n{}{}\n{folder}",
        measured.misses,
        measured.weighted_mean_age_ms,
        model.violations,
        model.unexplained_violations,
        model.infeasible_slots,
        model.perturbed_slots,
        timing.late_slots,
        model.covered_slots,
        measured.covered_slots,
        measured.certified_misses,
        sensor_table(summary),
        command_table(summary).map_or_else(String::new, |table| format!("{table}\n")),
        stage_table(summary),
    )
}

/// A line on what the radio lost or refused, if anything.
fn radio_trouble(summary: &Summary) -> String {
    let counts = [
        ("receive", "lost_samples", "samples lost"),
        ("receive", "gaps", "gaps"),
        ("receive", "time_jumps", "clock jumps"),
        ("receive", "restarts", "restarts"),
        ("transmit", "late", "reports of late packets"),
        ("transmit", "failed", "bursts cut short"),
    ];
    let told = counts.iter().filter_map(|&(side, key, what)| {
        let count = summary.radio[side][key].as_u64().filter(|count| *count > 0)?;
        Some(format!("{what}: {count}"))
    });
    match told.collect::<Vec<_>>().join(", ") {
        text if text.is_empty() => text,
        text => format!("Radio: {text}.\n"),
    }
}

/// Lines on the nodes that never joined, and the cells that were not ours.
fn strangers(summary: &Summary) -> String {
    let absent = summary.sensors.iter().filter(|sensor| sensor.joined == Some(false));
    let mut text = match absent.map(|sensor| &*sensor.name).collect::<Vec<_>>().join(", ") {
        names if names.is_empty() || summary.slots == 0 => String::new(),
        names => format!("Nodes that never joined: {}.\n", printable(&names)),
    };
    if summary.rejected_cells > 0 {
        text += &format!("Cells refused for their tags: {}.\n", summary.rejected_cells);
    }
    text
}

fn command_table(summary: &Summary) -> Option<Table> {
    summary.sensors.iter().find_map(|sensor| sensor.commands)?;
    let mut table =
        Table::new(&["commands", "given", "too long", "sent", "arrived", "mean age", "peak age"]);
    for (name, one) in
        summary.sensors.iter().filter_map(|sensor| Some((&sensor.name, sensor.commands?)))
    {
        let counts =
            [one.given, one.oversized, one.sent, one.arrived].map(|count| count.to_string());
        let ages = [one.mean_age_ms, one.peak_age_ms]
            .map(|age| age.map_or("-".into(), |ms| format!("{ms:.1} ms")));
        table.row([name.clone()].into_iter().chain(counts).chain(ages));
    }
    Some(table)
}

fn sensor_table(summary: &Summary) -> Table {
    let mut headings =
        vec!["sensor", "deadline", "peak model age", "peak measured age", "misses", "longest run"];
    let weakly_hard = summary.sensors.iter().any(|sensor| sensor.weakly_hard_violations.is_some());
    headings.extend(weakly_hard.then_some("(m, k) violations"));
    let mut table = Table::new(&headings);
    for sensor in &summary.sensors {
        table.row([
            sensor.name.clone(),
            format!("{} ms", sensor.deadline_ms),
            format!("{:.2} of {} slots", sensor.model_peak_slots, sensor.model_deadline_slots),
            format!("{:.1} ms", sensor.measured_peak_ms),
            sensor.measured_misses.to_string(),
            sensor.longest_miss_run.to_string(),
            sensor.weakly_hard_violations.map_or_else(String::new, |count| count.to_string()),
        ]);
    }
    table
}

fn stage_table(summary: &Summary) -> Table {
    let mut table = Table::new(&["stage, µs", "p50", "p99", "p99.9", "max", "budget"]);
    for stage in
        Stage::ALL.into_iter().filter(|stage| !matches!(stage, Stage::Control | Stage::Compute))
    {
        let Some(times) = summary.timing.stages.get(stage.name()) else { continue };
        let figures = [times.p50_us, times.p99_us, times.p999_us, times.max_us]
            .into_iter()
            .chain(times.budget_us);
        table.row(
            [stage.name().to_owned()].into_iter().chain(figures.map(|time| format!("{time:.0}"))),
        );
    }
    table
}
