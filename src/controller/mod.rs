//! The controller's state machine: forecast, decide, and later settle, one slot at a time.
//!
//! Nothing here does I/O, reads a clock or allocates after it is built.

pub(crate) mod admission;
mod decision;
mod freshness;
mod guard;
mod listener;
mod loopback;
mod noise_floor;
mod outcome;
mod ranging;
mod settle;
#[cfg(test)]
mod tests;

use crate::frame::{Epsilon, Layout, Network, Plan, Slot};
use crate::link::{JitterBound, Link};
use crate::scheduler::admission::Demand;
use crate::scheduler::age::{AgeModel, next_age};
use crate::scheduler::grant::Granter;
use crate::scheduler::planner::{Planner, Problem};
use crate::scheduler::{
    Canonical, Margin, Policy, PolicyKind, Projection, SchedulerError, Shield, Static, Status,
};
use admission::{Admission, credited};
use decision::InFlight;
use freshness::Freshness;
use guard::Guard;
pub(crate) use listener::{Heard, HeardCell, Listener};
pub(crate) use loopback::{Instead, Loopback};
pub(crate) use outcome::{SensorOutcome, SlotOutcome};
use ranging::Ranging;

/// The guard time while the jitter is still being measured, if the slot has room for it.
const WARM_UP_GUARD: usize = 640;

pub(crate) struct Controller {
    network: Network,
    demand: Demand,
    problem: Problem,
    planner: Planner,
    /// With the guard on, this finds the action that the policy learns from: the paper's own.
    anchor_shield: Option<Shield>,
    granter: Granter,
    guard: Guard,
    links: Vec<Link>,
    jitter: JitterBound,
    ranging: Ranging,
    freshness: Freshness,
    model: AgeModel,
    in_flight: InFlight,
    /// The run's slot 0. Slots before it are the warm-up, and hold only pilots.
    origin: Option<Slot>,
    /// Sensors whose application has stopped sending.
    stalled: Vec<bool>,
    last_perturbed: Option<Slot>,
    outcome: SlotOutcome,
    executed: Vec<f64>,
    usable: Vec<bool>,
    planned_ages: Vec<f64>,
    decisions: u64,
}

impl Controller {
    /// `policy` takes the place of the one that the network's rules name.
    pub(crate) fn new(
        network: &Network,
        policy: Option<Box<dyn Policy>>,
    ) -> Result<Self, SchedulerError> {
        let Network { sensors, layout, rules, pipeline, .. } = network;
        let jitter_samples = network.known_jitter_samples.unwrap_or(0.0);
        let admission = Admission::new(network, jitter_samples);
        let weights: Vec<f64> = sensors.iter().map(|sensor| sensor.weight).collect();
        let mut problem = Problem::new(&admission.demand.deadlines, &weights)?;
        for (useful, sensor) in problem.useful_shares.iter_mut().zip(sensors) {
            *useful = (sensor.update_cells as f64 / layout.cells as f64).min(1.0);
        }
        let mut options = rules.options.clone();
        options.gradient_bound.get_or_insert(admission.demand.gradient_bound(&weights));
        let mut planner = Planner::new(&problem, &options)?;
        if let Some(policy) = policy {
            planner.policy = policy;
        } else if options.policy == PolicyKind::Static {
            // From the deadlines as the user gave them, as one would plan static TDMA by hand.
            let demands = sensors.iter().map(|one| one.update_cells as f64 / one.deadline_ms);
            planner.policy = Box::new(Static::new(demands));
        }
        let certified = admission.certified_grant(&admission.promised);
        let demand = admission.demand;
        Ok(Self {
            network: network.clone(),
            granter: Granter::new(layout.cells, &demand.update_cells, rules.fallback, certified),
            in_flight: InFlight::new(network, &demand.pattern),
            demand,
            problem,
            planner,
            anchor_shield: rules.guard.then(|| Shield::new(sensors.len(), options.solver)),
            guard: Guard::new(network),
            links: vec![Link::new(pipeline.feedback_delay(), rules.risk); sensors.len()],
            jitter: JitterBound::starting_at(jitter_samples),
            ranging: Ranging::new(network),
            freshness: Freshness::new(network),
            model: AgeModel::fresh(sensors.len()),
            origin: None,
            stalled: vec![false; sensors.len()],
            last_perturbed: None,
            outcome: SlotOutcome::new(layout),
            executed: vec![0.0; sensors.len()],
            usable: vec![true; sensors.len()],
            planned_ages: vec![1.0; sensors.len()],
            decisions: 0,
        })
    }

