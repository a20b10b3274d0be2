//! The bytes of a beacon. `docs/nodes.md` has the table of its fields.

use freshair_radio::SampleTime;
use freshair_radio::phy::{CellFormat, Rate};

use super::bits::{BitReader, BitWriter};
use crate::frame::key::TAG_BYTES;
use crate::frame::{ANY_INDEX, Downlink, Network, Plan, Purpose, Sensor, Slot};

/// Every network's beacon is cut into cells of this size, so that any node can read the first.
pub(super) const CELL_BYTES: usize = 25;
const SLOT_BITS: usize = 40;
const GUARD_BITS: usize = 11;
const SENSOR_BITS: usize = 11;
const ADVANCE_BITS: usize = 16;
const RATE_BITS: usize = 4;
const RUN_BITS: usize = 64;
const ANSWER_BITS: usize = 32;
const TIME_BITS: usize = 32;
const LENGTH_BITS: usize = 11;
const NO_COMMAND: u64 = (1 << LENGTH_BITS) - 1;
/// The version is 1, and this much more for each optional part, with the key that turns that on.
const PARTS: [(u8, &str); 3] =
    [(1, "frame.rates or sensor.rate"), (2, "sensor.command"), (4, "frame.key_file")];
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
    /// Its cells, and how many it would have without commands.
    pub(super) cells: usize,
    bare_cells: usize,
}

impl Shape {
    pub(in crate::frame) fn new(
        places: usize,
        sensors: &[Sensor],
        (graded, keyed): (bool, bool),
    ) -> Self {
        let largest = sensors.iter().map(|sensor| sensor.update_cells).max().unwrap_or(1);
        let index_bits = largest.next_power_of_two().trailing_zeros() as usize;
        let nodes = sensors.iter().filter(|sensor| sensor.remote).count();
        let naming = match graded {
            true => sensors.len() * RATE_BITS + nodes * index_bits,
            false => places * index_bits,
        };
        let sealing = usize::from(keyed) * (RUN_BITS + ANSWER_BITS + 8 * TAG_BYTES);
        let bare = HEADER_BITS + sensors.len() + places + nodes * ADVANCE_BITS + naming + sealing;
        let rooms = sensors.iter().filter_map(|sensor| sensor.command_bytes);
        let commands = match rooms.map(|bytes| LENGTH_BITS + TIME_BITS + 8 * bytes).sum() {
            0 => 0,
            bits => SLOT_BITS + bits,
        };
        let [bare_cells, cells] = [bare, bare + commands].map(|bits| bits.div_ceil(8 * CELL_BYTES));
        Self { index_bits, cells, bare_cells }
    }

    pub(in crate::frame) fn samples(self, rate: Rate) -> usize {
        cell_format().burst_samples(rate.places_for(self.cells))
    }

    pub(in crate::frame) fn command_samples(self, rate: Rate) -> usize {
        self.samples(rate) - cell_format().burst_samples(rate.places_for(self.bare_cells))
    }
}

/// What differs between a beacon of version `theirs` and one of version `ours`.
fn differences(theirs: u8, ours: u8) -> String {
    if !(1..=8).contains(&theirs) {
        return "run the same freshair release on every radio".into();
    }
    let differing = PARTS.iter().filter(|part| ((theirs - 1) ^ (ours - 1)) & part.0 != 0);
    format!(
        "use the controller's {}",
        differing.map(|part| part.1).collect::<Vec<_>>().join(", and ")
    )
}

/// Why a beacon is not one of ours.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Refusal {
    #[error("it has another frame layout, of format version {theirs}; {}", differences(*theirs, *ours))]
    Version { theirs: u8, ours: u8 },
    #[error("it has cell identity {0}; set frame.cell_id to the controller's")]
    Identity(u16),
    #[error("it has another frame layout; use the controller's [frame] and [[sensor]] tables")]
    Layout,
    #[error("its tag does not hold; use the controller's frame.key_file")]
    Tag,
    #[error("it was damaged")]
    Damaged,
}

/// Writes and parses one network's beacons.
#[derive(Debug, Clone)]
pub(in crate::frame) struct Codec {
    pub(super) shape: Shape,
    network: Network,
    version: u8,
    has_commands: bool,
    fingerprint: u32,
}

impl Codec {
    pub(in crate::frame) fn new(network: &Network) -> Self {
        let Network { layout, sensors, .. } = network;
        let has_commands = sensors.iter().any(|sensor| sensor.command_bytes.is_some());
        let parts = [layout.graded, has_commands, layout.keyed].into_iter().zip(PARTS);
        Self {
            shape: Shape::new(layout.cells, sensors, (layout.graded, layout.keyed)),
            version: 1 + parts.map(|(present, part)| u8::from(present) * part.0).sum::<u8>(),
            has_commands,
            fingerprint: network.fingerprint(),
            network: network.clone(),
        }
    }

