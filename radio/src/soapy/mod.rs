//! The driver trait over libSoapySDR, and the mock as one of its drivers.

mod control;
mod driver;
#[allow(unsafe_code)]
mod shim;

pub(crate) use driver::{SoapyDriver, enumerate};
