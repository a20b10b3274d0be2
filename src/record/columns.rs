//! A run folder as typed columns, for a data frame.

use std::path::Path;

use serde_json::Value;

use super::folder::{MANIFEST, SLOTS, SUMMARY};
use super::read::{Row, RunLog, read_json};
use crate::config::ConfigError;
use crate::scheduler::Status;

/// One column of `slots.csv`.
#[derive(Debug, Clone, PartialEq)]
pub enum Column {
    /// Counts.
    Whole(Vec<i64>),
    /// Counts, of which some may be missing.
    MaybeWhole(Vec<Option<i64>>),
    /// Numbers; NaN where one is missing.
    Real(Vec<f64>),
    /// 0 or 1 in the file.
    Flag(Vec<bool>),
    /// Text, even where it looks like a number.
    Text(Vec<String>),
    /// The names that it can hold, and each row's as an index among them.
    Choice(Vec<String>, Vec<usize>),
}

/// All that a run logged.
#[derive(Debug, Clone)]
pub struct Loaded {
    /// `manifest.json`.
    pub manifest: Value,
    /// `summary.json`; `None` if the run was killed, or still runs.
    pub summary: Option<Value>,
    /// `slots.csv`, up to its last whole slot.
    pub columns: Vec<(&'static str, Column)>,
}

impl Loaded {
    /// Reads the run in `folder`, of any format.
    pub fn read(folder: &Path) -> Result<Self, ConfigError> {
        let mut log = RunLog::open(folder)?;
        let (mut all, mut rows, mut next_slot) = (Vec::new(), Vec::new(), 0);
        while log.next_slot(&mut rows)? {
            log.check_rows(&rows, next_slot)?;
            next_slot = rows[0].slot + 1;
            all.append(&mut rows);
        }
        let logged = (all.len() / log.manifest.sensors.len()) as u64;
        if let Some(summary) = log.summary.as_ref().filter(|summary| summary.slots != logged) {
            let file = folder.join(SLOTS);
            tracing::warn!(
                "{} has {logged} slots, and the run had {}",
                file.display(),
                summary.slots
            );
        }
        Ok(Self {
            manifest: read_json(&folder.join(MANIFEST))?.unwrap_or_default(),
            summary: read_json(&folder.join(SUMMARY))?,
            columns: columns(&all, &log),
        })
    }
}

/// What format 1 did not log is worked out where it can be, and otherwise left out.
fn columns(rows: &[Row], log: &RunLog) -> Vec<(&'static str, Column)> {
    let (manifest, sensors) = (&log.manifest, log.manifest.sensors.len());
    let whole = |of: fn(&Row) -> i64| Column::Whole(rows.iter().map(of).collect());
    let maybe = |of: fn(&Row) -> Option<i64>| Column::MaybeWhole(rows.iter().map(of).collect());
    let real = |of: &dyn Fn(&Row) -> f64| Column::Real(rows.iter().map(of).collect());
    let flag = |of: fn(&Row) -> u8| Column::Flag(rows.iter().map(|row| of(row) == 1).collect());
    let text = |of: fn(&Row) -> String| Column::Text(rows.iter().map(of).collect());
    let names = manifest.sensors.iter().map(|sensor| sensor.name.clone()).collect();
    let statuses = Status::ALL.map(|status| status.name().into()).into();
    let missed = |(index, row): (usize, &Row)| {
        row.miss.map_or_else(
            || manifest.is_miss(index % sensors, row.measured_age_ms),
            |miss| miss == 1,
        )
    };
    let mut columns = vec![
        ("slot", whole(|row| row.slot as i64)),
        ("sensor", Column::Choice(names, (0..rows.len()).map(|index| index % sensors).collect())),
        (
            "status",
            Column::Choice(
                statuses,
                rows.iter().map(|row| Status::from(row.status) as usize).collect(),
            ),
        ),
        ("planned_age", real(&|row| row.planned_age)),
        ("model_age", real(&|row| row.model_age)),
        ("service_lower", real(&|row| row.service_lower)),
        ("epsilon", real(&|row| row.epsilon)),
        ("margin", real(&|row| row.margin)),
        ("proposal", real(&|row| row.proposal)),
        ("cells", whole(|row| row.cells)),
        ("executed_share", real(&|row| row.executed_share)),
        ("snr_db", real(&|row| row.snr_db.unwrap_or(f64::NAN))),
        ("snr_lower_db", real(&|row| row.snr_lower_db)),
        ("delivered", whole(|row| row.delivered)),
        ("measured_age_ms", real(&|row| row.measured_age_ms)),
        ("late", flag(|row| row.late)),
        ("sent", flag(|row| row.sent)),
        ("observed", flag(|row| row.observed)),
        ("arrival_error_samples", maybe(|row| row.arrival_error_samples)),
        ("sample_time", maybe(|row| row.sample_time)),
        ("delivered_cells", text(|row| row.delivered_cells.clone())),
        ("lost_cells", text(|row| row.lost_cells.clone())),
        ("rate", real(&|row| row.rate)),
        ("sent_cells", whole(Row::sent_cells)),
        ("time_ms", real(&|row| row.time_ms.unwrap_or_else(|| manifest.end_ms(row.slot)))),
        ("miss", Column::Flag(rows.iter().enumerate().map(missed).collect())),
    ];
    if manifest.format > 1 {
        columns.extend([
            ("erasure", real(&|row| row.erasure)),
            ("owed_cells", whole(|row| row.owed_cells)),
            ("covered", flag(|row| row.covered)),
            ("snr_1_db", real(&|row| row.snr_1_db.unwrap_or(f64::NAN))),
            ("snr_2_db", real(&|row| row.snr_2_db.unwrap_or(f64::NAN))),
            ("proposal_lag", whole(|row| row.proposal_lag.into())),
        ]);
    }
    columns
}
