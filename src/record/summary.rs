//! `summary.json`. `docs/outputs.md` describes each key.

use std::collections::BTreeMap;

use hdrhistogram::Histogram;
use serde::{Deserialize, Serialize};

/// What a run came to.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Summary {
    /// The version of the run folder's format.
    pub format: u32,
    /// The release of freshair that made the run.
    pub version: String,
    /// The seed of the mock and the emulated channels.
    pub seed: u64,
    /// The slots that were run, the warm-up aside.
    pub slots: u64,
    /// d.
    pub feedback_delay_slots: usize,
    /// Why the run ended.
    pub stopped: Stopped,
    /// What went wrong, if anything did: a fault's cause, and what could not be written.
    pub errors: Vec<String>,
    /// Cells whose CRC held and whose tag did not.
    #[serde(default)]
    pub rejected_cells: u64,
    /// The paper's model age.
    pub model: ModelSummary,
    /// The age of the data that really arrived.
    pub measured: MeasuredSummary,
    /// The service bounds.
    pub estimator: EstimatorSummary,
    /// Each sensor, in the config's order.
    pub sensors: Vec<SensorSummary>,
    /// The host's latency.
    pub timing: TimingSummary,
    /// The device's settings and counters.
    pub(crate) radio: serde_json::Value,
    /// What each radio thread was granted of what `[realtime]` asked.
    pub(crate) realtime: Vec<String>,
}

/// Why a run ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Stopped {
    /// It ran all its slots.
    Finished,
    /// It was told to stop.
    Interrupted,
    /// It could not go on.
    Fault,
}

/// A run's model ages.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct ModelSummary {
    /// Sensor-slots that ended over the model deadline.
    pub violations: u64,
    /// Those that the theorem rules out. Any is a bug.
    pub unexplained_violations: u64,
    /// Slots in which the paper's theorem applied.
    #[serde(default)]
    pub covered_slots: u64,
    /// Slots with no safe grant.
    pub infeasible_slots: u64,
    /// Slots that were skipped, or executed further than ε from their grant.
    pub perturbed_slots: u64,
    /// The certificate Q of each sensor, at the end.
    pub queue: Vec<f64>,
    /// Problems that the fast shield handed to Clarabel.
    pub solver_rescues: u64,
}

/// A run's measured ages.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct MeasuredSummary {
    /// Sensor-slots that ended over the deadline.
    pub misses: u64,
    /// Those that the theorem for the measured age rules out. Any is a bug.
    #[serde(default)]
    pub certified_misses: u64,
    /// Slots in which that theorem applied to every sensor.
    #[serde(default)]
    pub covered_slots: u64,
    /// The mean over the slots of Σ w·age / Σ w; 0 with no slots.
    pub weighted_mean_age_ms: f64,
}

/// How a run's service bounds fared.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct EstimatorSummary {
    /// The share of observed sensor-slots in which the bound held; `None` if none was observed.
    pub coverage: Option<f64>,
    /// δ at the end.
    pub jitter_samples: f64,
}

/// One sensor's run.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct SensorSummary {
    /// Its name.
    pub name: String,
    /// Its deadline.
    pub deadline_ms: f64,
    /// D.
    pub model_deadline_slots: i64,
    /// Its highest model age at a slot's end.
    pub model_peak_slots: f64,
    /// Slots that ended over D.
    pub model_violations: u64,
    /// Slots that ended over `deadline_ms`.
    pub measured_misses: u64,
    /// Slots in which the theorem for the measured age applied to it.
    #[serde(default)]
    pub measured_covered_slots: u64,
    /// Its highest measured age.
    pub measured_peak_ms: f64,
    /// Its mean measured age.
    pub measured_mean_ms: f64,
    /// The most misses in a row.
    pub longest_miss_run: u64,
    /// Windows of k slots with fewer than m in time, if it has an (m, k).
    pub weakly_hard_violations: Option<u64>,
    /// Cells that went on the air.
    pub cells_sent: u64,
    /// Cells whose CRC held.
    pub cells_delivered: u64,
    /// Datagrams too long for its update, if this process took its datagrams.
    pub oversized_datagrams: Option<u64>,
    /// Whether its node was ever heard to join; `None` for a local sensor.
    pub joined: Option<bool>,
    /// Its commands, if it takes any.
    pub commands: Option<CommandSummary>,
}

/// One sensor's commands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct CommandSummary {
    /// Datagrams that the controller took.
    pub given: u64,
    /// Datagrams that it refused as too long.
    pub oversized: u64,
    /// Commands that were put in a beacon before a newer one replaced them.
    pub sent: u64,
    /// Commands that the sensor is known to have handed on. A node says so with its next cell.
    pub arrived: u64,
    /// Their mean age then, from the moment that the controller took them.
    pub mean_age_ms: Option<f64>,
    /// Their highest age. A node rounds it up to a quarter of a slot.
    pub peak_age_ms: Option<f64>,
}

/// A run's latency.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TimingSummary {
    /// Slots whose frame was dropped or whose decision was skipped.
    pub late_slots: u64,
    /// Slots for which a [slow policy](crate::Run::slow_policy) had not yet answered the situation
    /// of the slot before.
    #[serde(default)]
    pub stale_proposals: u64,
    /// Slots that a slow disk kept out of the log and the histograms.
    pub unrecorded_slots: u64,
    /// Each stage, by name.
    pub stages: BTreeMap<String, StageSummary>,
}

/// One stage's percentiles, in microseconds.
#[derive(Debug, Clone, Copy, Default, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct StageSummary {
    /// The median.
    pub p50_us: f64,
    /// The 99th percentile.
    pub p99_us: f64,
    /// The 99.9th percentile.
    pub p999_us: f64,
    /// The worst case.
    pub max_us: f64,
    /// For `total`, the time that it must stay under.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget_us: Option<f64>,
}

impl StageSummary {
    pub(crate) fn of(nanoseconds: &Histogram<u64>, budget_us: Option<f64>) -> Self {
        let at = |quantile: f64| nanoseconds.value_at_quantile(quantile) as f64 / 1e3;
        Self { p50_us: at(0.5), p99_us: at(0.99), p999_us: at(0.999), max_us: at(1.0), budget_us }
    }
}
