//! What is attached, and what it can do.

use super::keeper::CONFIGURING;
use super::open::connect;
use super::settings::check_device;
use super::{DeviceError, Settings, argument, is_mock};
use crate::mock::Profile;
use serde::Serialize;

/// One radio that was found.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Found {
    /// A name for people.
    pub label: String,
    /// The device string that opens it.
    pub arguments: String,
    /// Whether its samples carry timestamps.
    pub hardware_time: bool,
    /// Whether it has a transmitter and hardware time. SoapySDR cannot tell more without sending.
    pub timed_transmit: bool,
    /// Whether it receives while it transmits.
    pub full_duplex: bool,
    /// Its first receive channel, if it has one.
    pub receive: Option<Chain>,
    /// Its first transmit channel, if it has one.
    pub transmit: Option<Chain>,
    /// Why it could not be examined, as when another program has it open.
    pub problem: Option<String>,
}

/// What one direction of a radio offers.
#[derive(Clone, Debug, Default, Serialize)]
#[non_exhaustive]
pub struct Chain {
    /// How many channels there are. The rest describes the first.
    pub channels: usize,
    /// Ranges of sample rates, each as lowest and highest.
    pub sample_rates: Vec<(f64, f64)>,
    /// Ranges of carrier frequencies in hertz.
    pub frequencies: Vec<(f64, f64)>,
    /// The lowest and highest overall gain.
    pub gain_db: (f64, f64),
    /// The ports.
    pub antennas: Vec<String>,
}

/// Lists the radios that match SoapySDR arguments; all hardware if there are none. Starts no stream.
///
/// The mock is listed only when named. `driver=freshair_mock` takes `profile=NAME` here.
pub fn list(args: &str) -> Result<Vec<Found>, DeviceError> {
    check_device(args)?;
    if is_mock(args) {
        // Attaching to a hosted air would take the controller's place on it, so use a private one.
        let device =
            argument(args, "driver").map_or("mock".to_owned(), |name| format!("driver={name}"));
        let mut settings = Settings::new(&device, 1e6);
        if let Some(name) = argument(args, "profile") {
            settings.mock.profile = Profile::from_name(name).map_err(DeviceError::Setting)?;
        }
        return Ok(vec![examine("freshair mock radio", &settings)?]);
    }
    #[cfg(feature = "soapy")]
    {
        let found = crate::soapy::enumerate(args)?.into_iter().map(|(label, arguments)| {
            examine(&label, &Settings::new(&arguments, 1e6)).unwrap_or_else(|error| Found {
                label,
                arguments,
                problem: Some(error.to_string()),
                ..Found::default()
            })
        });
        Ok(found.collect())
    }
    #[cfg(not(feature = "soapy"))]
    Err(DeviceError::NoSoapy(if args.trim().is_empty() { "hardware" } else { args }.to_owned()))
}

fn examine(label: &str, settings: &Settings) -> Result<Found, DeviceError> {
    let (keeper, _) = connect(settings)?;
    let described = keeper.control("describing it", CONFIGURING, |driver| driver.describe());
    let description = described.flatten().map_err(DeviceError::from_driver("describe itself"))?;
    Ok(Found {
        label: label.to_owned(),
        arguments: settings.device.clone(),
        hardware_time: description.hardware_time,
        timed_transmit: description.hardware_time && description.transmit.is_some(),
        full_duplex: description.full_duplex,
        receive: description.receive,
        transmit: description.transmit,
        problem: None,
    })
}
