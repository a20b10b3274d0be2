//! The validated description of one controller and its sensors.

use freshair_radio::SampleTime;
use freshair_radio::phy::{CellFormat, Rate};

use super::{Key, Layout, Pipeline, Slot, beacon, cell};
use crate::link::Ladder;
use crate::scheduler::Options;
use crate::scheduler::grant::Fallback;

/// When a sensor has new data.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Sampling {
    /// Samples of air time between its readings; 0 when it can be read at any moment.
    pub(crate) period_samples: i64,
    /// Whether an application feeds it, at moments that the controller cannot know.
    pub(crate) external: bool,
}

impl Sampling {
    /// The time of the newest reading at `now`, of a sensor that is not external.
    pub(crate) fn newest_at(self, now: SampleTime) -> SampleTime {
        match self.period_samples {
            0 => now,
            period => SampleTime(now.0 - now.0.rem_euclid(period)),
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Sensor {
    pub(crate) name: String,
    pub(crate) deadline_ms: f64,
    pub(crate) weight: f64,
    /// M.
    pub(crate) update_cells: usize,
    /// The items that this sensor's cells refresh, its own first.
    pub(crate) carries: Vec<usize>,
    pub(crate) remote: bool,
    pub(crate) sampling: Sampling,
    /// At least m of any k slots in a row must end within the deadline.
    pub(crate) weakly_hard: Option<(usize, usize)>,
    /// The SNR that admission certifies for, and the outage that the sensor must ride out.
    pub(crate) min_snr_db: f64,
    pub(crate) outage_ms: f64,
    /// The slowest and the fastest rate that its link may use.
    pub(crate) slowest: Rate,
    pub(crate) fastest: Rate,
    /// The room for its command, if it takes any.
    pub(crate) command_bytes: Option<usize>,
}

impl Sensor {
    /// The rates that its link may use, the slowest first.
    pub(crate) fn rates(&self) -> impl DoubleEndedIterator<Item = Rate> + Clone + use<> {
        Rate::ALL[self.slowest.index()..=self.fastest.index()].iter().copied()
    }
}

/// What a frame's layout follows from, beside its sensors.
#[derive(Debug, Clone, Copy)]
pub(crate) struct FrameShape {
    pub(crate) sample_rate: f64,
    pub(crate) slot_samples: usize,
    pub(crate) cell_bytes: usize,
    pub(crate) ranging_samples: usize,
    pub(crate) adaptive: bool,
    pub(crate) keyed: bool,
}

impl FrameShape {
    /// The layout of a frame of `places` for these sensors, which may not fit its slot. `None` if the
    /// modem has no cell that long.
    ///
    /// The beacon goes at the rate of the slowest node, or as near to it as the slot has room for.
    pub(crate) fn lay_out(&self, places: usize, sensors: &[Sensor]) -> Option<Layout> {
        let nodes = || sensors.iter().filter(|sensor| sensor.remote);
        let other_rates = |one: &Sensor| (one.slowest, one.fastest) != (Rate::BASE, Rate::BASE);
        let graded = self.adaptive || sensors.iter().any(other_rates);
        let receipts = nodes().any(|node| node.command_bytes.is_some());
        let format =
            CellFormat::new(cell::coded_bytes(self.cell_bytes, receipts, self.keyed)).ok()?;
        let beacon = beacon::Shape::new(places, sensors, (graded, self.keyed));
        let with_beacon_at = |beacon_rate: Rate| Layout {
            sample_rate: self.sample_rate,
            slot_samples: self.slot_samples,
            sensors: sensors.len(),
            cells: places,
            cell_bytes: self.cell_bytes,
            format,
            graded,
            keyed: self.keyed,
            receipts,
            beacon_rate,
            beacon_samples: beacon.samples(beacon_rate),
            command_samples: beacon.command_samples(beacon_rate),
            ranging_samples: if nodes().next().is_some() { self.ranging_samples } else { 0 },
        };
        let slowest = nodes().map(|node| node.slowest).fold(Rate::BASE, Rate::min);
        let slow = Rate::ALL[slowest.index()..Rate::BASE.index()].iter().copied();
        Some(slow.map(with_beacon_at).find(Layout::is_roomy).unwrap_or(with_beacon_at(Rate::BASE)))
    }
}

/// Where ε comes from.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Epsilon {
    Measured,
    Fixed(f64),
}

/// How the controller decides.
#[derive(Debug, Clone)]
pub(crate) struct Rules {
    pub(crate) options: Options,
    pub(crate) guard: bool,
    pub(crate) fallback: Fallback,
    pub(crate) epsilon: Epsilon,
    /// Whether a link counts only when it is all but sure to deliver.
    pub(crate) outcome_wise: bool,
    /// The share of slots in which a link's bound may fail.
    pub(crate) risk: f64,
}

#[derive(Debug, Clone)]
pub(crate) struct Network {
    /// Tells this network's beacons and cells from a neighbour's.
    pub(crate) identity: u16,
    /// With `layout.keyed`: the key, unless only a recording is read; and this run's random id.
    pub(crate) key: Option<Key>,
    pub(crate) run_id: u64,
    /// The controller's. A node has one, and need not know.
    pub(crate) antennas: usize,
    pub(crate) shape: FrameShape,
    pub(crate) layout: Layout,
    pub(crate) pipeline: Pipeline,
    pub(crate) sensors: Vec<Sensor>,
    pub(crate) rules: Rules,
    pub(crate) ladder: Ladder,
    /// δ as it is known before the run, from a calibration profile.
    pub(crate) known_jitter_samples: Option<f64>,
}

impl Network {
    /// Whether any link refreshes another sensor's item.
    pub(crate) fn is_coupled(&self) -> bool {
        self.sensors.iter().any(|sensor| sensor.carries.len() > 1)
    }

    /// The oldest that `sensor`'s data may be at a slot's end, in samples.
    pub(crate) fn deadline_samples(&self, sensor: usize) -> i64 {
        (self.sensors[sensor].deadline_ms * self.layout.sample_rate / 1e3 + 1e-6) as i64
    }

    /// The slots of a deadline that the model loses: data is sampled before it is sent, and a slow
    /// sensor's is up to a period old by then.
    pub(crate) fn slots_lost(&self, sensor: usize) -> i64 {
        let slot = self.layout.slot_samples;
        let period = self.sensors[sensor].sampling.period_samples as usize;
        let slow = if period > slot { period.div_ceil(slot) } else { 0 };
        (self.pipeline.lead_samples.div_ceil(slot) + slow) as i64
    }

    /// D.
    pub(crate) fn deadline_slots(&self, sensor: usize) -> i64 {
        self.deadline_samples(sensor) / self.layout.slot_samples as i64 - self.slots_lost(sensor)
    }

    /// How many slots before a slot starts `sensor` takes the data for it: a local sensor when the
    /// slot that it answers ends, a node at the beacon with its grant.
    pub(crate) fn sampling_lead(&self, sensor: usize) -> usize {
        let pipeline = &self.pipeline;
        if self.sensors[sensor].remote { pipeline.grant_ahead } else { pipeline.send_delay - 1 }
    }

    /// How long before it is taken `sensor`'s newest reading may have been made, in samples. An
    /// application is given a slot at least.
    fn staleness(&self, sensor: usize) -> i64 {
        let Sampling { period_samples: period, external } = self.sensors[sensor].sampling;
        let slot = self.layout.slot_samples as i64;
        match period {
            _ if external => period.max(slot),
            0 => 0,
            _ => period - greatest_common_divisor(period, slot),
        }
    }

    /// How old `sensor`'s data may be at the start of the slot that carries it, in samples.
    pub(crate) fn oldest_samples(&self, sensor: usize) -> i64 {
        (self.sampling_lead(sensor) * self.layout.slot_samples) as i64 + self.staleness(sensor)
    }

    /// W: a cell of `item` that `link` delivers in slot t is next due in slot t + W, or later.
    pub(crate) fn window_slots(&self, item: usize, link: usize) -> i64 {
        (self.deadline_samples(item) - self.oldest_samples(link))
            .div_euclid(self.layout.slot_samples as i64)
    }

    /// The sample time that `sensor`'s cells in `slot` are believed to carry, at the least.
    pub(crate) fn sample_time_for(&self, sensor: usize, slot: Slot) -> SampleTime {
        let taken = self.layout.start_of(slot - self.sampling_lead(sensor));
        match self.sensors[sensor].sampling {
            Sampling { external: true, .. } => SampleTime(taken.0 - self.staleness(sensor)),
            sampling => sampling.newest_at(taken),
        }
    }

    /// Whether `sensor`'s cells follow one another round its update, in each slot. A slow beacon has
    /// no room to name more than the first.
    pub(crate) fn sends_runs(&self, sensor: usize) -> bool {
        self.layout.graded && self.sensors[sensor].remote
    }

    /// The sample time of every cell of `sensor` when the run starts at `origin`: as fresh as if
    /// all of them had arrived in the slot before.
    pub(crate) fn first_sample_time(&self, sensor: usize, origin: Slot) -> SampleTime {
        self.layout.start_of(origin - 1 - self.sampling_lead(sensor))
    }

    /// A digest of all that a node and its controller must agree on.
    pub(crate) fn fingerprint(&self) -> u32 {
        const CRC: crc::Crc<u32> = crc::Crc::<u32>::new(&crc::CRC_32_ISO_HDLC);
        let Layout { sample_rate, slot_samples, cells, cell_bytes, ranging_samples, .. } =
            self.layout;
        let mut digest = CRC.digest();
        let rate = sample_rate.round() as usize;
        let ahead = self.pipeline.grant_ahead;
        for number in [rate, slot_samples, cells, cell_bytes, ranging_samples, ahead] {
            digest.update(&(number as u64).to_be_bytes());
        }
        for sensor in &self.sensors {
            digest.update(sensor.name.as_bytes());
            digest.update(&[0, u8::from(sensor.remote)]);
            digest.update(&(sensor.update_cells as u16).to_be_bytes());
            if let Some(bytes) = sensor.command_bytes {
                digest.update(&(bytes as u16).to_be_bytes());
            }
        }
        digest.finalize()
    }
}

fn greatest_common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}
