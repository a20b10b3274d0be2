//! Turns a slot's rows back into its outcome, so that a killed run is counted as a whole one is.

use crate::controller::{SHARE_ROUNDING, SensorOutcome, SlotOutcome};
use crate::record::Manifest;
use crate::record::read::{LoggedStatus, Row};

pub(super) struct Outcomes<'a> {
    manifest: &'a Manifest,
    /// The first slot that the theorem can cover, after the last perturbed or unlogged one.
    covered_from: u64,
}

impl<'a> Outcomes<'a> {
    pub(super) fn new(manifest: &'a Manifest) -> Self {
        Self { manifest, covered_from: 0 }
    }

    pub(super) fn of(&mut self, rows: &[Row], follows_gap: bool) -> SlotOutcome {
        let (manifest, first) = (self.manifest, &rows[0]);
        let cells = manifest.cells as f64;
        let stray = |row: &Row| (row.executed_share - row.cells as f64 / cells).powi(2);
        let credited = rows.iter().filter(|row| manifest.can_perturb(row.service_lower));
        let perturbed = first.status == LoggedStatus::Skipped
            || credited.map(stray).sum::<f64>().sqrt() > first.epsilon + SHARE_ROUNDING;
        if perturbed || follows_gap {
            self.covered_from = first.slot + manifest.feedback_delay_slots as u64;
        }

        let mut refreshes = vec![0.0; rows.len()];
        for (link, (row, sensor)) in rows.iter().zip(&manifest.sensors).enumerate() {
            let executed = (row.executed_share * cells * row.rate).min(row.sent_cells() as f64);
            let useful = (executed / sensor.update_cells as f64).min(1.0);
            for &item in sensor.refreshes.iter().chain([&link]) {
                refreshes[item] += row.service_lower * useful;
            }
        }
        let sensor = |(item, row): (usize, &Row)| {
            let held = row.snr_db.map_or(row.service_lower == 0.0, |snr| snr >= row.snr_lower_db);
            SensorOutcome {
                model_age_after: row.model_age + 1.0 - row.model_age * refreshes[item].min(1.0),
                sent_cells: row.sent_cells() as usize,
                covered: row.covered == 1,
                bound_held: (row.observed == 1).then_some(held),
                sent: row.sent == 1,
                delivered: row.delivered as usize,
                measured_age_ms: row.measured_age_ms,
                missed: manifest.is_miss(item, row.measured_age_ms),
                ..SensorOutcome::default()
            }
        };
        SlotOutcome {
            slot: first.slot,
            time_ms: manifest.end_ms(first.slot),
            status: first.status.into(),
            proposal_lag: first.proposal_lag.into(),
            epsilon: first.epsilon,
            perturbed,
            promised: first.status == LoggedStatus::Safe && first.slot >= self.covered_from,
            sensors: rows.iter().enumerate().map(sensor).collect(),
            cells: Vec::new(),
        }
    }
}
