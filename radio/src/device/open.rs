//! From settings to a running radio.

use super::driver::Driver;
use super::settings::is_direct_mock;
use super::shared::Shared;
use super::{Clock, ClockKind, DeviceError, Receiver, Settings, Transmitter, configure};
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
    /// The frequency reference; empty if the driver has no choice of them.
    pub clock_source: String,
    /// The source of the pulse per second; empty if the driver has no choice of them.
    pub time_source: String,
    /// Received samples reach the host this many at a time.
    pub packet_samples: usize,
}

/// A driver, and the mock behind it if there is one.
pub(super) type Connection = (Arc<dyn Driver>, Option<Arc<MockDriver>>);

/// Opens a radio, configures it and starts its streams. Nothing is transmitted yet.
pub fn open(settings: &Settings) -> Result<Radio, DeviceError> {
    settings.validate()?;
    let (driver, mock) = connect(settings)?;
    let description = driver.describe().map_err(configure::failed("describe itself"))?;
    let kind = mock.as_ref().map_or(ClockKind::Real, |mock| mock.clock());
    let info = configure::configure(&*driver, &description, settings, kind)?;
    let clock = Clock::new(kind, settings.sample_rate);
    let shared =
        Arc::new(Shared::new(driver, mock, clock.clone(), settings, description.is_lime()));
    let receiver = Receiver::new(shared.clone(), info.packet_samples);
    Ok(Radio { receiver, transmitter: Transmitter::new(shared), clock, info })
}

pub(super) fn connect(settings: &Settings) -> Result<Connection, DeviceError> {
    if is_direct_mock(&settings.device) {
        let mock = Arc::new(MockDriver::open(settings)?);
        return Ok((mock.clone(), Some(mock)));
    }
    #[cfg(feature = "soapy")]
    {
        let mock =
            super::is_mock(&settings.device).then(|| MockDriver::open(settings).map(Arc::new));
        let mock = mock.transpose()?;
        Ok((Arc::new(crate::soapy::SoapyDriver::open(&settings.device, mock.as_ref())?), mock))
    }
    #[cfg(not(feature = "soapy"))]
    Err(DeviceError::NoSoapy(settings.device.clone()))
}
