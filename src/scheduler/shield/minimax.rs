//! The paper's emergency action for an empty safe set: the least largest excess over a deadline.

use std::sync::atomic::Ordering;

use super::{Projection, Shield, Solver, is_numeric, reference};
use crate::scheduler::SafeSet;
use crate::scheduler::safe_set::FEASIBILITY_TOLERANCE;

/// The least excess is widened by this many slots, so that the set it leaves is never empty by
/// rounding.
const WIDENING: f64 = 1e-8;

impl Shield {
    /// Writes the action that minimises the largest excess A·(θ − C x), to about 1e-6 slots. Where
    /// several do, it is the one nearest to `proposal`. For the paper's emergency action, build
    /// `set` without margins.
    ///
    /// It returns `Solved` or `GaveUp`.
    pub fn minimax(
        &mut self,
        set: &SafeSet,
        ages: &[f64],
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        let aged = ages.len() == set.sensors() && ages.iter().all(|age| (1.0..1e100).contains(age));
        if !aged || !self.fits(set, proposal, action) {
            return Projection::GaveUp;
        }
        let excess = match (self.solver, set.as_diagonal()) {
            (Solver::Fast, Some(service)) => Some(least_diagonal_excess(set, service, ages)),
            (Solver::Fast, None) => {
                // In units of the youngest age, the excess has entries like the service's.
                let youngest = ages.iter().copied().fold(f64::INFINITY, f64::min);
                let gives = self.emergency.held.gives.iter_mut();
                gives.zip(ages).for_each(|(give, age)| *give = youngest / age);
                self.emergency.reserve(set);
                let outcome = match self.vertex.solve(set, &mut self.emergency.held, action) {
                    true => Projection::Solved,
                    false => self.emergency.solve_or_retry(set, proposal, action),
                };
                match outcome {
                    Projection::Solved if self.emergency.held.excess >= 0.0 => {
                        self.in_emergency = true;
                        return Projection::Solved;
                    }
                    // The set is not empty after all.
                    Projection::Solved => Some(0.0),
                    _ => {
                        let rescued = u64::from(is_numeric(set, proposal));
                        self.rescues.fetch_add(rescued, Ordering::Relaxed);
                        None
                    }
                }
            }
            (Solver::Clarabel, _) => None,
        };
        let excess = excess
            .or_else(|| is_numeric(set, proposal).then(|| reference::least_excess(set, ages))?);
        let excess = excess.map_or(f64::INFINITY, |excess| excess.max(0.0) + WIDENING);
        let mut relaxed = std::mem::take(&mut self.relaxed);
        relaxed.clear();
        relaxed.extend(set.constraints().map(|(_, item, least)| least - excess / ages[item]));
        let outcome = self.project(&SafeSet { thresholds: &relaxed, ..*set }, proposal, action);
        self.relaxed = relaxed;
        if outcome == Projection::Solved && excess.is_finite() {
            return outcome;
        }
        // The slot must still be filled.
        self.diagonal.project_on_limits(set, proposal, action);
        Projection::GaveUp
    }
}

/// The airtime needed to hold every excess to λ is convex and piecewise linear in λ, so Newton's
/// method from below ends on the exact root.
fn least_diagonal_excess(set: &SafeSet, service: &[f64], ages: &[f64]) -> f64 {
    let links = 0..ages.len();
    let best_alone = |link: usize| {
        ages[link] * (set.thresholds[link] - service[link] * set.limits_of(link).1.min(1.0))
    };
    let mut excess = links.clone().map(best_alone).fold(0.0, f64::max);
    for _ in 0..=ages.len() {
        let (mut airtime, mut slope) = (0.0, 0.0);
        for link in links.clone() {
            let needed = (set.thresholds[link] - excess / ages[link]) / service[link];
            let lower = set.limits_of(link).0;
            if service[link] > 0.0 && needed > lower {
                airtime += needed;
                slope += 1.0 / (ages[link] * service[link]);
            } else {
                airtime += lower;
            }
        }
        let step = if slope > 0.0 { (airtime - 1.0) / slope } else { 0.0 };
        excess += step.max(0.0);
        if airtime <= 1.0 + FEASIBILITY_TOLERANCE / 10.0 || excess + step == excess {
            break;
        }
    }
    excess
}
