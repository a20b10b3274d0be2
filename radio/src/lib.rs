//! Samples and cells for freshair: the modem, the radios and the mock air.
//!
//! This crate knows nothing of ages or deadlines.

#[doc(hidden)]
pub mod antennas;
pub mod device;
pub mod dsp;
pub mod mock;
pub mod phy;
#[cfg(feature = "soapy")]
mod soapy;

pub use device::SampleTime;
pub use num_complex::Complex32;
