//! A sensor on its own radio: it follows the beacon, and sends only what a beacon has granted.
//!
//! Its own sample times and the controller's differ in epoch and in rate. Names say which is meant.

mod sender;
mod tracker;

use freshair_radio::dsp::Resampler;
use freshair_radio::phy::{Rate, rotate};
use freshair_radio::{Complex32, SampleTime};

use crate::frame::Refusal;
use crate::frame::{BEACON_START, BeaconReader, Network, Slot};
pub(crate) use sender::{Sample, Sender};
use tracker::Tracker;

/// A beacon is looked for this many samples to each side of where it is due.
const REACH: usize = 48;
/// Beacons that the tracker needs before the node may send.
const LOCK_BEACONS: u32 = 4;
/// Beacons in a row that may go missing before the whole slot is searched. The node keeps its time
/// meanwhile, so that it can send again at the first beacon after a fade.
const LOST_BEACONS: u32 = 16;
/// A beacon this many samples from where it was due means that a clock has jumped.
const JUMP_SAMPLES: f64 = 12.0;
/// Room for the resampler's filter and the clock's drift.
const RESAMPLING_ROOM: usize = 64;

/// What one beacon's time brought.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeEvent {
    /// Nothing to send.
    Silent,
    /// A beacon that this node must not follow.
    Stranger(Refusal),
    /// The controller asks for a ranging pilot.
    Ranging,
    /// The controller has granted this many cells, beside the pilot.
    Granted(usize),
}

pub(crate) struct Node {
    network: Network,
    sensor: usize,
    reader: BeaconReader,
    sender: Sender,
    resampler: Resampler,
    tracker: Option<Tracker>,
    /// The slot whose beacon comes next, and the beacons missed in a row.
    expected: Slot,
    missed: u32,
    /// Whether this node has been ranged since it started. An older advance was for other delays.
    ranged: bool,
    advance_samples: f64,
    /// The burst to send: its slot, its start in the slot with the advance applied, and its cells.
    due: (Slot, f64),
    rate: Rate,
    indices: Vec<u16>,
    clean: Vec<Complex32>,
    corrected: Vec<Complex32>,
}

impl Node {
    pub(crate) fn new(network: &Network, sensor: usize) -> Self {
        let longest = network.layout.format.burst_samples(network.layout.cells);
        Self {
            network: network.clone(),
            sensor,
            reader: BeaconReader::new(network),
            sender: Sender::new(network),
            resampler: Resampler::new(),
            tracker: None,
            expected: Slot(0),
            missed: 0,
            ranged: false,
            advance_samples: 0.0,
            due: (Slot(0), 0.0),
            rate: Rate::BASE,
            indices: Vec::with_capacity(network.layout.most_cells()),
            clean: vec![Complex32::ZERO; longest],
            corrected: vec![Complex32::ZERO; longest + RESAMPLING_ROOM + longest / 1000],
        }
    }

    /// How many of the latest samples [`listen`](Self::listen) needs.
    pub(crate) fn window_samples(&self) -> usize {
        self.network.layout.slot_samples + self.network.layout.beacon_samples + 2 * REACH
    }

    pub(crate) fn is_locked(&self) -> bool {
        self.missed <= LOST_BEACONS
            && self.tracker.is_some_and(|tracker| tracker.beacons >= LOCK_BEACONS)
    }

    /// The node's clock error in parts per million, and the beacon's carrier offset in Hz.
    pub(crate) fn offsets(&self) -> Option<(f64, f64)> {
        let hertz = self.network.layout.sample_rate / std::f64::consts::TAU;
        self.tracker.map(|tracker| ((tracker.ratio() - 1.0) * 1e6, tracker.cfo * hertz))
    }

    /// The own time up to which to receive before the next call of [`listen`](Self::listen).
    pub(crate) fn listen_until(&mut self, own_now: SampleTime) -> SampleTime {
        let layout = &self.network.layout;
        let Some(tracker) = &self.tracker else {
            return SampleTime(own_now.0 + layout.slot_samples as i64);
        };
        loop {
            let end =
                tracker.arrival_of(self.expected) as i64 + (layout.beacon_samples + REACH) as i64;
            if end > own_now.0 {
                return SampleTime(end);
            }
            self.expected = self.expected + 1;
        }
    }

