//! The paper's Algorithm 1, on fluid shares.

use super::age::{self, AgeModel};
use super::planner::{Planner, Problem};
use super::{Loss, Margin, Options, Policy, SchedulerError, Service, Status, Uncertainty};

/// Turns the chosen shares, in place, into the executed ones.
type Execution<'a> = &'a mut dyn FnMut(&mut [f64]);

/// What the world brings to one slot.
pub struct Round<'a> {
    pub(crate) uncertainty: Uncertainty<'a>,
    loss: &'a dyn Loss,
    margin: Margin,
    realised: Option<&'a Service>,
    execution: Option<Execution<'a>>,
}

impl<'a> Round<'a> {
    /// A slot with no margin and exact execution. Each age moves by the worst service that
    /// `uncertainty` allows it.
    pub fn new(uncertainty: Uncertainty<'a>, loss: &'a dyn Loss) -> Self {
        Self { uncertainty, loss, margin: Margin::Fixed(0.0), realised: None, execution: None }
    }

    /// Shrinks the safe set by this margin.
    pub fn margin(self, margin: Margin) -> Self {
        Self { margin, ..self }
    }

    /// Moves the ages by this service, which the decision does not see.
    pub fn realised(self, service: &'a Service) -> Self {
        Self { realised: Some(service), ..self }
    }

    /// Lets `execution` change the chosen shares x into the executed x̂. NaN counts as 0.
    pub fn execution(self, execution: &'a mut dyn FnMut(&mut [f64])) -> Self {
        Self { execution: Some(execution), ..self }
    }

    fn check(&self, sensors: usize) -> Result<(), SchedulerError> {
        let known = self.uncertainty.matrices();
        SchedulerError::check_length("the list of matrices", known.len(), known.len().max(1))?;
        for service in known.iter().chain(self.realised) {
            SchedulerError::check_length("a service matrix", service.sensors(), sensors)?;
        }
        let (Margin::Fixed(margin) | Margin::Epsilon(margin)) = self.margin;
        SchedulerError::check_at_least("the margin", &[margin], 0.0, "finite and at least 0")
    }
}

/// What happened in one slot.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Step<'a> {
    /// How it was decided.
    pub status: Status,
    /// z.
    pub proposal: &'a [f64],
    /// x.
    pub action: &'a [f64],
    /// x̂.
    pub executed: &'a [f64],
    /// f(x).
    pub loss: f64,
    /// The subgradient that the policy was given.
    pub subgradient: &'a [f64],
    /// A at the slot's end.
    pub ages: &'a [f64],
    /// θ, for each matrix in turn.
    pub(crate) thresholds: &'a [f64],
}

/// A policy, a shield and the age model, stepped one slot at a time.
pub struct Scheduler {
    pub(crate) problem: Problem,
    pub(crate) planner: Planner,
    model: AgeModel,
    executed: Vec<f64>,
    slot: u64,
}

impl Scheduler {
    /// A scheduler for sensors with these deadlines D and weights w. Every age starts at 1.
    pub fn new(
        deadlines: &[f64],
        weights: &[f64],
        options: Options,
    ) -> Result<Self, SchedulerError> {
        let problem = Problem::new(deadlines, weights)?;
        Ok(Self {
            planner: Planner::new(&problem, &options)?,
            problem,
            model: AgeModel::fresh(deadlines.len()),
            executed: vec![0.0; deadlines.len()],
            slot: 0,
        })
    }

    /// Puts a policy of your own in place of the built-in one.
    pub fn with_policy(mut self, policy: impl Policy + 'static) -> Self {
        self.planner.policy = Box::new(policy);
        self
    }

    /// Starts from these ages.
    pub fn with_ages(mut self, ages: &[f64]) -> Result<Self, SchedulerError> {
        SchedulerError::check_length("ages", ages.len(), self.model.ages.len())?;
        SchedulerError::check_at_least("an age", ages, 1.0, "finite and at least 1 slot")?;
        self.model.ages.copy_from_slice(ages);
        Ok(self)
    }

    /// Runs one slot of Algorithm 1. The comments give its line numbers.
    pub fn step(&mut self, round: Round) -> Result<Step<'_>, SchedulerError> {
        round.check(self.executed.len())?;
        let Self { problem, planner, model, executed, slot } = self;

        // 3 to 5: observe, compute the thresholds and build the safe set.
        let known = round.uncertainty.matrices();
        problem.set_thresholds(&model.ages, known, round.margin);
        for (link, delivery) in problem.delivery.iter_mut().enumerate() {
            *delivery = known[0].get(link, link).min(1.0);
        }
        let situation = problem.situation(*slot, &model.ages, known, round.loss);

        // 6, 7: shield the proposal, and execute.
        planner.propose(&situation);
        let status = planner.harden(&situation);
        executed.copy_from_slice(&planner.action);
        if let Some(execute) = round.execution {
            execute(executed);
            executed.iter_mut().filter(|share| share.is_nan()).for_each(|share| *share = 0.0);
        }

        // 9, 11, 12: feedback, and the gradient step anchored at x.
        let loss = planner.learn(&situation);

        // 8, 10: advance the ages and the certificate.
        let served = round.realised.map_or(known, std::slice::from_ref);
        model.advance(&problem.deadlines, |item| {
            let under = |service| age::refresh(service, item, executed, &problem.useful_shares);
            served.iter().map(under).fold(f64::INFINITY, f64::min)
        });
        *slot += 1;

        let Planner { proposal, action, subgradient, .. } = planner;
        let (ages, thresholds) = (&model.ages, &problem.thresholds);
        Ok(Step { status, proposal, action, executed, loss, subgradient, ages, thresholds })
    }

    /// A, in slots.
    pub fn ages(&self) -> &[f64] {
        &self.model.ages
    }

    /// The certificate Q. It stays at 0 for as long as no deadline is missed.
    pub fn queue(&self) -> &[f64] {
        &self.model.queue
    }
}
