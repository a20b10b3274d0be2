//! The bytes of a beacon. `docs/nodes.md` has the table of its fields.

use freshair_radio::phy::CellFormat;

use super::bits::{BitReader, BitWriter};
use crate::frame::{Network, Plan, Sensor, Slot};

const VERSION: u64 = 1;
/// Every network's beacon is cut into cells of this size, so that any node can read the first.
pub(super) const CELL_BYTES: usize = 25;
const SLOT_BITS: usize = 40;
const GUARD_BITS: usize = 11;
const SENSOR_BITS: usize = 11;
const ADVANCE_BITS: usize = 16;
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
    pub(in crate::frame) fn new(cells: usize, sensors: &[Sensor]) -> Self {
        let largest = sensors.iter().map(|sensor| sensor.update_cells).max().unwrap_or(1);
        let index_bits = largest.next_power_of_two().trailing_zeros() as usize;
        let nodes = sensors.iter().filter(|sensor| sensor.remote).count();
        let bits = HEADER_BITS + sensors.len() + cells * (1 + index_bits) + nodes * ADVANCE_BITS;
        Self { index_bits, cells: bits.div_ceil(8 * CELL_BYTES) }
    }

    pub(in crate::frame) fn samples(self) -> usize {
        cell_format().burst_samples(self.cells)
    }
}

/// Why a beacon is not one of ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("it has format version {0}; run the same freshair release on every radio")]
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
    fingerprint: u32,
}

impl Codec {
    pub(in crate::frame) fn new(network: &Network) -> Self {
        Self {
            shape: Shape::new(network.layout.cells, &network.sensors),
            fingerprint: network.fingerprint(),
            network: network.clone(),
        }
    }

    /// Writes the beacon of `slot`. Without a plan, it only gives the time.
    pub(in crate::frame) fn write(&self, slot: Slot, plan: Option<&Plan>, bytes: &mut [u8]) {
        let mut bits = BitWriter::new(bytes);
        bits.put(VERSION, 8);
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
            for &index in &plan.indices[burst.cells] {
                bits.put(1, 1);
                bits.put(index.into(), self.shape.index_bits);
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
            VERSION => {}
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
        for (link, sensor) in sensors.iter().enumerate() {
            if sensor.remote {
                let advance = (bits.take(ADVANCE_BITS)? as u16).cast_signed();
                plan.advances[link] = (advance != NO_ADVANCE).then_some(advance);
            }
            plan.grant[link] = 0;
            while bits.take(1)? == 1 {
                let index = bits.take(self.shape.index_bits)?;
                if index >= sensor.update_cells as u64 || plan.indices.len() == layout.cells {
                    return None;
                }
                plan.indices.push(index as u16);
                plan.grant[link] += 1;
            }
        }
        Some(())
    }
}
