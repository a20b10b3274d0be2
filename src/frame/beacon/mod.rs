//! The beacon: the controller's time and one slot's plan, on the air.

mod bits;
mod format;

use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::phy::{Demodulator, Modulator, Pilot, Preamble, Rate};

use super::{Downlink, Network, Plan, Slot};
pub(crate) use format::Refusal;
use format::{CELL_BYTES, cell_format};
pub(super) use format::{Codec, Shape};

/// Beacons share one CRC key, so that a node can tell a stranger's from noise, and say so.
const KEY: u32 = 0;

pub(crate) struct BeaconWriter {
    codec: Codec,
    modulator: Modulator,
    rate: Rate,
    bytes: Vec<u8>,
    /// What the next beacon carries beside its plan.
    pub(crate) downlink: Downlink,
}

impl BeaconWriter {
    pub(crate) fn new(network: &Network) -> Self {
        let codec = Codec::new(network);
        Self {
            modulator: Modulator::new(cell_format(), Preamble::Beacon, KEY),
            rate: network.layout.beacon_rate,
            downlink: Downlink::new(network),
            bytes: vec![0; codec.shape.cells * CELL_BYTES],
            codec,
        }
    }

    /// Modulates the beacon of `slot` into the start of `out`, for each antenna.
    pub(crate) fn modulate(
        &mut self,
        slot: Slot,
        plan: Option<&Plan>,
        out: &mut [&mut [Complex32]],
    ) {
        self.codec.write(slot, plan, &self.downlink, &mut self.bytes);
        self.modulator.modulate_at(self.rate, &self.bytes, out);
    }
}

/// A beacon of our network.
pub(crate) struct Beacon<'a> {
    pub(crate) slot: Slot,
    pub(crate) plan: Option<&'a Plan>,
    pub(crate) downlink: &'a Downlink,
}

pub(crate) struct BeaconReader {
    codec: Codec,
    demodulator: Demodulator,
    rate: Rate,
    bytes: Vec<u8>,
    plan: Plan,
    downlink: Downlink,
    /// The slot of the last beacon that was read, and whether it had a plan.
    last: (Slot, bool),
}

impl BeaconReader {
    pub(crate) fn new(network: &Network) -> Self {
        let codec = Codec::new(network);
        Self {
            demodulator: Demodulator::new(cell_format(), Preamble::Beacon, KEY, codec.shape.cells),
            rate: network.layout.beacon_rate,
            bytes: Vec::with_capacity(codec.shape.cells * CELL_BYTES),
            plan: Plan::empty(&network.layout),
            downlink: Downlink::new(network),
            last: (Slot(0), false),
            codec,
        }
    }

    /// Looks for a beacon's pilot that starts within `starts`.
    pub(crate) fn find(&mut self, samples: &[Complex32], starts: Range<usize>) -> Option<Pilot> {
        self.demodulator.find_pilot(samples, starts)
    }

    /// Decodes the beacon behind the pilot that was just found.
    pub(crate) fn read(
        &mut self,
        samples: &[Complex32],
        pilot: &Pilot,
    ) -> Result<Beacon<'_>, Refusal> {
        self.bytes.clear();
        self.demodulator.queue_at(&[samples], pilot, self.rate, self.codec.shape.cells);
        self.demodulator.decode(|position, cell| {
            if let Some(cell) = cell.filter(|_| self.bytes.len() == position * CELL_BYTES) {
                self.bytes.extend_from_slice(cell);
            }
        });
        self.last = self.codec.parse(&self.bytes, &mut self.plan, &mut self.downlink)?;
        Ok(self.last())
    }

    /// The beacon that was just read.
    pub(crate) fn last(&self) -> Beacon<'_> {
        let (slot, planned) = self.last;
        Beacon { slot, plan: planned.then_some(&self.plan), downlink: &self.downlink }
    }
}
