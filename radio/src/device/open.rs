//! From settings to a running radio.

use super::driver::{Driver, DriverError, DriverResult};
use super::keeper::{CONFIGURING, Keeper, OPENING};
use super::settings::is_direct_mock;
use super::shared::Shared;
use super::{
    ChannelSettings, Clock, ClockKind, DeviceError, Monitor, Receiver, Settings, Transmitter,
    configure,
};
use crate::mock::driver::MockDriver;
use serde::Serialize;
use std::sync::Arc;

/// An open radio with both streams running. Its parts may go to different threads.
#[derive(Debug)]
#[non_exhaustive]
pub struct Radio {
    /// The received samples.
    pub receiver: Receiver,
    /// Timed bursts.
    pub transmitter: Transmitter,
    /// The present, on the timeline of both.
    pub clock: Clock,
    /// What was opened.
    pub info: Info,
}

impl Radio {
    /// A view of the radio for another thread.
    pub fn monitor(&self) -> Monitor {
        Monitor(self.receiver.shared.clone())
    }
}

/// A radio's identity, and its settings as read back from it.
#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct Info {
    /// The driver's name for itself.
    pub driver: String,
    /// The driver's name for the hardware.
    pub hardware: String,
    /// The clock in force.
    pub clock: ClockKind,
    /// Samples per second.
    pub sample_rate: f64,
    /// The transmit carrier in hertz.
    pub frequency: f64,
    /// Overall transmit gain.
    pub tx_gain_db: f64,
    /// Overall receive gain.
    pub rx_gain_db: f64,
    /// The receive filter's width in hertz.
    pub bandwidth: f64,
    /// The transmit port.
    pub tx_antenna: String,
    /// The receive port.
    pub rx_antenna: String,
    /// The second channel's gains and ports, if it is in use.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub second: Option<ChannelSettings>,
    /// The frequency reference; empty if the driver has no choice of them.
    pub clock_source: String,
    /// The source of the pulse per second; empty if the driver has no choice of them.
    pub time_source: String,
    /// Received samples reach the host this many at a time.
    pub packet_samples: usize,
}

/// Opens a radio, configures it and starts its streams. Nothing is transmitted yet.
pub fn open(settings: &Settings) -> Result<Radio, DeviceError> {
    settings.validate()?;
    let (keeper, mock) = connect(settings)?;
    let kind = mock.as_ref().map_or(ClockKind::Real, |mock| mock.clock());
    let relocks = settings.clock_source.is_some() || settings.time_source.is_some();
    let (limit, wanted) = (if relocks { OPENING } else { CONFIGURING }, settings.clone());
    let (info, family) = keeper
        .control("setting it up", limit, move |driver| configure::configure(driver, &wanted, kind))
        .map_err(DeviceError::from_driver("start"))??;
    let clock = Clock::new(kind, settings.sample_rate);
    let shared = Arc::new(Shared::new(keeper, mock, clock.clone(), settings, family));
    let receiver = Receiver::new(shared.clone(), info.packet_samples);
    Ok(Radio { receiver, transmitter: Transmitter::new(shared), clock, info })
}

/// A driver, and the mock behind it if there is one.
pub(super) fn connect(
    settings: &Settings,
) -> Result<(Keeper, Option<Arc<MockDriver>>), DeviceError> {
    let foreign = !is_direct_mock(&settings.device);
    if foreign && !cfg!(feature = "soapy") {
        return Err(DeviceError::NoSoapy(settings.device.clone()));
    }
    let mock = super::is_mock(&settings.device).then(|| MockDriver::open(settings).map(Arc::new));
    let mock = mock.transpose()?;
    let (device, behind) = (settings.device.clone(), mock.clone());
    let open = move || make(&device, behind);
    let keeper = match mock.as_ref().is_some_and(|mock| mock.clock() == ClockKind::Virtual) {
        true => open().map(Keeper::trusting),
        false => Keeper::open(foreign, settings.stop.clone(), open),
    };
    match keeper {
        Ok(keeper) => Ok((keeper, mock)),
        Err(DriverError::Stopped) => Err(DeviceError::Stopped),
        Err(cause) => Err(DeviceError::no_device(&settings.device, &cause.to_string())),
    }
}

fn make(device: &str, mock: Option<Arc<MockDriver>>) -> DriverResult<Arc<dyn Driver>> {
    match mock {
        Some(mock) if is_direct_mock(device) => Ok(mock),
        #[cfg(feature = "soapy")]
        mock => Ok(Arc::new(crate::soapy::SoapyDriver::open(device, mock.as_ref())?)),
        #[cfg(not(feature = "soapy"))]
        _ => Err(DriverError::NotSupported),
    }
}
