//! What a policy and a loss see of one slot.

use super::{Loss, SafeSet, Service, age};

/// Everything that is known before a slot's action. Each slice has one entry for each sensor.
#[derive(Clone, Copy)]
#[non_exhaustive]
pub struct Situation<'a> {
    /// The number of decisions made before this one.
    pub slot: u64,
    /// A, in slots. On the radio these are the planned ages.
    pub ages: &'a [f64],
    /// D, in slots.
    pub deadlines: &'a [f64],
    /// w.
    pub weights: &'a [f64],
    /// C, its lower bound, or the first of a finite list.
    pub service: &'a Service,
    /// The share beyond which a link can only repeat itself: M / K, and 1 in the paper's model.
    pub useful_shares: &'a [f64],
    /// The actions that keep every deadline.
    pub safe_set: SafeSet<'a>,
    /// Hidden from outside policies, which keeps them causal. The virtual-queue baseline is
    /// defined with the loss in hand.
    pub(crate) loss: &'a dyn Loss,
}

impl Situation<'_> {
    /// The age of `item` at the end of the slot, if `shares` is executed.
    pub(crate) fn next_age(&self, item: usize, shares: &[f64]) -> f64 {
        age::next_age(self.ages[item], age::refresh(self.service, item, shares, self.useful_shares))
    }

    /// Writes Cᵀ·worth: what a unit of each link's airtime earns when a whole refresh of an item
    /// is worth `worth(item)`.
    pub(crate) fn link_values(&self, values: &mut [f64], worth: impl Fn(usize) -> f64) {
        values.fill(0.0);
        for item in 0..self.ages.len() {
            let worth = worth(item);
            for (link, service) in self.service.row(item) {
                values[link] += service * worth;
            }
        }
    }
}
