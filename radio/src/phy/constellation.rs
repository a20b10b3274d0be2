//! The square, Gray-coded constellations, each of unit mean power.

use std::f32::consts::FRAC_1_SQRT_2;

/// The most bits on a carrier.
pub(super) const MAX_BITS: usize = 6;

/// I and Q each take an odd multiple of [`unit`](Self::unit). A carrier's bits are those of I, then those of Q, and
/// on each axis the sign comes first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Constellation {
    Qpsk,
    Qam16,
    Qam64,
}

impl Constellation {
    /// The bits on a carrier.
    pub const fn bits(self) -> usize {
        match self {
            Self::Qpsk => 2,
            Self::Qam16 => 4,
            Self::Qam64 => 6,
        }
    }

    /// Half the distance between neighbours.
    pub const fn unit(self) -> f32 {
        match self {
            Self::Qpsk => FRAC_1_SQRT_2,
            Self::Qam16 => 0.316_227_77,
            Self::Qam64 => 0.154_303_35,
        }
    }

    /// The square of the way from a point to a boundary, over the noise on one axis. For QPSK it is the SNR.
    pub const fn clearance(self, snr: f32) -> f32 {
        2.0 * self.unit() * self.unit() * snr
    }

    /// The share of a known point's information on phase that an unknown one gives, fitted to the Cramér-Rao bound.
    pub const fn blind_efficiency(self, snr: f32) -> f32 {
        let clearance = self.clearance(snr);
        match self {
            Self::Qpsk => 1.0 - 8.0 / (clearance * clearance + 8.0),
            Self::Qam16 | Self::Qam64 => 1.0 - 60.0 / (clearance * clearance * clearance + 60.0),
        }
    }

    /// The value in units for each number that one axis's bits spell, first bit highest.
    pub const fn levels(self) -> &'static [f32] {
        match self {
            Self::Qpsk => &[1.0, -1.0],
            Self::Qam16 => &[1.0, 3.0, -1.0, -3.0],
            Self::Qam64 => &[3.0, 1.0, 5.0, 7.0, -3.0, -1.0, -5.0, -7.0],
        }
    }
}
