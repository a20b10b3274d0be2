//! The controller's side of timing advance: which nodes are present, and how early each must send.

use super::Heard;
use super::promise::outage_slots;
use crate::frame::{Network, Plan};

/// A node whose pilot is missing this many times in a row, beyond the outage that it must ride out,
/// is ranged again: it may have restarted, with other delays. Most fades are shorter.
const SILENT_SLOTS: usize = 32;
/// The weight of one arrival in a node's advance.
const TRACKING_GAIN: f64 = 0.2;

#[derive(Debug, Clone, Copy)]
struct Remote {
    sensor: usize,
    advance_samples: Option<f64>,
    silent: usize,
    most_silent: usize,
}

pub(super) struct Ranging {
    nodes: Vec<Remote>,
    next: usize,
}

impl Ranging {
    pub(super) fn new(network: &Network) -> Self {
        let remote = network.sensors.iter().enumerate().filter(|(_, sensor)| sensor.remote);
        let nodes = remote.map(|(sensor, _)| Remote {
            sensor,
            advance_samples: None,
            silent: 0,
            most_silent: SILENT_SLOTS
                + outage_slots(network, sensor, network.sensors[sensor].outage_ms),
        });
        Self { nodes: nodes.collect(), next: 0 }
    }

    /// The sensors whose nodes have no timing advance.
    pub(super) fn absent(&self) -> impl Iterator<Item = usize> + '_ {
        self.nodes.iter().filter(|node| node.advance_samples.is_none()).map(|node| node.sensor)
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
    pub(super) fn observe(&mut self, plan: &Plan, heard: &Heard) {
        for node in &mut self.nodes {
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
