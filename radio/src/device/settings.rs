//! What to open, and how to set it up.

use super::{ClockKind, DeviceError};
use crate::mock::{Air, MockSpec};
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

/// The gains and ports of one channel.
#[derive(Clone, Debug, Default, PartialEq, serde::Serialize)]
#[non_exhaustive]
pub struct ChannelSettings {
    /// Overall transmit gain.
    pub tx_gain_db: Option<f64>,
    /// Overall receive gain.
    pub rx_gain_db: Option<f64>,
    /// The transmit port.
    pub tx_antenna: Option<String>,
    /// The receive port.
    pub rx_antenna: Option<String>,
}

/// Which radio to open and how to tune it. What is `None` is left as the driver has it.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// `mock`, `air=PATH`, or SoapySDR arguments. `driver=freshair_mock` may carry `air=PATH`.
    pub device: String,
    /// Samples per second, in both directions.
    pub sample_rate: f64,
    /// The carrier in hertz. Hardware needs it.
    pub frequency: Option<f64>,
    /// Overall transmit gain. Hardware needs it.
    pub tx_gain_db: Option<f64>,
    /// Overall receive gain. Hardware needs it.
    pub rx_gain_db: Option<f64>,
    /// The analogue filters' width in hertz.
    pub bandwidth: Option<f64>,
    /// How far the local oscillators sit from the carrier, in hertz.
    pub lo_offset: Option<f64>,
    /// The transmit port.
    pub tx_antenna: Option<String>,
    /// The receive port.
    pub rx_antenna: Option<String>,
    /// How many channels to use in each direction: 1 or 2.
    pub antennas: usize,
    /// Where the second channel differs from the first.
    pub second: ChannelSettings,
    /// The frequency reference, such as `external`.
    pub clock_source: Option<String>,
    /// The source of the pulse per second.
    pub time_source: Option<String>,
    /// `key=value` pairs for the transmit stream, separated by commas.
    pub tx_stream_args: String,
    /// The same for the receive stream.
    pub rx_stream_args: String,
    /// The clock of a private mock air. A shared air has its own.
    pub clock: ClockKind,
    /// How the mock behaves. A shared air supplies the seed and the jammers, and also the profile
    /// and the faults where they are left at their defaults here.
    pub mock: MockSpec,
    /// Whose radio this is on a shared air. `None` is the controller's.
    pub node: Option<String>,
    /// An air in this process for the mock to attach to. `None` makes a private one.
    pub air: Option<Air>,
    /// Raising this ends any wait with [`DeviceError::Stopped`].
    pub stop: Arc<AtomicBool>,
}

impl Settings {
    /// Settings for `device` on the real clock, with nothing else chosen.
    pub fn new(device: &str, sample_rate: f64) -> Self {
        Self {
            device: device.to_owned(),
            sample_rate,
            frequency: None,
            tx_gain_db: None,
            rx_gain_db: None,
            bandwidth: None,
            lo_offset: None,
            tx_antenna: None,
            rx_antenna: None,
            antennas: 1,
            second: ChannelSettings::default(),
            clock_source: None,
            time_source: None,
            tx_stream_args: String::new(),
            rx_stream_args: String::new(),
            clock: ClockKind::Real,
            mock: MockSpec::default(),
            node: None,
            air: None,
            stop: Arc::default(),
        }
    }

    /// The samples that this radio needs between the end of one burst and the start of the next,
    /// as far as can be told without opening it.
    pub fn idle_samples(&self) -> usize {
        super::family::Family::expected(self).idle_samples
    }

    pub(super) fn channel(&self, channel: usize) -> ChannelSettings {
        let own = if channel == 0 { ChannelSettings::default() } else { self.second.clone() };
        ChannelSettings {
            tx_gain_db: own.tx_gain_db.or(self.tx_gain_db),
            rx_gain_db: own.rx_gain_db.or(self.rx_gain_db),
            tx_antenna: own.tx_antenna.or_else(|| self.tx_antenna.clone()),
            rx_antenna: own.rx_antenna.or_else(|| self.rx_antenna.clone()),
        }
    }

