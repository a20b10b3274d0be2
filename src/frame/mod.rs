//! What both ends of the link agree on: the network, the slot's layout, the plan, the beacon, the
//! cell, commands and the key.
//!
//! Nothing here does I/O, reads a clock or allocates after it is built. Times are samples on the
//! controller's time base, which starts with slot number 0 of the air.

mod beacon;
mod cell;
mod command;
mod key;
mod layout;
mod network;
mod plan;
#[cfg(test)]
mod tests;

pub(crate) use beacon::{BeaconReader, BeaconWriter, Refusal};
pub(crate) use cell::{CellCodec, Header, MOST_UPDATE_BYTES, OLDEST_SAMPLES, Place, Stamp};
pub(crate) use command::{Command, Downlink, MOST_COMMAND_BYTES, Receipt};
pub(crate) use key::{KEY_BYTES, Key, Purpose};
pub(crate) use layout::{BEACON_START, Layout, Pipeline, Slot};
pub(crate) use network::{Epsilon, FrameShape, Network, Rules, Sampling, Sensor};
pub(crate) use plan::{ANY_INDEX, Burst, Plan};

/// The most sensors in a network, cells in a slot or cells in an update: 10 bits on the air.
pub(crate) const MOST_INDICES: usize = 1024;
