//! Regret and competitive ratios of any policy, from a record of its slots.

use super::comparator::{self, Slot};
use crate::scheduler::age::next_age;
use crate::scheduler::{Round, Scheduler, SchedulerError, Step};

/// A comparator that breaks no constraint by more than this counts as safe.
pub(super) const SAFE_ENOUGH: f64 = 1e-9;

/// The loss beyond a safe comparator's, beside the paper's bound.
///
/// It is Σ s·(x − u) over the subgradients s. That is the regret itself for affine losses, the
/// canonical one among them, and an upper bound on it for other convex losses.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Regret {
    /// The regret.
    pub value: f64,
    /// P, how far the comparator moves in all. It is 0 for a static one.
    pub path_length: f64,
    /// What the paper's algorithm is proven to stay under, with the scheduler's step-size rule:
    /// R·G·√T + G·√T·P for a known horizon, and R·G·√T / 2 more without. It grows if a subgradient
    /// was longer than G.
    pub bound: f64,
}

/// The weighted age over an offline optimum's, beside the paper's two bounds.
///
/// The offline optimum is not a convex problem. In its place stands a lower bound: the cost if each
/// item had its best link to itself in every slot. So `value` is at least the true ratio, and the
/// paper's proofs cover it unchanged. The ratios take each slot's service as known, and need weights
/// that are not all 0.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct Ratios {
    /// J, the sum of the weighted ages at each slot's end.
    pub cost: f64,
    /// J over the lower bound.
    pub value: f64,
    /// Σ w·D / Σ w, which holds for any policy that misses no deadline.
    pub deadline_bound: f64,
    /// α + (the static regret bound) / (T·Σ w), which holds for the paper's algorithm on the
    /// canonical loss. There is none without a static safe action.
    pub trace_bound: Option<f64>,
}

/// A [`Scheduler`] that records its slots, to be judged in hindsight. Memory grows with each slot.
pub struct Ledger {
    scheduler: Scheduler,
    slots: Vec<Slot>,
    cost: f64,
    ideal_ages: Vec<f64>,
    ideal_cost: f64,
}

impl Ledger {
    /// Records `scheduler`, which has not been stepped yet.
    pub fn new(scheduler: Scheduler) -> Self {
        let ideal_ages = scheduler.ages().to_vec();
        Self { scheduler, slots: Vec::new(), cost: 0.0, ideal_ages, ideal_cost: 0.0 }
    }

    /// As [`Scheduler::step`].
    pub fn step(&mut self, round: Round) -> Result<Step<'_>, SchedulerError> {
        let services = round.uncertainty.matrices().to_vec();
        let (ages, weights) =
            (self.scheduler.ages().to_vec(), self.scheduler.problem.weights.clone());
        let step = self.scheduler.step(round)?;
        for (item, ideal) in self.ideal_ages.iter_mut().enumerate() {
            let entries = services.iter().flat_map(|service| service.row(item));
            *ideal = next_age(*ideal, entries.map(|entry| entry.1).fold(0.0, f64::max));
            self.ideal_cost += weights[item] * *ideal;
            self.cost += weights[item] * step.ages[item];
        }
        self.slots.push(Slot {
            services,
            ages,
            thresholds: step.thresholds.to_vec(),
            action: step.action.to_vec(),
            subgradient: step.subgradient.to_vec(),
        });
        Ok(step)
    }

    /// Regret against the best action that was safe in every slot; none if no action was.
    pub fn static_regret(&self) -> Option<Regret> {
        let mut slopes = vec![0.0; self.ideal_ages.len()];
        for slot in &self.slots {
            slopes.iter_mut().zip(&slot.subgradient).for_each(|(sum, slope)| *sum += slope);
        }
        let best = comparator::best_static(&self.slots, &slopes)?;
        self.regret_against(&vec![best; self.slots.len()])
    }

    /// Regret against the best safe action of each slot; none if some slot had no safe action.
    pub fn dynamic_regret(&self) -> Option<Regret> {
        self.regret_against(&comparator::best_of_each(&self.slots)?)
    }

    /// Regret against your own comparator; none unless it has a safe action for each slot.
    pub fn regret_against(&self, comparator: &[impl AsRef<[f64]>]) -> Option<Regret> {
        if comparator.len() != self.slots.len() {
            return None;
        }
        let (mut value, mut path_length, mut before) = (0.0, 0.0, None);
        for (slot, rival) in self.slots.iter().zip(comparator.iter().map(AsRef::as_ref)) {
            if slot.safe_set().violation(rival) > SAFE_ENOUGH {
                return None;
            }
            let lead = slot.action.iter().zip(rival).map(|(ours, theirs)| ours - theirs);
            value += lead.zip(&slot.subgradient).map(|(lead, slope)| lead * slope).sum::<f64>();
            let before = before.replace(rival).unwrap_or(rival);
            path_length += length(rival.iter().zip(before).map(|(now, then)| now - then));
        }
        Some(Regret { value, path_length, bound: self.bound(path_length) })
    }

    /// Both competitive ratios, once a slot has run.
    pub fn ratios(&self) -> Ratios {
        let problem = &self.scheduler.problem;
        let weight: f64 = problem.weights.iter().sum();
        let due: f64 = problem.weights.iter().zip(&problem.deadlines).map(|(w, d)| w * d).sum();
        // The canonical loss of a fixed action u, over all slots, is `idle` + `slopes`·u.
        let (mut idle, mut slopes) = (0.0, vec![0.0; problem.weights.len()]);
        for slot in &self.slots {
            for (item, (weight, age)) in problem.weights.iter().zip(&slot.ages).enumerate() {
                idle += weight * (age + 1.0);
                slot.services[0]
                    .row(item)
                    .for_each(|(at, value)| slopes[at] -= weight * age * value);
            }
        }
        let trace_bound = comparator::best_static(&self.slots, &slopes).map(|best| {
            let cost = idle + best.iter().zip(&slopes).map(|(u, slope)| u * slope).sum::<f64>();
            cost / self.ideal_cost + self.bound(0.0) / (weight * self.slots.len() as f64)
        });
        let value = self.cost / self.ideal_cost;
        Ratios { cost: self.cost, value, deadline_bound: due / weight, trace_bound }
    }

    fn bound(&self, path_length: f64) -> f64 {
        let lengths = self.slots.iter().map(|slot| length(slot.subgradient.iter().copied()));
        let schedule = &self.scheduler.planner.schedule;
        schedule.regret_bound(self.slots.len() as u64, path_length, lengths.fold(0.0, f64::max))
    }
}

fn length(vector: impl Iterator<Item = f64>) -> f64 {
    vector.map(|entry| entry * entry).sum::<f64>().sqrt()
}
