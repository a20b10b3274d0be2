//! What the controller remembers of a slot between deciding it and hearing it.

use std::ops::Range;

use crate::frame::{Network, Plan, Slot};
use crate::link::{Forecast, Outlook};
use crate::scheduler::{Service, Status};

pub(super) struct Decision {
    pub(super) plan: Plan,
    /// Where each link's cells are among the plan's indices.
    pub(super) cells_of: Vec<Range<usize>>,
    pub(super) status: Status,
    pub(super) epsilon: f64,
    /// Whether the frame with the local sensors' bursts, and the beacon with the nodes' grants,
    /// went out or still may.
    pub(super) frame_sent: bool,
    pub(super) grants_sent: bool,
    /// Whether each link has a radio, and anything new to send.
    pub(super) usable: Vec<bool>,
    pub(super) forecasts: Vec<Forecast>,
    pub(super) outlooks: Vec<Outlook>,
    /// Each link's debt in cells, and the places that it is granted for that before all else.
    pub(super) debts: Vec<usize>,
    pub(super) owed: Vec<usize>,
    /// p̲·r, and the C̲ made from it. The slot is settled with these.
    pub(super) service_lower: Vec<f64>,
    pub(super) service: Service,
    pub(super) planned_ages: Vec<f64>,
    pub(super) margins: Vec<f64>,
    pub(super) proposal: Vec<f64>,
    pub(super) proposal_lag: u64,
}

impl Decision {
    pub(super) fn indices_of(&self, link: usize) -> &[u16] {
        &self.plan.indices[self.cells_of[link].clone()]
    }

    /// The share of `link`'s cells that should bring news.
    pub(super) fn expected_service(&self, link: usize) -> f64 {
        if self.usable[link] { self.outlooks[link].service } else { 0.0 }
    }

    /// Whether `link`'s burst is on the air, as far as the controller knows.
    pub(super) fn is_sent(&self, network: &Network, link: usize) -> bool {
        match network.sensors[link].remote {
            true => self.grants_sent && self.plan.advances[link].is_some(),
            false => self.frame_sent,
        }
    }
}

/// The decisions of the slots in flight.
pub(super) struct InFlight(Vec<Decision>);

impl InFlight {
    pub(super) fn new(network: &Network, pattern: &Service) -> Self {
        let sensors = network.sensors.len();
        let undecided = |_| Decision {
            plan: Plan::empty(&network.layout),
            status: Status::Skipped,
            epsilon: 0.0,
            frame_sent: false,
            grants_sent: false,
            cells_of: vec![0..0; sensors],
            usable: vec![false; sensors],
            forecasts: vec![Forecast::NONE; sensors],
            outlooks: vec![Outlook::default(); sensors],
            debts: vec![0; sensors],
            owed: vec![0; sensors],
            service_lower: vec![0.0; sensors],
            service: pattern.clone(),
            planned_ages: vec![1.0; sensors],
            margins: vec![0.0; sensors],
            proposal: vec![0.0; sensors],
            proposal_lag: 0,
        };
        Self((0..=network.pipeline.feedback_delay()).map(undecided).collect())
    }

    /// The decision for `slot`, if one was made and is still held.
    pub(super) fn get(&self, slot: Slot) -> Option<&Decision> {
        Some(&self.0[slot.in_ring(self.0.len())]).filter(|decision| decision.plan.slot == slot)
    }

    pub(super) fn get_mut(&mut self, slot: Slot) -> Option<&mut Decision> {
        let place = slot.in_ring(self.0.len());
        Some(&mut self.0[place]).filter(|decision| decision.plan.slot == slot)
    }

    /// Starts the decision for `slot` as a skipped one. Returns it, with the decisions from `origin`
    /// on that have not been heard yet, oldest first.
    pub(super) fn open(
        &mut self,
        slot: Slot,
        origin: Option<Slot>,
    ) -> (&mut Decision, impl Iterator<Item = &Decision> + Clone) {
        let (place, delay) = (slot.in_ring(self.0.len()), self.0.len() - 1);
        let unheard = (slot + 1 - delay).max(origin.unwrap_or(slot))..slot;
        let (before, rest) = self.0.split_at_mut(place);
        let (own, after) = rest.split_at_mut(1);
        let decision = &mut own[0];
        (decision.plan.slot, decision.status) = (slot, Status::Skipped);
        (decision.frame_sent, decision.grants_sent) = (true, true);
        decision.plan.grant.fill(0);
        decision.plan.indices.clear();
        decision.cells_of.fill(0..0);
        decision.proposal.fill(0.0);
        decision.proposal_lag = 0;
        let others = after.iter().chain(before.iter());
        (decision, others.filter(move |other| unheard.contains(&other.plan.slot)))
    }
}