    /// Ends the warm-up: `origin`, which has not been decided yet, becomes the run's slot 0.
    pub(crate) fn start_at(&mut self, origin: Slot) {
        self.origin = Some(origin);
        self.freshness.start_fresh(&self.network, origin);
    }

    fn is_counted(&self, slot: Slot) -> bool {
        self.origin.is_some_and(|origin| slot >= origin)
    }

    pub(crate) fn plan(&self, slot: Slot) -> Option<&Plan> {
        self.in_flight.get(slot).map(|decision| &decision.plan)
    }

    /// The remote sensors that have not joined.
    pub(crate) fn absent(&self) -> impl Iterator<Item = usize> + '_ {
        self.ranging.absent()
    }

    /// The outcome of the last slot that was settled.
    pub(crate) fn outcome(&self) -> &SlotOutcome {
        &self.outcome
    }

    /// δ.
    pub(crate) fn jitter_samples(&self) -> f64 {
        self.jitter.samples()
    }

    /// The certificate Q.
    pub(crate) fn queue(&self) -> &[f64] {
        &self.model.queue
    }

    pub(crate) fn rescues(&self) -> u64 {
        self.planner.shield.rescues() + self.anchor_shield.as_ref().map_or(0, Shield::rescues)
    }

    /// Learns that the frame of `slot` did not go out: its local bursts, and its beacon's grants.
    pub(crate) fn frame_dropped(&mut self, slot: Slot) {
        if let Some(decision) = self.in_flight.get_mut(slot) {
            decision.frame_sent = false;
        }
        if let Some(decision) = self.in_flight.get_mut(slot + self.network.pipeline.grant_ahead) {
            decision.grants_sent = false;
        }
    }

    /// Opens the decision for `slot` with the bounds on service, jitter and age. Every slot is
    /// forecast, in order. One that is not then [`decide`](Self::decide)d is skipped.
    pub(crate) fn forecast(&mut self, slot: Slot) {
        let counted = self.is_counted(slot);
        if counted {
            self.plan_ages(slot);
            self.plan_cells(slot);
        }
        let Self { network, freshness, .. } = self;
        let decision = self.in_flight.place_for(slot);
        let wanted = match counted {
            true => Layout::guard_needed(self.jitter.samples()),
            false => WARM_UP_GUARD,
        };
        decision.plan.slot = slot;
        decision.plan.guard = wanted.min(network.layout.widest_guard());
        decision.plan.grant.fill(0);
        decision.plan.indices.clear();
        self.ranging.announce(&mut decision.plan);
        (decision.status, decision.frame_sent, decision.grants_sent) =
            (Status::Skipped, true, true);
        decision.epsilon = match network.rules.epsilon {
            Epsilon::Measured => network.layout.epsilon(self.jitter.samples()),
            Epsilon::Fixed(epsilon) => epsilon,
        };
        for (link, sensor) in network.sensors.iter().enumerate() {
            let newest = network.sample_time_for(link, slot);
            let fresh = sensor.carries.iter().any(|&item| newest > freshness.stalest_planned(item));
            self.usable[link] = fresh && !self.stalled[link] && decision.is_sent(network, link);
            decision.outlooks[link] = self.links[link].outlook(&network.curve);
            let bound = credited(network, decision.outlooks[link].service_lower);
            decision.service_lower[link] = if self.usable[link] { bound } else { 0.0 };
        }
        self.demand.fill_service(&mut decision.service, &decision.service_lower);
        decision.planned_ages.copy_from_slice(&self.planned_ages);
        let services = std::slice::from_ref(&decision.service);
        self.problem.set_thresholds(
            &self.planned_ages,
            services,
            Margin::Epsilon(decision.epsilon),
        );
        decision.margins.copy_from_slice(&self.problem.margins);
        decision.proposal.fill(0.0);
    }

    /// The counted slots that have been decided before `slot`, and not yet heard.
    fn unsettled(&self, slot: Slot) -> impl Iterator<Item = Slot> + use<> {
        let first = slot + 1 - self.network.pipeline.feedback_delay();
        (first.max(self.origin.unwrap_or(slot)).0..slot.0).map(Slot)
    }

    /// Advances the settled ages through the slots in flight, each with the worst execution that
    /// its own ε allows.
    fn plan_ages(&mut self, slot: Slot) {
        self.planned_ages.copy_from_slice(&self.model.ages);
        let cells = self.network.layout.cells as f64;
        for decision in self.unsettled(slot).filter_map(|slot| self.in_flight.get(slot)) {
            let share = |link: usize| match decision.is_sent(&self.network, link) {
                true => {
                    decision.plan.grant[link].min(self.demand.update_cells[link]) as f64 / cells
                }
                false => 0.0,
            };
            for (item, age) in self.planned_ages.iter_mut().enumerate() {
                let lost = decision.service.row_norm(item) * decision.epsilon;
                *age = next_age(*age, decision.service.dot(item, share) - lost);
            }
        }
    }

    /// Counts the cells in flight as delivered, but for those that the guard would send again.
    fn plan_cells(&mut self, slot: Slot) {
        let unsettled = self.unsettled(slot);
        let Self { network, freshness, .. } = self;
        freshness.forget_in_flight();
        for decision in unsettled.filter_map(|slot| self.in_flight.get(slot)) {
            let plan = &decision.plan;
            let doubted = slot..plan.slot + self.guard.doubt_slots(network);
            for burst in plan.bursts(&network.layout).filter(|burst| !burst.cells.is_empty()) {
                let probe = self.guard.only_probes(&decision.outlooks[burst.sensor]);
                if probe || !decision.is_sent(network, burst.sensor) {
                    continue;
                }
                let time = network.sample_time_for(burst.sensor, plan.slot);
                for &item in &network.sensors[burst.sensor].carries {
                    for &index in &plan.indices[burst.cells.clone()] {
                        if !freshness.is_retry_due_in(item, index, &doubted) {
                            freshness.expect(item, index, time);
                        }
                    }
                }
            }
        }
        freshness.sort();
    }

    /// Decides the slot that was just forecast: guard, propose, shield, grant, and choose the cells.
    pub(crate) fn decide(&mut self, slot: Slot) {
        if !self.is_counted(slot) {
            return;
        }
        let Self { network, planner, granter, guard, freshness, .. } = self;
        let decision = self.in_flight.place_for(slot);
        guard.assess(network, slot, freshness, &decision.outlooks, &self.usable);

        let services = std::slice::from_ref(&decision.service);
        let situation =
            self.problem.situation(self.decisions, &self.planned_ages, services, &Canonical);
        planner.propose(&situation);
        decision.status = granter.decide(planner, &situation, &guard.wishes());
        if let Some(shield) = &mut self.anchor_shield {
            // The guard's floors come in bursts. Anchored at them, the learner would be thrown to
            // whoever was served last, and its small steps would never bring it back.
            let Planner { shielded, proposal, action, .. } = planner;
            if !*shielded
                || shield.project(&situation.safe_set, proposal, action) != Projection::Solved
            {
                action.copy_from_slice(proposal);
            }
        }
        planner.learn(&situation);
        self.decisions += 1;

        decision.proposal.copy_from_slice(&planner.proposal);
        let plan = &mut decision.plan;
        plan.grant.copy_from_slice(&granter.grant);
        for (link, &cells) in plan.grant.iter().enumerate().filter(|(_, cells)| **cells > 0) {
            let (items, first) = (&network.sensors[link].carries, plan.indices.len());
            freshness.choose(items, cells, &mut plan.indices);
            if guard.only_probes(&decision.outlooks[link]) {
                continue;
            }
            // A later link that carries the same item should bring other cells of it.
            let time = network.sample_time_for(link, slot);
            for &item in items {
                plan.indices[first..].iter().for_each(|&index| freshness.expect(item, index, time));
            }
        }
    }
}
