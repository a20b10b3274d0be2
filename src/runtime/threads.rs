//! The real clock: a receive, a control and a transmit thread, which pass reused buffers over
//! bounded channels. When any of them ends, its channels close and the others follow.
//!
//! The two that call the driver may never come back from it, and are then left behind.

use std::ops::Range;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, RecvTimeoutError, Sender, bounded};
use freshair_radio::Complex32;
use freshair_radio::antennas::{silence, whole};
use freshair_radio::device::{self, Clock, Radio};

use super::engine::{Arrival, Engine};
use super::error::Halt;
use super::frame::{Frame, Submitter};
use super::realtime::Grants;
use super::warm_up::restart_streams;
use crate::frame::Slot;

/// Received slots that can wait for the control thread. Beyond that they wait in the driver.
const RECEIVE_BUFFERS: usize = 16;
/// How often the driver is checked, and a control thread without samples looks up.
const CHECK_EVERY: Duration = Duration::from_millis(50);

struct Received {
    samples: Vec<Vec<Complex32>>,
    lost: Option<Range<usize>>,
}

/// One thread's ends of a loop of buffers.
struct Loop<T> {
    take: Receiver<T>,
    give: Sender<T>,
}

/// A loop of `count` buffers: the end that fills them, and the end that empties them.
fn buffers<T>(count: usize, make: impl Fn() -> T) -> (Loop<T>, Loop<T>) {
    let ((fill, filled), (free, freed)) = (bounded(count), bounded(count));
    for _ in 0..count {
        let _ = free.send(make());
    }
    (Loop { take: freed, give: fill }, Loop { take: filled, give: free })
}

struct Signals {
    stop: Arc<AtomicBool>,
    /// The control thread asks the receive thread to restart the streams.
    restart: AtomicBool,
    /// The driver has crashed or hung.
    lost: AtomicBool,
}

/// One radio thread's place.
struct Seat {
    index: usize,
    name: &'static str,
    grants: Grants,
    ended: Sender<Result<(), Halt>>,
}

impl Seat {
    fn thread(&self) -> thread::Builder {
        thread::Builder::new().name(self.name.into())
    }

    fn take(self, job: impl FnOnce() -> Result<(), Halt>) {
        self.grants.request_for_thread(self.name, self.index);
        let end = catch_unwind(AssertUnwindSafe(job));
        let _ = self.ended.send(end.unwrap_or_else(|panic| Err(Halt::panicked(&*panic))));
    }
}

/// Closes the radio's last burst. The radio itself stays open while the caller has a monitor.
pub(super) fn drive(
    engine: &mut Engine,
    radio: Radio,
    stop: &Arc<AtomicBool>,
    grants: &Grants,
) -> Result<(), Halt> {
    let network = engine.network();
    let empty =
        || Received { samples: silence(network.antennas, network.layout.slot_samples), lost: None };
    let (receiving, hearing) = buffers(RECEIVE_BUFFERS, empty);
    let (building, sending) = buffers(network.pipeline.send_delay + 1, || Frame::new(network));
    let monitor = radio.monitor();
    let Radio { mut receiver, mut transmitter, clock, .. } = radio;
    let signals =
        Arc::new(Signals { stop: stop.clone(), restart: false.into(), lost: false.into() });
    let (ended, ends) = bounded(3);
    let seat = |index, name| Seat { index, name, grants: grants.clone(), ended: ended.clone() };
    let seats = (seat(0, "receive"), seat(1, "control"), seat(2, "transmit"));
    drop(ended);

    let receive = {
        let signals = signals.clone();
        move || receive(&mut receiver, &receiving, &signals.restart)
    };
    let transmit = {
        let (clock, fates, stop) = (clock.clone(), engine.fates.clone(), stop.clone());
        move || transmit(Submitter::new(&mut transmitter, clock, fates), &sending, &stop)
    };
    let signals = &*signals;
    let control = move || control(engine, &clock, &hearing, &building, signals);
    thread::scope(|scope| {
        grants.request_for_process();
        let started = [
            seats.0.thread().spawn(|| seats.0.take(receive)).err(),
            seats.1.thread().spawn_scoped(scope, || seats.1.take(control)).err(),
            seats.2.thread().spawn(|| seats.2.take(transmit)).err(),
        ];
        let unstarted = |error| Halt::Fault(format!("cannot start a radio thread: {error}"));
        let mut halts: Vec<Halt> = started.into_iter().flatten().map(unstarted).collect();
        let mut lost = None;
        loop {
            match ends.recv_timeout(CHECK_EVERY) {
                Ok(end) => halts.extend(end.err()),
                Err(RecvTimeoutError::Disconnected) => break,
                // Those that are not stuck have had time to say more about it.
                Err(RecvTimeoutError::Timeout) if lost.is_some() => break,
                Err(RecvTimeoutError::Timeout) => lost = monitor.check().err(),
            }
            signals.lost.store(lost.is_some(), Relaxed);
        }
        // A fault is the cause; the other threads only followed it.
        let halts = halts.into_iter().chain(lost.map(Halt::from));
        halts.min_by_key(|halt| *halt == Halt::Interrupted).map_or(Ok(()), Err)
    })
}

fn receive(
    receiver: &mut device::Receiver,
    buffers: &Loop<Received>,
    restart: &AtomicBool,
) -> Result<(), Halt> {
    for mut buffer in &buffers.take {
        if restart.swap(false, Relaxed) {
            restart_streams(receiver);
        }
        buffer.lost = receiver.receive_on(&mut buffer.samples)?.lost;
        if buffers.give.send(buffer).is_err() {
            break;
        }
    }
    Ok(())
}

fn control(
    engine: &mut Engine,
    clock: &Clock,
    received: &Loop<Received>,
    frames: &Loop<Frame>,
    signals: &Signals,
) -> Result<(), Halt> {
    let layout = &engine.network().layout;
    let mut spare = None;
    let next = || loop {
        match received.take.recv_timeout(CHECK_EVERY) {
            Err(RecvTimeoutError::Timeout) if !signals.lost.load(Relaxed) => {}
            buffer => return buffer.ok(),
        }
    };
    for (slot, buffer) in (0..).map(Slot).zip(std::iter::from_fn(next)) {
        if signals.stop.load(Relaxed) || signals.lost.load(Relaxed) {
            break;
        }
        let since_end = (clock.now().0 - layout.start_of(slot + 1).0).max(0);
        let waited = Duration::from_secs_f64(since_end as f64 / layout.sample_rate);
        let arrival =
            Arrival { slot, samples: whole(&buffer.samples), lost: buffer.lost.clone(), waited };
        if spare.is_none() {
            match frames.take.try_recv() {
                Err(error) if error.is_disconnected() => break,
                frame => spare = frame.ok(),
            }
        }
        if engine.turn(&arrival, spare.as_mut())?
            && spare.take().is_some_and(|frame| frames.give.send(frame).is_err())
        {
            break;
        }
        engine.publish(&arrival);
        signals.restart.fetch_or(engine.take_restart(), Relaxed);
        let _ = received.give.send(buffer);
        if engine.is_finished() {
            return Ok(());
        }
    }
    Err(Halt::Interrupted)
}

fn transmit(mut submitter: Submitter, frames: &Loop<Frame>, stop: &AtomicBool) -> Result<(), Halt> {
    for frame in frames.take.iter().take_while(|_| !stop.load(Relaxed)) {
        submitter.submit(&frame)?;
        let _ = frames.give.send(frame);
    }
    Ok(())
}
