//! The sweep's folder. `docs/analysis.md` describes its files.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;

use serde_json::json;

use super::grid::Grid;
use super::metrics::{self, METRICS};
use super::{Finished, Sweep, figures};
use crate::config::ConfigError;
use crate::plot::Figure;

/// The version of the folder's format.
const FORMAT: u32 = 1;
const MANIFEST: &str = "sweep.json";
const POINTS: &str = "sweep.csv";
const RUNS: &str = "runs.csv";
const OVERVIEW: &str = "sweep.svg";

fn figure_name(metric: usize) -> String {
    format!("{}.svg", METRICS[metric].column)
}

pub(crate) fn check_free(out: &Path) -> Result<(), ConfigError> {
    let fail =
        |cause: &str| ConfigError::new(out.display(), format!("{cause}; give --out a new folder"));
    if out.exists() && !out.is_dir() {
        return Err(fail("it is a file"));
    }
    let fixed = [POINTS, RUNS, MANIFEST, OVERVIEW].map(str::to_owned);
    let mut names = fixed.into_iter().chain((0..METRICS.len()).map(figure_name));
    match names.find(|name| out.join(name).symlink_metadata().is_ok()) {
        Some(name) => Err(fail(&format!("it already holds {name}, and a sweep never overwrites"))),
        None => Ok(()),
    }
}

fn write(out: &Path, name: &str, bytes: &[u8]) -> io::Result<()> {
    let path = out.join(name);
    let written = fs::create_dir_all(out).and_then(|()| File::create_new(&path)?.write_all(bytes));
    written
        .map_err(|error| io::Error::other(format!("could not write {}: {error}", path.display())))
}

/// Claims the folder, so that one which cannot be written fails before any run.
pub(crate) fn start(sweep: &Sweep, grid: &Grid) -> io::Result<()> {
    let manifest = json!({
        "format": FORMAT,
        "version": env!("CARGO_PKG_VERSION"),
        "config": sweep.config.to_string_lossy(),
        "set": sweep.assignments,
        "vary": grid.axes,
        "seeds": sweep.seeds,
        "first_point_config": grid.points[0].config.resolved_toml(),
    });
    write(sweep.out, MANIFEST, format!("{manifest:#}\n").as_bytes())
}

pub(crate) fn finish(out: &Path, grid: &Grid, results: &[Finished]) -> io::Result<()> {
    write(out, RUNS, &run_table(grid, results)?)?;
    write(out, POINTS, &point_table(grid, results)?)?;
    let draw = |name: &str, columns: usize, metrics: std::ops::Range<usize>| {
        let panels = metrics.map(|metric| figures::panel(grid, results, metric)).collect();
        let title = "Means over the seeds, with 95% confidence intervals".into();
        write(out, name, Figure { title, columns, panels }.to_svg().as_bytes())
    };
    draw(OVERVIEW, 2, 0..METRICS.len())?;
    (0..METRICS.len()).try_for_each(|metric| draw(&figure_name(metric), 1, metric..metric + 1))
}

fn field(figure: Option<f64>) -> String {
    figure.map_or_else(String::new, |figure| figure.to_string())
}

fn run_table(grid: &Grid, results: &[Finished]) -> io::Result<Vec<u8>> {
    let columns = ["seed", "slots"].into_iter().chain(METRICS.map(|metric| metric.column));
    let rows = results.iter().flat_map(|result| {
        result.trials.iter().map(move |trial| {
            let counts = [trial.seed, trial.slots].map(|count| count.to_string());
            (result, counts.into_iter().chain(trial.figures.map(field)).collect())
        })
    });
    table(grid, columns.map(str::to_owned).collect(), rows)
}

fn point_table(grid: &Grid, results: &[Finished]) -> io::Result<Vec<u8>> {
    let mut columns = vec!["seeds".into(), "slots".into()];
    for metric in &METRICS {
        columns.extend([metric.column.into(), format!("{}_ci95", metric.column)]);
    }
    let rows = results.iter().map(|result| {
        let mut row = vec![result.trials.len().to_string(), result.trials[0].slots.to_string()];
        for metric in 0..METRICS.len() {
            let (mean, reach) = metrics::estimate(&result.trials, metric).unzip();
            row.extend([mean, reach.flatten()].map(field));
        }
        (result, row)
    });
    table(grid, columns, rows)
}

/// The varied keys, and then `columns`. A key that is one of those, such as `slots`, comes once.
fn table<'a>(
    grid: &Grid,
    columns: Vec<String>,
    rows: impl Iterator<Item = (&'a Finished<'a>, Vec<String>)>,
) -> io::Result<Vec<u8>> {
    let own = |texts: Vec<&str>| -> Vec<String> {
        let kept = texts.into_iter().zip(&grid.axes).filter(|one| !columns.contains(&one.1.key));
        kept.map(|(text, _)| inert(text)).collect()
    };
    let mut csv = csv::Writer::from_writer(Vec::new());
    let keys = own(grid.axes.iter().map(|axis| axis.key.as_str()).collect());
    csv.write_record(keys.iter().chain(&columns))?;
    for (result, row) in rows {
        csv.write_record(own(grid.values(&result.point.choices).collect()).iter().chain(&row))?;
    }
    csv.into_inner().map_err(|error| error.into_error())
}

/// `text`, behind an apostrophe if a spreadsheet would take it for a formula.
fn inert(text: &str) -> String {
    let is_number = text.parse().is_ok_and(f64::is_finite);
    if text.starts_with(['=', '+', '-', '@']) && !is_number {
        format!("'{text}")
    } else {
        text.into()
    }
}