    /// Writes the beacon of `slot`. Without a plan, it only gives the time.
    pub(in crate::frame) fn write(
        &self,
        slot: Slot,
        plan: Option<&Plan>,
        downlink: &Downlink,
        bytes: &mut [u8],
    ) {
        let mut bits = BitWriter::new(bytes);
        bits.put(self.version.into(), 8);
        bits.put(self.network.identity.into(), 16);
        bits.put(self.fingerprint.into(), 32);
        bits.put(slot.0 as u64, SLOT_BITS);
        if self.network.layout.keyed {
            bits.put(downlink.run_id, RUN_BITS);
            bits.put(downlink.answer.into(), ANSWER_BITS);
        }
        bits.put(plan.is_some().into(), 1);
        if let Some(plan) = plan {
            self.write_plan(&mut bits, plan);
            self.write_commands(&mut bits, downlink);
        }
        if let Some((key, (signed, tag))) = self.network.key.zip(bytes.split_last_chunk_mut()) {
            *tag = key.tag(Purpose::Beacon, &[], signed).to_be_bytes();
        }
    }

    fn write_commands(&self, bits: &mut BitWriter, downlink: &Downlink) {
        if self.has_commands {
            bits.put(downlink.origin.0 as u64, SLOT_BITS);
        }
        let commands = self.network.sensors.iter().zip(&downlink.commands);
        for (_, command) in commands.filter(|(sensor, _)| sensor.command_bytes.is_some()) {
            bits.put(command.time.map_or(NO_COMMAND, |_| command.bytes.len() as u64), LENGTH_BITS);
            if let Some(time) = command.time {
                bits.put(time.0 as u64, TIME_BITS);
                command.bytes.iter().for_each(|&byte| bits.put(byte.into(), 8));
            }
        }
    }

    fn write_plan(&self, bits: &mut BitWriter, plan: &Plan) {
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
            let mut named = indices.iter().filter(|_| !self.network.layout.graded);
            for _ in 0..burst.places {
                bits.put(1, 1);
                if let Some(&index) = named.next() {
                    bits.put(index.into(), self.shape.index_bits);
                }
            }
            bits.put(0, 1);
        }
    }

    /// Parses any bytes. Returns the beacon's own slot, and whether it filled `plan`: a beacon that
    /// is cut short, or whose plan does not fit the frame, still gives the time, unless it
    /// has a tag. A command that is cut short is none.
    pub(in crate::frame) fn parse(
        &self,
        bytes: &[u8],
        plan: &mut Plan,
        downlink: &mut Downlink,
    ) -> Result<(Slot, bool), Refusal> {
        let mut bits = BitReader::new(bytes);
        let mut take = |width| bits.take(width).ok_or(Refusal::Damaged);
        let theirs = take(8)? as u8;
        if theirs != self.version {
            return Err(Refusal::Version { theirs, ours: self.version });
        }
        let identity = take(16)? as u16;
        if identity != self.network.identity {
            return Err(Refusal::Identity(identity));
        }
        if take(32)? != u64::from(self.fingerprint) {
            return Err(Refusal::Layout);
        }
        if let Some(key) = self.network.key {
            let whole =
                bytes.split_last_chunk().filter(|_| bytes.len() == self.shape.cells * CELL_BYTES);
            let (signed, tag) = whole.ok_or(Refusal::Damaged)?;
            if key.tag(Purpose::Beacon, &[], signed) != u64::from_be_bytes(*tag) {
                return Err(Refusal::Tag);
            }
        }
        let slot = Slot(take(SLOT_BITS)? as i64);
        if self.network.layout.keyed {
            (downlink.run_id, downlink.answer) = (take(RUN_BITS)?, take(ANSWER_BITS)? as u32);
        }
        plan.slot = slot + self.network.pipeline.grant_ahead;
        let planned = take(1)? == 1 && self.parse_plan(&mut bits, plan).is_some();
        downlink.commands.iter_mut().for_each(|command| command.time = None);
        if planned && self.has_commands {
            self.parse_commands(&mut bits, slot, downlink);
        }
        Ok((slot, planned))
    }

    fn parse_commands(
        &self,
        bits: &mut BitReader,
        slot: Slot,
        downlink: &mut Downlink,
    ) -> Option<()> {
        downlink.origin = Slot(bits.take(SLOT_BITS)? as i64);
        let now = self.network.layout.start_of(slot + 1).0;
        for (sensor, command) in self.network.sensors.iter().zip(&mut downlink.commands) {
            let Some(room) = sensor.command_bytes else { continue };
            let length = bits.take(LENGTH_BITS)?;
            if length == NO_COMMAND {
                continue;
            }
            let time = bits.take(TIME_BITS).filter(|_| length <= room as u64)? as u32;
            command.bytes.clear();
            for _ in 0..length {
                command.bytes.push(bits.take(8)? as u8);
            }
            command.time = Some(SampleTime(now - i64::from((now as u32).wrapping_sub(time))));
        }
        Some(())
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
