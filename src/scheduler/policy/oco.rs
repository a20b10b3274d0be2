//! The paper's learner: online gradient descent, anchored at the shielded action.

use std::f64::consts::SQRT_2;

use serde::{Deserialize, Serialize};

use super::{Context, Feedback, Policy};
use crate::scheduler::{Situation, simplex};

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

pub(super) struct Oco {
    next: Vec<f64>,
    gradient_bound: f64,
    horizon: Option<u64>,
}

impl Oco {
    pub(super) fn new(context: &Context) -> Self {
        let (sensors, options) = (context.problem.deadlines.len(), context.options);
        Self {
            next: vec![1.0 / sensors as f64; sensors],
            gradient_bound: context.gradient_bound.max(f64::MIN_POSITIVE),
            horizon: options.horizon.filter(|_| options.step_size == StepSize::Horizon),
        }
    }
}

impl Policy for Oco {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        proposal.copy_from_slice(&self.next);
    }

    fn learn(&mut self, situation: &Situation, feedback: &Feedback) {
        let slots = self.horizon.unwrap_or(situation.slot + 1).max(1);
        let step = DIAMETER / (self.gradient_bound * (slots as f64).sqrt());
        for (link, next) in self.next.iter_mut().enumerate() {
            *next = feedback.action[link] - step * feedback.subgradient[link];
        }
        simplex::project(&mut self.next);
    }
}
