//! The second stage of the search: checks a candidate against the known symbol, and measures the pilot.

use std::f32::consts::TAU;

use super::channel::{ChannelFitter, effective_share};
use super::detect::Candidate;
use super::kernels::Kernel;
use super::ofdm::{
    BINS, Block, EMPTY, PILOT_SYMBOLS, PREFIX, Preamble, SYMBOL, Transform, USED_CARRIERS,
};
use crate::Complex32;

/// The largest carrier offset tried, in radians a sample: 0.14 and room for the estimate's error.
const MAX_CFO: f32 = 0.15;
/// From the first sample of the first FFT window to the end of the last.
const SPAN: usize = (PILOT_SYMBOLS - 1) * SYMBOL + BINS;
/// Each symbol must hold the pilot at about the same amplitude. At -3 dB the ratio to the mean spreads by 0.11.
const SYMBOL_AMPLITUDES: std::ops::Range<f32> = 0.4..1.6;
/// Keeps the SNR of noiseless samples finite.
const MAX_SNR: f32 = 1e9;

/// A pilot that was heard, and what it says about its link.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Pilot {
    /// Where the pilot's first sample lies among the samples searched, by the earliest strong path.
    pub start: f64,
    /// The carrier offset, in radians a sample.
    pub cfo: f32,
    /// The burst's power per sample, without the noise.
    pub signal_power: f32,
    /// The power at which a flat channel would be as far from the modem's waterfall as this one is. It equals
    /// `signal_power` on a flat channel, and is lower on any other.
    pub effective_power: f32,
    /// The power per sample of white noise as dense as the noise on the used carriers.
    pub noise_power: f32,
    /// From `start` to the first FFT window, where the carrier's phase is taken as zero.
    pub(super) window_offset: f64,
    pub(super) dc: Complex32,
    pub(super) channel: Block,
}

/// The pilot's five FFT windows, and the estimates that line them up.
struct Repeats<'a> {
    kernel: Kernel,
    windows: [&'a Block; PILOT_SYMBOLS],
    sums: [Complex32; PILOT_SYMBOLS],
    signs: [f32; PILOT_SYMBOLS],
    /// The carrier's turn from one window to the next, in radians.
    turn: f32,
    /// The factors that undo each window's sign and turn.
    aligners: [Complex32; PILOT_SYMBOLS],
    dc: Complex32,
}

impl<'a> Repeats<'a> {
    fn new(
        kernel: Kernel,
        span: &'a [Complex32; SPAN],
        signs: [f32; PILOT_SYMBOLS],
        turn: f32,
    ) -> Self {
        let windows: [&Block; PILOT_SYMBOLS] =
            std::array::from_fn(|index| &span[index * SYMBOL..].as_chunks().0[0]);
        let sums = windows.map(|window| kernel.sum(window));
        let mut repeats =
            Self { kernel, windows, sums, signs, turn, aligners: sums, dc: Complex32::ZERO };
        repeats.set_turn(turn);
        repeats
    }

    fn set_turn(&mut self, turn: f32) {
        self.turn = turn;
        let (step, mut phasor) = (Complex32::cis(-turn), Complex32::ONE);
        for (aligner, sign) in self.aligners.iter_mut().zip(self.signs) {
            *aligner = phasor * sign;
            phasor *= step;
        }
        // An offset carrier moves some of the pilot onto DC, so a plain mean would not do. That part follows the
        // signs and the true DC does not, and least squares parts them.
        let count = PILOT_SYMBOLS as f32;
        let overlap: Complex32 = self.aligners.iter().sum();
        let plain: Complex32 = self.sums.iter().sum();
        let aligned: Complex32 =
            self.sums.iter().zip(&self.aligners).map(|(sum, aligner)| sum * aligner).sum();
        self.dc = (plain * count - aligned * overlap.conj())
            / ((count * count - overlap.norm_sqr()) * BINS as f32);
    }