    /// Takes the latest samples, of which the first has the own time `own_start`.
    pub(crate) fn listen(&mut self, own_start: SampleTime, samples: &[Complex32]) -> NodeEvent {
        let layout = self.network.layout;
        let due = self.tracker.map(|tracker| tracker.arrival_of(self.expected));
        let near = due.map(|due| {
            let centre = (due - own_start.0 as f64) as usize;
            centre.saturating_sub(REACH)..centre + REACH
        });
        let searching = due.is_none() || self.missed > LOST_BEACONS;
        let anywhere = searching.then_some(2 * REACH..samples.len() - layout.beacon_samples);
        let expected = self.expected;
        let found = [near, anywhere]
            .into_iter()
            .flatten()
            .find_map(|starts| self.reader.find(samples, starts));
        let Some(pilot) = found else { return self.miss() };
        let beacon = match self.reader.read(samples, &pilot) {
            Ok(beacon) => beacon,
            Err(Refusal::Damaged) => return self.miss(),
            Err(refusal) => {
                self.tracker = None;
                return NodeEvent::Stranger(refusal);
            }
        };

        let (arrival, cfo) = (own_start.0 as f64 + pilot.start, f64::from(pilot.cfo));
        let on_time = due.is_some_and(|due| (arrival - due).abs() < JUMP_SAMPLES);
        let tracker = match &mut self.tracker {
            Some(tracker) if on_time && beacon.slot == expected => {
                tracker.update(beacon.slot, arrival, cfo);
                tracker
            }
            lost => lost.insert(Tracker::new(beacon.slot, arrival, cfo, layout.slot_samples)),
        };
        (self.expected, self.missed) = (beacon.slot + 1, 0);
        let Some(plan) = beacon.plan.filter(|_| tracker.beacons >= LOCK_BEACONS) else {
            return NodeEvent::Silent;
        };

        self.indices.clear();
        if plan.ranging == Some(self.sensor) {
            self.due = (plan.slot, layout.ranging_start() as f64);
            self.ranged = true;
            return NodeEvent::Ranging;
        }
        let advance = plan.advances[self.sensor].filter(|_| self.ranged);
        let (Some(advance), Some(burst)) = (advance, plan.bursts(&layout).nth(self.sensor)) else {
            return NodeEvent::Silent;
        };
        self.advance_samples = f64::from(advance) / 4.0;
        self.due = (plan.slot, burst.start as f64 - self.advance_samples);
        self.rate = burst.rate;
        self.indices.extend_from_slice(&plan.indices[burst.cells]);
        NodeEvent::Granted(self.indices.len())
    }

    fn miss(&mut self) -> NodeEvent {
        self.expected = self.expected + 1;
        self.missed = self.missed.saturating_add(1);
        NodeEvent::Silent
    }

    /// The controller's time at the own time `own`. The beacon took half the round trip to get here.
    pub(crate) fn controller_time(&self, own: SampleTime) -> Option<SampleTime> {
        let tracker = self.tracker?;
        let since_beacon = (own.0 as f64 - tracker.arrival_of(self.expected)) / tracker.ratio();
        let into_slot = BEACON_START as f64 + self.advance_samples / 2.0 + since_beacon;
        Some(SampleTime(self.network.layout.start_of(self.expected).0 + into_slot.round() as i64))
    }

    /// The burst that the last event asked for, with this radio's carrier and sample clock taken
    /// out of it, and the own time at which to send it.
    pub(crate) fn burst(&mut self, sample: Option<Sample>) -> Option<(SampleTime, &[Complex32])> {
        let (tracker, (slot, start)) = (self.tracker?, self.due);
        let now = self.network.layout.start_of(slot);
        let length = self.sender.modulate(
            self.sensor,
            (self.rate, &self.indices),
            sample,
            now,
            &mut self.clean,
        );
        let at = tracker.arrival_of(slot) + (start - BEACON_START as f64) * tracker.ratio();
        let (clean, corrected) = (&self.clean[..length], &mut self.corrected);
        let length = self.resampler.resample(clean, at - at.floor(), tracker.ratio(), corrected);
        rotate(&mut corrected[..length], 0.0, tracker.cfo);
        Some((SampleTime(at.floor() as i64), &corrected[..length]))
    }
}
