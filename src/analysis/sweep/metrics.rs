//! What a sweep measures of each run, and its mean over the seeds.

use super::student;
use crate::{SensorSummary, Summary};

pub(crate) struct Metric {
    pub(crate) column: &'static str,
    pub(crate) label: &'static str,
    /// The most that it can be.
    pub(crate) ceiling: f64,
    /// Whether it counts rare events in sensor-slots, which want a log axis.
    pub(crate) rare: bool,
    /// `None` for a share of nothing.
    of: fn(&Summary) -> Option<f64>,
}

const fn share(
    column: &'static str,
    label: &'static str,
    of: fn(&Summary) -> Option<f64>,
) -> Metric {
    Metric { column, label, ceiling: 1.0, rare: false, of }
}

pub(crate) const METRICS: [Metric; 6] = [
    Metric {
        rare: true,
        ..share("miss_rate", "miss rate", |run| ratio(run.measured.misses, sensor_slots(run)))
    },
    Metric {
        column: "weighted_mean_age_ms",
        label: "weighted mean age, ms",
        ceiling: f64::INFINITY,
        rare: false,
        of: |run| Some(run.measured.weighted_mean_age_ms),
    },
    Metric {
        rare: true,
        ..share("model_violation_rate", "model violation rate", |run| {
            ratio(run.model.violations, sensor_slots(run))
        })
    },
    share("infeasible_share", "share of slots infeasible", |run| {
        ratio(run.model.infeasible_slots, run.slots)
    }),
    share("coverage", "coverage of the bounds", |run| run.estimator.coverage),
    share("delivered_share", "share of cells delivered", |run| {
        let total = |count: fn(&SensorSummary) -> u64| run.sensors.iter().map(count).sum();
        ratio(total(|sensor| sensor.cells_delivered), total(|sensor| sensor.cells_sent))
    }),
];

fn sensor_slots(run: &Summary) -> u64 {
    run.slots * run.sensors.len() as u64
}

fn ratio(part: u64, whole: u64) -> Option<f64> {
    (whole > 0).then(|| part as f64 / whole as f64)
}

/// One finished run.
pub(crate) struct Trial {
    pub(crate) seed: u64,
    pub(crate) slots: u64,
    /// In the order of [`METRICS`].
    pub(crate) figures: [Option<f64>; METRICS.len()],
}

impl Trial {
    pub(crate) fn of(run: &Summary) -> Self {
        Self { seed: run.seed, slots: run.slots, figures: METRICS.map(|metric| (metric.of)(run)) }
    }
}

/// The mean of a metric, and half the width of its 95% confidence interval if two runs have it.
pub(crate) fn estimate(trials: &[Trial], metric: usize) -> Option<(f64, Option<f64>)> {
    let values: Vec<f64> = trials.iter().filter_map(|trial| trial.figures[metric]).collect();
    let (first, count) = (*values.first()?, values.len() as f64);
    // Taken from the first value, so that equal values give that value and no spread, exactly.
    let mean = first + values.iter().map(|value| value - first).sum::<f64>() / count;
    let variance = values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / (count - 1.0);
    let freedom = values.len() - 1;
    Some((mean, (freedom > 0).then(|| student::t95(freedom) * (variance / count).sqrt())))
}
