//! The bytes of a beacon. `docs/nodes.md` has the table of its fields.

use freshair_radio::phy::{CellFormat, Rate};

use super::bits::{BitReader, BitWriter};
use crate::frame::{ANY_INDEX, Network, Plan, Sensor, Slot};

/// Every network's beacon is cut into cells of this size, so that any node can read the first.
pub(super) const CELL_BYTES: usize = 25;
const SLOT_BITS: usize = 40;
const GUARD_BITS: usize = 11;
const SENSOR_BITS: usize = 11;
const ADVANCE_BITS: usize = 16;
const RATE_BITS: usize = 4;
const HEADER_BITS: usize = 8 + 16 + 32 + SLOT_BITS + 1 + GUARD_BITS + SENSOR_BITS;
const NO_SENSOR: u64 = (1 << SENSOR_BITS) - 1;
const NO_ADVANCE: i16 = i16::MIN;

pub(super) fn cell_format() -> CellFormat {
    CellFormat::new(CELL_BYTES).expect("the modem takes cells of 25 bytes")
}

/// The size of a network's beacon.
#[derive(Debug, Clone, Copy)]
pub(in crate::frame) struct Shape {
    index_bits: usize,
    pub(super) cells: usize,
}

impl Shape {
    pub(in crate::frame) fn new(places: usize, sensors: &[Sensor], graded: bool) -> Self {
        let largest = sensors.iter().map(|sensor| sensor.update_cells).max().unwrap_or(1);
        let index_bits = largest.next_power_of_two().trailing_zeros() as usize;
        let nodes = sensors.iter().filter(|sensor| sensor.remote).count();
        let naming = match graded {
            true => sensors.len() * RATE_BITS + nodes * index_bits,
            false => places * index_bits,
        };
        let bits = HEADER_BITS + sensors.len() + places + nodes * ADVANCE_BITS + naming;
        Self { index_bits, cells: bits.div_ceil(8 * CELL_BYTES) }
    }

    pub(in crate::frame) fn samples(self, rate: Rate) -> usize {
        cell_format().burst_samples(rate.places_for(self.cells))
    }
}

/// Why a beacon is not one of ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error(
        "it has format version {0}; give every radio the same frame.rates and the same freshair release"
    )]
    Version(u8),
    #[error("it has cell identity {0}; set frame.cell_id to the controller's")]
    Identity(u16),
    #[error("it has another frame layout; use the controller's [frame] and [[sensor]] tables")]
    Layout,
    #[error("it was damaged")]
    Damaged,
}

/// Writes and parses one network's beacons.
#[derive(Debug, Clone)]
pub(in crate::frame) struct Codec {
    pub(super) shape: Shape,
    network: Network,
    version: u64,
    fingerprint: u32,
}

impl Codec {
    pub(in crate::frame) fn new(network: &Network) -> Self {
        Self {
            shape: Shape::new(network.layout.cells, &network.sensors, network.layout.graded),
            version: if network.layout.graded { 2 } else { 1 },
            fingerprint: network.fingerprint(),
            network: network.clone(),
        }
    }

    /// Writes the beacon of `slot`. Without a plan, it only gives the time.
    pub(in crate::frame) fn write(&self, slot: Slot, plan: Option<&Plan>, bytes: &mut [u8]) {
        let mut bits = BitWriter::new(bytes);
        bits.put(self.version, 8);
        bits.put(self.network.identity.into(), 16);
        bits.put(self.fingerprint.into(), 32);
        bits.put(slot.0 as u64, SLOT_BITS);
        bits.put(plan.is_some().into(), 1);
        let Some(plan) = plan else { return };
        bits.put(plan.guard as u64, GUARD_BITS);
        bits.put(plan.ranging.map_or(NO_SENSOR, |sensor| sensor as u64), SENSOR_BITS);
        for burst in plan.bursts(&self.network.layout) {
            if self.network.sensors[burst.sensor].remote {
                let advance = plan.advances[burst.sensor].unwrap_or(NO_ADVANCE);
                bits.put(advance.cast_unsigned().into(), ADVANCE_BITS);
            }
            let indices = &plan.indices[burst.cells];
            if self.network.layout.graded {
                bits.put(burst.rate.index() as u64, RATE_BITS);
            }
            if self.network.sends_runs(burst.sensor) {
                bits.put(indices.first().map_or(0, |&first| first.into()), self.shape.index_bits);
            }
            for place in 0..burst.places {
                bits.put(1, 1);
                if !self.network.layout.graded {
                    bits.put(indices[place].into(), self.shape.index_bits);
                }
            }
            bits.put(0, 1);
        }
    }

    /// Parses any bytes. Returns the beacon's own slot, and whether it filled `plan`: a beacon that
    /// is cut short, or whose plan does not fit the frame, still gives the time.
    pub(in crate::frame) fn parse(
        &self,
        bytes: &[u8],
        plan: &mut Plan,
    ) -> Result<(Slot, bool), Refusal> {
        let mut bits = BitReader::new(bytes);
        let mut take = |width| bits.take(width).ok_or(Refusal::Damaged);
        match take(8)? {
            version if version == self.version => {}
            other => return Err(Refusal::Version(other as u8)),
        }
        let identity = take(16)? as u16;
        if identity != self.network.identity {
            return Err(Refusal::Identity(identity));
        }
        if take(32)? != u64::from(self.fingerprint) {
            return Err(Refusal::Layout);
        }
        let slot = Slot(take(SLOT_BITS)? as i64);
        plan.slot = slot + self.network.pipeline.grant_ahead;
        Ok((slot, take(1)? == 1 && self.parse_plan(&mut bits, plan).is_some()))
    }

    fn parse_plan(&self, bits: &mut BitReader, plan: &mut Plan) -> Option<()> {
        let Network { layout, sensors, .. } = &self.network;
        plan.guard =
            Some(bits.take(GUARD_BITS)? as usize).filter(|g| *g <= layout.widest_guard())?;
        let ranging = bits.take(SENSOR_BITS)? as usize;
        plan.ranging = sensors.get(ranging).filter(|sensor| sensor.remote).map(|_| ranging);
        plan.indices.clear();
        let mut free = layout.cells;
        for (link, sensor) in sensors.iter().enumerate() {
            if sensor.remote {
                let advance = (bits.take(ADVANCE_BITS)? as u16).cast_signed();
                plan.advances[link] = (advance != NO_ADVANCE).then_some(advance);
            }
            let size = sensor.update_cells as u64;
            let index = |bits: &mut BitReader| {
                bits.take(self.shape.index_bits).filter(|index| *index < size)
            };
            if layout.graded {
                plan.rates[link] = Rate::from_index(bits.take(RATE_BITS)? as usize)?;
            }
            let first = if self.network.sends_runs(link) { Some(index(bits)?) } else { None };
            plan.grant[link] = 0;
            while bits.take(1)? == 1 {
                free = free.checked_sub(1)?;
                plan.grant[link] += 1;
                if !layout.graded {
                    plan.indices.push(index(bits)? as u16);
                }
            }
            if layout.graded {
                let named = |cell| first.map_or(ANY_INDEX, |first| ((first + cell) % size) as u16);
                let cells = plan.rates[link].cells_in(plan.grant[link]) as u64;
                plan.indices.extend((0..cells).map(named));
            }
        }
        Some(())
    }
}
