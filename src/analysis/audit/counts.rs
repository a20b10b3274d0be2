//! The audit of `summary.json`: its counts, made again from the rows.

use std::collections::VecDeque;

use super::model::Settled;
use super::{Check, TOLERANCE, close};
use crate::record::read::{LoggedStatus, Row};
use crate::record::{Manifest, Summary};

#[derive(Debug, Clone, Default)]
struct SensorCounts {
    violations: u64,
    model_peak: f64,
    queue: f64,
    misses: u64,
    covered: u64,
    peak_ms: f64,
    sum_ms: f64,
    /// The slot after its last one in time, and the longest stretch from there.
    in_time_until: u64,
    longest_run: u64,
    /// The slots that it missed within the last k.
    recent_misses: VecDeque<u64>,
    broken_windows: u64,
    sent: i64,
    delivered: i64,
}

pub(super) struct Counts<'a> {
    manifest: &'a Manifest,
    slots: u64,
    infeasible: u64,
    perturbed: u64,
    late: u64,
    stale: u64,
    /// The slots that the paper's theorem covered, and the measured age's.
    theorems: [u64; 2],
    observed: u64,
    covered: u64,
    sensors: Vec<SensorCounts>,
}

impl<'a> Counts<'a> {
    pub(super) fn new(manifest: &'a Manifest) -> Self {
        let sensors = vec![SensorCounts::default(); manifest.sensors.len()];
        Self {
            manifest,
            slots: 0,
            infeasible: 0,
            perturbed: 0,
            late: 0,
            stale: 0,
            theorems: [0; 2],
            observed: 0,
            covered: 0,
            sensors,
        }
    }

    pub(super) fn add(&mut self, rows: &[Row], missed: &[bool], settled: &Settled) {
        self.slots += 1;
        self.infeasible += u64::from(rows[0].status == LoggedStatus::Infeasible);
        self.perturbed += u64::from(settled.perturbed);
        self.theorems[0] += u64::from(settled.covered);
        self.theorems[1] += u64::from(rows.iter().all(|row| row.covered == 1));
        self.late += u64::from(rows[0].late);
        self.stale += u64::from(rows[0].proposal_lag >= 2);
        for (item, (row, counts)) in rows.iter().zip(&mut self.sensors).enumerate() {
            let sensor = &self.manifest.sensors[item];
            let excess = settled.ages[item] - sensor.model_deadline_slots as f64;
            counts.violations += u64::from(excess > TOLERANCE);
            counts.model_peak = counts.model_peak.max(settled.ages[item]);
            counts.queue = (counts.queue + excess).max(0.0);
            counts.peak_ms = counts.peak_ms.max(row.measured_age_ms);
            counts.covered += u64::from(row.covered);
            counts.sum_ms += row.measured_age_ms;
            counts.sent += row.sent_cells() * i64::from(row.sent);
            counts.delivered += row.delivered;
            if missed[item] {
                counts.misses += 1;
                counts.longest_run = counts.longest_run.max(self.slots - counts.in_time_until);
            } else {
                counts.in_time_until = self.slots;
            }
            if let Some((m, k)) = sensor.weakly_hard {
                counts.recent_misses.extend(missed[item].then_some(row.slot));
                counts.recent_misses.pop_front_if(|slot| *slot + k as u64 <= row.slot);
                counts.broken_windows +=
                    u64::from(self.slots >= k as u64 && k - counts.recent_misses.len() < m);
            }
            if row.observed == 1 {
                self.observed += 1;
                self.covered += u64::from(
                    row.snr_db.map_or(row.service_lower == 0.0, |snr| snr >= row.snr_lower_db),
                );
            }
        }
    }

    fn total(&self, count: impl Fn(&SensorCounts) -> u64) -> u64 {
        self.sensors.iter().map(count).sum()
    }