    /// The sum of the aligned windows.
    fn fold(&self) -> Block {
        let mut folded = EMPTY;
        for (window, aligner) in self.windows.iter().zip(self.aligners) {
            self.kernel.add_scaled(&mut folded, window, self.dc, aligner);
        }
        folded
    }

    /// One step towards the likeliest turn: the slope of the windows' phases against their sum.
    fn refine_turn(&mut self) {
        let folded = self.fold();
        let dc_part = self.dc * self.kernel.sum(&folded).conj();
        let (mut moment, mut inertia) = (0.0, 0.0);
        for (index, (window, aligner)) in self.windows.iter().zip(self.aligners).enumerate() {
            let gain = (self.kernel.dot(window, &folded) - dc_part) * aligner;
            let lever = index as f32 - (PILOT_SYMBOLS / 2) as f32;
            moment += lever * gain.im;
            inertia += lever * lever * gain.re;
        }
        self.set_turn(self.turn + moment / inertia);
    }
}

pub(super) struct Acquirer {
    kernel: Kernel,
    signs: [f32; PILOT_SYMBOLS],
    /// The conjugate of the pilot symbol.
    matched: Block,
    /// A mixer that lowers a signal by one turn a symbol.
    alias_step: Block,
    transform: Transform<BINS>,
    fitter: ChannelFitter,
}

impl Acquirer {
    pub fn new(preamble: Preamble) -> Self {
        Self {
            kernel: Kernel::best(),
            signs: preamble.signs(),
            matched: preamble.spectrum().map(|value| value.conj()),
            alias_step: mixer(TAU / SYMBOL as f32),
            transform: Transform::new(),
            fitter: ChannelFitter::new(),
        }
    }

    pub fn confirm(&mut self, samples: &[Complex32], candidate: Candidate) -> Option<Pilot> {
        let span = |window: usize| samples.get(window..)?.first_chunk();
        let window = candidate.start + PREFIX / 2;
        let (cfo, profile) =
            self.resolve_cfo(&Repeats::new(self.kernel, span(window)?, self.signs, candidate.turn));
        let window = window.saturating_add_signed(window_shift(&profile)).min(samples.len() - SPAN);

        let mut repeats = Repeats::new(self.kernel, span(window)?, self.signs, cfo * SYMBOL as f32);
        repeats.refine_turn();
        repeats.refine_turn();
        self.measure(&repeats, window)
    }

    /// The channel as one window shows it.
    fn response(
        &mut self,
        window: &Block,
        dc: Complex32,
        aligner: Complex32,
        mixer: &Block,
    ) -> Block {
        let (mut spectrum, mut response) = (EMPTY, EMPTY);
        self.kernel.mix(window, dc, aligner, mixer, &mut spectrum);
        self.transform.forward(&mut spectrum);
        self.kernel.mix(&spectrum, Complex32::ZERO, Complex32::ONE, &self.matched, &mut response);
        response
    }

    /// The turn gives the offset only up to whole turns a symbol. The right one gives the sharpest delay profile.
    fn resolve_cfo(&mut self, repeats: &Repeats) -> (f32, [f32; BINS]) {
        let folded = repeats.fold();
        // The sharpness is a fourth power, which would leave the range of f32 on very weak or strong samples.
        let scale = Complex32::from(self.kernel.dot(&folded, &folded).re.sqrt().recip());
        let spacing = TAU / SYMBOL as f32;
        let mut cfo = (repeats.turn / SYMBOL as f32 + MAX_CFO).rem_euclid(spacing) - MAX_CFO;
        let mut mixer = mixer(cfo);
        let (mut best, mut best_sharpness) = ((cfo, [0.0; BINS]), 0.0);
        while cfo <= MAX_CFO {
            let mut taps = self.response(&folded, Complex32::ZERO, scale, &mixer);
            self.transform.inverse(&mut taps);
            let sharpness = {
                let squares = taps.map(|tap| tap * tap);
                self.kernel.dot(&squares, &squares).re
            };
            if sharpness > best_sharpness {
                (best, best_sharpness) = ((cfo, taps.map(|tap| tap.norm_sqr())), sharpness);
            }
            cfo += spacing;
            self.kernel.mix(
                &{ mixer },
                Complex32::ZERO,
                Complex32::ONE,
                &self.alias_step,
                &mut mixer,
            );
        }
        best
    }

