//! One turn of the controller, the same on either clock: hear a slot, decide one, build a frame.

use std::io;
use std::ops::Range;
use std::time::{Duration, Instant};

use freshair_radio::Complex32;
use freshair_radio::antennas::{PerAntenna, parts_mut};
use freshair_radio::device::Clock;
use serde_json::json;

use super::antennas;
use super::error::Halt;
use super::frame::{Fates, Frame};
use super::local::LocalSensors;
use super::policy::Failure;
use super::policy::mailbox::Bell;
use super::udp::{Commands, Forwarder};
use super::warm_up::{Phase, WarmUp};
use crate::config::Config;
use crate::controller::{AntennaWatch, Controller, Listener, SlotOutcome};
use crate::frame::{BEACON_START, BeaconWriter, Network, Slot};
use crate::record::iq::IqRecorder;
use crate::record::{Recorder, Stage, StageTimes, Summary, Tally};
use crate::scheduler::Status;

/// One slot's samples, as they reach the control thread.
pub(super) struct Arrival<'a> {
    pub(super) slot: Slot,
    pub(super) samples: PerAntenna<&'a [Complex32]>,
    /// Spans the samples that the radio lost.
    pub(super) lost: Option<Range<usize>>,
    /// How long ago the slot ended.
    pub(super) waited: Duration,
}

/// What the control thread remembers of a frame until its slot is heard.
#[derive(Debug, Clone, Copy)]
struct Built {
    times: StageTimes,
    began: Instant,
    advance_samples: i64,
}

/// The sensors and sockets of a run. They are opened before its folder is made, so that a port in
/// use leaves no folder behind.
pub(super) struct Ports {
    local: LocalSensors,
    forwarder: Forwarder,
    commands: Commands,
}

impl Ports {
    pub(super) fn open(config: &Config, clock: &Clock) -> io::Result<Self> {
        Ok(Self {
            local: LocalSensors::open(config, clock)?,
            forwarder: Forwarder::open(config)?,
            commands: Commands::open(config, clock)?,
        })
    }
}

/// Hears each slot's outcome, on the control thread.
pub(super) type OnSlot = Box<dyn FnMut(&SlotOutcome) + Send>;

/// What ties a run to the code that started it.
#[derive(Default)]
pub(super) struct Caller {
    pub(super) failure: Failure,
    /// Of a policy on a thread of its own.
    pub(super) bell: Option<Bell>,
    pub(super) on_slot: Option<OnSlot>,
}

pub(super) struct Engine<'a> {
    config: &'a Config,
    clock: Clock,
    warm_up: WarmUp,
    listener: Listener,
    antenna_watch: AntennaWatch,
    warned_of_muting: bool,
    controller: Controller,
    beacon: BeaconWriter,
    ports: Ports,
    pub(super) fates: Fates,
    built: Vec<Option<Built>>,
    tally: Tally,
    rejected_cells: u64,
    recorder: Recorder,
    pub(super) recording: Option<IqRecorder>,
    pub(super) caller: Caller,
    /// The times and lateness of a slot that is tallied, and not yet with the recorder.
    unrecorded: Option<(StageTimes, bool)>,
}

/// Times one stage after another.
struct Stopwatch(Instant);

impl Stopwatch {
    fn lap(&mut self) -> Duration {
        let now = Instant::now();
        now - std::mem::replace(&mut self.0, now)
    }
}

impl<'a> Engine<'a> {
    pub(super) fn new(
        config: &'a Config,
        clock: Clock,
        controller: Controller,
        ports: Ports,
        tally: Tally,
        recorder: Recorder,
    ) -> Self {
        let network = &config.network;
        let in_flight = network.pipeline.send_delay + 1;
        Self {
            config,
            clock,
            warm_up: WarmUp::new(config),
            listener: Listener::new(network),
            antenna_watch: AntennaWatch::new(&network.layout),
            warned_of_muting: false,
            controller,
            beacon: BeaconWriter::new(network),
            ports,
            fates: Fates::new(in_flight),
            built: vec![None; in_flight],
            tally,
            rejected_cells: 0,
            recorder,
            recording: None,
            caller: Caller::default(),
            unrecorded: None,
        }
    }

