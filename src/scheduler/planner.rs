//! The parts of a decision that the fluid scheduler and the radio share.

use super::policy::{Context, Schedule};
use super::safe_set::threshold;
use super::{
    Feedback, Loss, Margin, Policy, PolicyKind, Projection, SafeSet, SchedulerError, Service,
    Shield, Situation, Solver, StepSize, simplex,
};

/// How a slot was decided.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// The action lies in the safe set.
    Safe,
    /// No safe action was found, and the fallback acted.
    Infeasible,
    /// The shield is off.
    Unshielded,
    /// The radio had no time left to decide.
    Skipped,
}

impl Status {
    pub(crate) const ALL: [Self; 4] =
        [Self::Safe, Self::Infeasible, Self::Unshielded, Self::Skipped];

    /// The name that logs use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Safe => "safe",
            Self::Infeasible => "infeasible",
            Self::Unshielded => "unshielded",
            Self::Skipped => "skipped",
        }
    }
}

/// How a scheduler is put together. The default is the paper's algorithm with the anytime step.
#[derive(Debug, Clone, PartialEq)]
#[non_exhaustive]
pub struct Options {
    /// Who proposes.
    pub policy: PolicyKind,
    /// Whether proposals are projected onto the safe set.
    pub shield: bool,
    /// Which method does that.
    pub solver: Solver,
    /// The learner's step-size rule.
    pub step_size: StepSize,
    /// T, the number of slots, for the known-horizon step and the virtual queue's V = √T.
    /// Without it, each takes the number of slots so far.
    pub horizon: Option<u64>,
    /// G, a bound on the length of every subgradient. Default: the paper's √N·Σ w·D.
    pub gradient_bound: Option<f64>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            policy: PolicyKind::Oco,
            shield: true,
            solver: Solver::Fast,
            step_size: StepSize::Anytime,
            horizon: None,
            gradient_bound: None,
        }
    }
}

/// The sensors as the model sees them, and the thresholds of the slot being decided.
#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) deadlines: Vec<f64>,
    pub(crate) weights: Vec<f64>,
    pub(crate) useful_shares: Vec<f64>,
    /// ξ of each sensor; the largest, under a finite list of matrices.
    pub(crate) margins: Vec<f64>,
    pub(super) thresholds: Vec<f64>,
    /// The share of each link's cells that should arrive, and its ρ.
    pub(crate) delivery: Vec<f64>,
    pub(crate) rates: Vec<f64>,
}

impl Problem {
    pub(crate) fn new(deadlines: &[f64], weights: &[f64]) -> Result<Self, SchedulerError> {
        let sensors = deadlines.len();
        SchedulerError::check_length("deadlines", sensors, sensors.max(1))?;
        SchedulerError::check_length("weights", weights.len(), sensors)?;
        SchedulerError::check_at_least("a deadline", deadlines, 1.0, "finite and at least 1 slot")?;
        SchedulerError::check_at_least("a weight", weights, 0.0, "finite and at least 0")?;
        Ok(Self {
            deadlines: deadlines.to_vec(),
            weights: weights.to_vec(),
            useful_shares: vec![1.0; sensors],
            margins: vec![0.0; sensors],
            thresholds: Vec::with_capacity(sensors),
            delivery: vec![1.0; sensors],
            rates: vec![1.0; sensors],
        })
    }

    /// Computes ξ and θ for one slot.
    pub(crate) fn set_thresholds(&mut self, ages: &[f64], services: &[Service], margin: Margin) {
        self.thresholds.clear();
        self.margins.fill(0.0);
        for service in services {
            for (item, &age) in ages.iter().enumerate() {
                let margin = margin.slots(age, service, item);
                self.margins[item] = self.margins[item].max(margin);
                self.thresholds.push(threshold(age, self.deadlines[item], margin));
            }
        }
    }

