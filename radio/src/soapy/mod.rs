//! The driver trait over libSoapySDR, and the mock as one of its drivers.

mod claim;
mod control;
mod driver;
#[allow(unsafe_code)]
mod process;
#[allow(unsafe_code)]
mod shim;

pub(crate) use driver::{SoapyDriver, enumerate};
pub(crate) use process::{death, prepare_process};
