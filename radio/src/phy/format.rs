//! The size of a cell, in bytes and on the air.

use super::ofdm::{DATA_CARRIERS, PILOT_SAMPLES, SYMBOL, TAIL_SAMPLES};
use super::rate::Rate;

const MAX_CELL_BYTES: usize = 1100;
pub(super) const CRC_BYTES: usize = 4;
/// Zeros that bring the encoder back to its first state.
pub(super) const FLUSH_BITS: usize = 6;

/// Why a modem could not be set up.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum PhyError {
    /// The cell is empty or too long.
    #[error("the modem cannot carry a cell of {bytes} bytes: use 1 to {MAX_CELL_BYTES}")]
    CellSize {
        /// The size asked for.
        bytes: usize,
    },
}

/// How many bytes a cell carries, and so how long it is on the air.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct CellFormat {
    bytes: usize,
}

impl CellFormat {
    /// A cell of 1 to 1100 opaque bytes. The modem adds the CRC.
    pub fn new(bytes: usize) -> Result<Self, PhyError> {
        if (1..=MAX_CELL_BYTES).contains(&bytes) {
            Ok(Self { bytes })
        } else {
            Err(PhyError::CellSize { bytes })
        }
    }

    /// The bytes in one cell.
    pub fn bytes(self) -> usize {
        self.bytes
    }

    /// One cell's airtime at [`Rate::BASE`]: a place.
    pub fn samples(self) -> usize {
        self.symbols() * SYMBOL
    }

    /// The airtime of a burst of `cells` cells, with its pilot and tail. At another rate than [`Rate::BASE`], pass
    /// [`Rate::places_for`] the cells.
    pub fn burst_samples(self, cells: usize) -> usize {
        cells.saturating_mul(self.samples()).saturating_add(PILOT_SAMPLES + TAIL_SAMPLES)
    }

    /// The bits that enter the encoder.
    pub(super) fn steps(self) -> usize {
        8 * (self.bytes + CRC_BYTES) + FLUSH_BITS
    }

    /// The data carriers that one cell takes.
    pub(super) fn carriers(self, rate: Rate) -> usize {
        rate.cell_carriers(self.symbols() * DATA_CARRIERS)
    }

    fn symbols(self) -> usize {
        self.steps().div_ceil(DATA_CARRIERS)
    }
}
