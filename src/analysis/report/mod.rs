//! One HTML page on one run or several. Each log is read once, in memory that does not grow with it.

mod causes;
mod charts;
mod compare;
mod digest;
mod envelope;
mod episodes;
mod html;
mod outcomes;
mod ranking;
mod sections;
mod settings;
mod stages;
mod tail;
mod verdict;

use std::path::PathBuf;

use crate::config::ConfigError;
use crate::record::RunLog;
use digest::Digest;
use html::Html;

/// The sensors of a run that get charts of their own: alone on the page, and in a comparison.
const CHARTED_ALONE: usize = 8;
const CHARTED_AMONG_OTHERS: usize = 4;

pub(crate) struct Report {
    pub(crate) html: String,
    /// One line of plain text for each run, after one that compares them.
    pub(crate) headlines: Vec<String>,
}

pub(crate) fn report(folders: &[PathBuf]) -> Result<Report, ConfigError> {
    // A mistyped folder is refused before a long log is read.
    let logs: Vec<RunLog> =
        folders.iter().map(|one| RunLog::open(one)).collect::<Result<_, _>>()?;
    let runs: Vec<Digest> = logs.into_iter().map(Digest::read).collect::<Result<_, _>>()?;
    let html = match runs.as_slice() {
        [run] => {
            let mut page = Html::new(&format!("freshair report: {}", run.name));
            verdict::write(&mut page, run);
            sections::write(&mut page, run, CHARTED_ALONE);
            page.finish()
        }
        _ => {
            let mut page = Html::new(&format!("freshair report: {} runs", runs.len()));
            compare::write(&mut page, &runs);
            page.heading("Each run in full");
            for (index, run) in runs.iter().enumerate() {
                page.folded(&compare::label(index, run), |page| {
                    sections::write(page, run, CHARTED_AMONG_OTHERS);
                });
            }
            page.finish()
        }
    };
    let headline = |run: &Digest| format!("{}: {}", run.name, verdict::headline(run));
    let ranking = (runs.len() > 1).then(|| ranking::headline(&runs));
    Ok(Report { html, headlines: ranking.into_iter().chain(runs.iter().map(headline)).collect() })
}
