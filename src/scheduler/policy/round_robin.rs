//! Round robin: each sensor's whole update in turn.

use super::Policy;
use super::ranking::fill_in_order;
use crate::scheduler::Situation;

#[derive(Default)]
pub(super) struct RoundRobin {
    next: usize,
}

impl Policy for RoundRobin {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let sensors = proposal.len();
        let order = (self.next..sensors).chain(0..self.next);
        self.next = (self.next + fill_in_order(order, situation.useful_shares, proposal)) % sensors;
    }
}
