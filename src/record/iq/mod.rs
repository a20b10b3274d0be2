//! Records the received samples as SigMF, on a thread of its own.

mod files;

use std::io;
use std::ops::Range;
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Receiver, Sender, bounded};
use freshair_radio::Complex32;
use freshair_radio::antennas::silence;

use super::RunFolder;
use crate::config::Config;
use crate::controller::Heard;
use crate::frame::{Plan, Slot};
use files::Files;
pub(crate) use files::{FORMAT, keys};

/// Samples that can wait for the disk: 32 MB of them for each antenna.
const QUEUED_SAMPLES: usize = 4 << 20;
const LEAST_QUEUED_SLOTS: usize = 4;

/// One slot on its way to the disk.
struct Capture {
    slot: Slot,
    /// For each antenna.
    samples: Vec<Vec<Complex32>>,
    lost: Option<Range<usize>>,
    origin: Option<Slot>,
    /// These two are of this slot only if the plan says so.
    plan: Plan,
    heard: Heard,
}

pub(crate) struct IqRecorder {
    filled: Sender<Capture>,
    free: Receiver<Capture>,
    patient: bool,
    dropped_slots: u64,
    thread: JoinHandle<io::Result<()>>,
}

impl IqRecorder {
    /// A `patient` recorder waits for the disk. Any other leaves a marked gap when the disk is slow.
    pub(crate) fn start(folder: &RunFolder, config: &Config, patient: bool) -> io::Result<Self> {
        let layout = &config.network.layout;
        let capacity = (QUEUED_SAMPLES / layout.slot_samples).max(LEAST_QUEUED_SLOTS);
        let ((filled, inbox), (outbox, free)) = (bounded::<Capture>(capacity), bounded(capacity));
        for _ in 0..capacity {
            let (samples, plan, heard) = (
                silence(config.network.antennas, layout.slot_samples),
                Plan::empty(layout),
                Heard::new(layout),
            );
            let _ = outbox.send(Capture {
                slot: Slot(0),
                samples,
                lost: None,
                origin: None,
                plan,
                heard,
            });
        }
        let mut files = Files::create(folder, config)?;
        let thread = thread::Builder::new().name("iq".into()).spawn(move || {
            inbox.iter().try_for_each(|capture| {
                files
                    .append(&capture)
                    .inspect_err(|error| tracing::warn!("{error}. The radio carries on"))?;
                let _ = outbox.send(capture);
                Ok(())
            })
        })?;
        Ok(Self { filled, free, patient, dropped_slots: 0, thread })
    }

    /// Takes a slot's samples, with its plan and what was heard of that, if it had one.
    pub(crate) fn record(
        &mut self,
        slot: Slot,
        (samples, lost): (&[&[Complex32]], Option<Range<usize>>),
        origin: Option<Slot>,
        decoded: Option<(&Plan, &Heard)>,
    ) {
        let capture = if self.patient { self.free.recv().ok() } else { self.free.try_recv().ok() };
        let Some(mut capture) = capture else {
            self.dropped_slots += 1;
            return;
        };
        (capture.slot, capture.lost, capture.origin) = (slot, lost, origin);
        capture.samples.iter_mut().zip(samples).for_each(|(copy, one)| copy.copy_from_slice(one));
        if let Some((plan, heard)) = decoded {
            capture.plan.copy_from(plan);
            capture.heard.pilots.clone_from(&heard.pilots);
            capture.heard.cells.clone_from(&heard.cells);
        }
        let _ = self.filled.try_send(capture);
    }

    /// Waits for the disk. Returns what could not be written, if anything.
    pub(crate) fn finish(self) -> Option<String> {
        drop(self.filled);
        match (self.thread.join(), self.dropped_slots) {
            (Ok(Ok(())), 0) => None,
            (Ok(Ok(())), slots) => {
                Some(format!("the disk was too slow: {slots} slots of the recording are gaps"))
            }
            (Ok(Err(error)), _) => Some(error.to_string()),
            (Err(_), _) => {
                Some("the thread that writes the recording failed, so it is cut short".into())
            }
        }
    }
}
