//! The age guard: floors on each link's cells, so that the measured ages keep their deadlines too.
//!
//! The shield alone does not do that. An item can rest at model age D while its stalest cell
//! nears 2·D.

mod budget;
mod need;

use super::freshness::Freshness;
use crate::frame::{Network, Slot};
use crate::link::Outlook;
use crate::scheduler::grant::{Floor, Wishes};
use budget::Claim;
use need::{ESSENTIAL_TIERS, Need, TIERS};

/// A link expected to deliver less than this is out, and gets no more than a probe.
const OUT_BELOW: f64 = 0.2;
/// Probes take at most one cell in this many.
const CELLS_PER_PROBE: usize = 4;
/// A link that loses more than this is worth sending a cell twice on.
const LOSSY: f64 = 1e-3;
/// An item's own link serves it, unless another that carries it delivers this many times as much.
const BETTER_CARRIER: f64 = 1.5;

pub(super) struct Guard {
    enabled: bool,
    /// The links that carry each item, its own first.
    carriers: Vec<Vec<usize>>,
    claims: Vec<Claim>,
    needs: Vec<Need>,
    /// How much of its period each link's stalest cell has used up.
    urgency: Vec<f64>,
    held: Vec<bool>,
    order: Vec<usize>,
    floors: Vec<Floor>,
    /// How many of the floors are of the essential tiers.
    essential: usize,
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
            needs: vec![Need::default(); sensors],
            urgency: vec![0.0; sensors],
            held: vec![false; sensors],
            order: Vec::with_capacity(sensors),
            floors: Vec::with_capacity((TIERS + 1) * sensors),
            essential: 0,
        }
    }

    /// A retry is repeated in every slot, without waiting to hear of it, if it was sent fewer than
    /// this many slots before its cell is due: at most one more could follow otherwise.
    ///
    /// First attempts are never doubted. They are most cells, and doubling them makes others late.
    pub(super) fn doubt_slots(&self, network: &Network) -> usize {
        if self.enabled { 2 * network.pipeline.feedback_delay() } else { 0 }
    }

    /// Whether cells on such a link are mere probes, which must not stand in for another link's.
    pub(super) fn only_probes(&self, outlook: &Outlook) -> bool {
        self.enabled && outlook.service < OUT_BELOW
    }

    /// Works out the floors for `slot`. `usable` says which links have a fresh sample and a radio.
    pub(super) fn assess(
        &mut self,
        network: &Network,
        slot: Slot,
        freshness: &Freshness,
        outlooks: &[Outlook],
        usable: &[bool],
    ) {
        let service = |link: usize| if usable[link] { outlooks[link].service } else { 0.0 };
        self.claims.clear();
        self.urgency.fill(0.0);
        for (item, carriers) in self.carriers.iter().enumerate() {
            let better = |best: usize, &other: &usize| {
                if service(other) > BETTER_CARRIER * service(best) { other } else { best }
            };
            let link = carriers[1..].iter().fold(item, better);
            let queue = freshness.queue(item);
            let due_again = freshness.due_slot(item, network.sample_time_for(link, slot));
            let period = (due_again.0 - slot.0).max(1) as f64;
            let urgency = 1.0 - (queue[0].due - slot.0) as f64 / period;
            self.urgency[link] = self.urgency[link].max(urgency);
            self.held[item] = self.enabled && service(item) < OUT_BELOW;
            if service(link) >= OUT_BELOW {
                self.claims.push(Claim {
                    item,
                    link,
                    service: service(link),
                    cells: queue.len() as f64,
                    weight: network.sensors[item].weight,
                    period,
                    reserve: budget::wanted_reserve(
                        network.pipeline.feedback_delay(),
                        &outlooks[link],
                    ),
                    admitted: true,
                });
            }
        }
        budget::share_out(&mut self.claims, network.layout.cells as f64);

        self.needs.fill(Need::default());
        for claim in &self.claims {
            let need = need::of(
                claim,
                slot,
                freshness.queue(claim.item),
                outlooks[claim.link].loss > LOSSY,
            );
            for (shared, cells) in self.needs[claim.link].iter_mut().zip(need) {
                *shared = cells.max(*shared);
            }
        }
        self.list_floors();
        self.list_probes(network, slot);
    }

    /// Tier by tier, and within a tier the most urgent link first.
    fn list_floors(&mut self) {
        let Self { needs, urgency, order, floors, .. } = self;
        order.clear();
        order.extend((0..needs.len()).filter(|&link| needs[link] != Need::default()));
        order.sort_unstable_by(|&a, &b| urgency[b].total_cmp(&urgency[a]).then(a.cmp(&b)));
        floors.clear();
        let tier = |tier: usize| order.iter().map(move |&link| (link, tier));
        let all = (0..TIERS).flat_map(tier);
        floors.extend(all.map(|(link, tier)| Floor { link, cells: needs[link][tier] }));
        self.essential = ESSENTIAL_TIERS * order.len();
    }

    /// One cell for each link that is out, in turn. Only a cell can show that a jammer which spares
    /// pilots has gone, or that an application sends again.
    fn list_probes(&mut self, network: &Network, slot: Slot) {
        let first = slot.in_ring(self.held.len());
        let held = (first..self.held.len()).chain(0..first).filter(|&link| self.held[link]);
        let probes = held.take(network.layout.cells.div_ceil(CELLS_PER_PROBE));
        self.floors.extend(probes.map(|link| Floor { link, cells: 1 }));
    }

    pub(super) fn wishes(&self) -> Wishes<'_> {
        Wishes {
            floors: if self.enabled { &self.floors } else { &[] },
            essential: &self.floors[..self.essential],
            held: &self.held,
            urgency: &self.urgency,
        }
    }
}
