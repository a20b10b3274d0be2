//! The controller's state machine: forecast, decide, and later settle, one slot at a time.
//!
//! Nothing here does I/O, reads a clock or allocates after it is built.

pub(crate) mod admission;
mod antennas;
mod decision;
mod freshness;
mod guard;
mod links;
mod listener;
mod loopback;
mod loopbacks;
mod measured;
mod model;
mod noise_floor;
mod outcome;
pub(crate) mod promise;
mod ranging;
mod rates;
#[cfg(test)]
mod tests;

use crate::frame::{Epsilon, Layout, Network, Plan, Slot};
use crate::scheduler::grant::Granter;
use crate::scheduler::planner::Planner;
use crate::scheduler::{
    Canonical, Policy, PolicyKind, Projection, SchedulerError, Shield, Situation, Static,
};
use admission::{Admission, Certificate};
pub(crate) use antennas::{AntennaWatch, Trouble};
use decision::InFlight;
use guard::Guard;
use links::Links;
pub(crate) use listener::{Heard, HeardCell, Listener};
pub(crate) use loopback::{Instead, Loopback};
pub(crate) use loopbacks::{Loopbacks, MOST_SKEW_SAMPLES};
use measured::MeasuredAges;
use model::ModelAges;
pub(crate) use model::SHARE_ROUNDING;
pub(crate) use outcome::{SensorOutcome, SlotOutcome};

/// The guard time while the jitter is still being measured, if the slot has room for it.
const WARM_UP_GUARD: usize = 640;

pub(crate) struct Controller {
    network: Network,
    links: Links,
    model: ModelAges,
    measured: MeasuredAges,
    certificate: Option<Certificate>,
    planner: Planner,
    /// With the guard on, this finds the action that the policy learns from: the paper's own.
    anchor_shield: Option<Shield>,
    guard: Guard,
    granter: Granter,
    in_flight: InFlight,
    /// The run's slot 0. Slots before it are the warm-up, and carry no data.
    origin: Option<Slot>,
    outcome: SlotOutcome,
    decisions: u64,
}

/// The static schedules as one would plan them by hand, from the deadlines as the user gave them.
fn planned_by_hand(network: &Network, admission: &Admission) -> Option<Static> {
    let sensors = network.sensors.iter();
    let share = |link: usize, cells: f64| {
        cells / admission.rates[link].value() / network.layout.cells as f64
    };
    match network.rules.options.policy {
        PolicyKind::Static => {
            Some(Static::new(sensors.map(|one| one.update_cells as f64 / one.deadline_ms)))
        }
        PolicyKind::StaticWeighted => {
            let (mut sizes, mut least, mut weights) = (Vec::new(), Vec::new(), Vec::new());
            for (link, sensor) in sensors.enumerate() {
                // Rounding to whole places may leave a link a cell short of its share.
                let (cells, window) =
                    (sensor.update_cells as f64, network.window_slots(link, link));
                sizes.push(share(link, cells));
                least.push(share(link, (cells + 1.0) / window.max(1) as f64));
                weights.push(sensor.weight);
            }
            Some(Static::weighted(&sizes, &least, &weights))
        }
        _ => None,
    }
}

impl Controller {
    /// `policy` takes the place of the one that the network's rules name.
    pub(crate) fn new(
        network: &Network,
        policy: Option<Box<dyn Policy>>,
    ) -> Result<Self, SchedulerError> {
        let Network { sensors, layout, rules, .. } = network;
        let admission = Admission::for_run(network);
        let by_hand = planned_by_hand(network, &admission);
        let Admission { demand, terms, certificate, .. } = admission;
        let model = ModelAges::new(network, demand.clone())?;
        let mut options = rules.options.clone();
        options.gradient_bound.get_or_insert(demand.gradient_bound(&model.problem.weights));
        let mut planner = Planner::new(&model.problem, &options)?;
        if let Some(policy) = policy.or(by_hand.map(|shares| Box::new(shares) as _)) {
            planner.policy = policy;
        }
        let certified = certificate.as_ref().map(|certificate| certificate.grant.clone());
        Ok(Self {
            network: network.clone(),
            links: Links::new(network),
            model,
            measured: MeasuredAges::new(network, terms),
            certificate,
            planner,
            anchor_shield: rules.guard.then(|| Shield::new(sensors.len(), options.solver)),
            guard: Guard::new(network),
            granter: Granter::new(layout.cells, &demand.update_cells, rules.fallback, certified),
            in_flight: InFlight::new(network, &demand.pattern),
            origin: None,
            outcome: SlotOutcome::new(layout),
            decisions: 0,
        })
    }

    /// Ends the warm-up: `origin`, which has not been decided yet, becomes the run's slot 0.
    pub(crate) fn start_at(&mut self, origin: Slot) {
        self.origin = Some(origin);
        self.measured.freshness.start_fresh(&self.network, origin);
    }

    /// The run's slot 0, if `slot` is not of the warm-up.
    fn origin_of(&self, slot: Slot) -> Option<Slot> {
        self.origin.filter(|origin| slot >= *origin)
    }

