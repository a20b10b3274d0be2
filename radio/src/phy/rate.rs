//! The ladder of rates.

use std::fmt;

use super::constellation::Constellation::{self, Qam16, Qam64, Qpsk};

/// Which of the encoder's two bits each step sends, in a cycle. Both patterns are the best known for this code.
const ALL_BITS: &[[bool; 2]] = &[[true, true]];
const TWO_THIRDS: &[[bool; 2]] = &[[true, true], [true, false]];
const THREE_QUARTERS: &[[bool; 2]] = &[[true, true], [true, false], [false, true]];

struct Rung {
    name: &'static str,
    /// ρ in eighths.
    eighths: usize,
    constellation: Constellation,
    puncturing: &'static [[bool; 2]],
    /// The dB that a selective channel costs this rate, for each dB that it costs the base rate. Fitted to the loss on
    /// channels of two and three paths.
    selectivity: f32,
    /// The SNR on a carrier at which about 1% of short cells are lost.
    waterfall_db: f32,
}

const fn rung(
    name: &'static str,
    eighths: usize,
    constellation: Constellation,
    puncturing: &'static [[bool; 2]],
    selectivity: f32,
    waterfall_db: f32,
) -> Rung {
    Rung { name, eighths, constellation, puncturing, selectivity, waterfall_db }
}

const LADDER: [Rung; 9] = [
    rung("1/8", 1, Qpsk, ALL_BITS, 0.85, -5.0),
    rung("1/4", 2, Qpsk, ALL_BITS, 0.5, -2.6),
    rung("1/2", 4, Qpsk, ALL_BITS, 0.7, 0.4),
    rung("1", 8, Qpsk, ALL_BITS, 1.0, 3.3),
    rung("1.5", 12, Qpsk, THREE_QUARTERS, 2.9, 5.8),
    rung("2", 16, Qam16, ALL_BITS, 1.4, 9.0),
    rung("3", 24, Qam16, THREE_QUARTERS, 2.6, 12.2),
    rung("4", 32, Qam64, TWO_THIRDS, 2.1, 16.1),
    rung("4.5", 36, Qam64, THREE_QUARTERS, 2.45, 17.7),
];

/// How densely a burst carries its cells: ρ cells in a *place*, which is one cell's airtime at [`Rate::BASE`].
///
/// Faster rates are greater. A burst does not say its rate, so the receiver must be told.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Rate(u8);

impl Rate {
    /// ρ = 1/8, 1/4, 1/2, 1, 1.5, 2, 3, 4 and 4.5.
    pub const ALL: [Self; LADDER.len()] =
        [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5), Self(6), Self(7), Self(8)];
    /// ρ = 1/8.
    pub const LOWEST: Self = Self(0);
    /// ρ = 1: QPSK with the rate 1/2 code.
    pub const BASE: Self = Self(3);
    /// ρ = 4.5.
    pub const HIGHEST: Self = Self(8);

    /// The rate at `index` in [`Rate::ALL`].
    pub fn from_index(index: usize) -> Option<Self> {
        Self::ALL.get(index).copied()
    }

    /// Its position in [`Rate::ALL`].
    pub const fn index(self) -> usize {
        self.0 as usize
    }

    /// The rate whose ρ is exactly `value`.
    pub fn from_value(value: f64) -> Option<Self> {
        Self::ALL.into_iter().find(|rate| rate.value() == value)
    }

    /// ρ, exactly.
    pub const fn value(self) -> f64 {
        self.rung().eighths as f64 / 8.0
    }

    /// The most cells that fit in `places`: ⌊`places` ρ⌋.
    pub const fn cells_in(self, places: usize) -> usize {
        let eighths = self.rung().eighths;
        (places / 8).saturating_mul(eighths).saturating_add(places % 8 * eighths / 8)
    }

    /// The fewest places that hold `cells`: ⌈`cells` / ρ⌉.
    pub const fn places_for(self, cells: usize) -> usize {
        let eighths = self.rung().eighths;
        (cells / eighths).saturating_mul(8).saturating_add((cells % eighths * 8).div_ceil(eighths))
    }

    /// The carriers of one cell, if a place has `place_carriers`. Rounding down makes the cells fit their places.
    pub(super) fn cell_carriers(self, place_carriers: usize) -> usize {
        place_carriers * 8 / self.rung().eighths
    }

    pub(super) fn constellation(self) -> Constellation {
        self.rung().constellation
    }

    pub(super) fn puncturing(self) -> &'static [[bool; 2]] {
        self.rung().puncturing
    }

    pub(super) fn selectivity(self) -> f32 {
        self.rung().selectivity
    }

    /// As a ratio of powers.
    pub(super) fn waterfall(self) -> f32 {
        10_f32.powf(self.rung().waterfall_db / 10.0)
    }

    const fn rung(self) -> &'static Rung {
        &LADDER[self.index()]
    }
}

impl Default for Rate {
    fn default() -> Self {
        Self::BASE
    }
}

/// ρ, as in `1/8` or `1.5`.
impl fmt::Display for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        formatter.pad(self.rung().name)
    }
}

impl fmt::Debug for Rate {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "Rate({self})")
    }
}
