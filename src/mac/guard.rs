//! The age guard: floors on each link's cells, so that the measured ages keep their deadlines too.
//!
//! The shield alone does not do that. An item can rest at model age D while its stalest cell
//! nears 2·D.

use super::freshness::Freshness;
use super::{Network, Slot};
use crate::link::Outlook;
use crate::scheduler::grant::{Floor, Wishes};

/// A link expected to deliver less than this is out, and gets no more than a probe.
const OUT_BELOW: f64 = 0.15;
/// Retries are planned until a cell's chance of failing them all is under this.
const TARGET_FAILURE: f64 = 1e-6;
/// Cells of a link that loses more than this are sent again when no retry could follow.
const DOUBTFUL_LOSS: f64 = 1e-3;
/// A link about to fade is refreshed this many feedback delays early, to ride the fade out.
const FADE_RESERVE_DELAYS: usize = 6;

/// What one link needs in this slot, in cells. Each figure includes those before it.
#[derive(Debug, Clone, Copy, Default)]
struct Need {
    capped: usize,
    uncapped: usize,
    with_repeats: usize,
}

pub(super) struct Guard {
    enabled: bool,
    /// The links that carry each item, its own first.
    carriers: Vec<Vec<usize>>,
    needs: Vec<Need>,
    /// The fractions of a cell that each link has been given beyond its rate.
    ahead: Vec<f64>,
    urgency: Vec<f64>,
    held: Vec<bool>,
    order: Vec<usize>,
    floors: Vec<Floor>,
    /// How many of the floors are capped rates.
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
            needs: vec![Need::default(); sensors],
            ahead: vec![0.0; sensors],
            urgency: vec![0.0; sensors],
            held: vec![false; sensors],
            order: Vec::with_capacity(sensors),
            floors: Vec::with_capacity(4 * sensors),
            essential: 0,
        }
    }

    /// Whether cells in flight on such a link should be sent again, when they would be due before
    /// their loss could be known.
    pub(super) fn doubts(&self, outlook: &Outlook) -> bool {
        self.enabled && (outlook.loss > DOUBTFUL_LOSS || outlook.fragile)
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
        self.needs.fill(Need::default());
        self.urgency.fill(f64::NEG_INFINITY);
        for (item, carriers) in self.carriers.iter().enumerate() {
            // An item's own link serves it, unless another that carries it is far better.
            let better = |best: usize, &other: &usize| {
                if service(other) > 1.5 * service(best) { other } else { best }
            };
            let link = carriers[1..].iter().fold(item, better);
            let due = freshness.due(item);
            let urgency = (slot.0 - due[0]) as f64;
            self.urgency[link] = self.urgency[link].max(urgency);
            self.urgency[item] = self.urgency[item].max(urgency);
            if service(link) >= OUT_BELOW {
                let fresh = freshness.due_slot(item, network.sample_time_for(link, slot));
                let need = need(network, slot, due, fresh, &outlooks[link], &mut self.ahead[item]);
                let shared = &mut self.needs[link];
                shared.capped = shared.capped.max(need.capped);
                shared.uncapped = shared.uncapped.max(need.uncapped);
                shared.with_repeats = shared.with_repeats.max(need.with_repeats);
            }
        }
        for (link, held) in self.held.iter_mut().enumerate() {
            *held = self.enabled && service(link) < OUT_BELOW;
        }
        self.list_floors(outlooks);
    }

    fn list_floors(&mut self, outlooks: &[Outlook]) {
        let Self { needs, urgency, order, floors, held, .. } = self;
        order.clear();
        order.extend((0..needs.len()).filter(|&link| needs[link].with_repeats > 0));
        order.sort_unstable_by(|&a, &b| urgency[b].total_cmp(&urgency[a]).then(a.cmp(&b)));
        floors.clear();
        let mut list = |cells_of: fn(&Need) -> usize| {
            floors.extend(order.iter().map(|&link| Floor { link, cells: cells_of(&needs[link]) }));
        };
        list(|need| need.capped);
        list(|need| need.uncapped);
        list(|need| need.with_repeats);
        self.essential = order.len();
        // Pilots show when a silent link returns. Only a cell can show it for one that is heard.
        let probed = (0..held.len()).filter(|&link| held[link] && outlooks[link].is_heard());
        floors.extend(probed.map(|link| Floor { link, cells: 1 }));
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

/// The cells that one item needs in `slot`. Its cells are due in the slots `due`, and one sent now
/// would next be due in `fresh`.
fn need(
    network: &Network,
    slot: Slot,
    due: &[i64],
    fresh: Slot,
    outlook: &Outlook,
    ahead: &mut f64,
) -> Need {
    let period = (fresh.0 - slot.0).max(1);
    let reserve = (reserve_slots(network, outlook) as i64).min(period / 2);
    // The rate that serves every cell a reserve before it is due.
    let (mut cells, mut slots) = (0, 1);
    for (before, &due) in due.iter().enumerate() {
        let within = (due - reserve - slot.0 + 1).max(1);
        if (before as i64 + 1) * slots > cells * within {
            (cells, slots) = (before as i64 + 1, within);
        }
    }
    let rate = cells as f64 / slots as f64;
    let steady = due.len() as f64 / (outlook.service * (period - reserve) as f64);
    let _ = ahead;
    // A rate under one cell a slot can wait until a cell is due: that leaves room for the others.
    let due_now = due.partition_point(|&due| due - reserve <= slot.0);
    let uncapped = if rate < 1.0 { due_now } else { rate.ceil() as usize };
    let last_chance = due.partition_point(|&due| due <= slot.0);
    let repeats = uncapped == due.len() && outlook.loss > DOUBTFUL_LOSS;
    Need {
        capped: uncapped.min(steady.ceil() as usize),
        uncapped,
        with_repeats: uncapped + if repeats { last_chance } else { 0 },
    }
}

/// A feedback delay for each retry that the link's loss calls for, and for at least one.
fn reserve_slots(network: &Network, outlook: &Outlook) -> usize {
    let tries = match outlook.loss {
        loss if loss < 1e-3 => 2,
        loss => (TARGET_FAILURE.ln() / loss.min(0.9).ln()).ceil() as usize,
    };
    let delays = if outlook.fragile { FADE_RESERVE_DELAYS } else { 1 };
    network.pipeline.feedback_delay() * delays.max(tries - 1)
}
