//! The best safe action: the canonical loss is known before the action, so minimise it outright.

use super::Policy;
use super::ranking::Ranking;
use crate::scheduler::{Shield, Situation};

pub(super) struct BestSafe {
    ranking: Ranking,
    shield: Shield,
    zeros: Vec<f64>,
}

impl BestSafe {
    pub(super) fn new(sensors: usize, shield: &Shield) -> Self {
        Self {
            ranking: Ranking::new(sensors),
            shield: shield.sibling(sensors),
            zeros: vec![0.0; sensors],
        }
    }
}

impl Policy for BestSafe {
    /// With no safe action, the max-weight start is left.
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let Situation { ages, weights, useful_shares, safe_set, .. } = *situation;
        situation.link_values(&mut self.ranking.scores, |item| weights[item] * ages[item]);
        self.ranking.fill(situation, proposal);
        let set = if useful_shares.iter().any(|share| *share < 1.0) {
            safe_set.within(&self.zeros, useful_shares)
        } else {
            safe_set
        };
        self.shield.climb(&set, &self.ranking.scores, proposal);
    }
}
