//! The best safe action: the canonical loss is known before the action, so minimise it outright.

use super::Policy;
use super::ranking::Ranking;
use crate::scheduler::{Projection, Shield, Situation, Solver};

/// The length of each step down the gradient. Longer steps need fewer rounds, and cost the
/// projection digits.
const STRIDE: f64 = 200.0;
/// After k rounds the loss is within 1 / (k·STRIDE) of the least, in units of the steepest slope.
const MOST_ROUNDS: usize = 12;
const SETTLED: f64 = 1e-10;

pub(super) struct BestSafe {
    ranking: Ranking,
    shield: Shield,
    target: Vec<f64>,
    reached: Vec<f64>,
    zeros: Vec<f64>,
}

impl BestSafe {
    pub(super) fn new(sensors: usize, solver: Solver) -> Self {
        Self {
            ranking: Ranking::new(sensors),
            shield: Shield::new(sensors, solver),
            target: vec![0.0; sensors],
            reached: vec![0.0; sensors],
            zeros: vec![0.0; sensors],
        }
    }
}

impl Policy for BestSafe {
    /// Solves the linear program with the shield: on a polyhedron, projected steps down a constant
    /// gradient stop at an exact minimum. With no safe action, the max-weight start is left.
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let Situation { ages, weights, useful_shares, safe_set, .. } = *situation;
        situation.link_values(&mut self.ranking.scores, |item| weights[item] * ages[item]);
        self.ranking.fill(situation, proposal);
        let set = if useful_shares.iter().any(|share| *share < 1.0) {
            safe_set.within(&self.zeros, useful_shares)
        } else {
            safe_set
        };
        let scores = &self.ranking.scores;
        let steepest = scores.iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        for _ in 0..MOST_ROUNDS {
            for (link, target) in self.target.iter_mut().enumerate() {
                *target = proposal[link] + STRIDE * (scores[link] / steepest - 1.0);
            }
            if self.shield.project(&set, &self.target, &mut self.reached) != Projection::Solved {
                return;
            }
            let moved = proposal.iter().zip(&self.reached).any(|(a, b)| (a - b).abs() > SETTLED);
            proposal.copy_from_slice(&self.reached);
            if !moved {
                return;
            }
        }
    }
}
