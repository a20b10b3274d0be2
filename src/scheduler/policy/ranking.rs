//! What the index policies share: give the slot to the links with the highest scores.

use crate::scheduler::Situation;

pub(super) struct Ranking {
    pub(super) scores: Vec<f64>,
    order: Vec<usize>,
}

impl Ranking {
    pub(super) fn new(sensors: usize) -> Self {
        Self { scores: vec![0.0; sensors], order: (0..sensors).collect() }
    }

    /// Fills the slot from the highest score down. Ties go to the older item.
    pub(super) fn fill(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let (scores, ages) = (&self.scores, situation.ages);
        self.order.sort_unstable_by(|&a, &b| {
            scores[b].total_cmp(&scores[a]).then(ages[b].total_cmp(&ages[a])).then(a.cmp(&b))
        });
        fill_in_order(self.order.iter().copied(), situation.useful_shares, proposal);
    }
}

/// Gives each link its useful share until the slot is full, and returns how many got all of it.
/// In the paper's model the first link takes the whole slot.
pub(super) fn fill_in_order(
    order: impl Iterator<Item = usize>,
    useful_shares: &[f64],
    proposal: &mut [f64],
) -> usize {
    let (mut left, mut served) = (1.0_f64, 0);
    for link in order {
        proposal[link] = useful_shares[link].min(left);
        served += usize::from(left > useful_shares[link] - 1e-9);
        left -= proposal[link];
    }
    served
}
