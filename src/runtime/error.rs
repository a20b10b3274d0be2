//! Why a run could not start.

use std::any::Any;

use freshair_radio::device::DeviceError;

use crate::config::ConfigError;

/// Why a run could not start. One that has started always ends in a [`Summary`](crate::Summary).
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum RunError {
    /// The config or an argument is at fault.
    #[error("{0}")]
    BadInput(String),
    /// The radio or the host is.
    #[error("{0}")]
    Failed(String),
}

impl From<ConfigError> for RunError {
    fn from(error: ConfigError) -> Self {
        Self::BadInput(error.to_string())
    }
}

impl From<DeviceError> for RunError {
    fn from(error: DeviceError) -> Self {
        if error.is_bad_input() {
            Self::BadInput(error.to_string())
        } else {
            Self::Failed(error.to_string())
        }
    }
}

impl From<std::io::Error> for RunError {
    fn from(error: std::io::Error) -> Self {
        Self::Failed(error.to_string())
    }
}

/// Why the slots stopped before the last.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Halt {
    Interrupted,
    Fault(String),
}

impl From<DeviceError> for Halt {
    fn from(error: DeviceError) -> Self {
        match error {
            DeviceError::Stopped => Self::Interrupted,
            error => Self::Fault(error.to_string()),
        }
    }
}

impl Halt {
    pub(super) fn panicked(panic: &(dyn Any + Send)) -> Self {
        Self::Fault(format!("a radio thread panicked: {}", panic_text(panic)))
    }
}

pub(super) fn panic_text(panic: &(dyn Any + Send)) -> &str {
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    formatted.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message")
}
