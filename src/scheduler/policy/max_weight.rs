//! Max-weight: the link with the steepest canonical gradient.

use super::Policy;
use super::ranking::Ranking;
use crate::scheduler::Situation;

pub(super) struct MaxWeight(pub(super) Ranking);

impl Policy for MaxWeight {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let Situation { ages, weights, .. } = situation;
        situation.link_values(&mut self.0.scores, |item| weights[item] * ages[item]);
        self.0.fill(situation, proposal);
    }
}