    pub(super) fn network(&self) -> &'a Network {
        &self.config.network
    }

    pub(super) fn is_finished(&self) -> bool {
        self.config.slots.is_some_and(|slots| self.tally.so_far().slots >= slots)
    }

    /// Whether the receive side should now restart the radio's streams.
    pub(super) fn take_restart(&mut self) -> bool {
        self.warm_up.silence.take_restart()
    }

    /// Hears a slot and answers it. Returns whether `frame` now holds something to submit; with no
    /// frame free, the answer is dropped.
    pub(super) fn turn(
        &mut self,
        arrival: &Arrival,
        frame: Option<&mut Frame>,
    ) -> Result<bool, Halt> {
        let Network { layout, pipeline, .. } = self.network();
        let mut watch = Stopwatch(Instant::now());
        let began = watch.0.checked_sub(arrival.waited).unwrap_or(watch.0);
        let mut times = StageTimes::default();
        times.set(Stage::Receive, arrival.waited);

        self.caller.failure.check()?;
        let (sent, earlier_times) = self.decode(arrival);
        times.set(Stage::Decode, watch.lap());

        self.settle(arrival.slot, sent, earlier_times)?;
        let (slot, decided) =
            (arrival.slot + pipeline.send_delay, arrival.slot + pipeline.feedback_delay());
        let planning = match self.warm_up.phase {
            Phase::Listening => return Ok(false),
            Phase::Running { origin }
                if self.config.slots.is_some_and(|n| slot >= origin + n as usize) =>
            {
                return Ok(false);
            }
            Phase::Beaconing { .. } => false,
            Phase::Piloting { .. } | Phase::Running { .. } => true,
        };
        if planning {
            self.controller.forecast(decided);
        }
        times.set(Stage::Estimate, watch.lap());

        let deadline = layout.start_of(slot).0 - pipeline.lead_samples as i64;
        let advance_samples = self.warm_up.loopbacks.leader().delay_samples().unwrap_or(0);
        let frame = frame.filter(|_| self.clock.now().0 <= deadline);
        let ready = frame.is_some();
        if let Some(frame) = frame {
            self.controller.decide(decided);
            if let Some(bell) = &self.caller.bell {
                self.controller.proposal_lagged(decided, bell.lag());
            }
            times.set(Stage::Shield, watch.lap());

            let in_channels = self.modulate(slot, decided, frame);
            times.set(Stage::Channel, in_channels);
            times.set(Stage::Modulate, watch.lap().saturating_sub(in_channels));
            (frame.slot, frame.began) = (slot, began);
            (frame.at.0, frame.deadline.0) = (layout.start_of(slot).0 - advance_samples, deadline);
            self.fates.queue(slot);
        } else {
            times.set(Stage::Total, began.elapsed());
            self.controller.frame_dropped(slot);
        }
        let place = slot.in_ring(self.built.len());
        self.built[place] = Some(Built { times, began, advance_samples });
        Ok(ready)
    }

    /// Returns whether the slot's frame was sent, and the times of the stages that made it.
    fn decode(&mut self, arrival: &Arrival) -> (bool, StageTimes) {
        let Arrival { slot, samples, lost, .. } = arrival;
        let place = slot.in_ring(self.built.len());
        let built = self.built[place].take();
        let mut times = built.map_or_else(StageTimes::default, |built| built.times);
        let submitted = self.fates.close(*slot, &mut times);
        if lost.is_none() {
            self.warm_up.hear(
                *slot,
                samples,
                built.filter(|_| submitted).map(|built| built.advance_samples),
            );
        }
        // A device discards what reaches it late, often without a word. Bursts that it did send
        // are known by their pilots.
        let loopbacks = &self.warm_up.loopbacks;
        let sent = submitted
            && !loopbacks.leader().displaced(*slot)
            && !loopbacks.shows_no_beacon(samples, lost.as_ref());
        if let Some(built) = built.filter(|_| times.get(Stage::Total).is_none()) {
            // The transmit thread is stuck, and has been for at least this long.
            times.set(Stage::Total, built.began.elapsed());
        }
        if !sent {
            self.controller.frame_dropped(*slot);
        }
        for later in (1..self.network().pipeline.send_delay).map(|ahead| *slot + ahead) {
            if self.fates.is_dropped(later) {
                self.controller.frame_dropped(later);
            }
        }
        if let Some(plan) = self.controller.plan(*slot) {
            self.listener.listen(samples, plan, lost.as_ref());
        }
        (sent, times)
    }

    fn settle(&mut self, slot: Slot, sent: bool, times: StageTimes) -> Result<(), Halt> {
        let network = self.network();
        if let Some(outcome) = self.controller.settle(slot, &self.listener.heard) {
            let late = !sent || outcome.status == Status::Skipped;
            self.tally.add(outcome, late);
            self.caller.on_slot.iter_mut().for_each(|hear| hear(outcome));
            self.rejected_cells += self.listener.heard.rejected;
            self.ports.commands.take_receipts(network, &self.listener.heard);
            self.unrecorded = Some((times, late));
        }
        let before = self.warm_up.phase;
        self.warm_up.advance(slot, network, &mut self.controller)?;
        if let (Phase::Piloting { .. }, Phase::Running { origin }) = (before, self.warm_up.phase) {
            self.ports.local.set_origin(network.layout.start_of(origin));
            self.warm_up.report(self.config, &self.controller);
        }
        Ok(())
    }

    /// Builds the frame of `slot`, whose beacon announces `decided`. Returns the time spent in the
    /// emulated channels.
    fn modulate(&mut self, slot: Slot, decided: Slot, frame: &mut Frame) -> Duration {
        let network = self.network();
        frame.origin = self.warm_up.origin().map(|origin| network.layout.start_of(origin));
        self.beacon.downlink.answer = self.controller.take_answer();
        if let Some(origin) = self.warm_up.origin().filter(|origin| slot >= *origin) {
            self.ports.commands.announce(network, (origin, slot), &mut self.beacon.downlink);
        }
        let beacon = BEACON_START..BEACON_START + network.layout.beacon_samples;
        // While beaconing, zeros keep the transmitter on, so that its noise is measured too.
        let beaconing = matches!(self.warm_up.phase, Phase::Beaconing { .. });
        let length = if beaconing { network.layout.usable_samples() } else { beacon.end };
        for samples in &mut frame.samples {
            samples.clear();
            samples.resize(length, Complex32::ZERO);
        }
        let out = &mut parts_mut(&mut frame.samples, beacon);
        self.beacon.modulate(slot, self.controller.plan(decided), out);
        // Only nodes hear the two copies added up.
        let shared = !beaconing && network.sensors.iter().any(|sensor| sensor.remote);
        for (antenna, samples) in frame.samples.iter_mut().enumerate() {
            if shared && self.warm_up.loopbacks.is_muted(antenna, slot) {
                samples.fill(Complex32::ZERO);
            }
        }
        self.controller.plan(slot).map_or(Duration::ZERO, |plan| {
            self.ports.local.add_bursts(network, plan, &self.warm_up.loopbacks, &mut frame.samples)
        })
    }

    /// Hands the slot that was just heard to the applications and the recorder. It comes after the
    /// frame is on its way, because it may make system calls.
    pub(super) fn publish(&mut self, arrival: &Arrival) {
        let slot = arrival.slot;
        self.caller.bell.iter().for_each(Bell::ring);
        if let Some(origin) = self.warm_up.origin().filter(|_| !self.fates.is_dropped(slot + 1)) {
            self.ports.commands.deliver(&self.config.network, origin, slot + 1);
        }
        if self.controller.plan(slot).is_some() {
            antennas::warn_of_troubles(&mut self.antenna_watch, &self.listener.heard);
            if self.network().sensors.iter().any(|sensor| sensor.remote) {
                antennas::warn_of_muting(&self.warm_up.loopbacks, &mut self.warned_of_muting);
            }
        }
        if let Some(recording) = &mut self.recording {
            let decoded = self.controller.plan(slot).map(|plan| (plan, &self.listener.heard));
            recording.record(
                slot,
                (&arrival.samples, arrival.lost.clone()),
                self.warm_up.origin(),
                decoded,
            );
        }
        let Some((times, late)) = self.unrecorded.take() else { return };
        if let (Some(origin), Some(plan)) = (self.warm_up.origin(), self.controller.plan(slot)) {
            self.ports.forwarder.forward(&self.config.network, origin, plan, &self.listener.heard);
        }
        self.recorder.record(self.controller.outcome(), times, late, self.tally.so_far());
    }

    /// Waits for the recorder, and sums the run up.
    pub(super) fn finish(mut self) -> Summary {
        // A fault can end a turn between the tally and the log.
        if let Some((times, late)) = self.unrecorded.take() {
            self.recorder.record(self.controller.outcome(), times, late, self.tally.so_far());
        }
        let mut summary = self.tally.finish();
        summary.rejected_cells = self.rejected_cells;
        summary.model.queue = self.controller.queue().to_vec();
        summary.model.solver_rescues = self.controller.rescues();
        summary.estimator.jitter_samples = self.controller.jitter_samples();
        for (index, sensor) in summary.sensors.iter_mut().enumerate() {
            sensor.oversized_datagrams = self.ports.local.oversized_datagrams(index);
            sensor.commands = self.ports.commands.summary(index);
        }
        summary.radio = antennas::summary(&self.warm_up.loopbacks, &self.antenna_watch);
        let start = |origin| self.config.network.layout.start_of(origin).0;
        summary.radio["slot_0_sample"] = json!(self.warm_up.origin().map(start));
        self.recorder.finish(&mut summary);
        summary.errors.extend(self.recording.and_then(IqRecorder::finish));
        summary
    }
}
