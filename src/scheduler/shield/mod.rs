//! The safety shield: the Euclidean projection of a proposal onto the safe set.

mod active_set;
mod diagonal;
mod factor;
mod minimax;
pub(crate) mod reference;
#[cfg(test)]
mod tests;
mod vertex;
mod working_set;

use std::mem::take;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use serde::{Deserialize, Serialize};

use super::SafeSet;
use super::safe_set::FEASIBILITY_TOLERANCE;
use active_set::ActiveSet;

/// Clarabel's answer is taken to touch the constraints that it is this near to.
const TOUCHING: f64 = 1e-7;
/// The length of each step of [`Shield::climb`]. Longer steps need fewer rounds, and cost the
/// projection digits.
const STRIDE: f64 = 200.0;
/// After k rounds the score is within 1 / (k·STRIDE) of the highest, in units of the scores' spread.
const MOST_ROUNDS: usize = 12;
const SETTLED: f64 = 1e-10;

/// Which method solves the shield's problem.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Solver {
    /// Our own methods, with Clarabel as a rescue.
    #[default]
    Fast,
    /// Clarabel for every problem. Active-set steps then polish its answer and confirm its verdict.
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
///
/// An answer breaks no constraint by more than 1e-12. Each solve starts from the constraints that
/// bound the last one, so keep one shield for one sequence of slots. The fast methods allocate
/// only on first meeting a longer list of matrices, or another number of sensors.
#[derive(Debug)]
pub struct Shield {
    solver: Solver,
    diagonal: diagonal::Diagonal,
    coupled: ActiveSet,
    /// Kept apart, so that each kind of problem starts from the last of its own kind.
    emergency: ActiveSet,
    vertex: vertex::Vertex,
    in_emergency: bool,
    relaxed: Vec<f64>,
    target: Vec<f64>,
    reached: Vec<f64>,
    /// Shared with the shield's siblings.
    rescues: Arc<AtomicU64>,
}

impl Shield {
    /// A shield with storage for `sensors` sensors.
    pub fn new(sensors: usize, solver: Solver) -> Self {
        Self {
            solver,
            diagonal: diagonal::Diagonal::new(sensors),
            coupled: ActiveSet::new(sensors),
            emergency: ActiveSet::new(sensors),
            vertex: vertex::Vertex::new(sensors),
            in_emergency: false,
            relaxed: Vec::with_capacity(sensors),
            target: vec![0.0; sensors],
            reached: vec![0.0; sensors],
            rescues: Arc::default(),
        }
    }

    /// A shield for another sequence of problems, whose rescues count with this one's.
    pub(crate) fn sibling(&self, sensors: usize) -> Self {
        Self { rescues: Arc::clone(&self.rescues), ..Self::new(sensors, self.solver) }
    }

    /// Writes the point of `set` nearest to `proposal` into `action`, if it returns `Solved`.
    pub fn project(&mut self, set: &SafeSet, proposal: &[f64], action: &mut [f64]) -> Projection {
        if !self.fits(set, proposal, action) {
            return Projection::GaveUp;
        }
        let outcome = match (self.solver, set.as_diagonal()) {
            (Solver::Fast, Some(service)) => self.diagonal.project(set, service, proposal, action),
            (Solver::Fast, None) => self.project_coupled(set, proposal, action),
            (Solver::Clarabel, _) => Projection::GaveUp,
        };
        if outcome != Projection::GaveUp || !is_numeric(set, proposal) {
            return outcome;
        }
        self.rescues.fetch_add(u64::from(self.solver == Solver::Fast), Ordering::Relaxed);
        self.ask_clarabel(set, proposal, action)
    }

    /// How many times the fast methods handed a problem to Clarabel.
    pub fn rescues(&self) -> u64 {
        self.rescues.load(Ordering::Relaxed)
    }

    /// Moves `shares` to a point of `set` with the highest `scores`·x: on a polyhedron, projected
    /// steps up a constant gradient stop at an exact maximum. Returns whether it found a safe point;
    /// if not, `shares` is left alone.
    pub(crate) fn climb(&mut self, set: &SafeSet, scores: &[f64], shares: &mut [f64]) -> bool {
        if !self.fits(set, scores, shares) {
            return false;
        }
        let highest = scores.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        let spread = scores.iter().map(|score| highest - score).fold(f64::MIN_POSITIVE, f64::max);
        let (mut target, mut reached) = (take(&mut self.target), take(&mut self.reached));
        let mut safe = false;
        for _ in 0..MOST_ROUNDS {
            for ((target, share), score) in target.iter_mut().zip(&*shares).zip(scores) {
                *target = share + STRIDE * ((score - highest) / spread);
            }
            if self.project(set, &target, &mut reached) != Projection::Solved {
                break;
            }
            let moved = shares.iter().zip(&reached).any(|(a, b)| (a - b).abs() > SETTLED);
            shares.copy_from_slice(&reached);
            safe = true;
            if !moved {
                break;
            }
        }
        (self.target, self.reached) = (target, reached);
        safe
    }

    /// Whether the slices suit the set. The storage is made to suit it too.
    #[inline]
    fn fits(&mut self, set: &SafeSet, proposal: &[f64], action: &[f64]) -> bool {
        if self.coupled.held.links.len() != set.sensors() {
            self.resize(set.sensors());
        }
        proposal.len() == set.sensors() && action.len() == set.sensors()
    }

    #[cold]
    fn resize(&mut self, sensors: usize) {
        *self = self.sibling(sensors);
    }

    fn project_coupled(
        &mut self,
        set: &SafeSet,
        proposal: &[f64],
        action: &mut [f64],
    ) -> Projection {
        if take(&mut self.in_emergency) && self.emergency.proves_empty(set) {
            return Projection::Empty;
        }
        self.coupled.solve_or_retry(set, proposal, action)
    }

    /// An interior-point method stops short of the constraints, and cannot tell a one-point set
    /// from an empty one, so its result is only where the polishing starts.
    #[cold]
    fn ask_clarabel(&mut self, set: &SafeSet, proposal: &[f64], action: &mut [f64]) -> Projection {
        let answer = reference::project(set, proposal);
        match &answer {
            Ok(shares) => self.coupled.held.guess(set, shares, TOUCHING),
            Err(_) => self.coupled.held.forget(),
        }
        match (self.coupled.solve(set, 0.0, proposal, action), answer) {
            (Projection::GaveUp, Ok(shares)) => {
                self.diagonal.project_on_limits(set, &shares, action);
                let checked = set.violation(action) <= FEASIBILITY_TOLERANCE;
                if checked { Projection::Solved } else { Projection::GaveUp }
            }
            (Projection::GaveUp, Err(outcome)) | (outcome, _) => outcome,
        }
    }
}

/// Whether a solver can do anything with these numbers.
fn is_numeric(set: &SafeSet, proposal: &[f64]) -> bool {
    proposal.iter().all(|share| share.is_finite())
        && set.constraints().all(|(service, item, least)| {
            least < f64::INFINITY && service.entries(item).all(|entry| entry.1.is_finite())
        })
}
