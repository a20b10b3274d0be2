//! The distribution of the measured age, as a multiple of the deadline.

use std::collections::BTreeMap;

use crate::plot::Mark;

/// Buckets are about 2% wide, and the deadline is the edge of one.
const BUCKETS_PER_OCTAVE: f64 = 32.0;

/// The count and the highest value in each bucket.
#[derive(Debug, Clone, Default)]
pub(super) struct Tail(BTreeMap<i16, (u64, f64)>);

impl Tail {
    pub(super) fn add(&mut self, ratio: f64) {
        let bucket = self.0.entry((ratio.log2() * BUCKETS_PER_OCTAVE).ceil() as i16).or_default();
        *bucket = (bucket.0 + 1, bucket.1.max(ratio));
    }

    pub(super) fn count(&self) -> u64 {
        self.0.values().map(|bucket| bucket.0).sum()
    }

    /// The share of values above each one. It is exact at its corners.
    pub(super) fn steps(&self) -> Mark {
        let (total, mut above) = (self.count() as f64, self.count());
        let mut points = Vec::new();
        for &(count, highest) in self.0.values() {
            points.extend(points.is_empty().then_some((highest, 1.0)));
            above -= count;
            // A log axis has no zero, so the last step drops to half of one case.
            points.push((highest, (above as f64).max(0.5) / total));
        }
        Mark::Steps(points)
    }
}
