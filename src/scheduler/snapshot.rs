//! A situation that owns its numbers, so that it can outlive its slot or cross to another thread.

use super::{Canonical, CellAges, SafeSet, Service, Situation};

/// The slices of a situation, each with one entry for each sensor.
const SLICES: usize = 9;

/// A copy of a [`Situation`]. Of a finite list of matrices it keeps the first.
#[derive(Debug, Clone)]
pub struct Snapshot {
    slot: u64,
    places: usize,
    service: Service,
    slices: Vec<f64>,
    /// Every cell's age, item after item, and where each item's cells end. Empty without a radio.
    cell_ages: Vec<f64>,
    cell_ends: Vec<usize>,
}

impl Snapshot {
    /// One that takes situations with this pattern and this many cells without allocating.
    pub(crate) fn with_room(pattern: &Service, cells: usize) -> Self {
        let sensors = pattern.sensors();
        Self {
            slot: 0,
            places: 0,
            service: pattern.clone(),
            slices: vec![0.0; SLICES * sensors],
            cell_ages: Vec::with_capacity(cells),
            cell_ends: Vec::with_capacity(sensors),
        }
    }

    /// A copy of `situation`.
    pub fn of(situation: &Situation) -> Self {
        let mut copy = Self::with_room(situation.service, 0);
        copy.copy_from(situation);
        copy
    }

    /// Becomes a copy of `situation`, which is of the same network.
    pub fn copy_from(&mut self, situation: &Situation) {
        let sensors = situation.ages.len();
        let slices: [&[f64]; SLICES] = [
            situation.ages,
            situation.deadlines,
            situation.weights,
            situation.useful_shares,
            situation.measured_ages,
            situation.measured_deadlines,
            situation.delivery,
            situation.rates,
            &situation.safe_set.thresholds[..sensors],
        ];
        self.slices.clear();
        slices.into_iter().for_each(|slice| self.slices.extend_from_slice(slice));
        (self.slot, self.places) = (situation.slot, situation.places);
        self.service.copy_from(situation.service);
        self.cell_ages.clear();
        self.cell_ends.clear();
        let Some(cells) = situation.cells else { return };
        for item in 0..sensors {
            cells.append(item, &mut self.cell_ages);
            self.cell_ends.push(self.cell_ages.len());
        }
    }

    fn slice(&self, index: usize) -> &[f64] {
        let sensors = self.service.sensors();
        &self.slices[index * sensors..][..sensors]
    }

    /// θ: the least refresh of each item that keeps its model deadline.
    pub fn thresholds(&self) -> &[f64] {
        self.slice(8)
    }

    /// The situation that was copied.
    pub fn situation(&self) -> Situation<'_> {
        let services = std::slice::from_ref(&self.service);
        Situation {
            slot: self.slot,
            ages: self.slice(0),
            deadlines: self.slice(1),
            weights: self.slice(2),
            service: &self.service,
            useful_shares: self.slice(3),
            measured_ages: self.slice(4),
            measured_deadlines: self.slice(5),
            delivery: self.slice(6),
            rates: self.slice(7),
            places: self.places,
            safe_set: SafeSet { services, thresholds: self.thresholds(), limits: None },
            loss: &Canonical,
            cells: (!self.cell_ends.is_empty()).then_some(self as &dyn CellAges),
        }
    }
}

impl CellAges for Snapshot {
    fn cell_age(&self, item: usize, rank: usize) -> Option<f64> {
        let start = item.checked_sub(1).map_or(0, |before| self.cell_ends[before]);
        self.cell_ages[start..self.cell_ends[item]].get(rank).copied()
    }
}
