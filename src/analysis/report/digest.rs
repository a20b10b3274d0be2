//! All that the page shows of one run, gathered in one pass over its log.

use std::path::PathBuf;

use super::causes::Causes;
use super::envelope::Envelope;
use super::episodes::Episodes;
use super::outcomes::Outcomes;
use super::stages::Stages;
use super::tail::Tail;
use crate::config::ConfigError;
use crate::controller::SlotOutcome;
use crate::record::read::Row;
use crate::record::{Manifest, RunLog, Stage, StageSummary, Summary, Tally};

#[derive(Debug, Clone, Default)]
pub(super) struct SensorSeries {
    pub(super) measured_ms: Envelope,
    pub(super) model_slots: Envelope,
    pub(super) pilot_db: Envelope,
    pub(super) antenna_db: [Envelope; 2],
    pub(super) bound_db: Envelope,
    pub(super) granted: Envelope,
    pub(super) rate: Envelope,
    pub(super) tail: Tail,
    pub(super) proposed_sum: f64,
    pub(super) executed_sum: f64,
    pub(super) bounds_judged: u64,
    pub(super) bounds_held: u64,
}

/// The series of the whole network.
#[derive(Debug, Clone, Default)]
pub(super) struct NetworkSeries {
    /// The highest age among the sensors, each as a multiple of its deadline.
    pub(super) worst_measured: Envelope,
    pub(super) worst_model: Envelope,
    pub(super) tail: Tail,
    pub(super) epsilon: Envelope,
    /// The part of ‖x̂ − x‖ that arrival errors make.
    pub(super) arrival_share: Envelope,
    pub(super) worst_arrival_samples: Envelope,
}

pub(super) struct Digest {
    pub(super) name: String,
    pub(super) folder: PathBuf,
    pub(super) manifest: Manifest,
    /// The run's own, or for a killed run the one that its log gives.
    pub(super) summary: Summary,
    pub(super) killed: bool,
    /// Whether the summary of a run that wrote all of its log has other counts than the log.
    pub(super) inconsistent: bool,
    pub(super) logged_slots: u64,
    /// The slots that were run but are not in the log, as far as is known.
    pub(super) unlogged_slots: u64,
    pub(super) network: NetworkSeries,
    pub(super) sensors: Vec<SensorSeries>,
    pub(super) episodes: Episodes,
    pub(super) stages: Stages,
}

impl Digest {
    pub(super) fn read(mut log: RunLog) -> Result<Self, ConfigError> {
        let manifest = log.manifest.clone();
        let (mut outcomes, mut causes) = (Outcomes::new(&manifest), Causes::new(&manifest));
        let (mut tally, mut episodes) =
            (Tally::new(&manifest), Episodes::new(manifest.sensors.len()));
        let mut network = NetworkSeries::default();
        let mut sensors = vec![SensorSeries::default(); manifest.sensors.len()];
        let (mut rows, mut next_slot) = (Vec::new(), 0);
        while log.next_slot(&mut rows)? {
            log.check_rows(&rows, next_slot)?;
            let slot = rows[0].slot;
            let outcome = outcomes.of(&rows, slot > next_slot);
            causes.skip(slot - next_slot);
            causes.add(&rows);
            tally.add(&outcome, rows[0].late == 1);
            for (item, row) in outcome.sensors.iter().enumerate().filter(|(_, row)| row.missed) {
                let age_ms = row.measured_age_ms;
                episodes.add_miss(item, slot, age_ms, causes.blame(item, age_ms));
            }
            add_to_series(&mut network, &mut sensors, &rows, &outcome, &manifest);
            next_slot = slot + 1;
        }
        episodes.finish();

        let (stages, mut counted) = (Stages::read(&log.folder), tally.finish());
        for stage in Stage::ALL {
            let times = stages.of(stage).map(|times| StageSummary::of(times, None));
            counted.timing.stages.extend(times.map(|times| (stage.name().to_owned(), times)));
        }
        let counts = |one: &Summary| (one.slots, one.measured.misses, one.model.violations);
        let inconsistent =
            log.is_whole() && log.summary.as_ref().map(counts) != Some(counts(&counted));
        let (killed, logged_slots) = (log.summary.is_none(), counted.slots);
        let summary = log.summary.unwrap_or(counted);
        if summary.sensors.len() != sensors.len() {
            let cause = "its summary and its manifest list other sensors; use the files of one run";
            return Err(ConfigError::new(log.folder.display(), cause));
        }
        Ok(Self {
            name: log.folder.display().to_string(),
            folder: log.folder,
            manifest: log.manifest,
            unlogged_slots: summary.slots.max(next_slot) - logged_slots,
            summary,
            killed,
            inconsistent,
            logged_slots,
            network,
            sensors,
            episodes,
            stages,
        })
    }

