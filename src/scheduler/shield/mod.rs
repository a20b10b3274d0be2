//! The safety shield: the Euclidean projection of a proposal onto the safe set.

mod diagonal;
mod minimax;
pub(crate) mod reference;

use serde::{Deserialize, Serialize};

use super::SafeSet;

/// Which method solves the shield's problem.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Solver {
    /// Our own methods, with Clarabel as a rescue.
    #[default]
    Fast,
    /// Clarabel for every problem.
    Clarabel,
}

/// How a projection ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Projection {
    /// The answer is the nearest safe action, and was checked against every constraint.
    Solved,
    /// No action is safe.
    Empty,
    /// No checked answer was found, or the input was not a projection problem.
    GaveUp,
}

/// Projects proposals onto safe sets.
#[derive(Debug)]
pub struct Shield {
    solver: Solver,
    diagonal: diagonal::Diagonal,
    relaxed: Vec<f64>,
    rescues: u64,
}

impl Shield {
    /// A shield with storage for `sensors` sensors.
    pub fn new(sensors: usize, solver: Solver) -> Self {
        Self {
            solver,
            diagonal: diagonal::Diagonal::new(sensors),
            relaxed: Vec::with_capacity(sensors),
            rescues: 0,
        }
    }

    /// Writes the point of `set` nearest to `proposal` into `action`, if it returns `Solved`.
    pub fn project(&mut self, set: &SafeSet, proposal: &[f64], action: &mut [f64]) -> Projection {
        if proposal.len() != set.sensors() || action.len() != set.sensors() {
            return Projection::GaveUp;
        }
        match (self.solver, set.as_diagonal()) {
            (Solver::Fast, Some(service)) => self.diagonal.project(set, service, proposal, action),
            _ => reference::project(set, proposal, action),
        }
    }

    /// How many times the fast methods handed a problem to Clarabel.
    pub fn rescues(&self) -> u64 {
        self.rescues
    }
}
