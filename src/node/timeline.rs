//! Which stream of beacons a node follows, and whether that is known to be live.
//!
//! A recording of an old run is a valid stream of beacons, and so is a delayed copy of this one. So
//! with a key, a node trusts a stream only once it has answered a random number of the node's own,
//! and only for as long as each beacon comes just when the last ones say that it should.

use super::tracker::Tracker;
use crate::frame::{Key, Network, Purpose, Slot};

/// Beacons that the tracker needs before the node may send.
const LOCK_BEACONS: u32 = 4;
/// Beacons in a row that may go missing before the whole slot is searched. The node keeps its time
/// meanwhile, so that it can send again at the first beacon after a fade.
const LOST_BEACONS: u32 = 16;
/// Beacons that may leave a challenge unanswered before the node looks for another stream.
const PATIENCE_BEACONS: u32 = 32;
/// A beacon this many samples from where it was due means that a clock has jumped.
const JUMP_SAMPLES: f64 = 12.0;

/// One beacon, as it was heard.
#[derive(Debug, Clone, Copy)]
pub(super) struct Sighting {
    pub(super) run_id: u64,
    pub(super) answer: u32,
    pub(super) slot: Slot,
    /// In the node's own samples, and in radians a sample.
    pub(super) arrival: f64,
    pub(super) cfo: f64,
}

#[derive(Debug, Clone, Copy)]
pub(super) struct Stream {
    pub(super) run_id: u64,
    pub(super) tracker: Tracker,
    /// The number that it has yet to answer.
    pub(super) challenge: Option<u32>,
}

impl Stream {
    fn predicts(&self, beacon: &Sighting) -> bool {
        let early = self.tracker.arrival_of(beacon.slot) - beacon.arrival;
        beacon.run_id == self.run_id && early.abs() < JUMP_SAMPLES
    }
}

pub(super) struct Timeline {
    key: Option<Key>,
    slot_samples: usize,
    /// A secret random number that counts up with each new stream.
    pub(super) entropy: u64,
    pub(super) stream: Option<Stream>,
    /// The last stream that answered, while another is being tried.
    proven: Option<Stream>,
    /// The slot whose beacon comes next, and the beacons missed in a row.
    pub(super) expected: Slot,
    missed: u32,
    unanswered: u32,
}

impl Timeline {
    pub(super) fn new(network: &Network, entropy: u64) -> Self {
        Self {
            key: network.key,
            slot_samples: network.layout.slot_samples,
            entropy,
            stream: None,
            proven: None,
            expected: Slot(0),
            missed: 0,
            unanswered: 0,
        }
    }

    pub(super) fn is_searching(&self) -> bool {
        self.stream.is_none() || self.missed > LOST_BEACONS
    }

    pub(super) fn has_just_heard(&self) -> bool {
        self.missed == 0
    }

    pub(super) fn is_locked(&self) -> bool {
        !self.is_searching() && self.stream.is_some_and(|one| one.tracker.beacons >= LOCK_BEACONS)
    }

    /// Whether the stream has left the challenge unanswered for so long that any other is better.
    pub(super) fn take_impatience(&mut self) -> bool {
        let impatient = self.unanswered >= PATIENCE_BEACONS;
        self.unanswered %= PATIENCE_BEACONS;
        impatient
    }

    /// A stream that has answered is not left for another until it has been silent for a while.
    pub(super) fn may_follow(&self, beacon: &Sighting) -> bool {
        let held = self.stream.filter(|one| self.key.is_some() && one.challenge.is_none());
        self.is_searching() || held.is_none_or(|stream| stream.predicts(beacon))
    }

    /// Takes a beacon. Returns whether it starts a new stream.
    pub(super) fn follow(&mut self, beacon: &Sighting) -> bool {
        let &Sighting { run_id, answer, slot, arrival, cfo } = beacon;
        let known =
            [self.stream, self.proven].into_iter().flatten().find(|one| one.predicts(beacon));
        let mut stream = match known {
            Some(mut stream) => {
                stream.tracker.update(slot, arrival, cfo);
                stream
            }
            None => {
                let answered =
                    self.stream.filter(|one| self.key.is_some() && one.challenge.is_none());
                (self.proven, self.unanswered) = (answered.or(self.proven), 0);
                self.entropy = self.entropy.wrapping_add(1);
                // 0 is what a beacon says when it answers no one.
                let draw =
                    |key: Key| (key.tag(Purpose::Challenge, &[self.entropy], &[]) as u32).max(1);
                let tracker = Tracker::new(slot, arrival, cfo, self.slot_samples);
                Stream { run_id, tracker, challenge: self.key.map(draw) }
            }
        };
        stream.challenge = stream.challenge.filter(|challenge| *challenge != answer);
        self.unanswered = stream.challenge.map_or(0, |_| self.unanswered + 1);
        (self.stream, self.expected, self.missed) = (Some(stream), slot + 1, 0);
        known.is_none()
    }

    pub(super) fn miss(&mut self) {
        (self.expected, self.missed) = (self.expected + 1, self.missed.saturating_add(1));
    }
}