    /// Format 1 does not count the slots that the theorems cover.
    pub(super) fn knows_cover(&self) -> bool {
        self.manifest.format > 1
    }

    pub(super) fn sensor_slots(&self) -> u64 {
        self.summary.slots.saturating_mul(self.sensors.len() as u64)
    }

    /// A sensor's highest measured age, as a multiple of its deadline.
    pub(super) fn peak_ratio(&self, sensor: usize) -> f64 {
        let sensor = &self.summary.sensors[sensor];
        sensor.measured_peak_ms / sensor.deadline_ms
    }

    /// At most `most` sensors, those that came nearest to their deadlines or went furthest past.
    pub(super) fn worst_sensors(&self, most: usize) -> Vec<usize> {
        let mut sensors: Vec<usize> = (0..self.sensors.len()).collect();
        sensors.sort_by(|&a, &b| self.peak_ratio(b).total_cmp(&self.peak_ratio(a)));
        sensors.truncate(most);
        sensors.sort_unstable();
        sensors
    }
}

fn add_to_series(
    network: &mut NetworkSeries,
    sensors: &mut [SensorSeries],
    rows: &[Row],
    outcome: &SlotOutcome,
    manifest: &Manifest,
) {
    let (slot, cells) = (outcome.slot, manifest.cells as f64);
    let (mut worst_measured, mut worst_model, mut worst_arrival) = (0_f64, 0_f64, f64::NAN);
    let mut squared_cells_outside = 0.0;
    for (item, (row, series)) in rows.iter().zip(sensors).enumerate() {
        let (sensor, settled) = (&manifest.sensors[item], &outcome.sensors[item]);
        let ratio = row.measured_age_ms / sensor.deadline_ms;
        series.measured_ms.add(slot, row.measured_age_ms);
        series.model_slots.add(slot, settled.model_age_after);
        series.pilot_db.add(slot, row.snr_db.unwrap_or(f64::NAN));
        for (envelope, snr_db) in series.antenna_db.iter_mut().zip([row.snr_1_db, row.snr_2_db]) {
            envelope.add(slot, snr_db.unwrap_or(f64::NAN));
        }
        series.bound_db.add(slot, row.snr_lower_db);
        series.granted.add(slot, row.cells as f64 / cells);
        series.rate.add(slot, row.rate);
        series.tail.add(ratio);
        series.proposed_sum += row.proposal;
        series.executed_sum += row.executed_share;
        series.bounds_judged += u64::from(settled.bound_held.is_some());
        series.bounds_held += u64::from(settled.bound_held == Some(true));
        network.tail.add(ratio);
        worst_measured = worst_measured.max(ratio);
        worst_model = worst_model.max(settled.model_age_after / sensor.model_deadline_slots as f64);
        if let Some(error) = row.arrival_error_samples.map(|error| error.unsigned_abs() as f64) {
            worst_arrival = worst_arrival.max(error);
            squared_cells_outside +=
                (error / manifest.cell_samples as f64).min(row.cells as f64).powi(2);
        }
    }
    network.worst_measured.add(slot, worst_measured);
    network.worst_model.add(slot, worst_model);
    network.epsilon.add(slot, outcome.epsilon);
    network.arrival_share.add(slot, squared_cells_outside.sqrt() / cells);
    network.worst_arrival_samples.add(slot, worst_arrival);
}
