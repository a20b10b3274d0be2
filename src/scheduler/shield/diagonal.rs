//! The exact shield for independent sensors, whose constraints are lower bounds on the shares.

use super::Projection;
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;
use crate::scheduler::{SafeSet, simplex};

/// A threshold or an error in the sum under this is rounding error.
const NEGLIGIBLE: f64 = 3e-14;

#[derive(Debug)]
pub(super) struct Diagonal {
    lower: Vec<f64>,
    corners: Vec<f64>,
}

impl Diagonal {
    pub(super) fn new(sensors: usize) -> Self {
        Self { lower: vec![0.0; sensors], corners: Vec::with_capacity(2 * sensors) }
    }

    #[inline]
    pub(super) fn project(
        &mut self,
        set: &SafeSet,
        service: &[f64],
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        let rows = || set.thresholds.iter().zip(service);
        for (lower, (&least, &service)) in self.lower.iter_mut().zip(rows()) {
            let needed = least / service;
            *lower = if least > NEGLIGIBLE { needed } else { 0.0 };
        }
        if let Some((lower, upper)) = set.limits {
            let mut fits = set.reachable_total().is_some();
            for ((needed, lower), upper) in self.lower.iter_mut().zip(lower).zip(upper) {
                *needed = needed.max(*lower);
                fits &= *needed <= upper + FEASIBILITY_TOLERANCE / 2.0;
            }
            if !fits {
                return Projection::Empty;
            }
        }
        let room = 1.0 - simplex::sum(&self.lower);
        if room < -FEASIBILITY_TOLERANCE / 2.0 {
            return Projection::Empty;
        }
        let total = self.level(set, room, proposal, action);
        // The limits hold by construction.
        let met = rows().zip(&*action).fold(true, |met, ((least, service), share)| {
            met & (least - service * share <= FEASIBILITY_TOLERANCE)
        });
        if met && (total - 1.0).abs() <= FEASIBILITY_TOLERANCE {
            Projection::Solved
        } else {
            Projection::GaveUp
        }
    }

    /// Projects onto the simplex and the limits alone.
    pub(super) fn project_on_limits(
        &mut self,
        set: &SafeSet,
        proposal: &[f64],
        action: &mut [f64],
    ) {
        for (link, lower) in self.lower.iter_mut().enumerate() {
            *lower = set.limits_of(link).0;
        }
        self.level(set, 1.0 - simplex::sum(&self.lower), proposal, action);
    }

    /// Writes the projection above `self.lower`, and returns its sum.
    #[inline(always)]
    fn level(&mut self, set: &SafeSet, room: f64, proposal: &[f64], action: &mut [f64]) -> f64 {
        for ((height, share), lower) in action.iter_mut().zip(proposal).zip(&self.lower) {
            *height = share - lower;
        }
        let total = self.level_heights(set, room, action);
        if (total - 1.0).abs() <= NEGLIGIBLE { total } else { self.level_again(set, room, action) }
    }

    /// A far proposal leaves its rounding error in the shares. From nearby there is none.
    #[cold]
    fn level_again(&mut self, set: &SafeSet, room: f64, shares: &mut [f64]) -> f64 {
        shares.iter_mut().zip(&self.lower).for_each(|(share, lower)| *share -= lower);
        self.level_heights(set, room, shares)
    }

    /// Turns heights above the lower limits into shares, and returns their sum.
    #[inline(always)]
    fn level_heights(&mut self, set: &SafeSet, room: f64, heights: &mut [f64]) -> f64 {
        // A learner proposes near its last action, so the level is usually near 0.
        let mut level = simplex::level_above(heights, if room > 0.0 { room } else { 0.0 }, 0.0);
        if let Some((_, upper)) = set.limits {
            level = self.cap(upper, level, heights);
        }
        for (share, lower) in heights.iter_mut().zip(&self.lower) {
            // Written so that a NaN reaches the sum.
            *share = lower + if *share < level { 0.0 } else { *share - level };
        }
        simplex::sum(heights)
    }

    /// If `level` leaves a share over its upper limit, levels the heights between both limits
    /// instead. Returns the level that is still to be taken off.
    fn cap(&mut self, upper: &[f64], level: f64, heights: &mut [f64]) -> f64 {
        let limits = || self.lower.iter().zip(upper);
        if heights.iter().zip(limits()).all(|(height, (low, high))| height - level <= high - low) {
            return level;
        }
        heights.iter_mut().zip(&self.lower).for_each(|(height, lower)| *height += lower);
        let level = simplex::level_between(heights, &self.lower, upper, &mut self.corners);
        for (height, (lower, upper)) in heights.iter_mut().zip(limits()) {
            *height = (*height - level).min(*upper) - lower;
        }
        0.0
    }
}
