//! The recorder thread: the only one that waits for the disk.

use std::fs::File;
use std::io;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, Sender, TryRecvError, bounded};

use super::folder::{LATENCY, SLOTS};
use super::latency::Latency;
use super::slots::SlotsWriter;
use super::{Manifest, RunFolder, Stage, StageBuckets, StageTimes, Summary, Watch};
use crate::controller::SlotOutcome;
use crate::frame::Layout;

/// Sensor-slots that can wait for the disk: some 40 s of four sensors in 10 ms slots.
const QUEUED_ROWS: usize = 16_384;
const LEAST_QUEUED_SLOTS: usize = 256;
/// What a killed run can lose.
const FLUSH_EVERY: Duration = Duration::from_millis(250);
const LOG_INTERVAL: Duration = Duration::from_secs(1);
/// The recorder polls, so that handing it a slot never takes a system call to wake it.
const POLL_EVERY: Duration = Duration::from_millis(5);

/// One slot on its way to the recorder, with the run's counts up to it.
#[derive(Debug, Clone)]
pub(crate) struct Entry {
    pub(crate) outcome: SlotOutcome,
    pub(crate) times: StageTimes,
    pub(crate) late: bool,
    pub(crate) late_slots: u64,
    /// Each sensor's measured misses.
    pub(crate) misses: Vec<u64>,
}

/// The control thread's end of the recorder.
pub(crate) struct Recorder {
    filled: Sender<Entry>,
    free: Receiver<Entry>,
    /// On the virtual clock no radio is waiting, so the run waits for the disk and loses nothing.
    patient: bool,
    unrecorded: u64,
    budget_us: f64,
    thread: JoinHandle<Writer>,
}

impl Recorder {
    pub(crate) fn start(
        folder: Option<RunFolder>,
        manifest: &Manifest,
        layout: &Layout,
        watch: Watch,
        patient: bool,
    ) -> io::Result<Self> {
        let capacity = (QUEUED_ROWS / layout.sensors.max(4)).max(LEAST_QUEUED_SLOTS);
        let ((filled, inbox), (outbox, free)) = (bounded(capacity), bounded(capacity));
        for _ in 0..capacity {
            let (outcome, misses) = (SlotOutcome::new(layout), vec![0; layout.sensors]);
            let _ = outbox.send(Entry {
                outcome,
                times: StageTimes::default(),
                late: false,
                late_slots: 0,
                misses,
            });
        }
        let writer = Writer::new(folder, manifest)?;
        let thread = thread::Builder::new()
            .name("recorder".into())
            .spawn(move || writer.run(&inbox, &outbox, &watch))?;
        Ok(Self { filled, free, patient, unrecorded: 0, budget_us: manifest.budget_us, thread })
    }

    /// Hands over a slot, with the counts that include it.
    pub(crate) fn record(
        &mut self,
        outcome: &SlotOutcome,
        times: StageTimes,
        late: bool,
        so_far: &Summary,
    ) {
        let entry = if self.patient { self.free.recv().ok() } else { self.free.try_recv().ok() };
        let Some(mut entry) = entry else {
            self.unrecorded += 1;
            return;
        };
        entry.outcome.copy_from(outcome);
        (entry.times, entry.late, entry.late_slots) = (times, late, so_far.timing.late_slots);
        entry.misses.clear();
        entry.misses.extend(so_far.sensors.iter().map(|sensor| sensor.measured_misses));
        self.unrecorded += u64::from(self.filled.try_send(entry).is_err());
    }

    /// Waits for the disk, then gives `summary` its percentiles and whatever could not be written.
    pub(crate) fn finish(self, summary: &mut Summary) {
        drop(self.filled);
        summary.timing.unrecorded_slots = self.unrecorded;
        if self.unrecorded > 0 {
            let count = self.unrecorded;
            summary.errors.push(format!(
                "the disk was too slow: {count} slots are missing from {SLOTS} and {LATENCY}"
            ));
        }
        match self.thread.join() {
            Ok(writer) => {
                summary.timing.stages = writer.latency.summarise(self.budget_us);
                summary.errors.extend(writer.errors);
            }
            Err(_) => {
                summary.errors.push(format!("the recorder failed, so {SLOTS} may be cut short"))
            }
        }
    }
}

/// The recorder thread's state. A file that fails is given up, and the others carry on.
struct Writer {
    folder: Option<RunFolder>,
    slots: Option<SlotsWriter<File>>,
    log: Option<File>,
    latency: Latency,
    errors: Vec<String>,
    /// The first slot that may not have reached the disk, and the next to come.
    unflushed: (u64, u64),
}

