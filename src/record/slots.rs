//! Writes `slots.csv`.

use std::io::{self, Write};

use serde::Serialize;

use super::Manifest;
use crate::controller::SlotOutcome;

const COLUMNS: [&str; 32] = [
    "slot",
    "sensor",
    "status",
    "planned_age",
    "model_age",
    "service_lower",
    "epsilon",
    "margin",
    "proposal",
    "cells",
    "executed_share",
    "snr_db",
    "snr_lower_db",
    "delivered",
    "measured_age_ms",
    "late",
    "sent",
    "observed",
    "arrival_error_samples",
    "sample_time",
    "delivered_cells",
    "lost_cells",
    "rate",
    "sent_cells",
    "time_ms",
    "miss",
    "erasure",
    "owed_cells",
    "covered",
    "snr_1_db",
    "snr_2_db",
    "proposal_lag",
];

/// One row, in the order of [`COLUMNS`].
#[derive(Serialize)]
struct Row<'a> {
    slot: u64,
    sensor: &'a str,
    status: &'a str,
    planned_age: f64,
    model_age: f64,
    service_lower: f64,
    epsilon: f64,
    margin: f64,
    proposal: f64,
    cells: usize,
    executed_share: f64,
    snr_db: Option<f64>,
    snr_lower_db: f64,
    delivered: usize,
    measured_age_ms: f64,
    late: u8,
    sent: u8,
    observed: u8,
    arrival_error_samples: Option<i64>,
    sample_time: Option<i64>,
    delivered_cells: &'a str,
    lost_cells: &'a str,
    rate: f64,
    sent_cells: usize,
    time_ms: f64,
    miss: u8,
    erasure: f64,
    owed_cells: usize,
    covered: u8,
    snr_1_db: Option<f32>,
    snr_2_db: Option<f32>,
    proposal_lag: u64,
}

pub(super) struct SlotsWriter<W: Write> {
    csv: csv::Writer<W>,
    names: Vec<String>,
    /// The indices of a row's lost and delivered cells, with spaces between.
    indices: [String; 2],
}

impl<W: Write> SlotsWriter<W> {
    pub(super) fn new(out: W, manifest: &Manifest) -> io::Result<Self> {
        let mut csv =
            csv::WriterBuilder::new().has_headers(false).buffer_capacity(1 << 16).from_writer(out);
        csv.write_record(COLUMNS)?;
        csv.flush()?;
        let names = manifest.sensors.iter().map(|sensor| sensor.name.clone()).collect();
        Ok(Self { csv, names, indices: Default::default() })
    }

    pub(super) fn write(&mut self, outcome: &SlotOutcome, late: bool) -> io::Result<()> {
        use std::fmt::Write as _;
        let mut cells = outcome.cells.iter();
        for (sensor, row) in self.names.iter().zip(&outcome.sensors) {
            self.indices.iter_mut().for_each(String::clear);
            for &(index, delivered) in cells.by_ref().take(row.sent_cells) {
                let list = &mut self.indices[usize::from(delivered)];
                let _ = write!(list, "{}{index}", if list.is_empty() { "" } else { " " });
            }
            self.csv.serialize(Row {
                slot: outcome.slot,
                sensor,
                status: outcome.status.name(),
                planned_age: row.planned_age,
                model_age: row.model_age,
                service_lower: row.service_lower,
                epsilon: outcome.epsilon,
                margin: row.margin,
                proposal: row.proposal,
                cells: row.cells,
                executed_share: row.executed_share,
                snr_db: row.snr_db,
                snr_lower_db: row.snr_lower_db,
                delivered: row.delivered,
                measured_age_ms: row.measured_age_ms,
                late: late.into(),
                sent: row.sent.into(),
                observed: row.bound_held.is_some().into(),
                arrival_error_samples: row.arrival_error_samples,
                sample_time: row.sample_time,
                delivered_cells: &self.indices[1],
                lost_cells: &self.indices[0],
                rate: row.rate.value(),
                sent_cells: row.sent_cells,
                time_ms: outcome.time_ms,
                miss: row.missed.into(),
                erasure: row.erasure,
                owed_cells: row.owed_cells,
                covered: row.covered.into(),
                snr_1_db: row.antenna_snr_db[0],
                snr_2_db: row.antenna_snr_db[1],
                proposal_lag: outcome.proposal_lag,
            })?;
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.csv.flush()
    }
}
