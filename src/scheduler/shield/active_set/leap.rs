//! The first try at a projection: Newton steps that each change many constraints at once.
//!
//! Each leap meets the held constraints, lets go of all that pull the wrong way, and takes in all
//! that are broken. That usually ends in two or three leaps, where one change at a time takes
//! dozens of steps. It can also cycle, so the leaps are few, and the sure method goes on from them.

use std::hint::select_unpredictable;

use super::{ActiveSet, NEGATIVE, NEGLIGIBLE, POOR_START, RESIDUAL};
use crate::scheduler::shield::working_set::{Row, WorkingSet};
use crate::scheduler::{Projection, SafeSet, simplex};

const MOST_LEAPS: usize = 8;
/// After this many, each leap's multipliers are tried as a proof that the set is empty.
const HOPEFUL_LEAPS: usize = 3;

impl ActiveSet {
    /// Returns `Solved` if `action` meets the optimality conditions, and `Empty` on a proof. Else the
    /// working set is left factorised.
    #[inline]
    pub(super) fn leap(
        &mut self,
        set: &SafeSet,
        proposal: &[f64],
        action: &mut [f64],
    ) -> Option<Projection> {
        for leap in 0..MOST_LEAPS {
            self.find_multipliers(set, proposal);
            let (links_changed, sum) = self.place_links(action);
            if links_changed
                && let Some(limits) = set.limits
                && self.held.free_links <= self.held.rows.len()
            {
                self.level_between(limits, action);
            }
            let rows_changed = self.choose_rows(set, action);
            if !links_changed && !rows_changed {
                if self.is_exact(set, action, sum) {
                    return Some(Projection::Solved);
                }
                break;
            }
            if leap >= HOPEFUL_LEAPS && self.proves_empty(set) {
                return Some(Projection::Empty);
            }
            self.held.keep_one_free();
            self.held.refactor(set.services, POOR_START);
        }
        self.held.links.iter_mut().for_each(|link| link.hold(link.side));
        None
    }

    /// Sets the multipliers, and the pulls, that meet the held constraints.
    #[inline]
    fn find_multipliers(&mut self, set: &SafeSet, proposal: &[f64]) {
        let WorkingSet { links, rows, factor, column, .. } = &mut self.held;
        let (links, column) = (&mut links[..], &mut column.as_mut_slice()[..=rows.len()]);
        let mut sum = 0.0;
        for (link, &share) in links.iter_mut().zip(proposal) {
            link.pull = share;
            link.share = select_unpredictable(link.side == 0.0, share, link.share);
            sum += link.share;
        }
        column[0] = self.total - sum;
        for (residual, row) in column[1..].iter_mut().zip(rows.iter()) {
            let served = row.times(set.services, |at| links[at].share);
            *residual = set.thresholds[row.index(links.len())] - served;
        }
        factor.forward(column);
        factor.backward(column);
        for (row, &multiplier) in rows.iter_mut().zip(&column[1..]) {
            row.multiplier = multiplier;
            row.entries(set.services).for_each(|(at, value)| links[at].pull += multiplier * value);
        }
    }

    /// Holds each share that is pulled past a limit, and frees the others. Returns whether that
    /// changed any, and their sum.
    #[inline]
    fn place_links(&mut self, action: &mut [f64]) -> (bool, f64) {
        let level = self.held.column[0];
        let (mut changed, mut sum, mut free) = (false, 0.0, 0.0);
        for (link, share) in self.held.links.iter_mut().zip(action) {
            let pull = link.pull + level;
            // A tie leaves a share as it is.
            let leaning = link.side * NEGLIGIBLE;
            let under = pull - leaning < link.lower - NEGLIGIBLE * link.free;
            let over = pull - leaning > link.upper + NEGLIGIBLE * link.free;
            let side = f64::from(i8::from(under) - i8::from(over));
            changed |= side != link.side;
            (link.side, link.free) = (side, 1.0 - side * side);
            let raised = if pull < link.lower { link.lower } else { pull };
            link.share = if raised > link.upper { link.upper } else { raised };
            *share = link.share;
            sum += link.share;
            free += link.free;
        }
        self.held.free_links = free as usize;
        (changed, sum)
    }

    /// With limits on both sides, Newton's step in the level can throw every share from one limit to
    /// the other and back. This finds the exact level for the present multipliers.
    fn level_between(&mut self, (lower, upper): (&[f64], &[f64]), action: &mut [f64]) {
        action.iter_mut().zip(&self.held.links).for_each(|(share, link)| *share = link.pull);
        self.held.column[0] = -simplex::level_between(action, lower, upper, &mut self.corners);
        self.place_links(action);
    }

    /// Lets go of the rows that pull the wrong way, and holds the broken ones. Returns whether
    /// there were any.
    #[inline]
    fn choose_rows(&mut self, set: &SafeSet, action: &[f64]) -> bool {
        let (rows, sensors) = (&mut self.held.rows, action.len());
        // With their targets at 0, the held rows are not taken in twice.
        self.targets.clear();
        self.targets.extend_from_slice(set.thresholds);
        let before = rows.len();
        rows.retain(|row| {
            self.targets[row.index(sensors)] = 0.0;
            row.multiplier * row.size >= NEGATIVE
        });
        let mut changed = rows.len() != before;
        for (matrix, service) in set.services.iter().enumerate() {
            for (item, &least) in self.targets[matrix * sensors..][..sensors].iter().enumerate() {
                let met =
                    least <= 0.0 || least - service.dot(item, |link| action[link]) <= NEGLIGIBLE;
                if !met {
                    changed = true;
                    if rows.len() < sensors {
                        rows.push(Row::new(matrix, item));
                    }
                }
            }
        }
        changed
    }

    /// Whether the sum and the held rows are met to rounding.
    fn is_exact(&self, set: &SafeSet, action: &[f64], sum: f64) -> bool {
        let met = |row: &Row| {
            let served = row.times(set.services, |at| action[at]);
            (set.thresholds[row.index(action.len())] - served).abs() <= RESIDUAL * row.size.min(1.0)
        };
        (sum - self.total).abs() <= NEGLIGIBLE && self.held.rows.iter().all(met)
    }
}
