//! The age guard: floors beyond those that the theorem for the measured age owes, for links that are
//! worse than they are certified for, or not certified at all. What it does is statistical.

mod budget;

use super::decision::Decision;
use super::freshness::{Freshness, Queued};
use super::promise::{outage_slots, reserve_slots};
use crate::frame::{Network, Slot};
use crate::link::Outlook;
use crate::scheduler::OUT_BELOW;
use crate::scheduler::grant::{Floor, Wishes};
use budget::Claim;

/// Probes take at most one place in this many.
const PLACES_PER_PROBE: usize = 4;
/// An item's own link serves it, unless another that carries it delivers this many times as much.
const BETTER_CARRIER: f64 = 1.5;

pub(super) struct Guard {
    enabled: bool,
    /// The links that carry each item, its own first.
    carriers: Vec<Vec<usize>>,
    claims: Vec<Claim>,
    /// How pressing each claim's next cell is.
    ranks: Vec<f64>,
    /// How much of its period each link's stalest cell has used up.
    urgency: Vec<f64>,
    held: Vec<bool>,
    /// The floors, and the highest of each link's.
    floors: Vec<Floor>,
    listed: Vec<usize>,
    /// How many of the floors are those of admitted claims.
    essential: usize,
    /// The part of a place that the pace has earned, and not yet spent.
    carried: f64,
}

impl Guard {
    pub(super) fn new(network: &Network) -> Self {
        let sensors = network.sensors.len();
        let mut carriers: Vec<Vec<usize>> = (0..sensors).map(|item| vec![item]).collect();
        for (link, sensor) in network.sensors.iter().enumerate() {
            sensor.carries[1..].iter().for_each(|&item| carriers[item].push(link));
        }
        Self {
            enabled: network.rules.guard,
            carriers,
            claims: Vec::with_capacity(sensors),
            ranks: Vec::with_capacity(sensors),
            urgency: vec![0.0; sensors],
            held: vec![false; sensors],
            floors: Vec::with_capacity(network.layout.cells + sensors),
            listed: vec![0; sensors],
            essential: 0,
            carried: 0.0,
        }
    }

    /// A retry is repeated in every slot, without waiting to hear of it, if it was sent fewer than
    /// this many slots before its cell is due: at most one more could follow otherwise.
    ///
    /// First attempts are never doubted. They are most cells, and doubling them makes others late.
    /// Nor are runs, in which a retry takes the cells behind it along.
    pub(super) fn doubt_slots(&self, network: &Network, link: usize) -> usize {
        let doubts = self.enabled && !network.sends_runs(link);
        if doubts { 2 * network.pipeline.feedback_delay() } else { 0 }
    }

    /// Whether cells on such a link are mere probes, which must not stand in for another link's.
    pub(super) fn only_probes(&self, outlook: &Outlook) -> bool {
        self.enabled && outlook.service < OUT_BELOW
    }

    /// Works out the floors for the slot of `decision`.
    pub(super) fn assess(&mut self, network: &Network, freshness: &Freshness, decision: &Decision) {
        self.list_claims(network, freshness, decision);
        budget::share_out(&mut self.claims, network.layout.cells as f64);
        self.list_floors(network, freshness, decision);
        self.list_probes(network, decision);
    }

    /// Finds the link that should serve each item, and what that asks of the air.
    fn list_claims(&mut self, network: &Network, freshness: &Freshness, decision: &Decision) {
        let slot = decision.plan.slot;
        let service = |link: usize| decision.expected_service(link);
        let delivered = |link: usize| service(link) * decision.plan.rates[link].value();
        self.claims.clear();
        self.urgency.fill(0.0);
        for (item, carriers) in self.carriers.iter().enumerate() {
            let better = |best: usize, &other: &usize| {
                if delivered(other) > BETTER_CARRIER * delivered(best) { other } else { best }
            };
            let (link, sensor) = (carriers[1..].iter().fold(item, better), &network.sensors[item]);
            let queue = freshness.queue(item);
            let due_again = freshness.due_slot(item, network.sample_time_for(link, slot));
            let period = (due_again.0 - slot.0).max(1) as f64;
            let urgency = 1.0 - (queue[0].due - slot.0) as f64 / period;
            self.urgency[link] = self.urgency[link].max(urgency);
            self.held[item] = self.enabled && service(item) < OUT_BELOW;
            if service(link) >= OUT_BELOW {
                let for_outage =
                    reserve_slots(network, outage_slots(network, link, sensor.outage_ms));
                let for_losses = budget::wanted_reserve(
                    network.pipeline.feedback_delay(),
                    decision.outlooks[link].loss,
                );
                self.claims.push(Claim {
                    item,
                    link,
                    service: service(link),
                    rate: decision.plan.rates[link].value(),
                    cells: queue.len() as f64,
                    weight: sensor.weight,
                    period,
                    reserve: for_losses.max(for_outage as f64),
                    admitted: true,
                });
            }
        }
    }

