//! A sensor on its own radio: it follows the beacon, and sends only what a beacon has granted.
//!
//! Its own sample times and the controller's differ in epoch and in rate. Names say which is meant.

mod commands;
mod sender;
mod timeline;
mod tracker;

use freshair_radio::dsp::Resampler;
use freshair_radio::phy::{PILOT_SAMPLES, Rate, rotate};
use freshair_radio::{Complex32, SampleTime};

use crate::frame::{BEACON_START, BeaconReader, Network, Refusal, Slot};
pub(crate) use commands::{Delivery, Recipient};
pub(crate) use sender::{Sample, Sender};
use timeline::{Sighting, Timeline};
use tracker::Tracker;

/// A beacon is looked for this many samples to each side of where it is due.
const REACH: usize = 48;
/// Room for the resampler's filter and the clock's drift.
const RESAMPLING_ROOM: usize = 64;

/// What one beacon's time brought.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum NodeEvent {
    /// Nothing to send.
    Silent,
    /// A beacon that this node cannot read, or must not follow.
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
    timeline: Timeline,
    recipient: Recipient,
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
    /// `entropy` is a random number that no one else knows.
    pub(crate) fn new(network: &Network, sensor: usize, entropy: u64) -> Self {
        let longest = network.layout.format.burst_samples(network.layout.cells);
        Self {
            network: network.clone(),
            sensor,
            reader: BeaconReader::new(network),
            sender: Sender::new(network),
            resampler: Resampler::new(),
            timeline: Timeline::new(network, entropy),
            recipient: Recipient::default(),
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
        self.timeline.is_locked()
    }

    /// Whether the next [`listen`](Self::listen) will look nowhere but where the beacon is due.
    pub(crate) fn needs_only_the_beacon(&self) -> bool {
        !self.timeline.is_searching() && self.challenge().is_none()
    }

    fn tracker(&self) -> Option<Tracker> {
        self.timeline.stream.map(|stream| stream.tracker)
    }

    /// The run that it follows, and the number that this has yet to answer to show that it is live.
    pub(crate) fn challenge(&self) -> Option<(u64, u32)> {
        self.timeline.stream.and_then(|stream| Some((stream.run_id, stream.challenge?)))
    }

    /// The node's clock error in parts per million, and the beacon's carrier offset in Hz.
    pub(crate) fn offsets(&self) -> Option<(f64, f64)> {
        let hertz = self.network.layout.sample_rate / std::f64::consts::TAU;
        self.tracker().map(|tracker| ((tracker.ratio() - 1.0) * 1e6, tracker.cfo * hertz))
    }

    /// The own time up to which to receive before the next call of [`listen`](Self::listen).
    pub(crate) fn listen_until(&mut self, own_now: SampleTime) -> SampleTime {
        let layout = &self.network.layout;
        let Some(tracker) = self.tracker() else {
            return SampleTime(own_now.0 + layout.slot_samples as i64);
        };
        loop {
            let end = tracker.arrival_of(self.timeline.expected) as i64
                + (layout.beacon_samples + REACH) as i64;
            if end > own_now.0 {
                return SampleTime(end);
            }
            self.timeline.expected = self.timeline.expected + 1;
        }
    }

    /// Takes the latest samples, of which the first has the own time `own_start`.
    pub(crate) fn listen(&mut self, own_start: SampleTime, samples: &[Complex32]) -> NodeEvent {
        let layout = self.network.layout;
        let sighting = match self.find(own_start, samples) {
            Ok(sighting) => sighting,
            Err(event) => {
                self.timeline.miss();
                return event;
            }
        };
        if self.timeline.follow(&sighting) {
            self.recipient.start_epoch(self.timeline.entropy);
        }
        let Some(plan) = self.reader.last().plan.filter(|_| self.timeline.is_locked()) else {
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

    /// Reads the first beacon that may be followed: where the next is due, or else anywhere.
    fn find(
        &mut self,
        own_start: SampleTime,
        samples: &[Complex32],
    ) -> Result<Sighting, NodeEvent> {
        let near = self.tracker().map(|tracker| {
            let centre = (tracker.arrival_of(self.timeline.expected) - own_start.0 as f64) as usize;
            centre.saturating_sub(REACH)..centre + REACH
        });
        let anywhere = 2 * REACH..samples.len() - self.network.layout.beacon_samples;
        let places = match self.timeline.take_impatience() {
            true => [Some(anywhere), near],
            false => [near, self.timeline.is_searching().then_some(anywhere)],
        };
        let mut event = NodeEvent::Silent;
        for mut starts in places.into_iter().flatten() {
            while let Some(pilot) = self.reader.find(samples, starts.clone()) {
                match self.reader.read(samples, &pilot) {
                    Ok(beacon) => {
                        let sighting = Sighting {
                            run_id: beacon.downlink.run_id,
                            answer: beacon.downlink.answer,
                            slot: beacon.slot,
                            arrival: own_start.0 as f64 + pilot.start,
                            cfo: pilot.cfo.into(),
                        };
                        if self.timeline.may_follow(&sighting) {
                            return Ok(sighting);
                        }
                    }
                    Err(Refusal::Damaged) if event != NodeEvent::Silent => {}
                    Err(refusal) => event = NodeEvent::Stranger(refusal),
                }
                starts.start =
                    (starts.start.max(pilot.start as usize) + PILOT_SAMPLES).min(starts.end);
            }
        }
        Err(event)
    }

    /// The command in the beacon that was just followed, if it is news and the beacons are live.
    pub(crate) fn take_command(&mut self, own_now: SampleTime) -> Option<Delivery<'_>> {
        let heard =
            self.timeline.has_just_heard() && self.is_locked() && self.challenge().is_none();
        let (now, beacon) = (self.controller_time(own_now).filter(|_| heard)?, self.reader.last());
        let command = &beacon.downlink.commands[self.sensor];
        let age = self.recipient.take(beacon.slot, command, now)?;
        Some(Delivery {
            command,
            age_samples: age,
            origin: beacon.downlink.origin,
            slot: beacon.slot,
        })
    }

    /// The controller's time at the own time `own`. The beacon took half the round trip to get here.
    pub(crate) fn controller_time(&self, own: SampleTime) -> Option<SampleTime> {
        let tracker = self.tracker()?;
        let since_beacon =
            (own.0 as f64 - tracker.arrival_of(self.timeline.expected)) / tracker.ratio();
        let into_slot = BEACON_START as f64 + self.advance_samples / 2.0 + since_beacon;
        Some(SampleTime(
            self.network.layout.start_of(self.timeline.expected).0 + into_slot.round() as i64,
        ))
    }

    /// The burst that the last event asked for, with this radio's carrier and sample clock taken
    /// out of it, and the own time at which to send it.
    pub(crate) fn burst(&mut self, sample: Option<Sample>) -> Option<(SampleTime, &[Complex32])> {
        let (stream, (slot, start)) = (self.timeline.stream?, self.due);
        (self.sender.codec.run_id, self.sender.challenge) = (stream.run_id, stream.challenge);
        self.sender.receipt = self.recipient.receipt(&self.network.layout);
        let tracker = stream.tracker;
        let length = self.sender.modulate(
            self.sensor,
            (self.rate, &self.indices),
            sample,
            slot,
            &mut self.clean,
        );
        let at = tracker.arrival_of(slot) + (start - BEACON_START as f64) * tracker.ratio();
        let (clean, corrected) = (&self.clean[..length], &mut self.corrected);
        let length = self.resampler.resample(clean, at - at.floor(), tracker.ratio(), corrected);
        rotate(&mut corrected[..length], 0.0, tracker.cfo);
        Some((SampleTime(at.floor() as i64), &corrected[..length]))
    }
}
