//! The theorem for the measured age: the cells that each link owes, whatever the policy proposes.
//!
//! `docs/guarantees.md` has the proof.

pub(super) mod order;
mod standing;
mod terms;

use super::decision::Decision;
use super::freshness::Freshness;
use super::{SensorOutcome, SlotOutcome};
use crate::frame::{Network, Slot};
use order::Waiting;
use standing::Standing;
pub(crate) use terms::{Terms, allot, outage_slots, reserve_slots, widen};

/// One link's promise.
pub(super) struct Promise {
    link: usize,
    pub(super) terms: Terms,
    pub(super) standing: Standing,
    /// The cells in the order in which they are owed. Up to date only while any is.
    order: Vec<Waiting>,
}

impl Promise {
    pub(super) fn new(network: &Network, link: usize, terms: Terms) -> Self {
        Self {
            link,
            standing: Standing::new(network.pipeline.feedback_delay(), terms.outage_slots),
            order: Vec::with_capacity(network.sensors[link].update_cells),
            terms,
        }
    }

    /// The link's debt in `slot`, in cells. Of the cells `in_flight`, only its own at a certified
    /// rate count as delivered.
    pub(super) fn debt<'a>(
        &mut self,
        network: &Network,
        slot: Slot,
        freshness: &Freshness,
        in_flight: impl Iterator<Item = &'a Decision>,
    ) -> usize {
        let Self { link, terms, standing, order } = self;
        let (size, sent_by) = (network.sensors[*link].update_cells, slot + terms.reserve_slots);
        let slack = |time_of: &dyn Fn(usize) -> freshair_radio::SampleTime| {
            let due = |&item: &usize| freshness.due_slot(item, time_of(item)).0;
            terms.items.iter().map(due).min().unwrap_or(0) - sent_by.0
        };
        if slack(&|item| freshness.stalest_known(item)) * terms.cells as i64 >= size as i64 {
            return 0;
        }
        order.clear();
        order.extend(
            (0..size as u16).map(|cell| (slack(&|item| freshness.known(item, cell)), cell)),
        );
        let mut run_on_from = None;
        for decision in in_flight.filter(|decision| decision.plan.rates[*link] <= terms.rate) {
            let behind = decision.plan.slot + 1 == slot && decision.debts[*link] > terms.cells;
            run_on_from = decision.indices_of(*link).last().filter(|_| behind);
            let renewed = slack(&|_| network.sample_time_for(*link, decision.plan.slot));
            for &cell in decision.indices_of(*link) {
                let waiting = &mut order[usize::from(cell)].0;
                *waiting = renewed.max(*waiting);
            }
        }
        let runs = network.sends_runs(*link);
        let mut debt = order::arrange(order, terms.cells, runs);
        // A run that is catching up goes on until it has, unless more was lost. Starting afresh in
        // each slot could pass over the same cells again and again.
        if let Some(&last) = run_on_from
            && runs
            && debt > terms.cells as i64
            && !standing.has_just_failed()
        {
            let first = usize::from(order[0].1);
            order.rotate_left((usize::from(last) + 1 + size - first) % size);
            debt = order::debt(order, terms.cells);
        }
        debt.max(0) as usize
    }

    /// The cells that pay `debt` as far as the link is certified to.
    pub(super) fn owed(&self, debt: usize) -> impl ExactSizeIterator<Item = u16> + Clone + '_ {
        self.order[..debt.min(self.terms.cells)].iter().map(|cell| cell.1)
    }

    /// Takes a settled slot, and marks the items that the theorem covers in it.
    pub(super) fn settle(&mut self, outcome: &mut SlotOutcome) {
        let row = &outcome.sensors[self.link];
        self.standing.settle(row.owed_cells <= self.terms.cells, is_faulty(&self.terms, row));
        for &item in &self.terms.items {
            outcome.sensors[item].covered = self.standing.is_covered();
        }
    }
}

/// Whether a link failed its terms in a slot: it was not asked for the cells that it owed, or a
/// cell at a certified rate was lost, or held data that was too old.
fn is_faulty(terms: &Terms, row: &SensorOutcome) -> bool {
    let sure = if row.rate <= terms.rate { row.sent_cells } else { 0 };
    sure < row.owed_cells.min(terms.cells) || (sure > 0 && (row.delivered < sure || !row.timely))
}
