//! Admission: whether a cell can keep its deadlines, said before it runs.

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
    /// One grant is safe in every state, so the safe set is never empty.
    Certified,
}

/// A cell's sensors, as admission sees them.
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
    /// Fills `service` with C = B·p·K / M for links that deliver with these probabilities.
    pub(crate) fn fill_service(&self, service: &mut Service, success: &[f64]) {
        service
            .fill(|item, link| success[link] * self.cells as f64 / self.update_cells[item] as f64);
    }

    /// A grant of at most K cells that is safe whenever every age is within its deadline and
    /// every link serves at least `success`.
    ///
    /// While A ≤ D, θ ≤ 1/D + ε‖C row‖. The norm is taken for perfect links, because a link that
    /// does better than promised widens the margin.
    pub(crate) fn certified_grant(&self, success: &[f64]) -> Option<Vec<usize>> {
        let sensors = self.deadlines.len();
        let mut service = self.pattern.clone();
        self.fill_service(&mut service, &vec![1.0; sensors]);
        let thresholds: Vec<f64> = (0..sensors)
            .map(|item| 1.0 / self.deadlines[item] + self.epsilon * service.row_norm(item))
            .collect();
        self.fill_service(&mut service, success);
        let set = CellSet {
            service: &service,
            thresholds: &thresholds,
            update_cells: &self.update_cells,
            cells: self.cells,
        };
        let mut grant = vec![0; sensors];
        set.cover(&mut grant, &mut vec![0.0; sensors]).then_some(grant)
    }

    /// G = ‖Cᵀ(w·D)‖ for perfect links: the longest that the canonical gradient can be.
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

    /// M / (p·D·K): the share of the air that `link` needs, when it delivers with `success`.
    pub(crate) fn load_of(&self, link: usize, success: f64) -> f64 {
        self.update_cells[link] as f64 / (success * self.deadlines[link] * self.cells as f64)
    }
}
