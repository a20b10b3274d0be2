//! What the controller remembers of a slot between deciding it and hearing it.

use crate::frame::{Network, Plan, Slot};
use crate::link::Outlook;
use crate::scheduler::{Service, Status};

pub(super) struct Decision {
    pub(super) plan: Plan,
    pub(super) status: Status,
    pub(super) epsilon: f64,
    /// Whether the frame with the local sensors' bursts, and the beacon with the nodes' grants,
    /// went out or still may.
    pub(super) frame_sent: bool,
    pub(super) grants_sent: bool,
    pub(super) outlooks: Vec<Outlook>,
    /// p̲·r, and the C̲ made from it. The slot is settled with these.
    pub(super) service_lower: Vec<f64>,
    pub(super) service: Service,
    pub(super) planned_ages: Vec<f64>,
    pub(super) margins: Vec<f64>,
    pub(super) proposal: Vec<f64>,
}

impl Decision {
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
            outlooks: vec![Outlook::NONE; sensors],
            service_lower: vec![0.0; sensors],
            service: pattern.clone(),
            planned_ages: vec![1.0; sensors],
            margins: vec![0.0; sensors],
            proposal: vec![0.0; sensors],
        };
        Self((0..=network.pipeline.feedback_delay()).map(undecided).collect())
    }

    /// The decision for `slot`, if one was made and is still held.
    pub(super) fn get(&self, slot: Slot) -> Option<&Decision> {
        Some(&self.0[slot.in_ring(self.0.len())]).filter(|decision| decision.plan.slot == slot)
    }

    pub(super) fn get_mut(&mut self, slot: Slot) -> Option<&mut Decision> {
        Some(self.place_for(slot)).filter(|decision| decision.plan.slot == slot)
    }

    /// The storage for `slot`'s decision, whatever it holds.
    pub(super) fn place_for(&mut self, slot: Slot) -> &mut Decision {
        let place = slot.in_ring(self.0.len());
        &mut self.0[place]
    }
}
