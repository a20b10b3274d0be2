//! A slot's samples on their way to the device, and the word back on what became of them.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicU64, Ordering::SeqCst};
use std::time::{Duration, Instant};

use freshair_radio::antennas::silence;
use freshair_radio::device::{Clock, DeviceError, Submitted, Transmitter};
use freshair_radio::{Complex32, SampleTime};

use crate::frame::{Network, Slot};
use crate::record::{Stage, StageTimes};

/// One device burst: the beacon and every local sensor's burst.
pub(super) struct Frame {
    pub(super) slot: Slot,
    pub(super) at: SampleTime,
    /// After this it is late.
    pub(super) deadline: SampleTime,
    /// When the slot that it answers ended.
    pub(super) began: Instant,
    /// The start of the run's slot 0, once that is known.
    pub(super) origin: Option<SampleTime>,
    /// For each antenna.
    pub(super) samples: Vec<Vec<Complex32>>,
}

impl Frame {
    pub(super) fn new(network: &Network) -> Self {
        Self {
            slot: Slot(0),
            at: SampleTime(0),
            deadline: SampleTime(0),
            began: Instant::now(),
            origin: None,
            samples: silence(network.antennas, network.layout.slot_samples),
        }
    }
}

#[derive(Clone, Copy)]
enum State {
    Queued,
    Sending,
    Dropped,
}

fn tagged(slot: Slot, state: State) -> i64 {
    slot.0 * 4 + state as i64
}

struct Fate {
    /// A slot and its state in one word, so that a stalled thread cannot speak of the wrong slot.
    state: AtomicI64,
    /// 0 until it is known.
    submit_ns: AtomicU64,
    total_ns: AtomicU64,
}

/// The fates of the frames in flight, shared without locks by the control and transmit threads.
#[derive(Clone)]
pub(super) struct Fates(Arc<[Fate]>);

impl Fates {
    pub(super) fn new(length: usize) -> Self {
        let unused =
            |_| Fate { state: AtomicI64::new(-1), submit_ns: 0.into(), total_ns: 0.into() };
        Self((0..length).map(unused).collect())
    }

    fn of(&self, slot: Slot) -> &Fate {
        &self.0[slot.in_ring(self.0.len())]
    }

    fn change(&self, slot: Slot, from: State, to: State) -> bool {
        self.of(slot)
            .state
            .compare_exchange(tagged(slot, from), tagged(slot, to), SeqCst, SeqCst)
            .is_ok()
    }

    pub(super) fn queue(&self, slot: Slot) {
        let fate = self.of(slot);
        fate.submit_ns.store(0, SeqCst);
        fate.total_ns.store(0, SeqCst);
        fate.state.store(tagged(slot, State::Queued), SeqCst);
    }

    pub(super) fn is_dropped(&self, slot: Slot) -> bool {
        self.of(slot).state.load(SeqCst) == tagged(slot, State::Dropped)
    }

    /// Whether the frame of `slot`, which is over, went to the device. One that still waits never
    /// will. Adds its last stages to `times`.
    pub(super) fn close(&self, slot: Slot, times: &mut StageTimes) -> bool {
        let fate = self.of(slot);
        self.change(slot, State::Queued, State::Dropped);
        let sent = fate.state.load(SeqCst) == tagged(slot, State::Sending);
        if sent || self.is_dropped(slot) {
            for (stage, time) in [(Stage::Submit, &fate.submit_ns), (Stage::Total, &fate.total_ns)]
            {
                if let nanoseconds @ 1.. = time.load(SeqCst) {
                    times.set(stage, Duration::from_nanos(nanoseconds));
                }
            }
        }
        sent
    }
}

/// The transmit side: it sends a frame in time, or not at all.
pub(super) struct Submitter<'a> {
    transmitter: &'a mut Transmitter,
    clock: Clock,
    fates: Fates,
    origin_marked: bool,
}

impl<'a> Submitter<'a> {
    pub(super) fn new(transmitter: &'a mut Transmitter, clock: Clock, fates: Fates) -> Self {
        Self { transmitter, clock, fates, origin_marked: false }
    }

    pub(super) fn submit(&mut self, frame: &Frame) -> Result<(), DeviceError> {
        if let Some(origin) = frame.origin.filter(|_| !self.origin_marked) {
            self.transmitter.mark_origin(origin);
            self.origin_marked = true;
        }
        if !self.fates.change(frame.slot, State::Queued, State::Sending) {
            return Ok(());
        }
        let (fate, start) = (self.fates.of(frame.slot), Instant::now());
        let mut submitted = Ok(Submitted::Late);
        if self.clock.now() <= frame.deadline {
            submitted = self.transmitter.transmit_on(frame.at, &frame.samples);
            fate.submit_ns.store(start.elapsed().as_nanos() as u64, SeqCst);
        }
        fate.total_ns.store(frame.began.elapsed().as_nanos() as u64, SeqCst);
        if !matches!(submitted, Ok(Submitted::Sent)) {
            self.fates.change(frame.slot, State::Sending, State::Dropped);
        }
        submitted.map(drop)
    }
}
