//! One slot's plan: what a beacon announces.

use std::ops::Range;

use freshair_radio::phy::Rate;

use super::{Layout, Slot};

/// The index of a cell that a beacon granted without naming it.
pub(crate) const ANY_INDEX: u16 = u16::MAX;

/// Who sends which cells in one slot, and when.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Plan {
    pub(crate) slot: Slot,
    /// Samples between bursts.
    pub(crate) guard: usize,
    /// n and ρ of each sensor: it sends ⌊n·ρ⌋ cells in n places.
    pub(crate) grant: Vec<usize>,
    pub(crate) rates: Vec<Rate>,
    /// Which cell of its update each granted cell is, sensor after sensor.
    pub(crate) indices: Vec<u16>,
    /// How early each node sends, in quarter samples; `None` until it has been ranged.
    pub(crate) advances: Vec<Option<i16>>,
    /// The node that may use the ranging window.
    pub(crate) ranging: Option<usize>,
}

/// One sensor's part of a plan.
#[derive(Debug, Clone)]
pub(crate) struct Burst {
    pub(crate) sensor: usize,
    /// From the slot's start, in samples.
    pub(crate) start: usize,
    pub(crate) places: usize,
    pub(crate) rate: Rate,
    /// Its cells' positions among the slot's.
    pub(crate) cells: Range<usize>,
}

impl Plan {
    /// A slot of pilots alone.
    pub(crate) fn empty(layout: &Layout) -> Self {
        Self {
            slot: Slot(-1),
            guard: layout.widest_guard(),
            grant: vec![0; layout.sensors],
            rates: vec![Rate::BASE; layout.sensors],
            indices: Vec::with_capacity(layout.most_cells()),
            advances: vec![None; layout.sensors],
            ranging: None,
        }
    }

    pub(crate) fn bursts<'a>(&'a self, layout: &'a Layout) -> impl Iterator<Item = Burst> + 'a {
        let grants = self.grant.iter().zip(&self.rates).enumerate();
        grants.scan((0, 0), move |(taken, sent), (sensor, (&places, &rate))| {
            let start = layout.burst_start(self.guard, sensor, *taken);
            let cells = *sent..*sent + rate.cells_in(places);
            (*taken, *sent) = (*taken + places, cells.end);
            Some(Burst { sensor, start, places, rate, cells })
        })
    }

    /// Copies `other` into the storage that this already has.
    pub(crate) fn copy_from(&mut self, other: &Self) {
        (self.slot, self.guard, self.ranging) = (other.slot, other.guard, other.ranging);
        self.grant.clone_from(&other.grant);
        self.rates.clone_from(&other.rates);
        self.indices.clone_from(&other.indices);
        self.advances.clone_from(&other.advances);
    }
}
