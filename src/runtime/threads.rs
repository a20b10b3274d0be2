//! The real clock: a receive, a control and a transmit thread, which pass reused buffers over
//! bounded channels. When any of them ends, its channels close and the others follow.

use std::ops::Range;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Duration;

use crossbeam_channel::{Receiver, Sender, bounded};
use freshair_radio::Complex32;
use freshair_radio::device::{self, Clock, Radio};

use super::engine::{Arrival, Engine};
use super::error::Halt;
use super::frame::{Frame, Submitter};
use super::realtime::Grants;
use super::warm_up::restart_streams;
use crate::frame::Slot;

/// Received slots that can wait for the control thread. Beyond that they wait in the driver.
const RECEIVE_BUFFERS: usize = 16;

struct Received {
    samples: Vec<Complex32>,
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

pub(super) fn drive(
    engine: &mut Engine,
    radio: &mut Radio,
    stop: &AtomicBool,
    grants: &Grants,
) -> Result<(), Halt> {
    let network = engine.network();
    let silence =
        || Received { samples: vec![Complex32::ZERO; network.layout.slot_samples], lost: None };
    let (receiving, hearing) = buffers(RECEIVE_BUFFERS, silence);
    let (building, sending) =
        buffers(network.pipeline.send_delay + 1, || Frame::new(&network.layout));
    let Radio { receiver, transmitter, clock, .. } = radio;
    let submitter = Submitter::new(transmitter, clock.clone(), engine.fates.clone());
    let restart = &AtomicBool::new(false);

    type Job<'a> = Box<dyn FnOnce() -> Result<(), Halt> + Send + 'a>;
    let jobs: [(&str, Job); 3] = [
        ("receive", Box::new(move || receive(receiver, &receiving, restart))),
        ("control", Box::new(move || control(engine, clock, &hearing, &building, restart, stop))),
        ("transmit", Box::new(move || transmit(submitter, &sending, stop))),
    ];
    thread::scope(|scope| {
        grants.request_for_process();
        let mut threads = Vec::new();
        for (index, (name, job)) in jobs.into_iter().enumerate() {
            threads.push(thread::Builder::new().name(name.into()).spawn_scoped(scope, move || {
                grants.request_for_thread(name, index);
                job()
            }));
        }
        let ends = threads.into_iter().map(|thread| match thread {
            Ok(thread) => thread.join().unwrap_or_else(|panic| Err(Halt::panicked(&*panic))),
            Err(error) => Err(Halt::Fault(format!("cannot start a radio thread: {error}"))),
        });
        // A fault is the cause; the other threads only followed it.
        let halts = ends.filter_map(Result::err);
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
        buffer.lost = receiver.receive(&mut buffer.samples)?.lost;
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
    restart: &AtomicBool,
    stop: &AtomicBool,
) -> Result<(), Halt> {
    let layout = &engine.network().layout;
    let mut spare = None;
    for (slot, buffer) in (0..).map(Slot).zip(&received.take) {
        if stop.load(Relaxed) {
            break;
        }
        let since_end = (clock.now().0 - layout.start_of(slot + 1).0).max(0);
        let waited = Duration::from_secs_f64(since_end as f64 / layout.sample_rate);
        let arrival = Arrival { slot, samples: &buffer.samples, lost: buffer.lost.clone(), waited };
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
        restart.fetch_or(engine.take_restart(), Relaxed);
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
