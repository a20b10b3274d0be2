//! The waveform's fixed dimensions, its known symbols and its transforms.

use std::f32::consts::{FRAC_1_SQRT_2, TAU};
use std::ops::Range;
use std::sync::Arc;

use rustfft::{Fft, FftPlanner};

use crate::Complex32;

/// Mean power per sample of pilots and cells alike. I and Q never exceed 0.75.
pub const NOMINAL_POWER: f32 = 0.04;
/// Length of the pilot that starts every burst.
pub const PILOT_SAMPLES: usize = PILOT_SYMBOLS * SYMBOL;
/// Zeros that end every burst, so that a radio's filters empty and its output rests at zero.
pub const TAIL_SAMPLES: usize = 16;

/// The most antennas at one end of a link.
pub const MAX_ANTENNAS: usize = 2;

pub(super) const BINS: usize = 64;
pub(super) const PREFIX: usize = 16;
pub(super) const SYMBOL: usize = BINS + PREFIX;
pub(super) const PILOT_SYMBOLS: usize = 5;
pub(super) const USED_CARRIERS: usize = 52;
pub(super) const DATA_CARRIERS: usize = 48;
/// Carriers of a cell's symbols that hold known values, to anchor the phase.
pub(super) const REFERENCE_BINS: [usize; 4] = [7, 21, BINS - 21, BINS - 7];

/// One value per FFT bin, or per sample of a symbol without its prefix.
pub(super) type Block = [Complex32; BINS];
pub(super) const EMPTY: Block = [Complex32::ZERO; BINS];

/// Which of two pilots a burst starts with. A receiver for one never hears the other.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Preamble {
    /// The controller's burst.
    Beacon,
    /// A sensor's burst.
    Sensor,
}

impl Preamble {
    /// The sign of each repeat of the pilot symbol.
    ///
    /// The products of neighbours sum to zero, so a steady tone cancels in the detector, and they are orthogonal
    /// between the two preambles.
    pub(super) fn signs(self) -> [f32; PILOT_SYMBOLS] {
        match self {
            Self::Beacon => [1.0, 1.0, -1.0, 1.0, 1.0],
            Self::Sensor => [1.0, 1.0, 1.0, -1.0, 1.0],
        }
    }

    /// The pilot symbol, with unit power on each used carrier.
    pub(super) fn spectrum(self) -> Block {
        // Random QPSK, picked for a low peak and a prefix as strong as the rest. A chirp would confuse a carrier
        // offset with a delay.
        let bits: u128 = match self {
            Self::Beacon => 0xfb70_657b_d4be_b617_a231_9287_775c_5b87,
            Self::Sensor => 0xf6d2_b46e_2917_e4ee_89b0_124c_f854_0164,
        };
        let level = |bit: usize| if bits >> bit & 1 == 0 { FRAC_1_SQRT_2 } else { -FRAC_1_SQRT_2 };
        std::array::from_fn(|bin| Complex32::new(level(2 * bin), level(2 * bin + 1)) * USED[bin])
    }
}

/// Each bin's frequency in radians a sample.
pub(super) const FREQUENCY: [f32; BINS] = {
    let mut table = [0.0; BINS];
    let mut bin = 0;
    while bin < BINS {
        table[bin] =
            (bin as f32 - if bin < BINS / 2 { 0.0 } else { BINS as f32 }) * TAU / BINS as f32;
        bin += 1;
    }
    table
};

/// 1 on the used carriers, 0 on DC and the band's edges.
pub(super) const USED: [f32; BINS] = {
    let mut table = [0.0; BINS];
    let mut carrier = 1;
    while carrier <= USED_CARRIERS / 2 {
        table[carrier] = 1.0;
        table[BINS - carrier] = 1.0;
        carrier += 1;
    }
    table
};

/// The runs of bins that carry data, from the lowest frequency up.
pub(super) const DATA_RUNS: [Range<usize>; 6] = [38..43, 44..57, 58..64, 1..7, 8..21, 22..27];

/// Well-mixed bits that depend only on `index`.
pub(super) fn pseudo_random(index: usize) -> u8 {
    let mixed = (index as u32).wrapping_add(1).wrapping_mul(0x9e37_79b1);
    let mixed = (mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b);
    ((mixed ^ mixed >> 13).wrapping_mul(0xc2b2_ae35) >> 24) as u8
}

/// The reference carriers' values in the given symbol after the pilot. They vary so as to leave no spectral line.
pub(super) fn reference_values(symbol: usize) -> [Complex32; 4] {
    let bits = pseudo_random(symbol);
    let level = |bit: usize| [FRAC_1_SQRT_2, -FRAC_1_SQRT_2][usize::from(bits >> bit & 1)];
    std::array::from_fn(|index| Complex32::new(level(2 * index), level(2 * index + 1)))
}

/// Unnormalised transforms of one length, with their scratch space.
pub(super) struct Transform<const LENGTH: usize> {
    forward: Arc<dyn Fft<f32>>,
    inverse: Arc<dyn Fft<f32>>,
    scratch: Vec<Complex32>,
}

impl<const LENGTH: usize> Transform<LENGTH> {
    pub fn new() -> Self {
        let mut planner = FftPlanner::new();
        let (forward, inverse) =
            (planner.plan_fft_forward(LENGTH), planner.plan_fft_inverse(LENGTH));
        let scratch = vec![
            Complex32::ZERO;
            forward.get_inplace_scratch_len().max(inverse.get_inplace_scratch_len())
        ];
        Self { forward, inverse, scratch }
    }

    pub fn forward(&mut self, values: &mut [Complex32; LENGTH]) {
        self.forward.process_with_scratch(values, &mut self.scratch);
    }

    pub fn inverse(&mut self, values: &mut [Complex32; LENGTH]) {
        self.inverse.process_with_scratch(values, &mut self.scratch);
    }
}
