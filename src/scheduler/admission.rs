//! Admission: whether a network can keep its deadlines, said before it runs.

use freshair_radio::phy::Rate;
use serde::Serialize;

use super::Service;
use super::grant::cover::CellSet;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Verdict {
    /// The load is above 1.
    Overloaded,
    /// The load is at most 1, but no single grant is safe in every state.
    Likely,
    /// One grant is safe in every state and keeps every measured deadline.
    Certified,
}

/// A network's sensors, as admission sees them.
#[derive(Debug, Clone)]
pub(crate) struct Demand {
    /// K.
    pub(crate) cells: usize,
    /// M.
    pub(crate) update_cells: Vec<usize>,
    /// D.
    pub(crate) deadlines: Vec<f64>,
    /// B, as a pattern.
    pub(crate) pattern: Service,
    /// The largest ε that the verdict covers.
    pub(crate) epsilon: f64,
}

impl Demand {
    /// Fills `service` with C = B·p·ρ·K / M for links that deliver with these probabilities.
    pub(crate) fn fill_service(&self, service: &mut Service, success: &[f64], rates: &[Rate]) {
        service.fill(|item, link| {
            success[link] * rates[link].value() * self.cells as f64 / self.update_cells[item] as f64
        });
    }

    /// A grant of at least `owed` and at most K places that is safe whenever every age is within its
    /// deadline and every link serves at least `success` at `rates`.
    ///
    /// While A ≤ D, θ ≤ 1/D + ε‖C row‖. The norm is taken for perfect links at their `fastest`,
    /// because a link that does better than promised widens the margin.
    pub(crate) fn certified_grant(
        &self,
        (success, rates): (&[f64], &[Rate]),
        fastest: &[Rate],
        owed: Vec<usize>,
    ) -> Option<Vec<usize>> {
        let sensors = self.deadlines.len();
        let mut service = self.pattern.clone();
        self.fill_service(&mut service, &vec![1.0; sensors], fastest);
        let thresholds: Vec<f64> = (0..sensors)
            .map(|item| 1.0 / self.deadlines[item] + self.epsilon * service.row_norm(item))
            .collect();
        self.fill_service(&mut service, success, rates);
        let set = CellSet {
            service: &service,
            thresholds: &thresholds,
            update_cells: &self.update_cells,
            rates,
            cells: self.cells,
        };
        let mut grant = owed;
        set.cover(&mut grant, &mut vec![0.0; sensors]).then_some(grant)
    }

    /// G = ‖Cᵀ(w·D)‖ for perfect links at the base rate: the longest that the canonical gradient can
    /// be. A faster link's is no longer while it is served as much, for its age is that much lower.
    pub(crate) fn gradient_bound(&self, weights: &[f64]) -> f64 {
        let mut steepest = vec![0.0; weights.len()];
        for (item, weight) in weights.iter().enumerate() {
            let service = self.cells as f64 / self.update_cells[item] as f64;
            for (link, _) in self.pattern.row(item) {
                steepest[link] += service * weight * self.deadlines[item];
            }
        }
        steepest.iter().map(|slope| slope * slope).sum::<f64>().sqrt()
    }
}
