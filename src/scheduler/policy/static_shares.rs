//! Static TDMA: the same shares in every slot.

use super::Policy;
use crate::scheduler::Situation;
use crate::scheduler::planner::Problem;

pub(crate) struct Static {
    shares: Vec<f64>,
}

impl Static {
    /// Shares in proportion to `demands`, which are positive.
    pub(crate) fn new(demands: impl Iterator<Item = f64> + Clone) -> Self {
        let total: f64 = demands.clone().sum();
        Self { shares: demands.map(|demand| demand / total).collect() }
    }

    /// The shares x ≥ `least` with the least Σ w·size/x, where an update takes `sizes` of a slot. That
    /// is the weighted mean age, but for a constant. If `least` does not fit, it is scaled down.
    pub(crate) fn weighted(sizes: &[f64], least: &[f64], weights: &[f64]) -> Self {
        let shares = |level: f64| {
            let share = move |link: usize| {
                (level * (weights[link] * sizes[link]).sqrt()).min(sizes[link]).max(least[link])
            };
            (0..sizes.len()).map(share)
        };
        let (mut low, mut high) = (-100.0_f64, 100.0_f64);
        for _ in 0..60 {
            let middle = (low + high) / 2.0;
            *(if shares(middle.exp()).sum::<f64>() < 1.0 { &mut low } else { &mut high }) = middle;
        }
        Self::new(shares(low.exp()))
    }

    pub(super) fn in_proportion(problem: &Problem) -> Self {
        Self::new(
            problem.useful_shares.iter().zip(&problem.deadlines).map(|(size, due)| size / due),
        )
    }
}

impl Policy for Static {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        proposal.copy_from_slice(&self.shares);
    }
}
