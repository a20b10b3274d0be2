//! `freshair sweep`: virtual-clock runs over a grid of settings.

use std::io::{IsTerminal, Write};
use std::path::PathBuf;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use clap::Args;

use super::args::{Overrides, slots_parser};
use super::output::{Outcome, print};
use super::signals::stop_flag;
use super::table::{Table, printable};
use crate::RunError;
use crate::analysis::sweep::metrics::{self, METRICS};
use crate::analysis::sweep::{Finished, Grid, Sweep, files, run_all};
use crate::plot::number;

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

pub(super) fn sweep(args: &SweepArgs) -> Outcome {
    files::check_free(&args.out)?;
    let sweep = Sweep {
        config: &args.config,
        assignments: &args.overrides.assignments,
        vary: &args.vary,
        seeds: args.seeds,
        slots: args.slots,
        out: &args.out,
    };
    let grid = Grid::build(&sweep)?;
    let stop = stop_flag()?;
    files::start(&sweep, &grid)?;
    let progress = Mutex::new(Progress::start(grid.points.len() as u64 * args.seeds));
    let advance = || progress.lock().unwrap_or_else(PoisonError::into_inner).advance();
    let (results, failures) = run_all(&grid, args.seeds, &stop, advance);
    drop(progress);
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
