//! A series of any length in a fixed number of bins, each with its extremes, so no peak is lost.

use crate::plot::Mark;

const MOST_BINS: usize = 512;

#[derive(Debug, Clone, Copy)]
pub(super) struct Bin {
    pub(super) low: f64,
    pub(super) high: f64,
    sum: f64,
    count: f64,
}

impl Bin {
    /// `min` and `max` pass over NaN, and a chart leaves a gap for it.
    const EMPTY: Self = Self { low: f64::NAN, high: f64::NAN, sum: 0.0, count: 0.0 };

    fn join(self, other: &Self) -> Self {
        Self {
            low: self.low.min(other.low),
            high: self.high.max(other.high),
            sum: self.sum + other.sum,
            count: self.count + other.count,
        }
    }

    pub(super) fn mean(&self) -> f64 {
        self.sum / self.count
    }
}

#[derive(Debug, Clone, Default)]
pub(super) struct Envelope {
    bins: Vec<Bin>,
    /// A bin holds 2 to this power of slots.
    doublings: u32,
    last_slot: u64,
}

impl Envelope {
    pub(super) fn add(&mut self, slot: u64, value: f64) {
        if !value.is_finite() {
            return;
        }
        while slot >> self.doublings >= MOST_BINS as u64 {
            let pairs = self.bins.chunks(2);
            self.bins = pairs.map(|pair| pair.iter().fold(Bin::EMPTY, Bin::join)).collect();
            self.doublings += 1;
        }
        let index = (slot >> self.doublings) as usize;
        self.bins.resize(self.bins.len().max(index + 1), Bin::EMPTY);
        let one = Bin { low: value, high: value, sum: value, count: 1.0 };
        self.bins[index] = self.bins[index].join(&one);
        self.last_slot = slot;
    }

    pub(super) fn slots_per_bin(&self) -> u64 {
        1 << self.doublings
    }

    pub(super) fn whole(&self) -> Bin {
        self.bins.iter().fold(Bin::EMPTY, Bin::join)
    }

    /// Each bin, with the time of its middle.
    fn timed(&self, slot_s: f64) -> impl Iterator<Item = (f64, &Bin)> {
        let (width, end) = (self.slots_per_bin() as f64, self.last_slot as f64 + 1.0);
        self.bins.iter().enumerate().map(move |(index, bin)| {
            let start = index as f64 * width;
            (f64::midpoint(start, (start + width).min(end)) * slot_s, bin)
        })
    }

    pub(super) fn line(&self, slot_s: f64, value: impl Fn(&Bin) -> f64) -> Mark {
        Mark::Line(self.timed(slot_s).map(|(time, bin)| (time, value(bin))).collect())
    }

    pub(super) fn band(&self, slot_s: f64) -> Mark {
        Mark::Band(self.timed(slot_s).map(|(time, bin)| (time, bin.low, bin.high)).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_million_slots_keep_each_lone_peak_in_its_place() {
        let mut envelope = Envelope::default();
        let peaks = [(3, 9.0), (500_001, 7.0), (999_999, 8.0)];
        for slot in 0..1_000_000 {
            envelope.add(slot, peaks.iter().find(|peak| peak.0 == slot).map_or(1.0, |peak| peak.1));
        }
        assert!(envelope.bins.len() <= MOST_BINS);
        let kept: Vec<_> = envelope.timed(1.0).filter(|(_, bin)| bin.high > 1.0).collect();
        assert_eq!(kept.len(), peaks.len());
        for ((time, bin), (slot, height)) in kept.into_iter().zip(peaks) {
            assert_eq!((bin.low, bin.high), (1.0, height));
            assert!((time - slot as f64).abs() <= envelope.slots_per_bin() as f64 / 2.0);
        }
    }
}
