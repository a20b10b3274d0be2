//! The Whittle index for weighted age over an unreliable link: w·p·A·(A + 2/p − 1) / 2.
//!
//! It is derived for independent sensors. A link that refreshes several items gets the sum of
//! their indices.

use super::Policy;
use super::ranking::Ranking;
use crate::scheduler::Situation;

pub(super) struct Whittle(pub(super) Ranking);

impl Policy for Whittle {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        self.0.scores.fill(0.0);
        for (item, (&age, &weight)) in situation.ages.iter().zip(situation.weights).enumerate() {
            for (link, service) in situation.service.row(item).filter(|entry| entry.1 > 0.0) {
                let useful = situation.useful_shares[link];
                let success = (service * useful).min(1.0);
                let index = weight * age * (success * (age - 1.0) + 2.0) / 2.0;
                self.0.scores[link] += index / useful;
            }
        }
        self.0.fill(situation, proposal);
    }
}
