//! Why a radio could not be opened or could not go on.

use super::driver::DriverError;

/// Each message names the likely cause and what to do.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
pub enum DeviceError {
    /// A setting is missing or malformed, or the radio or the air refuses it.
    #[error("{0}")]
    Setting(String),
    /// The device needs SoapySDR, and this build has none.
    #[error(
        "\"{0}\" needs SoapySDR, which this build leaves out. Install the library (Debian: \
         libsoapysdr-dev) and build with `--features soapy`, or use the device \"mock\""
    )]
    NoSoapy(String),
    /// No such radio or hosted air answers.
    #[error("{0}")]
    NotFound(String),
    /// The radio lacks something that TDMA needs.
    #[error("{0}")]
    Unsuitable(String),
    /// The radio stopped working.
    #[error("{0}")]
    Failed(String),
    /// The stop flag was raised during a wait.
    #[error("stopped while waiting for the radio")]
    Stopped,
}

impl DeviceError {
    /// Whether the fault is in what was asked for, rather than in the radio.
    pub fn is_bad_input(&self) -> bool {
        matches!(self, Self::Setting(_) | Self::NoSoapy(_))
    }

    /// For a driver that failed to do `action`.
    pub(super) fn from_driver(action: &str) -> impl Fn(DriverError) -> Self {
        move |cause| match cause {
            DriverError::Stopped => Self::Stopped,
            cause => Self::Failed(format!(
                "the radio failed to {action}: {cause}. Check its cable or network link, and power-cycle it"
            )),
        }
    }

    pub(crate) fn no_device(device: &str, cause: &str) -> Self {
        Self::NotFound(format!(
            "no radio opens as \"{device}\" ({cause}). Check its cable and power, that no other \
             program has it open, and that its SoapySDR module is installed; `freshair devices` \
             lists what is attached"
        ))
    }
}
