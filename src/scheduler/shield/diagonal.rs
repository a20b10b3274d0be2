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
            *lower = if least > NEGLIGIBLE { least / service } else { 0.0 };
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
        let room = 1.0 - self.lower.iter().sum::<f64>();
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
        self.level(set, 1.0 - self.lower.iter().sum::<f64>(), proposal, action);
    }

    /// Writes the projection above `self.lower`, and returns its sum.
    #[inline]
    fn level(&mut self, set: &SafeSet, room: f64, proposal: &[f64], action: &mut [f64]) -> f64 {
        action.iter_mut().zip(proposal).for_each(|(share, proposed)| *share = *proposed);
        let total = self.level_in_place(set, room, action);
        if (total - 1.0).abs() <= NEGLIGIBLE {
            return total;
        }
        // A far proposal leaves its rounding error in the shares. From nearby there is none.
        self.level_in_place(set, room, action)
    }

    #[inline]
    fn level_in_place(&mut self, set: &SafeSet, room: f64, shares: &mut [f64]) -> f64 {
        let lower = &self.lower[..shares.len()];
        let mut level = simplex::level_above(shares, |link| lower[link], room.max(0.0));
        if let Some((_, upper)) = set.limits
            && shares.iter().zip(upper).any(|(share, upper)| share - level > *upper)
        {
            level = simplex::level_between(shares, lower, upper, &mut self.corners);
            for (share, upper) in shares.iter_mut().zip(upper) {
                *share = (*share - level).min(*upper);
            }
            level = 0.0;
        }
        let mut total = 0.0;
        for (share, &lower) in shares.iter_mut().zip(lower) {
            // Written so that a NaN reaches the total.
            *share = if *share - level < lower { lower } else { *share - level };
            total += *share;
        }
        total
    }
}
