//! The paper's learner: online gradient descent, anchored at the shielded action.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use super::{Context, Feedback, Policy};
use crate::scheduler::{Options, Situation, simplex};

/// R, the diameter of the simplex.
const DIAMETER: f64 = SQRT_2;

/// The rule for the step size η.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum StepSize {
    /// η = R / (G·√t). Regret is at most 1.5·R·G·√T.
    #[default]
    Anytime,
    /// η = R / (G·√T) for a known horizon. Regret is at most R·G·√T.
    Horizon,
}

/// The step sizes η, and the regret that the paper proves for them.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Schedule {
    /// G.
    pub(crate) gradient_bound: f64,
    horizon: Option<u64>,
}

impl Schedule {
    pub(crate) fn new(options: &Options, gradient_bound: f64) -> Self {
        Self {
            // With no weights G is 0, and the step must still be a number.
            gradient_bound: gradient_bound.max(1e-100),
            horizon: options.horizon.filter(|_| options.step_size == StepSize::Horizon),
        }
    }

    /// η of the slot with this number, counted from 1.
    fn step(&self, slot: u64) -> f64 {
        DIAMETER / (self.gradient_bound * (self.horizon.unwrap_or(slot).max(1) as f64).sqrt())
    }

    /// The bound on regret after `slots` slots, against a comparator that moves by `path_length`,
    /// when no subgradient was longer than the greater of G and `longest`.
    pub(crate) fn regret_bound(&self, slots: u64, path_length: f64, longest: f64) -> f64 {
        let last = self.step(slots);
        // Σ 1/√t is at most 2√T.
        let steps = last * slots as f64 * if self.horizon.is_some() { 1.0 } else { 2.0 };
        DIAMETER * (DIAMETER + 2.0 * path_length) / (2.0 * last)
            + steps * self.gradient_bound.max(longest).powi(2) / 2.0
    }
}

pub(super) struct Oco {
    next: Vec<f64>,
    schedule: Schedule,
}

impl Oco {
    pub(super) fn new(context: &Context) -> Self {
        let sensors = context.problem.deadlines.len();
        Self { next: vec![1.0 / sensors as f64; sensors], schedule: context.schedule }
    }
}

impl Policy for Oco {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        proposal.copy_from_slice(&self.next);
    }

    fn learn(&mut self, situation: &Situation, feedback: &Feedback) {
        let step = self.schedule.step(situation.slot + 1);
        for (link, next) in self.next.iter_mut().enumerate() {
            *next = feedback.action[link] - step * feedback.subgradient[link];
        }
        simplex::project(&mut self.next);
    }
}