    fn measure(&mut self, repeats: &Repeats, window: usize) -> Option<Pilot> {
        let (kernel, count) = (self.kernel, PILOT_SYMBOLS as f32);
        let cfo = repeats.turn / SYMBOL as f32;
        let mixer = mixer(cfo);
        let mut responses = [EMPTY; PILOT_SYMBOLS];
        let mut mean = EMPTY;
        for (index, response) in responses.iter_mut().enumerate() {
            *response =
                self.response(repeats.windows[index], repeats.dc, repeats.aligners[index], &mixer);
            kernel.add_scaled(&mut mean, response, Complex32::ZERO, count.recip().into());
        }

        // The noise is what differs between the repeats, so it owes nothing to a model of the channel. Fitting DC
        // and the turn has used up one and a half of its dimensions.
        let mut scatter = 0.0;
        for response in &responses {
            let mut deviation = *response;
            kernel.add_scaled(&mut deviation, &mean, Complex32::ZERO, -Complex32::ONE);
            scatter += kernel.dot(&deviation, &deviation).re;
        }
        let bin_noise = scatter / (((PILOT_SYMBOLS - 1) * USED_CARRIERS) as f32 - 1.5);
        let energy = kernel.dot(&mean, &mean).re - USED_CARRIERS as f32 * bin_noise / count;

        let fit = self.fitter.fit(&mean, bin_noise / count)?;
        let expected = kernel.dot(&mean, &fit.channel).re;
        let steady = |response| {
            SYMBOL_AMPLITUDES.contains(&(kernel.dot(response, &fit.channel).re / expected))
        };
        if !(energy.is_normal() && energy > 0.0 && responses.iter().all(steady)) {
            return None;
        }

        let signal_power = energy / (BINS * BINS) as f32;
        let window_offset = PREFIX as f64 - f64::from(fit.first_delay);
        Some(Pilot {
            start: window as f64 - window_offset,
            cfo,
            signal_power,
            effective_power: if fit.flat {
                signal_power
            } else {
                signal_power * effective_share(&fit.channel)
            },
            noise_power: (bin_noise / BINS as f32).max(signal_power / MAX_SNR),
            window_offset,
            dc: repeats.dc,
            channel: fit.channel,
        })
    }
}

/// The factors that take a carrier offset out of one window.
pub(super) fn mixer(cfo: f32) -> Block {
    let mut mixer = [Complex32::ONE; BINS];
    Kernel::best().rotate(&mut mixer, 0.0, -f64::from(cfo));
    mixer
}

/// How far to move the FFT window so that the paths in a delay profile sit in the middle of the prefix.
fn window_shift(profile: &[f32; BINS]) -> isize {
    /// The furthest that a path may lie from the strongest.
    const REACH: isize = 12;
    let (middle, half) = (PREFIX as isize / 2, BINS as isize / 2);
    let power = |delay: isize| profile[delay.rem_euclid(BINS as isize) as usize];
    let peak = (middle - half..middle + half)
        .fold(middle, |best, delay| if power(delay) > power(best) { delay } else { best });
    let far = REACH + 1..BINS as isize - REACH;
    let floor = far.clone().map(|offset| power(peak + offset)).sum::<f32>() / far.len() as f32;
    let is_path = |delay: &isize| power(*delay) > (7.0 * floor).max(0.01 * power(peak));
    let first = (peak - REACH..peak).find(is_path).unwrap_or(peak);
    let last = (peak..=peak + REACH).rfind(is_path).unwrap_or(peak);
    (first + last).div_euclid(2) - middle
}