    /// Refuses what is wrong on its face, before any radio is touched.
    pub(crate) fn validate(&self) -> Result<(), DeviceError> {
        let refuse = |message: String| Err(DeviceError::Setting(message));
        check_device(&self.device)?;
        check_arguments("tx_stream_args", &self.tx_stream_args)?;
        check_arguments("rx_stream_args", &self.rx_stream_args)?;
        if !(1e3..=1e9).contains(&self.sample_rate) {
            return refuse(format!(
                "sample_rate {} is not between 1e3 and 1e9; try 2.5e6",
                self.sample_rate
            ));
        }
        let most = if self.node.is_some() { 1 } else { crate::phy::MAX_ANTENNAS };
        if !(1..=most).contains(&self.antennas) {
            return refuse(format!(
                "antennas {}: a controller has 1 or 2, and a node 1",
                self.antennas
            ));
        }
        let needed = [
            ("frequency", self.frequency),
            ("tx_gain_db", self.tx_gain_db),
            ("rx_gain_db", self.rx_gain_db),
        ];
        let optional = [("bandwidth", self.bandwidth), ("lo_offset", self.lo_offset)];
        for (key, value) in needed.iter().chain(&optional) {
            if value.is_some_and(|value| !value.is_finite()) {
                return refuse(format!("{key} must be a finite number"));
            }
        }
        if is_mock(&self.device) {
            return self.mock.faults.iter().try_for_each(|f| f.validate()).or_else(refuse);
        }
        if self.clock == ClockKind::Virtual {
            return refuse(format!(
                "\"{}\" is hardware, which cannot run on the virtual clock. Use the real clock, or the device \"mock\"",
                self.device
            ));
        }
        let missing: Vec<_> = needed.iter().filter(|n| n.1.is_none()).map(|n| n.0).collect();
        if !missing.is_empty() {
            return refuse(format!(
                "\"{}\" is hardware, and nothing is transmitted on a guess: set {}. Use a frequency \
                 that you may transmit on, and start with low gains",
                self.device,
                missing.join(", ")
            ));
        }
        Ok(())
    }
}

/// Whether `device` names the mock, however it is reached.
pub fn is_mock(device: &str) -> bool {
    is_direct_mock(device) || argument(device, "driver") == Some(crate::mock::DRIVER_NAME)
}

/// Whether `device` names the mock without libSoapySDR in between.
pub(super) fn is_direct_mock(device: &str) -> bool {
    device.trim() == "mock"
        || (argument(device, "air").is_some() && argument(device, "driver").is_none())
}

/// The value of `key` in a SoapySDR argument string.
pub(crate) fn argument<'a>(arguments: &'a str, key: &str) -> Option<&'a str> {
    let mut pairs = arguments.split(',').filter_map(|part| part.split_once('='));
    pairs.rfind(|(name, _)| name.trim() == key).map(|(_, value)| value.trim())
}

pub(super) fn check_device(device: &str) -> Result<(), DeviceError> {
    if device.trim() == "mock" { Ok(()) } else { check_arguments("device", device) }
}

/// The binding panics on a NUL, and drops a part without `=`, which would open any radio at all.
fn check_arguments(key: &str, arguments: &str) -> Result<(), DeviceError> {
    let malformed =
        |part: &&str| part.contains('\0') || !(part.contains('=') || part.trim().is_empty());
    let example =
        if key == "device" { "\"mock\" or \"driver=uhd,serial=31F5A2B\"" } else { "\"spp=200\"" };
    arguments.split(',').find(malformed).map_or(Ok(()), |part| {
        Err(DeviceError::Setting(format!(
            "{key}: {part:?} is not of the form key=value; write for example {example}"
        )))
    })
}
