//! Time on the sample timeline, and how it follows the host's clock between reads.

use serde::{Deserialize, Serialize};
use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering::Relaxed};
use std::time::Instant;

/// A count of samples on one radio's timeline.
#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct SampleTime(pub i64);

/// What makes time pass.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum ClockKind {
    /// The world does.
    #[default]
    Real,
    /// Reading samples does. Only the mock has this clock.
    Virtual,
}

/// Tells the time on a radio's timeline from any thread, without a lock or a call to the device.
#[derive(Clone, Debug)]
pub struct Clock(Arc<State>);

#[derive(Debug)]
struct State {
    kind: ClockKind,
    sample_rate: f64,
    started: Instant,
    /// Timeline minus host time, in samples.
    offset: AtomicI64,
    /// The latest time told or reached, which keeps the clock from stepping back.
    latest: AtomicI64,
}

const UNKNOWN: i64 = i64::MIN;

impl Clock {
    pub(super) fn new(kind: ClockKind, sample_rate: f64) -> Self {
        let (offset, latest) = (AtomicI64::new(UNKNOWN), AtomicI64::new(0));
        Self(Arc::new(State { kind, sample_rate, started: Instant::now(), offset, latest }))
    }

    /// The present: 0 until the first samples are received, and never less than before.
    ///
    /// The real clock gives the newest sample that could have reached the host, even if the reader
    /// is behind. The virtual clock gives the end of what the receiver has handed out.
    pub fn now(&self) -> SampleTime {
        let offset = self.0.offset.load(Relaxed);
        if self.0.kind == ClockKind::Virtual || offset == UNKNOWN {
            return SampleTime(self.0.latest.load(Relaxed));
        }
        let now = self.host_samples() + offset;
        SampleTime(self.0.latest.fetch_max(now, Relaxed).max(now))
    }

    pub(super) fn kind(&self) -> ClockKind {
        self.0.kind
    }

    pub(super) fn host_samples(&self) -> i64 {
        (self.0.started.elapsed().as_secs_f64() * self.0.sample_rate) as i64
    }

    pub(super) fn follow(&self, anchor: &Anchor) {
        self.0.offset.store(anchor.timeline(0), Relaxed);
    }

    pub(super) fn reach(&self, handed_out: i64) {
        self.0.latest.fetch_max(handed_out, Relaxed);
    }
}

/// Ties the timeline to host time. A packet can come late but never early, so the promptest one rules.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Anchor {
    offset: f64,
}

impl Anchor {
    /// The anchor yields by this share of the samples read, to follow a crystal slower than the host's.
    const DRIFT: f64 = 300e-6;

    pub fn new(timeline: i64, host: i64) -> Self {
        Self { offset: (timeline - host) as f64 }
    }

    pub fn observe(&mut self, packet_end: i64, length: usize, host: i64) {
        self.offset = (self.offset - Self::DRIFT * length as f64).max((packet_end - host) as f64);
    }

    pub fn timeline(&self, host: i64) -> i64 {
        host + self.offset.round() as i64
    }
}
