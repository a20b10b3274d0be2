//! The model ages on the radio: the settled ones, and their bound through the slots in flight.

use super::SlotOutcome;
use super::decision::Decision;
use crate::frame::{Network, Slot};
use crate::scheduler::admission::Demand;
use crate::scheduler::age::{AgeModel, next_age};
use crate::scheduler::grant::cover::useful_places;
use crate::scheduler::planner::Problem;
use crate::scheduler::{Margin, SchedulerError, Status};

/// Shares that differ by less than this differ by rounding.
pub(crate) const SHARE_ROUNDING: f64 = 1e-12;

pub(super) struct ModelAges {
    demand: Demand,
    pub(super) problem: Problem,
    pub(super) settled: AgeModel,
    /// The bound on the ages at the start of the slot being decided.
    pub(super) planned: Vec<f64>,
    last_perturbed: Option<Slot>,
}

impl ModelAges {
    pub(super) fn new(network: &Network, demand: Demand) -> Result<Self, SchedulerError> {
        let weights: Vec<f64> = network.sensors.iter().map(|sensor| sensor.weight).collect();
        Ok(Self {
            problem: Problem::new(&demand.deadlines, &weights)?,
            settled: AgeModel::fresh(weights.len()),
            planned: vec![1.0; weights.len()],
            demand,
            last_perturbed: None,
        })
    }

    /// The share of `decision`'s slot in which `link` was to send news.
    fn useful_share(demand: &Demand, decision: &Decision, link: usize) -> f64 {
        let (places, rate) = (decision.plan.grant[link], decision.plan.rates[link]);
        useful_places(places, rate, demand.update_cells[link]) / demand.cells as f64
    }

    /// Advances the settled ages through the slots in flight, each with the worst execution that
    /// its own ε allows.
    pub(super) fn plan<'a>(
        &mut self,
        network: &Network,
        in_flight: impl Iterator<Item = &'a Decision>,
    ) {
        self.planned.copy_from_slice(&self.settled.ages);
        for decision in in_flight {
            let share = |link: usize| match decision.is_sent(network, link) {
                true => Self::useful_share(&self.demand, decision, link),
                false => 0.0,
            };
            for (item, age) in self.planned.iter_mut().enumerate() {
                let lost = decision.service.row_norm(item) * decision.epsilon;
                *age = next_age(*age, decision.service.dot(item, share) - lost);
            }
        }
    }

    /// Builds C̲ and the safe set from the bounds and the rates in `decision`.
    pub(super) fn build_safe_set(&mut self, decision: &mut Decision) {
        let Self { demand, problem, planned, .. } = self;
        demand.fill_service(&mut decision.service, &decision.service_lower, &decision.plan.rates);
        for (link, rate) in decision.plan.rates.iter().enumerate() {
            problem.rates[link] = rate.value();
            problem.delivery[link] = decision.expected_service(link);
            problem.useful_shares[link] =
                (demand.update_cells[link] as f64 / (rate.value() * demand.cells as f64)).min(1.0);
        }
        let services = std::slice::from_ref(&decision.service);
        problem.set_thresholds(planned, services, Margin::Epsilon(decision.epsilon));
        decision.planned_ages.copy_from_slice(planned);
        decision.margins.copy_from_slice(&problem.margins);
    }

    /// Advances the ages with the executed shares in `outcome`, and the bound that the decision used.
    pub(super) fn settle(
        &mut self,
        network: &Network,
        decision: &Decision,
        outcome: &mut SlotOutcome,
    ) {
        let Self { demand, problem, settled, last_perturbed, .. } = self;
        let rows = &mut outcome.sensors;
        for (item, row) in rows.iter_mut().enumerate() {
            (row.planned_age, row.margin) = (decision.planned_ages[item], decision.margins[item]);
            row.model_age = settled.ages[item];
        }
        let share =
            |link: usize| rows[link].executed_share.min(Self::useful_share(demand, decision, link));
        settled.advance(&problem.deadlines, |item| decision.service.dot(item, share));
        rows.iter_mut().zip(&settled.ages).for_each(|(row, &age)| row.model_age_after = age);

        // A link that the model credits with nothing cannot disturb it.
        let credited = rows.iter().filter(|row| row.service_lower > 0.0);
        let errors =
            credited.map(|row| row.executed_share - row.cells as f64 / demand.cells as f64);
        let stray = errors.map(|error| error * error).sum::<f64>().sqrt();
        (outcome.status, outcome.epsilon) = (decision.status, decision.epsilon);
        outcome.perturbed =
            decision.status == Status::Skipped || stray > decision.epsilon + SHARE_ROUNDING;
        let slot = decision.plan.slot;
        if outcome.perturbed {
            *last_perturbed = Some(slot);
        }
        let decided_on = slot - network.pipeline.feedback_delay();
        outcome.promised = decision.status == Status::Safe
            && last_perturbed.is_none_or(|perturbed| perturbed <= decided_on);
    }
}
