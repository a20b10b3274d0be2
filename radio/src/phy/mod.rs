//! The OFDM modem: bytes to bursts of samples, and back.
//!
//! A burst is a pilot, any number of cells and a few zeros. Each cell is coded and CRC-checked on its own, and
//! all are sent at one [`Rate`]. Either end may have two antennas.
//! Nothing here does I/O, reads a clock or starts a thread, and only the constructors allocate.
//!
//! ```
//! use freshair_radio::Complex32;
//! use freshair_radio::phy::{CellFormat, Demodulator, Modulator, Preamble};
//!
//! let format = CellFormat::new(5)?;
//! let mut air = vec![Complex32::ZERO; 100 + format.burst_samples(1)];
//! Modulator::new(format, Preamble::Sensor, 7).modulate(b"hello", &mut air[100..]);
//!
//! let mut receiver = Demodulator::new(format, Preamble::Sensor, 7, 1);
//! let pilot = receiver.find_pilot(&air, 0..200).expect("the air is clean");
//! receiver.queue(&air, &pilot, 1);
//! receiver.decode(|_, cell| assert_eq!(cell, Some(&b"hello"[..])));
//! # Ok::<(), freshair_radio::phy::PhyError>(())
//! ```

mod acquire;
mod branch;
mod channel;
mod coding;
mod constellation;
mod deinterleave;
mod delays;
mod demodulator;
mod detect;
mod equalise;
mod format;
mod interleave;
mod kernels;
mod modulator;
mod ofdm;
mod pilot;
mod ramp;
mod rate;
mod repeats;

pub use demodulator::Demodulator;
pub use format::{CellFormat, PhyError};
pub use kernels::{kernel_name, rotate};
pub use modulator::{CYCLIC_DELAYS, Modulator};
pub use ofdm::{MAX_ANTENNAS, NOMINAL_POWER, PILOT_SAMPLES, Preamble, TAIL_SAMPLES};
pub use pilot::{AntennaPilot, Pilot};
pub use rate::Rate;
