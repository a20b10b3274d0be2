//! The controller's side of joining: which nodes are present, how early each must send, and, with a
//! key, whose challenge to answer.

use super::promise::outage_slots;
use super::{Heard, HeardCell};
use crate::frame::{Layout, Network, Plan};

/// A node whose pilot is missing this many times in a row, beyond the outage that it must ride out,
/// is ranged again: it may have restarted, with other delays. Most fades are shorter.
const SILENT_SLOTS: usize = 32;
/// The weight of one arrival in a node's advance.
const TRACKING_GAIN: f64 = 0.2;

#[derive(Debug, Clone, Copy)]
struct Remote {
    sensor: usize,
    update_cells: usize,
    advance_samples: Option<f64>,
    silent: usize,
    most_silent: usize,
    /// The number that it wants to hear back, and whether it has since sent data.
    challenge: Option<u32>,
    satisfied: bool,
}

pub(super) struct Ranging {
    nodes: Vec<Remote>,
    /// Whose turn it is to range, and to be answered.
    next: usize,
    next_answered: usize,
}

impl Ranging {
    pub(super) fn new(network: &Network) -> Self {
        let remote = network.sensors.iter().enumerate().filter(|(_, sensor)| sensor.remote);
        let nodes = remote.map(|(sensor, _)| Remote {
            sensor,
            update_cells: network.sensors[sensor].update_cells,
            advance_samples: None,
            silent: 0,
            challenge: None,
            satisfied: !network.layout.keyed,
            most_silent: SILENT_SLOTS
                + outage_slots(network, sensor, network.sensors[sensor].outage_ms),
        });
        Self { nodes: nodes.collect(), next: 0, next_answered: 0 }
    }

    /// The sensors whose nodes have no timing advance, or have yet to send data with the key.
    pub(super) fn absent(&self) -> impl Iterator<Item = usize> + '_ {
        let absent = |node: &&Remote| node.advance_samples.is_none() || !node.satisfied;
        self.nodes.iter().filter(absent).map(|node| node.sensor)
    }

    /// Gives a cell of a warm-up slot to each node that may have a challenge to send.
    pub(super) fn invite(&self, layout: &Layout, plan: &mut Plan) {
        let mut free = layout.cells;
        for node in
            self.nodes.iter().filter(|node| !node.satisfied && node.advance_samples.is_some())
        {
            let rate = plan.rates[node.sensor];
            let Some(left) = free.checked_sub(rate.places_for(1)) else { continue };
            (plan.grant[node.sensor], free) = (free - left, left);
            let cells = rate.cells_in(rate.places_for(1));
            plan.indices.extend((0..cells).map(|cell| (cell % node.update_cells) as u16));
        }
    }

    /// The next challenge to answer; 0 for none. A node repeats its own until it hears the answer.
    pub(super) fn take_answer(&mut self) -> u32 {
        let mut turns = (self.next_answered..self.nodes.len()).chain(0..self.next_answered);
        let Some(turn) = turns.find(|&node| self.nodes[node].challenge.is_some()) else { return 0 };
        self.next_answered = turn + 1;
        self.nodes[turn].challenge.take().unwrap_or(0)
    }

    /// Writes the advances into `plan`, and gives its ranging window to the next absent node.
    pub(super) fn announce(&mut self, plan: &mut Plan) {
        for node in &self.nodes {
            plan.advances[node.sensor] =
                node.advance_samples.map(|early| (4.0 * early).round() as i16);
        }
        let mut turns = (self.next..self.nodes.len()).chain(0..self.next);
        let turn = turns.find(|&node| self.nodes[node].advance_samples.is_none());
        plan.ranging = turn.map(|node| self.nodes[node].sensor);
        self.next = turn.map_or(self.next, |node| node + 1);
    }

    /// Takes a slot whose plan went out in a beacon.
    pub(super) fn observe(&mut self, layout: &Layout, plan: &Plan, heard: &Heard) {
        let mut bursts = plan.bursts(layout);
        for node in &mut self.nodes {
            let cells =
                bursts.find(|burst| burst.sensor == node.sensor).map_or(0..0, |burst| burst.cells);
            node.satisfied |=
                heard.cells[cells].first().is_some_and(|cell| *cell != HeardCell::Lost);
            node.challenge = heard.challenges[node.sensor].or(node.challenge);
            if let Some(pilot) = heard.ranging.filter(|_| plan.ranging == Some(node.sensor)) {
                (node.advance_samples, node.silent) = (Some(pilot.error_samples), 0);
            }
            let (Some(used), Some(advance)) =
                (plan.advances[node.sensor], &mut node.advance_samples)
            else {
                continue;
            };
            if let Some(pilot) = heard.pilots[node.sensor] {
                // Measured against the advance that this slot used, so the loop's delay cannot
                // make it overshoot.
                *advance +=
                    TRACKING_GAIN * (f64::from(used) / 4.0 + pilot.error_samples - *advance);
                node.silent = 0;
            } else if !heard.unobserved[node.sensor] {
                node.silent += 1;
                if node.silent >= node.most_silent {
                    node.advance_samples = None;
                }
            }
        }
    }
}
