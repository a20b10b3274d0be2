//! A driver's raw behaviour, as SoapySDR defines it, with every trap left in.

use super::Chain;
use crate::Complex32;
use std::time::Duration;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Direction {
    Transmit,
    Receive,
}

/// A numeric setting that each channel has in each direction.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Knob {
    SampleRate,
    Frequency,
    /// The digital part of the frequency, where a driver keeps it apart.
    Mixer,
    Gain,
    Bandwidth,
}

/// A setting that is one of a list of names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Switch {
    /// The port of this channel.
    Antenna(Direction, usize),
    ClockSource,
    TimeSource,
}

#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum DriverError {
    #[error("the driver timed out")]
    Timeout,
    #[error("the driver reported an overflow")]
    Overflow,
    #[error("the driver reported an underflow")]
    Underflow,
    #[error("the driver reported a time error")]
    Late,
    #[error("the driver reported a corrupt or missing packet")]
    Corruption,
    #[error("the driver does not support the call")]
    NotSupported,
    #[error("{0}")]
    Failed(String),
    /// The driver has crashed or hung, and takes no more calls.
    #[error("{0}")]
    Lost(String),
    /// The stop flag cut a wait short. The driver takes no more calls.
    #[error("the wait for the driver was cut short")]
    Stopped,
}

pub(crate) type DriverResult<T> = Result<T, DriverError>;

/// What a device says of itself before it is configured.
#[derive(Clone, Debug)]
pub(crate) struct Description {
    pub driver: String,
    pub hardware: String,
    pub hardware_time: bool,
    pub full_duplex: bool,
    pub receive: Option<Chain>,
    pub transmit: Option<Chain>,
    /// The ranges of the analogue filters, by direction.
    pub bandwidths: [Vec<(f64, f64)>; 2],
    pub clock_sources: Vec<String>,
    pub time_sources: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Packet {
    pub length: usize,
    /// The device's time at the first sample, if the read gave one.
    pub time_ns: Option<i64>,
}

/// How the two streams are set up.
#[derive(Clone, Debug, Default)]
#[cfg_attr(not(feature = "soapy"), allow(dead_code))]
pub(crate) struct Streams {
    /// Each carries this many channels, from channel 0 on.
    pub channels: usize,
    pub rx_args: String,
    pub tx_args: String,
    /// Whether the receiver must be told a time at which to start.
    pub timed_start: bool,
    /// After this long without a write, the transmit stream must be stopped and started.
    pub longest_pause: Option<Duration>,
}

/// A device. One thread may read while another writes, with a buffer of one length for each channel.
pub(crate) trait Driver: Send + Sync {
    fn describe(&self) -> DriverResult<Description>;
    fn set(&self, direction: Direction, channel: usize, knob: Knob, value: f64)
    -> DriverResult<()>;
    fn get(&self, direction: Direction, channel: usize, knob: Knob) -> DriverResult<f64>;
    /// Tunes to `frequency` with the local oscillator `lo_offset` away from it.
    fn tune_off_centre(
        &self,
        direction: Direction,
        channel: usize,
        frequency: f64,
        lo_offset: f64,
    ) -> DriverResult<()>;
    /// Turns the receiver's automatic gain control off, if it has one.
    fn fix_gain(&self, channel: usize) -> DriverResult<()>;
    fn write_setting(&self, key: &str, value: &str) -> DriverResult<()>;
    fn select(&self, switch: Switch, name: &str) -> DriverResult<()>;
    fn selected(&self, switch: Switch) -> DriverResult<String>;
    /// The lock sensors that read false.
    fn unlocked(&self) -> Vec<String>;

    /// Sets up both streams, activates receive and then transmit, and returns the receive MTU.
    fn start(&self, streams: &Streams) -> DriverResult<usize>;
    /// Deactivates both streams and activates them again. In between, the transmit stream can be
    /// closed and set up anew.
    fn restart(&self, renew_transmitter: bool) -> DriverResult<()>;
    fn set_time(&self, time_ns: i64) -> DriverResult<()>;

    fn read(&self, buffers: &mut [&mut [Complex32]], timeout: Duration) -> DriverResult<Packet>;
    /// Returns how many samples were accepted. `end_burst` counts only if that is all of them.
    fn write(
        &self,
        samples: &[&[Complex32]],
        time_ns: Option<i64>,
        end_burst: bool,
        timeout: Duration,
    ) -> DriverResult<usize>;
    /// The next transmit event, without waiting: `Ok` acknowledges a burst, `Timeout` means none.
    fn status(&self) -> DriverResult<()>;
}