    pub(crate) fn plan(&self, slot: Slot) -> Option<&Plan> {
        self.in_flight.get(slot).map(|decision| &decision.plan)
    }

    /// The remote sensors that have not joined.
    pub(crate) fn absent(&self) -> impl Iterator<Item = usize> + '_ {
        self.links.ranging.absent()
    }

    /// The challenge that the next beacon answers.
    pub(crate) fn take_answer(&mut self) -> u32 {
        self.links.ranging.take_answer()
    }

    /// The outcome of the last slot that was settled.
    pub(crate) fn outcome(&self) -> &SlotOutcome {
        &self.outcome
    }

    /// δ.
    pub(crate) fn jitter_samples(&self) -> f64 {
        self.links.jitter.samples()
    }

    /// The certificate Q.
    pub(crate) fn queue(&self) -> &[f64] {
        &self.model.settled.queue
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

    /// Opens the decision for `slot`: the ages, the bounds on service and jitter, the rates and the
    /// safe set. Every slot is forecast, in order. One that is not then [`decide`](Self::decide)d is
    /// skipped.
    pub(crate) fn forecast(&mut self, slot: Slot) {
        let origin = self.origin_of(slot);
        let Self { network, links, model, measured, guard, .. } = self;
        let (decision, unsettled) = self.in_flight.open(slot, origin);
        let jitter_samples = links.jitter.samples();
        let wanted = origin.map_or(WARM_UP_GUARD, |_| Layout::guard_needed(jitter_samples));
        decision.plan.guard = wanted.min(network.layout.widest_guard());
        decision.epsilon = match network.rules.epsilon {
            Epsilon::Measured => network.layout.epsilon(jitter_samples),
            Epsilon::Fixed(epsilon) => epsilon,
        };
        if origin.is_some() {
            model.plan(network, unsettled.clone());
            measured.plan(network, slot, guard, unsettled.clone());
            for (debt, promise) in decision.debts.iter_mut().zip(&mut measured.promises) {
                let Some(promise) = promise else { continue };
                *debt = promise.debt(network, slot, &measured.freshness, unsettled.clone());
            }
        }
        links.forecast(network, &measured.freshness, decision);
        rates::choose(network, (links, measured), self.certificate.as_ref(), decision);
        model.build_safe_set(decision);
    }

    /// Decides the slot that was just forecast: propose, guard, shield, learn, and choose the cells.
    pub(crate) fn decide(&mut self, slot: Slot) {
        let counted = self.origin_of(slot).is_some();
        let Some(decision) = self.in_flight.get_mut(slot) else { return };
        if !counted {
            return self.links.ranging.invite(&self.network.layout, &mut decision.plan);
        }
        let Self { network, model, measured, planner, guard, granter, .. } = self;
        let services = std::slice::from_ref(&decision.service);
        let situation = Situation {
            measured_ages: &measured.planned,
            measured_deadlines: &measured.deadlines,
            places: network.layout.cells,
            cells: Some(measured),
            ..model.problem.situation(self.decisions, &model.planned, services, &Canonical)
        };
        planner.propose(&situation);
        guard.assess(network, &measured.freshness, decision);
        let status = granter.decide(planner, &situation, &guard.wishes(decision));
        if let Some(shield) = &mut self.anchor_shield {
            anchor_at_the_shield(planner, shield, &situation);
        }
        planner.learn(&situation);
        self.decisions += 1;

        decision.status = status;
        decision.proposal.copy_from_slice(&planner.proposal);
        decision.plan.grant.copy_from_slice(&granter.grant);
        measured.choose(network, guard, decision);
    }

    /// Learns that the proposal for `slot` answered the situation of `lag` decisions before.
    pub(crate) fn proposal_lagged(&mut self, slot: Slot, lag: u64) {
        if let Some(decision) = self.in_flight.get_mut(slot) {
            decision.proposal_lag = lag;
        }
    }

    /// Takes what was heard in `slot`. Returns its outcome, unless it was a warm-up slot.
    pub(crate) fn settle(&mut self, slot: Slot, heard: &Heard) -> Option<&SlotOutcome> {
        let (decision, origin) = (self.in_flight.get(slot)?, self.origin_of(slot));
        let Self { network, links, model, measured, outcome, .. } = self;
        links.observe(network, decision, heard, &mut outcome.sensors);
        let origin = origin?;
        (outcome.slot, outcome.proposal_lag) = ((slot.0 - origin.0) as u64, decision.proposal_lag);
        measured.settle(network, (decision, heard), origin, links, outcome);
        model.settle(network, decision, outcome);
        Some(outcome)
    }
}

/// Makes the planner's action the projection of its proposal without the guard's floors. Those come
/// in bursts. Anchored at them, the learner would be thrown to whoever was served last, and its
/// small steps would never bring it back.
fn anchor_at_the_shield(planner: &mut Planner, shield: &mut Shield, situation: &Situation) {
    let Planner { shielded, proposal, action, .. } = planner;
    if !*shielded || shield.project(&situation.safe_set, proposal, action) != Projection::Solved {
        action.copy_from_slice(proposal);
    }
}
