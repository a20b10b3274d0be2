//! The five repeats of a pilot's symbol on one antenna, lined up and folded into one.

use super::kernels::Kernel;
use super::ofdm::{BINS, Block, EMPTY, PILOT_SYMBOLS, SYMBOL};
use crate::Complex32;

/// From the first sample of the first FFT window to the end of the last.
pub(super) const SPAN: usize = (PILOT_SYMBOLS - 1) * SYMBOL + BINS;
const COUNT: f32 = PILOT_SYMBOLS as f32;

/// The pilot's five FFT windows, and the estimates that line them up.
pub(super) struct Repeats<'a> {
    kernel: Kernel,
    pub windows: [&'a Block; PILOT_SYMBOLS],
    sums: [Complex32; PILOT_SYMBOLS],
    energy: f32,
    signs: [f32; PILOT_SYMBOLS],
    /// The factors that undo each window's sign and turn.
    pub aligners: [Complex32; PILOT_SYMBOLS],
    pub dc: Complex32,
}

/// The sum of the aligned windows.
pub(super) struct Fold {
    pub samples: Block,
    pub energy: f32,
    /// Roughly how much of that energy is noise.
    pub noise: f32,
}

impl<'a> Repeats<'a> {
    /// `turn` is the carrier's from one window to the next, in radians. None if the samples end too soon, are silent
    /// or are not numbers.
    pub fn new(
        kernel: Kernel,
        samples: &'a [Complex32],
        signs: [f32; PILOT_SYMBOLS],
        turn: f32,
    ) -> Option<Self> {
        let span: &[Complex32; SPAN] = samples.first_chunk()?;
        let windows: [&Block; PILOT_SYMBOLS] =
            std::array::from_fn(|index| &span[index * SYMBOL..].as_chunks().0[0]);
        let sums = windows.map(|window| kernel.sum(window));
        let energy: f32 = windows.iter().map(|window| kernel.dot(window, window).re).sum();
        let mut repeats =
            Self { kernel, windows, sums, energy, signs, aligners: sums, dc: Complex32::ZERO };
        repeats.set_turn(turn);
        energy.is_normal().then_some(repeats)
    }

    pub fn set_turn(&mut self, turn: f32) {
        let (step, mut phasor) = (Complex32::cis(-turn), Complex32::ONE);
        for (aligner, sign) in self.aligners.iter_mut().zip(self.signs) {
            *aligner = phasor * sign;
            phasor *= step;
        }
        // An offset carrier moves some of the pilot onto DC, so a plain mean would not do. That part follows the
        // signs and the true DC does not, and least squares parts them.
        let overlap: Complex32 = self.aligners.iter().sum();
        let plain: Complex32 = self.sums.iter().sum();
        let aligned: Complex32 =
            self.sums.iter().zip(&self.aligners).map(|(sum, aligner)| sum * aligner).sum();
        self.dc = (plain * COUNT - aligned * overlap.conj())
            / ((COUNT * COUNT - overlap.norm_sqr()) * BINS as f32);
    }

    pub fn fold(&self) -> Fold {
        let mut samples = EMPTY;
        for (window, aligner) in self.windows.iter().zip(self.aligners) {
            self.kernel.add_scaled(&mut samples, window, self.dc, aligner);
        }
        let energy = self.kernel.dot(&samples, &samples).re;
        let plain: Complex32 = self.sums.iter().sum();
        let dc_energy =
            2.0 * (plain * self.dc.conj()).re - COUNT * BINS as f32 * self.dc.norm_sqr();
        let scatter = (self.energy - dc_energy - energy / COUNT) * COUNT / (COUNT - 1.0);
        // The subtraction resolves no less than this.
        Fold { samples, energy, noise: scatter.max(1e-5 * self.energy) }
    }

    /// The slope of the windows' phases against their sum, as a moment and an inertia. Their ratio is a step towards
    /// the likeliest turn, and both are weighted so that antennas can be added.
    pub fn turn_error(&self) -> [f32; 2] {
        let fold = self.fold();
        let dc_part = self.dc * self.kernel.sum(&fold.samples).conj();
        let (mut moment, mut inertia) = (0.0, 0.0);
        for (index, (window, aligner)) in self.windows.iter().zip(self.aligners).enumerate() {
            let gain = (self.kernel.dot(window, &fold.samples) - dc_part) * aligner;
            moment += lever(index) * gain.im;
            inertia += lever(index).powi(2) * gain.re;
        }
        let signal_share = (1.0 - fold.noise / fold.energy).max(0.01);
        [moment, inertia].map(|sum| sum / fold.noise * signal_share)
    }
}

/// How many symbols a repeat lies after the middle one.
pub(super) fn lever(repeat: usize) -> f32 {
    repeat as f32 - (PILOT_SYMBOLS / 2) as f32
}
