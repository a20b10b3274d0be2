//! The exact shield for independent sensors, whose constraints are lower bounds on the shares.

use super::Projection;
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;
use crate::scheduler::{SafeSet, simplex};

#[derive(Debug)]
pub(super) struct Diagonal {
    lower: Vec<f64>,
    corners: Vec<f64>,
}

impl Diagonal {
    pub(super) fn new(sensors: usize) -> Self {
        Self { lower: Vec::with_capacity(sensors), corners: Vec::with_capacity(2 * sensors) }
    }

    pub(super) fn project(
        &mut self,
        set: &SafeSet,
        service: &[f64],
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        self.lower.clear();
        for (link, (&least, &service)) in set.thresholds.iter().zip(service).enumerate() {
            let needed = if least > 0.0 { least / service } else { 0.0 };
            let (lower, upper) = set.limits_of(link);
            if needed > upper + FEASIBILITY_TOLERANCE {
                return Projection::Empty;
            }
            self.lower.push(needed.max(lower));
        }
        let lower = &self.lower;
        let room = 1.0 - lower.iter().sum::<f64>();
        if room < -FEASIBILITY_TOLERANCE {
            return Projection::Empty;
        }
        let level = match set.limits {
            None => simplex::level_above(proposal, |link| lower[link], room.max(0.0)),
            Some((_, upper)) if upper.iter().sum::<f64>() < 1.0 - FEASIBILITY_TOLERANCE => {
                return Projection::Empty;
            }
            Some((_, upper)) => simplex::level_between(proposal, lower, upper, &mut self.corners),
        };
        for (link, share) in action.iter_mut().enumerate() {
            *share = (proposal[link] - level).min(set.limits_of(link).1).max(lower[link]);
        }
        if set.violation(action) <= FEASIBILITY_TOLERANCE {
            Projection::Solved
        } else {
            Projection::GaveUp
        }
    }
}
