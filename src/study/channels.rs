//! Reconstructions of the paper's channels, which it describes only in part.

use rand::Rng;

use crate::scheduler::{Canonical, Loss, Service, Situation};

pub(super) const SENSORS: usize = 4;
pub(super) const WEIGHTS: [f64; SENSORS] = [1.0; SENSORS];
pub(super) const TRAP_DEADLINES: [f64; SENSORS] = [6.0, 7.0, 8.0, 9.0];
/// The last link's service, which alone keeps every deadline.
const SAFE_SERVICE: f64 = 0.22;
/// The most that the other links serve. The paper does not say; this level fits its table.
const BACKGROUND: f64 = 0.05;

/// Draws one slot of the trap channel, and returns the trap: a link that refreshes each item
/// wholly or not at all.
pub(super) fn draw_trap(service: &mut Service, random: &mut impl Rng) -> usize {
    let trap = random.random_range(0..SENSORS - 1);
    service.fill(|_, link| match link {
        _ if link == SENSORS - 1 => SAFE_SERVICE,
        _ if link == trap => f64::from(random.random_bool(0.5)),
        _ => random.random_range(0.0..BACKGROUND),
    });
    trap
}

/// The canonical loss, with a gradient that is bent by Σ w·D towards one link. It is not a
/// subgradient, so no regret bound covers it.
pub(super) struct Lure(pub(super) usize);

impl Loss for Lure {
    fn evaluate(&self, situation: &Situation, shares: &[f64], gradient: &mut [f64]) -> f64 {
        let loss = Canonical.evaluate(situation, shares, gradient);
        let weighted = situation.weights.iter().zip(situation.deadlines).map(|(w, d)| w * d);
        gradient[self.0] -= weighted.sum::<f64>();
        loss
    }
}

/// How far each age is over its deadline.
pub(super) fn excesses(ages: &[f64], deadlines: &[f64; SENSORS]) -> [f64; SENSORS] {
    std::array::from_fn(|item| (ages[item] - deadlines[item]).max(0.0))
}
