//! The paper's emergency action for an empty safe set: the least largest excess over a deadline.

use super::active_set::Relief;
use super::{Projection, Shield, Solver, is_numeric, reference};
use crate::scheduler::SafeSet;

/// The least excess is widened by this many slots, so that the set it leaves is never empty by
/// rounding.
const WIDENING: f64 = 1e-8;

impl Shield {
    /// Writes the action that minimises the largest excess A·(θ − C x), to about 1e-8 slots. Where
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
        let aged = ages.len() == set.sensors() && ages.iter().all(|age| *age > 0.0);
        if !aged || !self.fits(set, proposal, action) {
            return Projection::GaveUp;
        }
        let excess = match (self.solver, set.as_diagonal()) {
            (Solver::Fast, Some(service)) => Some(least_diagonal_excess(set, service, ages)),
            (Solver::Fast, None) => {
                let amount = least_excess_alone(set, ages) + WIDENING;
                let relief =
                    Relief { ages: Some(ages), amount, widening: WIDENING, most: f64::MAX };
                if self.solve_coupled(set, relief, proposal, action) == Projection::Solved {
                    return Projection::Solved;
                }
                self.rescues += u64::from(is_numeric(set, proposal));
                None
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

/// The largest excess that some item has even when the whole slot serves it.
fn least_excess_alone(set: &SafeSet, ages: &[f64]) -> f64 {
    let excesses = set.constraints().map(|(service, item, least)| {
        ages[item] * (least - service.entries(item).map(|entry| entry.1).fold(0.0, f64::max))
    });
    excesses.fold(0.0, f64::max)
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
        if airtime <= 1.0 || slope == 0.0 {
            break;
        }
        excess += (airtime - 1.0) / slope;
    }
    excess
}