    /// Lists the most pressing cells: all that are within their reserve, and at least as many as keep
    /// pace with those to come. A link's cells fall due together, so they are sent together: that
    /// leaves more time in hand than a trickle does, for the same airtime.
    fn list_floors(&mut self, network: &Network, freshness: &Freshness, decision: &Decision) {
        let (rates, slot) = (&decision.plan.rates, decision.plan.slot);
        let Self { claims, ranks, floors, listed, .. } = self;
        floors.clear();
        listed.copy_from_slice(&decision.owed);
        let admitted = claims.iter().filter(|claim| claim.admitted);
        let pace: f64 = admitted
            .map(|claim| {
                pace(slot, freshness.queue(claim.item), claim.reserve).min(claim.steady_pace())
                    / claim.rate
            })
            .sum();
        let pace = pace + self.carried;
        self.carried = pace.fract();
        let rank = |claim: &Claim, places: usize| {
            let sent = rates[claim.link].cells_in(places);
            freshness
                .queue(claim.item)
                .get(sent)
                .map_or(f64::INFINITY, |cell| claim.rank(cell.due - slot.0, sent))
        };
        ranks.clear();
        ranks.extend(claims.iter().map(|claim| rank(claim, listed[claim.link])));
        let mut taken: usize = listed.iter().sum();
        self.essential = 0;
        while taken < network.layout.cells {
            let Some(next) = (0..ranks.len()).min_by(|&a, &b| ranks[a].total_cmp(&ranks[b])) else {
                return;
            };
            let (claim, rate) = (&claims[next], rates[claims[next].link]);
            if ranks[next].is_infinite() {
                return;
            }
            let sent = rate.cells_in(listed[claim.link]);
            let waits = |cell: &Queued| {
                (cell.due - slot.0) as f64 > claim.reserve
                    && (!claim.admitted || taken >= pace as usize)
            };
            if freshness.queue(claim.item).get(sent).is_none_or(waits) {
                ranks[next] = f64::INFINITY;
                continue;
            }
            let places = rate.places_for(sent + 1);
            taken += places - std::mem::replace(&mut listed[claim.link], places);
            floors.push(Floor { link: claim.link, places });
            self.essential = if claim.admitted { floors.len() } else { self.essential };
            ranks[next] = rank(claim, places);
        }
    }

    /// One cell for each link that is out, in turn. Only a cell can show that a jammer which spares
    /// pilots has gone, or that an application sends again.
    fn list_probes(&mut self, network: &Network, decision: &Decision) {
        let first = decision.plan.slot.in_ring(self.held.len());
        let held = (first..self.held.len()).chain(0..first).filter(|&link| self.held[link]);
        let probes = held.take(network.layout.cells.div_ceil(PLACES_PER_PROBE));
        let probe = |link: usize| Floor { link, places: decision.plan.rates[link].places_for(1) };
        self.floors.extend(probes.map(probe));
    }

    pub(super) fn wishes<'a>(&'a self, decision: &'a Decision) -> Wishes<'a> {
        Wishes {
            rates: &decision.plan.rates,
            owed: &decision.owed,
            floors: if self.enabled { &self.floors } else { &[] },
            essential: &self.floors[..self.essential],
            held: &self.held,
            urgency: &self.urgency,
        }
    }
}

/// The cells a slot that send each one `reserve` slots before it is due: the most, over h, of the
/// cells due within h slots, divided by h.
fn pace(slot: Slot, queue: &[Queued], reserve: f64) -> f64 {
    let (mut cells, mut slots) = (0.0, 1.0);
    for (before, Queued { due, .. }) in queue.iter().enumerate() {
        let (count, within) = ((before + 1) as f64, ((due - slot.0 + 1) as f64 - reserve).max(1.0));
        if count * slots > cells * within {
            (cells, slots) = (count, within);
        }
    }
    // While one cell a slot would still be early, wait. That leaves room for the others.
    if slots - cells >= 0.5 { 0.0 } else { cells / slots }
}
