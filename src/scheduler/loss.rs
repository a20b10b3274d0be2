//! Convex losses, seen through their subgradients.

use super::{Situation, age};

/// A slot's convex loss f.
pub trait Loss {
    /// Returns f(`shares`) and writes a subgradient there. Both slices have one entry for each sensor.
    fn evaluate(&self, situation: &Situation, shares: &[f64], subgradient: &mut [f64]) -> f64;
}

/// Writes the subgradient of Σ slope(i)·(next age of i).
///
/// Ages are clipped at their deadlines, so that the bound G on its length survives an outage.
fn chain_rule(
    situation: &Situation,
    shares: &[f64],
    out: &mut [f64],
    slope: impl Fn(usize) -> f64,
) {
    let useful = situation.useful_shares;
    situation.link_values(out, |item| {
        let saturated = age::refresh(situation.service, item, shares, useful) > 1.0 + 1e-9;
        let age = situation.ages[item].min(situation.deadlines[item]);
        if saturated { 0.0 } else { -slope(item) * age }
    });
    for ((slope, share), useful) in out.iter_mut().zip(shares).zip(useful) {
        if *share > useful + 1e-9 {
            *slope = 0.0;
        }
    }
}

/// The paper's canonical loss: the weighted sum of the ages at the slot's end.
#[derive(Debug, Clone, Copy, Default)]
pub struct Canonical;

impl Loss for Canonical {
    fn evaluate(&self, situation: &Situation, shares: &[f64], subgradient: &mut [f64]) -> f64 {
        let weights = situation.weights;
        chain_rule(situation, shares, subgradient, |item| weights[item]);
        (0..weights.len()).map(|item| weights[item] * situation.next_age(item, shares)).sum()
    }
}

/// The inner product of the shares with these costs. Costs that are left out are 0.
#[derive(Debug, Clone, Copy)]
pub struct Linear<'a>(pub &'a [f64]);

impl Loss for Linear<'_> {
    fn evaluate(&self, _: &Situation, shares: &[f64], subgradient: &mut [f64]) -> f64 {
        for (link, slope) in subgradient.iter_mut().enumerate() {
            *slope = self.0.get(link).copied().unwrap_or(0.0);
        }
        shares.iter().zip(self.0).map(|(share, cost)| share * cost).sum()
    }
}

/// A smooth maximum of the weighted ages at the slot's end: τ·ln Σ exp(w·a / τ).
#[derive(Debug, Clone, Copy)]
pub struct SoftMaximum {
    temperature: f64,
}

impl SoftMaximum {
    /// `temperature` is τ, in slots. The loss is at most τ·ln N above the true maximum.
    pub fn new(temperature: f64) -> Self {
        Self { temperature: temperature.max(1e-9) }
    }
}

impl Loss for SoftMaximum {
    fn evaluate(&self, situation: &Situation, shares: &[f64], subgradient: &mut [f64]) -> f64 {
        let items = 0..situation.ages.len();
        let weighted = |item: usize| situation.weights[item] * situation.next_age(item, shares);
        let peak = items.clone().map(weighted).fold(f64::NEG_INFINITY, f64::max);
        let mass = |item: usize| ((weighted(item) - peak) / self.temperature).exp();
        let total: f64 = items.map(mass).sum();
        chain_rule(situation, shares, subgradient, |item| {
            situation.weights[item] * mass(item) / total
        });
        peak + self.temperature * total.ln()
    }
}
