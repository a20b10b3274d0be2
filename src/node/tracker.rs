//! A node's model of the controller's clock, fitted to the beacons' arrivals.

use crate::frame::Slot;

/// The fit weighs about this many of the latest beacons.
const MEMORY: f64 = 64.0;
/// The slot's length is not believed to be off by more than this; a noisy first pair could say so.
const MOST_DRIFT: f64 = 2e-4;

/// A straight line through the arrivals, by recursive least squares, and the mean carrier offset.
#[derive(Debug, Clone, Copy)]
pub(super) struct Tracker {
    slot: Slot,
    /// When that slot's beacon arrived, in the node's own samples.
    arrival: f64,
    nominal_period: f64,
    period: f64,
    /// The beacon's carrier offset, in radians a sample.
    pub(super) cfo: f64,
    pub(super) beacons: u32,
}

impl Tracker {
    pub(super) fn new(slot: Slot, arrival: f64, cfo: f64, slot_samples: usize) -> Self {
        let period = slot_samples as f64;
        Self { slot, arrival, nominal_period: period, period, cfo, beacons: 1 }
    }

    pub(super) fn arrival_of(&self, slot: Slot) -> f64 {
        self.arrival + (slot.0 - self.slot.0) as f64 * self.period
    }

    /// The node's samples in one of the controller's.
    pub(super) fn ratio(&self) -> f64 {
        self.period / self.nominal_period
    }

    pub(super) fn update(&mut self, slot: Slot, arrival: f64, cfo: f64) {
        self.beacons = self.beacons.saturating_add(1);
        let count = f64::from(self.beacons).min(MEMORY);
        let predicted = self.arrival_of(slot);
        let step = (arrival - predicted) / (count * (count + 1.0));
        self.arrival = predicted + 2.0 * (2.0 * count - 1.0) * step;
        let period = self.period + 6.0 * step / (slot.0 - self.slot.0).max(1) as f64;
        let drift = self.nominal_period * MOST_DRIFT;
        self.period = period.clamp(self.nominal_period - drift, self.nominal_period + drift);
        self.cfo += (cfo - self.cfo) / count.min(MEMORY / 4.0);
        self.slot = slot;
    }
}
