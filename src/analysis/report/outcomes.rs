//! Turns a slot's rows back into its outcome, so that a killed run is counted as a whole one is.

use crate::controller::{SHARE_ROUNDING, SensorOutcome, SlotOutcome};
use crate::record::Manifest;
use crate::record::read::{LoggedStatus, Row};
use crate::scheduler::Status;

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
            let age_samples = (row.measured_age_ms * manifest.sample_rate / 1e3).round();
            SensorOutcome {
                model_age_after: row.model_age + 1.0 - row.model_age * refreshes[item].min(1.0),
                sent_cells: row.sent_cells() as usize,
                covered: row.covered == 1,
                bound_held: (row.observed == 1).then_some(held),
                sent: row.sent == 1,
                delivered: row.delivered as usize,
                measured_age_ms: row.measured_age_ms,
                missed: age_samples > deadline_samples(manifest, item) + 1e-6,
                ..SensorOutcome::default()
            }
        };
        SlotOutcome {
            slot: first.slot,
            time_ms: 1e3 * (first.slot + 1) as f64 * manifest.slot_s(),
            status: match first.status {
                LoggedStatus::Safe => Status::Safe,
                LoggedStatus::Infeasible => Status::Infeasible,
                LoggedStatus::Unshielded => Status::Unshielded,
                LoggedStatus::Skipped => Status::Skipped,
            },
            epsilon: first.epsilon,
            perturbed,
            promised: first.status == LoggedStatus::Safe && first.slot >= self.covered_from,
            sensors: rows.iter().enumerate().map(sensor).collect(),
            cells: Vec::new(),
        }
    }
}

pub(super) fn deadline_samples(manifest: &Manifest, item: usize) -> f64 {
    manifest.sensors[item].deadline_ms * manifest.sample_rate / 1e3
}
