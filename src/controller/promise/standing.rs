//! Whether the theorem for the measured age covers a link, slot by slot.

/// A slot is an *anchor* if the link owes at most its n cells in it, and nothing that was in flight
/// when it was decided went wrong. The theorem covers a slot if every fault since the last anchor
/// lies in the L slots that start there.
#[derive(Debug, Clone, Copy)]
pub(in crate::controller) struct Standing {
    in_flight: usize,
    outage_slots: usize,
    /// The slots since the last fault; and since the last anchor, unless the cover has lapsed.
    clear: usize,
    since_anchor: Option<usize>,
}

impl Standing {
    pub(in crate::controller) fn new(feedback_delay: usize, outage_slots: usize) -> Self {
        let in_flight = feedback_delay - 1;
        Self { in_flight, outage_slots, clear: in_flight, since_anchor: Some(0) }
    }

    /// Takes the next slot: whether the link owed at most n cells, and whether the slot was faulty.
    pub(in crate::controller) fn settle(&mut self, solvent: bool, faulty: bool) {
        self.since_anchor = match solvent && self.clear >= self.in_flight {
            true => Some(0),
            false => self.since_anchor.map(|slots| slots + 1),
        };
        self.since_anchor = self.since_anchor.filter(|slots| !faulty || *slots < self.outage_slots);
        self.clear = if faulty { 0 } else { self.clear + 1 };
    }

    /// Whether the slot that was last settled was faulty.
    pub(super) fn has_just_failed(&self) -> bool {
        self.clear == 0
    }

    pub(in crate::controller) fn is_covered(&self) -> bool {
        self.since_anchor.is_some()
    }
}
