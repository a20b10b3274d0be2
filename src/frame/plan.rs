//! One slot's plan: what a beacon announces.

use std::ops::Range;

use super::{Layout, Slot};

/// Who sends which cells in one slot, and when.
#[derive(Debug, Clone, PartialEq)]
pub(crate) struct Plan {
    pub(crate) slot: Slot,
    /// Samples between bursts.
    pub(crate) guard: usize,
    /// n of each sensor.
    pub(crate) grant: Vec<usize>,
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
    /// Its cells' places among the slot's.
    pub(crate) cells: Range<usize>,
}

impl Plan {
    /// A slot of pilots alone.
    pub(crate) fn empty(layout: &Layout) -> Self {
        Self {
            slot: Slot(-1),
            guard: layout.widest_guard(),
            grant: vec![0; layout.sensors],
            indices: Vec::with_capacity(layout.cells),
            advances: vec![None; layout.sensors],
            ranging: None,
        }
    }

    pub(crate) fn bursts<'a>(&'a self, layout: &'a Layout) -> impl Iterator<Item = Burst> + 'a {
        self.grant.iter().enumerate().scan(0, move |before, (sensor, &cells)| {
            let start = layout.burst_start(self.guard, sensor, *before);
            *before += cells;
            Some(Burst { sensor, start, cells: *before - cells..*before })
        })
    }
}
