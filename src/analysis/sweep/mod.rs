//! Virtual-clock runs over a grid of settings.

mod figures;
pub(crate) mod files;
mod grid;
pub(crate) mod metrics;
mod student;
mod words;

use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rayon::prelude::*;

use crate::{Clock, Run, Stopped};
pub(crate) use grid::Grid;
use grid::Point;
use metrics::Trial;

/// What to sweep.
pub(crate) struct Sweep<'a> {
    pub(crate) config: &'a Path,
    /// `KEY=VALUE` for every point, and `KEY=V1,V2,...` for each axis.
    pub(crate) assignments: &'a [String],
    pub(crate) vary: &'a [String],
    pub(crate) seeds: u64,
    pub(crate) slots: Option<u64>,
    pub(crate) out: &'a Path,
}

/// A point of the grid, with the runs of it that finished.
pub(crate) struct Finished<'a> {
    pub(crate) point: &'a Point,
    pub(crate) trials: Vec<Trial>,
}

/// Returns the points that have a finished run, and what went wrong in the runs that failed.
pub(crate) fn run_all<'a>(
    grid: &'a Grid,
    seeds: u64,
    stop: &Arc<AtomicBool>,
    after_each_run: impl Fn() + Sync,
) -> (Vec<Finished<'a>>, Vec<String>) {
    let jobs = (0..grid.points.len()).flat_map(|point| (0..seeds).map(move |seed| (point, seed)));
    // The bridge hands out jobs in order, so an interrupted sweep has whole points.
    let mut ended: Vec<_> = (jobs.take_while(|_| !stop.load(Relaxed)).par_bridge())
        .filter_map(|(point, seed)| {
            let trial = run_one(grid, &grid.points[point], seed, stop).transpose()?;
            after_each_run();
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
