//! A network's admission verdict, and how far it is from another.

use crate::frame::{Epsilon, Network};
use crate::scheduler::Service;
use crate::scheduler::admission::{Demand, Verdict};

/// The numbers behind a network's verdict.
pub(crate) struct Admission {
    pub(crate) demand: Demand,
    /// p of each link at its `min_snr_db`.
    pub(crate) promised: Vec<f64>,
    /// Whether every sensor always has a fresh sample. One that does not has slots with no service
    /// at all, which no grant covers.
    always_fresh: bool,
}

impl Admission {
    /// Admission for arrival errors of up to `jitter_samples`.
    pub(crate) fn new(network: &Network, jitter_samples: f64) -> Self {
        let Network { sensors, layout, rules, .. } = network;
        let pairs: Vec<(usize, usize)> = (sensors.iter().enumerate())
            .flat_map(|(link, sensor)| sensor.carries.iter().map(move |&item| (item, link)))
            .collect();
        let demand = Demand {
            cells: layout.cells,
            update_cells: sensors.iter().map(|sensor| sensor.update_cells).collect(),
            deadlines: (0..sensors.len()).map(|item| network.deadline_slots(item) as f64).collect(),
            pattern: Service::sparse(sensors.len(), &pairs)
                .unwrap_or_else(|_| Service::dense(sensors.len())),
            epsilon: match rules.epsilon {
                Epsilon::Measured => layout.epsilon(jitter_samples.max(1.0)),
                Epsilon::Fixed(epsilon) => epsilon,
            },
        };
        let slot = layout.slot_samples as i64;
        Self {
            demand,
            promised: sensors.iter().map(|one| success_at(network, one.min_snr_db)).collect(),
            always_fresh: sensors.iter().all(|sensor| sensor.sampling.period_samples <= slot),
        }
    }

    pub(crate) fn certified_grant(&self, promised: &[f64]) -> Option<Vec<usize>> {
        self.demand.certified_grant(promised).filter(|_| self.always_fresh)
    }

    /// Σ M / (p·D·K) for links that deliver with `success`.
    pub(crate) fn load(&self, success: &[f64]) -> f64 {
        success.iter().enumerate().map(|(link, &p)| self.demand.load_of(link, p)).sum()
    }

    /// The verdict for links that deliver at least `promised`, and `typical` on average.
    pub(crate) fn verdict(&self, promised: &[f64], typical: &[f64]) -> Verdict {
        if self.certified_grant(promised).is_some() {
            Verdict::Certified
        } else if self.load(typical) <= 1.0 + 1e-12 {
            Verdict::Likely
        } else {
            Verdict::Overloaded
        }
    }
}

/// The service that the model credits a link with at `snr_db`.
pub(crate) fn success_at(network: &Network, snr_db: f64) -> f64 {
    credited(network, network.curve.success(snr_db))
}

/// Outcome-wise, a link that may lose its cell is worth nothing, and any other is worth 1.
pub(super) fn credited(network: &Network, success: f64) -> f64 {
    match network.rules.outcome_wise {
        true => f64::from(u8::from(success >= 1.0 - network.rules.risk)),
        false => success,
    }
}