impl Writer {
    fn new(folder: Option<RunFolder>, manifest: &Manifest) -> io::Result<Self> {
        let (mut slots, mut log) = (None, None);
        if let Some(folder) = &folder {
            let writer = SlotsWriter::new(folder.create_file(SLOTS)?, manifest);
            slots = Some(writer.map_err(|error| folder.explain(SLOTS, error))?);
            let file = log.insert(folder.create_file(LATENCY)?);
            Latency::write_header(file).map_err(|error| folder.explain(LATENCY, error))?;
        }
        Ok(Self {
            folder,
            slots,
            log,
            latency: Latency::new(),
            errors: Vec::new(),
            unflushed: (0, 0),
        })
    }

    fn run(mut self, inbox: &Receiver<Entry>, outbox: &Sender<Entry>, watch: &Watch) -> Self {
        let (start, mut buckets) = (Instant::now(), StageBuckets::default());
        let (mut next_flush, mut next_interval) = (FLUSH_EVERY, LOG_INTERVAL);
        loop {
            match inbox.try_recv() {
                Ok(entry) => {
                    self.latency.record(&entry.times);
                    buckets.add(&entry.times);
                    self.with_slots(|slots| slots.write(&entry.outcome, entry.late));
                    self.unflushed.1 = entry.outcome.slot + 1;
                    if inbox.is_empty() || entry.outcome.slot % 64 == 0 {
                        watch.show(&entry, &buckets);
                    }
                    let _ = outbox.try_send(entry);
                }
                Err(TryRecvError::Empty) => thread::sleep(POLL_EVERY),
                Err(TryRecvError::Disconnected) => break,
            }
            let now = start.elapsed();
            if now >= next_flush {
                self.with_slots(SlotsWriter::flush);
                (self.unflushed.0, next_flush) = (self.unflushed.1, now + FLUSH_EVERY);
            }
            if now >= next_interval {
                self.log_interval(now);
                next_interval = now + LOG_INTERVAL;
            }
        }
        self.with_slots(SlotsWriter::flush);
        self.log_interval(start.elapsed());
        self.write_percentile_tables();
        self
    }

    fn with_slots(&mut self, write: impl FnOnce(&mut SlotsWriter<File>) -> io::Result<()>) {
        if let Some(Err(error)) = self.slots.as_mut().map(write) {
            self.slots = None;
            self.give_up(
                SLOTS,
                error,
                &format!("; slots from about {} on are missing", self.unflushed.0),
            );
        }
    }

    fn log_interval(&mut self, now: Duration) {
        if let Some(Err(error)) = self.log.as_mut().map(|log| self.latency.write_interval(now, log))
        {
            self.log = None;
            self.give_up(LATENCY, error, "; its later intervals are missing");
        }
    }

    fn give_up(&mut self, name: &str, error: io::Error, loss: &str) {
        if let Some(folder) = &self.folder {
            let message = format!("{}{loss}", folder.explain(name, error));
            tracing::warn!("{message}. The radio carries on");
            self.errors.push(message);
        }
    }

    fn write_percentile_tables(&mut self) {
        let Some(folder) = &self.folder else { return };
        let written = Stage::ALL.iter().try_for_each(|&stage| {
            folder.write(
                &format!("latency-{}.hgrm", stage.name()),
                self.latency.percentile_table(stage).as_bytes(),
            )
        });
        self.errors.extend(written.err().map(|error| error.to_string()));
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Config;
    use crate::record::Tally;

    /// Slots handed over in a bare loop outrun any disk.
    #[test]
    fn a_slow_disk_costs_counted_rows_and_never_a_wait() {
        let network =
            Config::from_toml("[[sensor]]\nname = 'a'\ndeadline_ms = 90").unwrap().network;
        let (scratch, manifest) =
            (tempfile::tempdir().unwrap(), Manifest::new(&network, 1, "real", "mock", false));
        let folder = RunFolder::create(scratch.path(), "", &manifest).unwrap();
        let mut recorder =
            Recorder::start(Some(folder), &manifest, &network.layout, Watch::default(), false)
                .unwrap();
        let (mut summary, outcome) =
            (Tally::new(&manifest).finish(), SlotOutcome::new(&network.layout));
        for _ in 0..1_000_000 {
            recorder.record(&outcome, StageTimes::default(), false, &summary);
        }
        recorder.finish(&mut summary);
        let rows = std::fs::read_to_string(scratch.path().join(SLOTS)).unwrap().lines().count() - 1;
        assert_eq!(rows as u64 + summary.timing.unrecorded_slots, 1_000_000);
        assert!(summary.errors[0].contains("too slow"), "{:?}", summary.errors);
    }
}
