//! Regret and competitive ratios for any policy, and the paper's three experiments.
//!
//! A [`Ledger`] steps a scheduler, and then judges it in hindsight:
//!
//! ```
//! use freshair::scheduler::{
//!     Canonical, Options, Policy, Round, Scheduler, Service, Situation, Uncertainty,
//! };
//! use freshair::study::Ledger;
//!
//! struct AlwaysTheFirst;
//!
//! impl Policy for AlwaysTheFirst {
//!     fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
//!         proposal[0] = 1.0;
//!     }
//! }
//!
//! let scheduler = Scheduler::new(&[4.0, 9.0], &[1.0, 1.0], Options::default())?;
//! let mut ledger = Ledger::new(scheduler.with_policy(AlwaysTheFirst));
//! let service = Service::diagonal(&[0.9, 0.7]);
//! for _ in 0..1000 {
//!     ledger.step(Round::new(Uncertainty::Nominal(&service), &Canonical))?;
//! }
//! match ledger.static_regret() {
//!     Some(regret) => println!("regret {:.0}; the paper's bound {:.0}", regret.value, regret.bound),
//!     None => println!("no one action was safe in every slot"),
//! }
//! let ratios = ledger.ratios();
//! assert!(ratios.value <= ratios.deadline_bound);
//! # Ok::<(), freshair::scheduler::SchedulerError>(())
//! ```

mod channels;
mod comparator;
mod ledger;
mod margin;
mod regret;
mod safety;
#[cfg(test)]
mod tests;

use std::io;
use std::path::Path;

use indicatif::{ProgressBar, ProgressStyle};
use rayon::prelude::*;
use serde::Serialize;

use crate::plot::{Figure, Interval};
use crate::scheduler::SchedulerError;
pub use ledger::{Ledger, Ratios, Regret};

/// The version of the CSV files, in their `format` column.
const FORMAT: u32 = 1;

/// One of the paper's experiments.
#[derive(Debug, Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub(crate) enum Study {
    /// Misses and cost of every policy on the trap channel
    Safety,
    /// Regret and competitive ratios against the horizon
    Regret,
    /// Misses over a grid of margins and execution errors
    Margin,
}

/// What a study hands in.
struct Findings<Row> {
    rows: Vec<Row>,
    figure: Figure,
    text: String,
}

/// Runs `study` on seeds 0 to `seeds` − 1, writes `<study>.csv` and `<study>.svg` into `out`, and
/// returns the text for standard output.
pub(crate) fn run(study: Study, seeds: u64, out: &Path) -> io::Result<String> {
    if seeds == 0 {
        let advice = "a study needs at least 1 seed; the paper uses 10";
        return Err(io::Error::new(io::ErrorKind::InvalidInput, advice));
    }
    std::fs::create_dir_all(out).map_err(|error| naming("create", out, &error))?;
    match study {
        Study::Safety => save(safety::run(seeds), "safety", out),
        Study::Regret => save(regret::run(seeds), "regret", out),
        Study::Margin => save(margin::run(seeds), "margin", out),
    }
}

fn save(
    findings: Result<Findings<impl Serialize>, SchedulerError>,
    name: &str,
    out: &Path,
) -> io::Result<String> {
    let Findings { rows, figure, text } = findings.map_err(io::Error::other)?;
    let mut table = csv::Writer::from_writer(Vec::new());
    rows.iter().try_for_each(|row| table.serialize(row))?;
    let table = table.into_inner().map_err(|error| error.into_error())?;
    let write = |extension: &str, contents: &[u8]| {
        let path = out.join(format!("{name}.{extension}"));
        std::fs::write(&path, contents).map_err(|error| naming("write", &path, &error))?;
        io::Result::Ok(path.display().to_string())
    };
    let (table, figure) = (write("csv", &table)?, write("svg", figure.to_svg().as_bytes())?);
    Ok(format!("{text}\nThe channels are reconstructions. Wrote {table} and {figure}.\n"))
}

fn naming(verb: &str, path: &Path, error: &io::Error) -> io::Error {
    io::Error::new(error.kind(), format!("cannot {verb} {}: {error}", path.display()))
}

/// Runs every case on every seed, on all cores. The results keep their order, one list a case.
fn for_seeds<Case: Sync, Trial: Send>(
    cases: &[Case],
    seeds: u64,
    trial: impl Fn(&Case, u64) -> Result<Trial, SchedulerError> + Sync,
) -> Result<Vec<Vec<Trial>>, SchedulerError> {
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} runs, {elapsed}");
    let progress = ProgressBar::new(seeds.saturating_mul(cases.len() as u64))
        .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
    let counted = |case, seed| trial(case, seed).inspect(|_| progress.inc(1));
    let results = (cases.par_iter())
        .map(|case| (0..seeds).into_par_iter().map(|seed| counted(case, seed)).collect())
        .collect();
    progress.finish_and_clear();
    results
}

fn mean<T>(trials: &[T], value: impl Fn(&T) -> f64) -> f64 {
    trials.iter().map(value).sum::<f64>() / trials.len() as f64
}

/// The mean over the seeds, between the least and the greatest.
fn spread<T>(x: f64, trials: &[T], value: impl Fn(&T) -> f64) -> Interval {
    let low = trials.iter().map(&value).fold(f64::INFINITY, f64::min);
    let high = trials.iter().map(&value).fold(f64::NEG_INFINITY, f64::max);
    Interval { x, y: mean(trials, value), low, high }
}
