//! The paper's emergency action for an empty safe set: the least largest excess over a deadline.

use super::{Projection, Shield, reference};
use crate::scheduler::{SafeSet, simplex};

/// The least excess is widened by this many slots, so that the set it leaves is never empty by
/// rounding.
const WIDENING: f64 = 1e-8;

impl Shield {
    /// Writes the action that minimises the largest excess. Where several do, it is the one
    /// nearest to `proposal`. `set` must be free of margins, and its limits must admit an action.
    pub(crate) fn minimax(
        &mut self,
        set: &SafeSet,
        ages: &[f64],
        proposal: &[f64],
        action: &mut [f64],
    ) {
        let excess = match set.as_diagonal() {
            Some(service) => Some(least_diagonal_excess(set, service, ages)),
            None => reference::least_excess(set, ages),
        };
        let excess = excess.map_or(f64::INFINITY, |excess| excess.max(0.0) + WIDENING);
        let mut relaxed = std::mem::take(&mut self.relaxed);
        relaxed.clear();
        relaxed.extend(set.constraints().map(|(_, item, least)| least - excess / ages[item]));
        let widened = SafeSet { thresholds: &relaxed, ..*set };
        if self.project(&widened, proposal, action) != Projection::Solved {
            action.copy_from_slice(proposal);
            simplex::project(action);
        }
        self.relaxed = relaxed;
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
        if airtime <= 1.0 || slope == 0.0 {
            break;
        }
        excess += (airtime - 1.0) / slope;
    }
    excess
}
