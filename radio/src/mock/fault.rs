//! Faults that a config can schedule.

use serde::{Deserialize, Serialize};

/// What goes wrong.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum FaultKind {
    /// Received samples are lost between two reads, without an error.
    #[default]
    Gap,
    /// Received samples are lost in the middle of one read, under one stamp.
    HiddenGap,
    /// Received samples are lost, and the read says so.
    Overflow,
    /// An overflow, then only timeouts until the streams restart after the fault's end.
    DeadReceiver,
    /// A time error from a read, then only timeouts until the streams restart after the fault's end.
    LateActivation,
    /// Reads succeed without a stamp.
    MissingStamps,
    /// The device's clock goes back to zero.
    TimeReset,
    /// The device's clock steps by `step_ms`.
    TimeStep,
    /// The device's clock starts at Unix time, and its reading is multiplied once by `factor`.
    TimeRescale,
    /// Nothing crosses the bus in either direction until the fault's end.
    LatencySpike,
    /// A `share` of the packets is lost in each direction.
    PacketLoss,
    /// A punctual burst is reported late, and no burst is acknowledged.
    SpuriousLate,
    /// The first status is an error, and late bursts are then dropped without a report.
    SilentLate,
    /// A burst's last sample stays on as a carrier.
    StuckCarrier,
    /// Bursts are accepted and nothing is radiated. Without a duration, a new stream cures it.
    DeadTransmitter,
    /// An error is logged; the transmitter leaks its carrier and an image at `level_db`.
    BadCalibration,
    /// The transmit path is longer by `samples`.
    Delay,
    /// The transmit path is longer by up to `samples`, differently at each opening.
    RandomDelay,
    /// The transmitted signal is changed by `level_db`.
    WrongAntenna,
    /// A write that is not whole packets underflows.
    OddWriteUnderflow,
    /// A write takes one packet, and then all writes time out. A new stream cures it.
    StalledWrites,
    /// Writes take a random part of what is offered, and some time out.
    PartialWrites,
    /// Every burst is split across writes, and the device runs dry at the split.
    SlowRemainder,
    /// Starting the streams leaves a burst open, so the next write goes out at once.
    OpenBurst,
    /// Control calls fail.
    ControlError,
    /// Every call fails. From the start, there is no device.
    Unplugged,
    /// The device has no transmitter.
    ReceiveOnly,
    /// The device has no hardware time.
    NoHardwareTime,
    /// Two received packets arrive in the wrong order.
    SwappedPackets,
    /// A received packet arrives twice.
    RepeatedPacket,
    /// The transmitter swaps I and Q.
    SwappedIq,
    /// No call returns. On the virtual clock, every call fails.
    HungDriver,
    /// A receive channel gives only zeros.
    DeadAntenna,
    /// A channel hears only its own noise, and radiates nothing.
    UnpluggedAntenna,
}

impl FaultKind {
    fn name(self) -> String {
        serde_json::to_string(&self).unwrap_or_default()
    }

    fn belongs_to_opening(self) -> bool {
        matches!(self, Self::OpenBurst | Self::ReceiveOnly | Self::NoHardwareTime)
    }

    fn is_instant(self) -> bool {
        use FaultKind::*;
        matches!(self, TimeReset | TimeStep | TimeRescale | SwappedPackets | RepeatedPacket)
    }

    pub(super) fn default_duration_ms(self) -> f64 {
        match self {
            Self::Gap | Self::HiddenGap | Self::Overflow => 2.0,
            Self::DeadReceiver | Self::LateActivation => 0.0,
            Self::LatencySpike | Self::StalledWrites => 30.0,
            _ => f64::INFINITY,
        }
    }
}

/// One scheduled fault of the controller's radio.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
#[non_exhaustive]
pub struct Fault {
    /// What goes wrong.
    pub kind: FaultKind,
    /// When, from the start of slot 0. `None` is at start-up.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub at_ms: Option<f64>,
    /// For how long. By default a loss lasts 2 ms, a stall 30 ms, and a condition for ever.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub duration_ms: Option<f64>,
    /// For `delay` and `random-delay`. The default is 100.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub samples: Option<u32>,
    /// For `time-step`; negative is backwards. The default is 1000.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub step_ms: Option<f64>,
    /// For `time-rescale`. The default is 0.5.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub factor: Option<f64>,
    /// For `packet-loss`. The default is 0.05.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub share: Option<f64>,
    /// For `bad-calibration` (default -25) and `wrong-antenna` (default -70).
    #[serde(skip_serializing_if = "Option::is_none")]
    pub level_db: Option<f64>,
    /// For a fault of the analogue path: the one antenna that it hits, 1 or 2. By default it hits all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub antenna: Option<u8>,
}

impl Fault {
    /// A fault with its kind's defaults.
    pub fn new(kind: FaultKind, at_ms: Option<f64>, duration_ms: Option<f64>) -> Self {
        Self { kind, at_ms, duration_ms, ..Self::default() }
    }

    pub(super) fn loss_share(&self) -> f64 {
        self.share.unwrap_or(0.05)
    }

    pub(super) fn calibration_level_db(&self) -> f64 {
        self.level_db.unwrap_or(-25.0)
    }

    /// Checks that each number is in range and means something for this kind.
    pub fn validate(&self) -> Result<(), String> {
        use FaultKind::*;
        let kind = self.kind;
        let timed = !kind.belongs_to_opening();
        let analogue = matches!(
            kind,
            DeadTransmitter
                | BadCalibration
                | Delay
                | RandomDelay
                | WrongAntenna
                | SwappedIq
                | DeadAntenna
                | UnpluggedAntenna
        );
        let numbers = [
            ("antenna", self.antenna.map(f64::from), analogue, 1.0..=2.0),
            ("at_ms", self.at_ms, timed, 0.0..=1e10),
            ("duration_ms", self.duration_ms, timed && !kind.is_instant(), 0.0..=1e10),
            (
                "samples",
                self.samples.map(f64::from),
                matches!(kind, Delay | RandomDelay),
                0.0..=1e6,
            ),
            ("step_ms", self.step_ms, kind == TimeStep, -1e10..=1e10),
            ("factor", self.factor, kind == TimeRescale, 0.0..=4.0),
            ("share", self.share, kind == PacketLoss, 0.0..=1.0),
            (
                "level_db",
                self.level_db,
                matches!(kind, BadCalibration | WrongAntenna),
                -200.0..=0.0,
            ),
        ];
        for (key, value, applies, range) in numbers {
            match value {
                Some(_) if !applies => {
                    return Err(format!(
                        "{key} means nothing for the fault {}; leave it out",
                        kind.name()
                    ));
                }
                Some(value) if !range.contains(&value) => {
                    let (low, high) = range.into_inner();
                    return Err(format!(
                        "{key} of the fault {} is {value}; use a number from {low} to {high}",
                        kind.name()
                    ));
                }
                _ => {}
            }
        }
        Ok(())
    }
}