    /// The slot for which [`set_thresholds`](Self::set_thresholds) was last called.
    pub(crate) fn situation<'a>(
        &'a self,
        slot: u64,
        ages: &'a [f64],
        services: &'a [Service],
        loss: &'a dyn Loss,
    ) -> Situation<'a> {
        Situation {
            slot,
            ages,
            deadlines: &self.deadlines,
            weights: &self.weights,
            service: &services[0],
            useful_shares: &self.useful_shares,
            measured_ages: ages,
            measured_deadlines: &self.deadlines,
            delivery: &self.delivery,
            rates: &self.rates,
            places: 1,
            cells: None,
            safe_set: SafeSet { services, thresholds: &self.thresholds, limits: None },
            loss,
        }
    }
}

/// A policy behind a shield.
pub(crate) struct Planner {
    pub(crate) policy: Box<dyn Policy>,
    pub(crate) shield: Shield,
    pub(crate) shielded: bool,
    /// The learner's, which the regret bounds are stated in.
    pub(crate) schedule: Schedule,
    /// z.
    pub(crate) proposal: Vec<f64>,
    /// x, before any rounding to whole places.
    pub(crate) action: Vec<f64>,
    pub(crate) subgradient: Vec<f64>,
    bare_thresholds: Vec<f64>,
}

impl Planner {
    pub(crate) fn new(problem: &Problem, options: &Options) -> Result<Self, SchedulerError> {
        let sensors = problem.deadlines.len();
        let weighted: f64 =
            problem.weights.iter().zip(&problem.deadlines).map(|(w, d)| w * d).sum();
        let gradient_bound = options.gradient_bound.unwrap_or((sensors as f64).sqrt() * weighted);
        SchedulerError::check_at_least("G", &[gradient_bound], 0.0, "finite and at least 0")?;
        let schedule = Schedule::new(options, gradient_bound);
        let shield = Shield::new(sensors, options.solver);
        Ok(Self {
            policy: options.policy.build(&Context { problem, options, schedule, shield: &shield }),
            schedule,
            shield,
            shielded: options.shield,
            proposal: vec![0.0; sensors],
            action: vec![0.0; sensors],
            subgradient: vec![0.0; sensors],
            bare_thresholds: Vec::with_capacity(sensors),
        })
    }

    /// Asks the policy for z. Whatever it writes is made a point of the simplex.
    pub(crate) fn propose(&mut self, situation: &Situation) {
        self.proposal.fill(0.0);
        self.policy.propose(situation, &mut self.proposal);
        let total: f64 = self.proposal.iter().sum();
        if (total - 1.0).abs() < 1e-13 && self.proposal.iter().all(|share| *share >= 0.0) {
            return;
        }
        // The projection takes differences, which must be finite.
        for share in &mut self.proposal {
            *share = if share.is_nan() { 0.0 } else { share.clamp(-1e300, 1e300) };
        }
        simplex::project(&mut self.proposal);
    }

    /// Turns z into x: its projection onto the safe set, or the minimax action if that is empty.
    pub(crate) fn harden(&mut self, situation: &Situation) -> Status {
        if !self.shielded {
            self.action.copy_from_slice(&self.proposal);
            return Status::Unshielded;
        }
        match self.shield.project(&situation.safe_set, &self.proposal, &mut self.action) {
            Projection::Solved => Status::Safe,
            Projection::Empty | Projection::GaveUp => {
                self.minimax(situation, None);
                Status::Infeasible
            }
        }
    }

    /// Makes x the action with the least largest excess over the deadlines themselves.
    pub(crate) fn minimax(&mut self, situation: &Situation, limits: Option<(&[f64], &[f64])>) {
        let Situation { ages, deadlines, safe_set, .. } = *situation;
        self.bare_thresholds.clear();
        self.bare_thresholds.extend(
            safe_set.constraints().map(|(_, item, _)| threshold(ages[item], deadlines[item], 0.0)),
        );
        let bare = SafeSet { thresholds: &self.bare_thresholds, limits, ..safe_set };
        self.shield.minimax(&bare, ages, &self.proposal, &mut self.action);
    }

    /// Reveals the loss at x to the policy, and returns it.
    pub(crate) fn learn(&mut self, situation: &Situation) -> f64 {
        let loss = situation.loss.evaluate(situation, &self.action, &mut self.subgradient);
        let feedback = Feedback { action: &self.action, loss, subgradient: &self.subgradient };
        self.policy.learn(situation, &feedback);
        loss
    }
}
