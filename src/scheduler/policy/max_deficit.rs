//! Greedy max-deficit: the sensor with the least room before its deadline.

use super::Policy;
use super::ranking::Ranking;
use crate::scheduler::Situation;

pub(super) struct MaxDeficit(pub(super) Ranking);

impl Policy for MaxDeficit {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        for (link, score) in self.0.scores.iter_mut().enumerate() {
            *score = situation.ages[link] - situation.deadlines[link];
        }
        self.0.fill(situation, proposal);
    }
}
