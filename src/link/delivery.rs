//! Watches whether cells arrive as often as their pilots promise.
//!
//! A jammer that spares pilots is invisible in the SNR, and so is some of a transmitter's error floor.
//! They show only here.

use super::erasure::STANDARD_ERRORS;

/// A shortfall of fewer cells than this is taken for chance.
const CHANCE_CELLS: f64 = 2.5;
/// A run of deliveries this unlikely under the long record shows that the trouble has ended.
const UNLIKELY: f64 = 1e-3;

/// Fading sums of the cells promised and the cells delivered.
#[derive(Debug, Clone, Copy)]
struct Memory {
    keep_per_cell: f64,
    /// Without this a link that is given no cells could never clear its name.
    keep_per_slot: f64,
    promised: f64,
    delivered: f64,
}

impl Memory {
    fn new(cells: f64, slots: f64) -> Self {
        let (keep_per_cell, keep_per_slot) = (1.0 - 1.0 / cells, 1.0 - 1.0 / slots);
        Self { keep_per_cell, keep_per_slot, promised: 0.0, delivered: 0.0 }
    }

    fn add(&mut self, sent: usize, promised: f64, delivered: usize) {
        let keep = self.keep_per_cell.powi(sent as i32);
        self.promised = keep * self.promised + promised;
        self.delivered = keep * self.delivered + delivered as f64;
    }

    fn ratio(&self) -> f64 {
        if self.promised - self.delivered > CHANCE_CELLS {
            self.delivered / self.promised
        } else {
            1.0
        }
    }

    fn ratio_lower(&self) -> f64 {
        let ratio = self.ratio();
        if ratio == 1.0 {
            return ratio;
        }
        (ratio - STANDARD_ERRORS * (ratio * (1.0 - ratio) / self.promised).sqrt()).max(0.0)
    }
}

/// One link's record at one rate.
#[derive(Debug, Clone, Copy)]
pub(super) struct Delivery {
    short: Memory,
    long: Memory,
    /// Cells delivered since the last loss.
    run: usize,
}

impl Delivery {
    pub(super) fn new() -> Self {
        Self { short: Memory::new(16.0, 50.0), long: Memory::new(256.0, 200.0), run: 0 }
    }

    pub(super) fn pass_slot(&mut self) {
        for memory in [&mut self.short, &mut self.long] {
            // Left to fade for ever, the sums would end as slow denormal numbers.
            let keep = if memory.promised > 1e-3 { memory.keep_per_slot } else { 0.0 };
            (memory.promised, memory.delivered) = (keep * memory.promised, keep * memory.delivered);
        }
    }

    /// Takes one slot, in which the pilot promised each of `sent` cells a chance of `success`.
    pub(super) fn observe(&mut self, sent: usize, success: f64, delivered: usize) {
        self.short.add(sent, sent as f64 * success, delivered);
        self.long.add(sent, sent as f64 * success, delivered);
        self.run = if delivered == sent { (self.run + sent).min(1 << 20) } else { 0 };
        let ratio = self.ratio();
        if self.run >= 3 && ratio < 1.0 && ratio.powi(self.run as i32) < UNLIKELY {
            for memory in [&mut self.short, &mut self.long] {
                (memory.promised, memory.delivered) = (0.0, 0.0);
            }
        }
    }

    /// The share of what pilots promise that is being delivered.
    pub(super) fn ratio(&self) -> f64 {
        self.short.ratio().min(self.long.ratio())
    }

    pub(super) fn ratio_lower(&self) -> f64 {
        self.short.ratio_lower().min(self.long.ratio_lower())
    }
}
