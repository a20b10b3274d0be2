//! What the recorder thread shows of a run in progress. The radio threads never touch it.

use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use super::{Entry, Stage, StageTimes};

/// The upper ends of the latency buckets, in microseconds. One more takes the rest.
pub(crate) const BUCKETS_US: [u64; 16] = [
    10, 20, 50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000, 100_000, 200_000,
    500_000, 1_000_000,
];

/// A coarse histogram of one stage, which is cheap to copy.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Buckets {
    pub(crate) counts: [u64; BUCKETS_US.len() + 1],
    pub(crate) sum: Duration,
}

/// The histograms so far, in the order of [`Stage::ALL`].
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct StageBuckets(pub(crate) [Buckets; Stage::ALL.len()]);

impl StageBuckets {
    pub(super) fn add(&mut self, times: &StageTimes) {
        for (stage, buckets) in Stage::ALL.into_iter().zip(&mut self.0) {
            let Some(time) = times.get(stage) else { continue };
            buckets.counts[BUCKETS_US.partition_point(|us| Duration::from_micros(*us) < time)] += 1;
            buckets.sum += time;
        }
    }
}

#[derive(Debug, Clone, Default)]
pub(crate) struct Watch(Arc<Mutex<Option<(Entry, StageBuckets)>>>);

impl Watch {
    /// The latest recorded slot. `None` during the warm-up.
    pub(crate) fn latest(&self) -> Option<Entry> {
        self.with_latency().map(|(entry, _)| entry)
    }

    pub(crate) fn with_latency(&self) -> Option<(Entry, StageBuckets)> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Never waits: a slot that finds a reader at work is not shown.
    pub(super) fn show(&self, entry: &Entry, buckets: &StageBuckets) {
        if let Ok(mut latest) = self.0.try_lock() {
            *latest = Some((entry.clone(), *buckets));
        }
    }
}
