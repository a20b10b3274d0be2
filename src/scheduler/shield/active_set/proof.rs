//! Proofs that a set is empty.

use super::{ActiveSet, Constraint, DRIFT, RELIEF_STEP};
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;
use crate::scheduler::shield::working_set::{Link, Row};
use crate::scheduler::{Projection, SafeSet};

/// A set that is proven to need more relief than this is empty.
const MOST_RELIEF: f64 = FEASIBILITY_TOLERANCE / 2.0;

impl ActiveSet {
    /// Lowers the thresholds by what a contradiction proves necessary, or finds the set empty.
    pub(super) fn give_way(
        &mut self,
        set: &SafeSet,
        entering: Constraint,
    ) -> Result<(), Projection> {
        let entering = match entering {
            Constraint::Row { matrix, item } => Some((Row::new(matrix, item), 1.0)),
            Constraint::Limit { .. } => None,
        };
        let rates = &self.rates.as_slice()[1..];
        let held = self.held.rows.iter().zip(rates).map(|(row, rate)| (*row, -rate));
        let needed =
            proven_shortfall(set, held.chain(entering), Some(self.rates[0]), &mut self.held.links);
        if needed > MOST_RELIEF {
            return Err(Projection::Empty);
        }
        self.relieve(set, self.relief.max(needed) + RELIEF_STEP);
        if self.relief < FEASIBILITY_TOLERANCE { Ok(()) } else { Err(Projection::GaveUp) }
    }

    /// Whether the present multipliers prove `set` empty. The last emergency's do for as long as an
    /// overload is deep.
    pub(in crate::scheduler::shield) fn proves_empty(&mut self, set: &SafeSet) -> bool {
        let sensors = set.sensors();
        let rows = self.held.rows.iter().filter(|row| row.index(sensors) < set.thresholds.len());
        let weighted = rows.map(|row| (*row, row.multiplier));
        proven_shortfall(set, weighted, None, &mut self.held.links) > DRIFT
    }
}

/// An amount by which every action falls short in one of `rows` at least.
///
/// It compares the weighted sum of their thresholds with the most that the weighted sum of their
/// services can be. That holds for any weights, however inexact.
pub(in crate::scheduler::shield) fn proven_shortfall(
    set: &SafeSet,
    rows: impl Iterator<Item = (Row, f64)>,
    level: Option<f64>,
    links: &mut [Link],
) -> f64 {
    links.iter_mut().for_each(|link| link.slope = 0.0);
    let (mut gap, mut weights) = (0.0, 0.0);
    for (row, weight) in rows.filter(|row| row.1 > 0.0) {
        gap += weight * set.thresholds[row.index(links.len())];
        weights += weight;
        row.entries(set.services).for_each(|(at, value)| links[at].slope += weight * value);
    }
    // The shares sum to 1, so any level can be taken off the slopes. The free shares' is a good one.
    let level = level
        .unwrap_or_else(|| links.iter().map(|link| link.slope * link.free).fold(0.0, f64::max));
    for (index, link) in links.iter().enumerate() {
        let (lower, upper) = set.limits_of(index);
        gap -= (link.slope - level) * if link.slope > level { upper.min(1.0) } else { lower };
    }
    if weights > 0.0 { (gap - level) / weights } else { 0.0 }
}