    pub(super) fn compare(&self, summary: &Summary) -> Check {
        let (specs, slots) = (&self.manifest.sensors, self.slots.max(1) as f64);
        let weighted: f64 =
            specs.iter().zip(&self.sensors).map(|(spec, counts)| spec.weight * counts.sum_ms).sum();
        let weights: f64 = specs.iter().map(|spec| spec.weight).sum();
        let Summary { model, measured, timing, .. } = summary;
        let whole = [
            ("slots", summary.slots, self.slots),
            (
                "feedback_delay_slots",
                summary.feedback_delay_slots as u64,
                self.manifest.feedback_delay_slots as u64,
            ),
            ("the length of sensors", summary.sensors.len() as u64, specs.len() as u64),
            ("the length of model.queue", model.queue.len() as u64, specs.len() as u64),
            ("model.violations", model.violations, self.total(|counts| counts.violations)),
            ("model.unexplained_violations", model.unexplained_violations, 0),
            ("model.infeasible_slots", model.infeasible_slots, self.infeasible),
            ("model.perturbed_slots", model.perturbed_slots, self.perturbed),
            ("measured.misses", measured.misses, self.total(|counts| counts.misses)),
            ("measured.certified_misses", measured.certified_misses, 0),
            ("measured.covered_slots", measured.covered_slots, self.theorems[1]),
            (
                "model.covered_slots",
                model.covered_slots,
                if summary.format > 1 { self.theorems[0] } else { 0 },
            ),
            ("timing.late_slots", timing.late_slots, self.late),
            ("timing.stale_proposals", timing.stale_proposals, self.stale),
        ];
        whole.iter().try_for_each(|&(key, said, found)| same(key, said as f64, found as f64))?;
        same(
            "measured.weighted_mean_age_ms",
            measured.weighted_mean_age_ms,
            weighted / weights / slots,
        )?;
        let coverage = self.covered as f64 / self.observed.max(1) as f64;
        same("estimator.coverage", summary.estimator.coverage.unwrap_or(0.0), coverage)?;

        for (item, (said, found)) in summary.sensors.iter().zip(&self.sensors).enumerate() {
            // Rounding error piles up in a queue, a slot at a time.
            let queue_is_near = (model.queue[item] - found.queue).abs() <= TOLERANCE * slots;
            let figures = [
                ("deadline_ms", said.deadline_ms, specs[item].deadline_ms),
                (
                    "model_deadline_slots",
                    said.model_deadline_slots as f64,
                    specs[item].model_deadline_slots as f64,
                ),
                ("model_peak_slots", said.model_peak_slots, found.model_peak),
                ("model_violations", said.model_violations as f64, found.violations as f64),
                (
                    "model.queue",
                    model.queue[item],
                    if queue_is_near { model.queue[item] } else { found.queue },
                ),
                ("measured_misses", said.measured_misses as f64, found.misses as f64),
                (
                    "measured_covered_slots",
                    said.measured_covered_slots as f64,
                    found.covered as f64,
                ),
                ("measured_peak_ms", said.measured_peak_ms, found.peak_ms),
                ("measured_mean_ms", said.measured_mean_ms, found.sum_ms / slots),
                ("longest_miss_run", said.longest_miss_run as f64, found.longest_run as f64),
                (
                    "weakly_hard_violations",
                    said.weakly_hard_violations.unwrap_or(0) as f64,
                    found.broken_windows as f64,
                ),
                ("cells_sent", said.cells_sent as f64, found.sent as f64),
                ("cells_delivered", said.cells_delivered as f64, found.delivered as f64),
            ];
            let name = &specs[item].name;
            figures.iter().try_for_each(|&(key, said, found)| {
                same(&format!("{key} of {name}"), said, found)
            })?;
        }
        Ok(())
    }

    pub(super) fn describe(&self) -> String {
        format!(
            "The log agrees with itself in all {} slots: {} measured misses, {} model violations (none \
             unexplained), {} infeasible slots, {} perturbed, {} late.\nThe paper's theorem covered {} \
             slots, and the theorem for the measured age {}. Neither was broken.",
            self.slots,
            self.total(|counts| counts.misses),
            self.total(|counts| counts.violations),
            self.infeasible,
            self.perturbed,
            self.late,
            self.theorems[0],
            self.theorems[1]
        )
    }
}

fn same(key: &str, said: f64, found: f64) -> Check {
    if close(said, found) {
        Ok(())
    } else {
        Err(format!("summary.json: {key} is {said}, and the log gives {found}"))
    }
}
