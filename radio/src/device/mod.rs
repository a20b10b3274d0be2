//! A radio as the rest of freshair sees it: one gapless timeline of samples, and timed bursts on it.
//!
//! Drivers lose samples, reset their clocks and accept half a write. The code that copes with this
//! is here, once, above a trait that both SoapySDR and the mock implement.

mod clock;
mod configure;
pub(crate) mod driver;
mod error;
pub(crate) mod family;
#[cfg(any(test, feature = "soapy"))]
pub(crate) mod flood;
mod keeper;
mod list;
mod monitor;
mod open;
mod receiver;
mod search;
mod settings;
mod shared;
#[cfg(test)]
mod tests;
mod transmitter;

pub use clock::{Clock, ClockKind, SampleTime};
pub use error::DeviceError;
pub use list::{Chain, Found, list};
pub use monitor::{Monitor, check_all, prepare_process};
pub use open::{Info, Radio, open};
pub use receiver::{ReceiveCounters, Receiver, Reception};
pub(crate) use settings::argument;
pub use settings::{ChannelSettings, Settings, is_mock};
pub use transmitter::{Submitted, TransmitCounters, Transmitter};

use std::sync::{Mutex, MutexGuard, PoisonError};

/// Locks even after another thread's panic, when the last burst must still be closed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
