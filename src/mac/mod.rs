//! The frame, the grants, the age guard, and the controller's and the sensors' state machines.
//!
//! Nothing here does I/O, reads a clock or allocates after it is built. Times are samples on the
//! controller's time base, which starts with slot number 0 of the air.

pub(crate) mod admission;
mod beacon;
mod cell;
mod controller;
mod decision;
mod freshness;
mod guard;
mod layout;
mod listener;
mod loopback;
mod network;
mod node;
mod noise_floor;
mod outcome;
mod plan;
mod ranging;
mod sender;
mod settle;
mod tracker;

pub(crate) use beacon::{BeaconReader, BeaconWriter, Refusal};
pub(crate) use cell::{HEADER_BYTES, MOST_UPDATE_BYTES, Stamp};
pub(crate) use controller::Controller;
pub(crate) use layout::{BEACON_START, Layout, Pipeline, Slot};
pub(crate) use listener::{Heard, HeardCell, Listener};
pub(crate) use loopback::Loopback;
pub(crate) use network::{Epsilon, Network, Rules, Sampling, Sensor};
pub(crate) use node::{Node, NodeEvent};
pub(crate) use outcome::{SensorOutcome, SlotOutcome};
pub(crate) use plan::Plan;
pub(crate) use sender::{Sample, Sender};

/// The most sensors in a network, cells in a slot or cells in an update: 10 bits on the air.
pub(crate) const MOST_INDICES: usize = 1024;
#[cfg(test)]
mod tests;
