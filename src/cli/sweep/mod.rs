//! `freshair sweep`: virtual-clock runs over a grid of settings.

mod figures;
mod files;
mod grid;
mod metrics;
mod student;

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use clap::Args;
use rayon::prelude::*;

use super::args::{Overrides, slots_parser};
use super::table::{Table, printable};
use super::{Outcome, print, stop_flag};
use crate::plot::number;
use crate::{Clock, Run, RunError, Stopped};
use grid::{Grid, Point};
use metrics::{METRICS, Trial};

const EXAMPLES: &str = "\
Examples:
  freshair sweep cell.toml --vary sensor.arm.channel.snr_db=0,2,4,8 --out snr
  freshair sweep cell.toml --vary 'sensor.*.deadline_ms=60,90,120' --vary scheduler.guard=true,false \\
      --seeds 10 --slots 2000 --out guard";
/// Away from a terminal each update of the progress is a line of its own, so they are rare.
const LINE_EVERY: Duration = Duration::from_secs(2);
const MOST_PRINTED_POINTS: usize = 40;

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct SweepArgs {
    /// The config
    config: PathBuf,
    /// A key and its values; several make a grid. The first is the x axis of the figures
    #[arg(long, required = true, value_name = "KEY=V1,V2,...")]
    vary: Vec<String>,
    /// How many seeds each point runs, counting up from the config's
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=10_000))]
    seeds: u64,
    /// How many slots each run has [default: the config's, else five seconds]
    #[arg(long, value_name = "N", value_parser = slots_parser())]
    slots: Option<u64>,
    /// The folder for the tables and figures; it must not hold another sweep
    #[arg(long, value_name = "DIR")]
    out: PathBuf,
    #[command(flatten)]
    overrides: Overrides,
}

/// A point of the grid, with the runs of it that finished.
struct Finished<'a> {
    point: &'a Point,
    trials: Vec<Trial>,
}

pub(super) fn sweep(args: &SweepArgs) -> Outcome {
    files::check_free(&args.out)?;
    let grid = Grid::build(args)?;
    let stop = stop_flag()?;
    files::start(args, &grid)?;
    let (results, failures) = run_all(&grid, args.seeds, &stop);
    files::finish(&args.out, &grid, &results)?;

    let done: usize = results.iter().map(|result| result.trials.len()).sum();
    let ended = if stop.load(Relaxed) { "Interrupted after" } else { "Finished" };
    let exit = print(&format!(
        "{ended} {done} of {} runs. Means, ± their 95% confidence intervals over the seeds:\n\n{}\n\
         Sweep folder: {}\n",
        grid.points.len() as u64 * args.seeds,
        describe(&grid, &results),
        printable(&args.out.display().to_string())
    ))?;
    match failures.first() {
        None => Ok(exit),
        Some(first) => Err(RunError::Failed(format!(
            "{} runs failed, and are left out of the results. The first: {first}",
            failures.len()
        ))),
    }
}

/// Returns the points that have a finished run, and what went wrong in the runs that failed.
fn run_all<'a>(
    grid: &'a Grid,
    seeds: u64,
    stop: &Arc<AtomicBool>,
) -> (Vec<Finished<'a>>, Vec<String>) {
    let progress = Mutex::new(Progress::start(grid.points.len() as u64 * seeds));
    let jobs = (0..grid.points.len()).flat_map(|point| (0..seeds).map(move |seed| (point, seed)));
    // The bridge hands out jobs in order, so an interrupted sweep has whole points.
    let mut ended: Vec<_> = (jobs.take_while(|_| !stop.load(Relaxed)).par_bridge())
        .filter_map(|(point, seed)| {
            let trial = run_one(grid, &grid.points[point], seed, stop).transpose()?;
            progress.lock().unwrap_or_else(PoisonError::into_inner).advance();
            Some((point, seed, trial))
        })
        .collect();
    ended.sort_by_key(|&(point, seed, _)| (point, seed));

    let mut results: Vec<_> =
        grid.points.iter().map(|point| Finished { point, trials: Vec::new() }).collect();
    let mut failures = Vec::new();
    for (point, _, trial) in ended {
        match trial {
            Ok(trial) => results[point].trials.push(trial),
            Err(failure) => failures.push(failure),
        }
    }
    results.retain(|result| !result.trials.is_empty());
    (results, failures)
}

/// `None` if it was interrupted.
fn run_one(
    grid: &Grid,
    point: &Point,
    nth_seed: u64,
    stop: &Arc<AtomicBool>,
) -> Result<Option<Trial>, String> {
    let seed = point.config.seed + nth_seed;
    let run = Run::new(point.config.clone()).clock(Clock::Virtual).seed(seed).stop_on(stop.clone());
    let cause = match run.execute() {
        Ok(summary) if summary.stopped == Stopped::Finished && summary.errors.is_empty() => {
            return Ok(Some(Trial::of(&summary)));
        }
        _ if stop.load(Relaxed) => return Ok(None),
        Ok(summary) => summary.errors.join("; "),
        Err(error) => error.to_string(),
    };
    Err(format!("at {}, seed {seed}: {cause}", grid.assignments(&point.choices).join(", ")))
}

struct Progress {
    done: u64,
    runs: u64,
    start: Instant,
    next_line: Duration,
}

impl Progress {
    fn start(runs: u64) -> Self {
        let threads = rayon::current_num_threads();
        let _ = writeln!(std::io::stderr(), "{runs} runs, {threads} at a time");
        Self { done: 0, runs, start: Instant::now(), next_line: LINE_EVERY }
    }

    fn advance(&mut self) {
        self.done += 1;
        let (mut out, elapsed) = (std::io::stderr(), self.start.elapsed());
        let left_s = elapsed.as_secs_f64() * (self.runs - self.done) as f64 / self.done as f64;
        let line = format!("{} of {} runs, about {left_s:.0} s left", self.done, self.runs);
        if out.is_terminal() {
            let _ = write!(out, "\r\x1b[K{line}");
        } else if elapsed >= self.next_line {
            let _ = writeln!(out, "{line}");
            self.next_line = elapsed + LINE_EVERY.max(elapsed / 4);
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        if std::io::stderr().is_terminal() {
            let _ = write!(std::io::stderr(), "\r\x1b[K");
        }
    }
}

fn describe(grid: &Grid, results: &[Finished]) -> String {
    const PRINTED_METRICS: usize = 3;
    let metrics = &METRICS[..PRINTED_METRICS];
    let keys: Vec<String> = grid.axes.iter().map(|axis| printable(&axis.key)).collect();
    let labels = metrics.iter().map(|metric| metric.label);
    let headings: Vec<&str> =
        keys.iter().map(String::as_str).chain(["seeds"]).chain(labels).collect();
    let mut table = Table::new(&headings);
    for Finished { point, trials } in results.iter().take(MOST_PRINTED_POINTS) {
        let figures = (0..PRINTED_METRICS).map(|metric| match metrics::estimate(trials, metric) {
            None => String::new(),
            Some((mean, None)) => number(mean),
            Some((mean, Some(reach))) => format!("{} ± {}", number(mean), number(reach)),
        });
        let values = grid.values(&point.choices).map(str::to_owned);
        table.row(values.chain([trials.len().to_string()]).chain(figures));
    }
    match results.len().saturating_sub(MOST_PRINTED_POINTS) {
        0 => table.to_string(),
        more => format!("{table}and {more} more points in sweep.csv\n"),
    }
}
