//! Samples and cells for freshair: the modem, the radios and the mock air.
//!
//! This crate knows nothing of ages or deadlines.

pub mod phy;

pub use num_complex::Complex32;
