//! What goes down to the sensors beside the plan, and the receipts that come back for it.

use freshair_radio::SampleTime;

use super::{Network, Slot};

/// The longest command: its length has 11 bits on the air.
pub(crate) const MOST_COMMAND_BYTES: usize = 1024;

/// A sensor's newest command. It is repeated in every beacon until the next replaces it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Command {
    /// When it reached the controller; `None` while there is none.
    pub(crate) time: Option<SampleTime>,
    pub(crate) bytes: Vec<u8>,
}

impl Command {
    pub(crate) fn with_room(bytes: usize) -> Self {
        Self { time: None, bytes: Vec::with_capacity(bytes) }
    }

    pub(crate) fn set(&mut self, time: Option<SampleTime>, bytes: &[u8]) {
        self.time = time;
        self.bytes.clear();
        self.bytes.extend_from_slice(bytes);
    }
}

/// The optional parts of a beacon.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(crate) struct Downlink {
    /// With a key: the run's random id, and the challenge of a node that this beacon answers.
    pub(crate) run_id: u64,
    pub(crate) answer: u32,
    /// With commands: the run's slot 0, and a command for each sensor.
    pub(crate) origin: Slot,
    pub(crate) commands: Vec<Command>,
}

impl Downlink {
    pub(crate) fn new(network: &Network) -> Self {
        let rooms = network.sensors.iter().map(|sensor| sensor.command_bytes.unwrap_or(0));
        Self {
            run_id: network.run_id,
            answer: 0,
            origin: Slot(0),
            commands: rooms.map(Command::with_room).collect(),
        }
    }
}

/// A node's running totals of the commands that it has handed on. They wrap, and the controller
/// follows their changes, so a receipt that is lost costs nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Receipt {
    /// It changes whenever the totals start again.
    pub(crate) epoch: u64,
    pub(crate) count: u64,
    /// The sum of their ages in sixteenths of a slot, and the highest in quarters.
    pub(crate) age_sum: u64,
    pub(crate) peak_age: u64,
}

impl Receipt {
    pub(crate) const BYTES: usize = 6;
    pub(crate) const SUM_UNIT_SLOTS: f64 = 1.0 / 16.0;
    pub(crate) const PEAK_UNIT_SLOTS: f64 = 1.0 / 4.0;
    /// The bits of each field, in their order.
    const WIDTHS: [u32; 4] = [6, 12, 20, 10];

    fn wrapped(fields: [u64; 4]) -> Self {
        let [epoch, count, age_sum, peak_age] =
            std::array::from_fn(|field| fields[field] & ((1 << Self::WIDTHS[field]) - 1));
        Self { epoch, count, age_sum, peak_age }
    }

    pub(super) fn to_bytes(self) -> [u8; Self::BYTES] {
        let peak_age = self.peak_age.min((1 << Self::WIDTHS[3]) - 1);
        let Self { epoch, count, age_sum, .. } =
            Self::wrapped([self.epoch, self.count, self.age_sum, 0]);
        let fields = [epoch, count, age_sum, peak_age].into_iter().zip(Self::WIDTHS);
        let [_, _, bytes @ ..] =
            fields.fold(0, |all, (field, width)| all << width | field).to_be_bytes();
        bytes
    }

    pub(super) fn parse(bytes: &[u8; Self::BYTES]) -> Self {
        let all = bytes.iter().fold(0, |all, byte| all << 8 | u64::from(*byte));
        Self::wrapped(std::array::from_fn(|field| {
            all >> Self::WIDTHS[field + 1..].iter().sum::<u32>()
        }))
    }

    /// What has been added since `earlier`.
    pub(crate) fn since(self, earlier: Self) -> Self {
        let earlier = if earlier.epoch == self.epoch { earlier } else { Self::default() };
        let (count, age_sum) =
            (self.count.wrapping_sub(earlier.count), self.age_sum.wrapping_sub(earlier.age_sum));
        Self::wrapped([self.epoch, count, age_sum, self.peak_age])
    }
}
