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
