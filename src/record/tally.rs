//! Counts a run's outcomes as they happen, so that its summary never depends on the disk.

use super::{Manifest, SensorSummary, Stopped, Summary};
use crate::controller::SlotOutcome;
use crate::scheduler::Status;
use crate::scheduler::age::VIOLATION_TOLERANCE;

/// The last k slots of one sensor, for its (m, k) requirement.
#[derive(Debug, Clone)]
struct Window {
    missed: Vec<bool>,
    misses: usize,
    allowed: usize,
}

impl Window {
    /// Takes slot number `slot`, and says whether it completes a window with too many misses.
    fn push(&mut self, slot: u64, missed: bool) -> bool {
        let length = self.missed.len() as u64;
        let dropped = std::mem::replace(&mut self.missed[(slot % length) as usize], missed);
        self.misses = self.misses + usize::from(missed) - usize::from(dropped);
        slot + 1 >= length && self.misses > self.allowed
    }
}

#[derive(Debug, Clone)]
struct Running {
    weight: f64,
    age_sum_ms: f64,
    miss_run: u64,
    window: Option<Window>,
}

#[derive(Debug, Clone)]
pub(crate) struct Tally {
    summary: Summary,
    running: Vec<Running>,
    bounds_held: u64,
    bounds_judged: u64,
}

impl Tally {
    pub(crate) fn new(manifest: &Manifest) -> Self {
        let sensors = manifest.sensors.iter().map(|sensor| SensorSummary {
            name: sensor.name.clone(),
            deadline_ms: sensor.deadline_ms,
            model_deadline_slots: sensor.model_deadline_slots,
            joined: sensor.remote.then_some(false),
            weakly_hard_violations: sensor.weakly_hard.map(|_| 0),
            ..SensorSummary::default()
        });
        let window =
            |(m, k): (usize, usize)| Window { missed: vec![false; k], misses: 0, allowed: k - m };
        let running = manifest.sensors.iter().map(|sensor| Running {
            weight: sensor.weight,
            age_sum_ms: 0.0,
            miss_run: 0,
            window: sensor.weakly_hard.map(window),
        });
        let summary = Summary {
            format: manifest.format,
            version: manifest.version.clone(),
            seed: manifest.seed,
            slots: 0,
            feedback_delay_slots: manifest.feedback_delay_slots,
            stopped: Stopped::Interrupted,
            errors: Vec::new(),
            rejected_cells: 0,
            model: Default::default(),
            measured: Default::default(),
            estimator: Default::default(),
            sensors: sensors.collect(),
            timing: Default::default(),
            radio: serde_json::Value::Null,
            realtime: Vec::new(),
        };
        Self { summary, running: running.collect(), bounds_held: 0, bounds_judged: 0 }
    }

    pub(crate) fn add(&mut self, outcome: &SlotOutcome, late: bool) {
        let Summary { slots, model, measured, sensors, timing, .. } = &mut self.summary;
        model.infeasible_slots += u64::from(outcome.status == Status::Infeasible);
        model.perturbed_slots += u64::from(outcome.perturbed);
        model.covered_slots += u64::from(outcome.promised);
        measured.covered_slots += u64::from(outcome.sensors.iter().all(|row| row.covered));
        timing.late_slots += u64::from(late);
        timing.stale_proposals += u64::from(outcome.proposal_lag > 1);
        for ((row, sensor), running) in outcome.sensors.iter().zip(sensors).zip(&mut self.running) {
            let violated =
                row.model_age_after > sensor.model_deadline_slots as f64 + VIOLATION_TOLERANCE;
            sensor.model_peak_slots = sensor.model_peak_slots.max(row.model_age_after);
            sensor.model_violations += u64::from(violated);
            model.violations += u64::from(violated);
            model.unexplained_violations += u64::from(violated && outcome.promised);

            sensor.measured_misses += u64::from(row.missed);
            measured.misses += u64::from(row.missed);
            measured.certified_misses += u64::from(row.missed && row.covered);
            sensor.measured_covered_slots += u64::from(row.covered);
            sensor.measured_peak_ms = sensor.measured_peak_ms.max(row.measured_age_ms);
            running.age_sum_ms += row.measured_age_ms;
            running.miss_run = if row.missed { running.miss_run + 1 } else { 0 };
            sensor.longest_miss_run = sensor.longest_miss_run.max(running.miss_run);
            if let (Some(window), Some(count)) =
                (&mut running.window, &mut sensor.weakly_hard_violations)
            {
                *count += u64::from(window.push(*slots, row.missed));
            }

            sensor.cells_sent += if row.sent { row.sent_cells as u64 } else { 0 };
            sensor.joined = sensor.joined.map(|joined| joined || row.snr_db.is_some());
            sensor.cells_delivered += row.delivered as u64;
            self.bounds_judged += u64::from(row.bound_held.is_some());
            self.bounds_held += u64::from(row.bound_held == Some(true));
        }
        *slots += 1;
    }

    /// The counts so far. Means and shares are left for [`finish`](Self::finish).
    pub(crate) fn so_far(&self) -> &Summary {
        &self.summary
    }

    pub(crate) fn finish(mut self) -> Summary {
        let slots = self.summary.slots.max(1) as f64;
        let weights: f64 = self.running.iter().map(|running| running.weight).sum();
        for (sensor, running) in self.summary.sensors.iter_mut().zip(&self.running) {
            sensor.measured_mean_ms = running.age_sum_ms / slots;
            self.summary.measured.weighted_mean_age_ms +=
                running.weight / weights * sensor.measured_mean_ms;
        }
        self.summary.estimator.coverage =
            (self.bounds_judged > 0).then(|| self.bounds_held as f64 / self.bounds_judged as f64);
        self.summary
    }
}
