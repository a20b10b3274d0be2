//! Recomputes a run's safe sets, ages and counts from its folder alone.
//!
//! It shares no arithmetic with the scheduler, the controller or the tally. That is its worth: a mistake
//! there is not repeated here.

mod cells;
mod counts;
mod model;
mod promise;

use std::fmt::Display;

use crate::config::ConfigError;
use crate::record::read::{Row, RunLog};
use cells::Cells;
use counts::Counts;
use model::Model;
use promise::Promises;

/// Two numbers agree when they differ by less than this, relative to the larger or to 1.
const TOLERANCE: f64 = 1e-9;

/// What an audit found.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) enum Finding {
    /// Everything that could be checked agrees; the text says what that was.
    Agrees(String),
    /// The first thing that does not.
    Disagrees(String),
}

/// Its error is a disagreement.
type Check = Result<(), String>;

fn close(a: f64, b: f64) -> bool {
    a.is_finite() && b.is_finite() && (a - b).abs() <= TOLERANCE * a.abs().max(b.abs()).max(1.0)
}

fn require(row: &Row, holds: bool, otherwise: impl Display) -> Check {
    if holds {
        Ok(())
    } else {
        Err(format!("slot {}, sensor {}: {otherwise}", row.slot, row.sensor))
    }
}

fn agree(row: &Row, column: &str, logged: f64, recomputed: f64) -> Check {
    require(
        row,
        close(logged, recomputed),
        format_args!("{column} is {logged}, and should be {recomputed}"),
    )
}

pub(crate) fn audit(log: &mut RunLog) -> Result<Finding, ConfigError> {
    let manifest = log.manifest.clone();
    let (mut cells, mut model, mut counts) =
        (Cells::new(&manifest), Model::new(&manifest), Counts::new(&manifest));
    let mut promises = Promises::new(&manifest);
    let gaps_declared =
        log.summary.as_ref().is_some_and(|summary| summary.timing.unrecorded_slots > 0);
    let mut rows = Vec::new();
    for slot in 0.. {
        if !log.next_slot(&mut rows)? || (gaps_declared && rows[0].slot > slot) {
            break;
        }
        let checked = cells.check(slot, &rows).and_then(|missed| {
            promises.check(slot, &rows, missed)?;
            Ok((missed, model.check(&rows)?))
        });
        match checked {
            Ok((missed, settled)) => counts.add(&rows, missed, &settled),
            Err(disagreement) => return Ok(Finding::Disagrees(disagreement)),
        }
    }
    let scope = match &log.summary {
        Some(summary) if log.is_whole() => {
            let partial = rows
                .first()
                .map_or(Ok(()), |row| require(row, false, "the slot's other rows are missing"));
            if let Err(disagreement) = partial.and_then(|()| counts.compare(summary)) {
                return Ok(Finding::Disagrees(disagreement));
            }
            "summary.json agrees too."
        }
        Some(_) => {
            "The run could not write all of its log, so later slots and summary.json were not checked."
        }
        None => "There is no summary.json to check: the run was killed, or still runs.",
    };
    Ok(Finding::Agrees(format!("{}\n{scope}", counts.describe())))
}
