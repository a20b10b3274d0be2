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
    /// The share beyond which a link can only repeat itself: M / (ρ·K), and 1 in the paper's model.
    pub useful_shares: &'a [f64],
    /// The measured ages at the slot's start, in slots: that of each sensor's stalest cell, with the
    /// cells in flight counted as delivered. Without a radio they are the model's ages.
    pub measured_ages: &'a [f64],
    /// The most that each measured age may be at a slot's end, in slots.
    pub measured_deadlines: &'a [f64],
    /// The share of each link's cells that is expected to arrive with news. It is near 0 for a link that
    /// is out, and 0 while a sensor has no radio or nothing new to send.
    pub delivery: &'a [f64],
    /// ρ: the cells that each link sends in one place.
    pub rates: &'a [f64],
    /// K, the places in a slot; 1 without a radio.
    pub places: usize,
    /// The actions that keep every deadline.
    pub safe_set: SafeSet<'a>,
    /// Hidden from outside policies, which keeps them causal. The virtual-queue baseline is
    /// defined with the loss in hand.
    pub(crate) loss: &'a dyn Loss,
    pub(crate) cells: Option<&'a dyn CellAges>,
}

/// The measured ages, cell by cell.
pub(crate) trait CellAges {
    /// The age of `item`'s cell that has `rank` staler ones, in slots.
    fn cell_age(&self, item: usize, rank: usize) -> Option<f64>;

    /// Appends the ages of all of `item`'s cells, the stalest first.
    fn append(&self, item: usize, ages: &mut Vec<f64>) {
        ages.extend((0..).map_while(|rank| self.cell_age(item, rank)));
    }
}

impl Situation<'_> {
    /// The measured age of one cell of `item`'s update, in slots. `rank` 0 is the stalest, which is
    /// sent first. `None` past the last cell. Without a radio, an update is one cell.
    pub fn cell_age(&self, item: usize, rank: usize) -> Option<f64> {
        let stalest = *self.measured_ages.get(item)?;
        self.cells.map_or((rank == 0).then_some(stalest), |cells| cells.cell_age(item, rank))
    }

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
