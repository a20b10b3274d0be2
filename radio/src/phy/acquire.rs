//! The second stage of the search: checks a candidate against the known symbol, and measures the pilot.

use std::f32::consts::TAU;

use super::channel::{ChannelFitter, Fit};
use super::detect::Candidate;
use super::kernels::Kernel;
use super::ofdm::{
    BINS, Block, EMPTY, MAX_ANTENNAS, PILOT_SYMBOLS, PREFIX, Preamble, SYMBOL, Transform, USED,
    USED_CARRIERS,
};
use super::pilot::{Pilot, Sounding};
use super::repeats::{Fold, Repeats, SPAN, lever};
use crate::Complex32;

/// The largest carrier offset tried, in radians a sample: 0.14 and room for the estimate's error.
const MAX_CFO: f32 = 0.15;
/// Each symbol must hold the pilot at about the same amplitude. At -6 dB the ratio to the mean spreads by 0.16.
const SYMBOL_AMPLITUDES: std::ops::Range<f32> = 0.4..1.6;
/// How far the strongest delay must stand above the noise, in that noise's power. One path at -6 dB gives about 70.
const MIN_PEAK: f32 = 10.5;
/// For a doubtful candidate, the share by which the sum of the repeats must exceed their noise. At -6 dB it is 1.25.
const MIN_FOLD_EXCESS: f32 = 0.35;
/// The evidence that the antennas must give together. One path at -6 dB gives about 40.
const MIN_EVIDENCE: f32 = 19.0;
/// A carrier whose repeats differ by more than this many times the mean has a tone on it. Noise does so once in 400.
const MAX_USUAL_SCATTER: f32 = 3.0;
/// Steps towards the likeliest turn. One is enough for a clear pilot, but a faint one's steps fall short.
const TURN_STEPS: usize = 4;
/// A step under this, in radians, is the last.
const SETTLED_TURN: f32 = 0.01;
/// Keeps the SNR of noiseless samples finite.
const MAX_SNR: f32 = 1e9;

/// One value for each antenna that is alive.
type Each<T> = [Option<T>; MAX_ANTENNAS];

/// A rough place and carrier offset for a pilot.
#[derive(Clone, Copy)]
struct Placing {
    window: usize,
    cfo: f32,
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

    /// There are one or two antennas, with equally many samples.
    pub fn confirm(&mut self, antennas: &[&[Complex32]], candidate: Candidate) -> Option<Pilot> {
        let window = candidate.start + PREFIX / 2;
        let first = self.place(antennas, window, candidate);
        if let Some(pilot) = first.and_then(|first| self.measure(antennas, first)) {
            return Some(pilot);
        }
        if first.is_none() && !candidate.likely {
            return None;
        }
        // Noise can move a faint pilot's candidate further than a delay profile reaches.
        [window.saturating_sub(SYMBOL / 2), window + SYMBOL / 2].into_iter().find_map(|window| {
            let other = self.place(antennas, window, candidate)?;
            let is_new = first.is_none_or(|first| other.window.abs_diff(first.window) > PREFIX / 2);
            is_new.then(|| self.measure(antennas, other))?
        })
    }

    /// The best first FFT window near `window`. None if the symbols do not repeat, or no path stands out.
    fn place(
        &mut self,
        antennas: &[&[Complex32]],
        window: usize,
        candidate: Candidate,
    ) -> Option<Placing> {
        let turn = candidate.turn;
        let folds = self.repeats(antennas, window, turn).map(|repeats| Some(repeats?.fold()));
        let excesses = folds.iter().flatten().map(|fold| (fold.energy / fold.noise - 1.0).max(0.0));
        if !candidate.likely
            && excesses.map(|excess| excess * excess).sum::<f32>()
                < MIN_FOLD_EXCESS * MIN_FOLD_EXCESS
        {
            return None;
        }
        let (cfo, profile) = self.resolve_cfo(&folds, turn)?;
        let noise = folds.iter().flatten().count() as f32;
        let peak = profile.into_iter().fold(0.0, f32::max) / USED_CARRIERS as f32 - noise;
        let last = antennas.first()?.len().checked_sub(SPAN)?;
        (peak > MIN_PEAK).then(|| Placing {
            window: window.saturating_add_signed(window_shift(&profile)).min(last),
            cfo,
        })
    }

    fn measure(
        &mut self,
        antennas: &[&[Complex32]],
        Placing { window, cfo }: Placing,
    ) -> Option<Pilot> {
        let mut turn = cfo * SYMBOL as f32;
        let mut repeats = self.repeats(antennas, window, turn);
        for _ in 0..TURN_STEPS {
            let errors = repeats.iter().flatten().map(Repeats::turn_error);
            let [moment, inertia] =
                errors.fold([0.0; 2], |sum, error| [sum[0] + error[0], sum[1] + error[1]]);
            turn += moment / inertia;
            repeats.iter_mut().flatten().for_each(|repeats| repeats.set_turn(turn));
            if (moment / inertia).abs() < SETTLED_TURN {
                break;
            }
        }

        let mixer = mixer(turn / SYMBOL as f32);
        let mut gains = [Complex32::ZERO; PILOT_SYMBOLS];
        let mut soundings = repeats.map(|repeats| self.sound(&repeats?, &mixer, &mut gains));
        let evidence: f32 = soundings
            .iter()
            .flatten()
            .flat_map(|sounding| &sounding.fit)
            .map(|fit| fit.evidence)
            .sum();
        let mean = gains.iter().map(|gain| gain.re).sum::<f32>() / PILOT_SYMBOLS as f32;
        let steady = gains.iter().all(|gain| SYMBOL_AMPLITUDES.contains(&(gain.re / mean)));
        if evidence < MIN_EVIDENCE || !steady {
            return None;
        }

        // Against the fitted channel, which has little noise, the repeats of a faint pilot show the turn better. The
        // channel was measured in the middle of the pilot, and stands for its first sample.
        let moment: f32 =
            gains.iter().enumerate().map(|(index, gain)| lever(index) * gain.im).sum();
        let error =
            moment / (mean * (0..PILOT_SYMBOLS).map(|index| lever(index).powi(2)).sum::<f32>());
        let back = Complex32::cis(-error * (SPAN - 1) as f32 / (2 * SYMBOL) as f32);
        for Fit { channel, .. } in
            soundings.iter_mut().flatten().flat_map(|sounding| &mut sounding.fit)
        {
            channel.iter_mut().for_each(|value| *value *= back);
        }
        Pilot::combine(&soundings[..antennas.len()], window, (turn + error) / SYMBOL as f32)
    }

    fn repeats<'a>(
        &self,
        antennas: &[&'a [Complex32]],
        window: usize,
        turn: f32,
    ) -> Each<Repeats<'a>> {
        std::array::from_fn(|antenna| {
            Repeats::new(self.kernel, antennas.get(antenna)?.get(window..)?, self.signs, turn)
        })
    }

    /// The channel as one window shows it.
    fn response(
        &mut self,
        window: &Block,
        dc: Complex32,
        aligner: Complex32,
        mixer: &Block,
    ) -> Block {
        let mut response = EMPTY;
        self.kernel.mix(window, dc, aligner, mixer, &mut response);
        self.transform.forward(&mut response);
        self.kernel.modulate(&mut response, &self.matched, Complex32::ONE);
        response
    }

    /// The turn gives the offset only up to whole turns a symbol. The right one gives the sharpest delay profile, in
    /// which each antenna counts by its SNR.
    fn resolve_cfo(&mut self, folds: &Each<Fold>, turn: f32) -> Option<(f32, [f32; BINS])> {
        let spacing = TAU / SYMBOL as f32;
        let mut cfo = (turn / SYMBOL as f32 + MAX_CFO).rem_euclid(spacing) - MAX_CFO;
        let mut mixer = mixer(cfo);
        let (mut best, mut best_sharpness) = (None, 0.0);
        while cfo <= MAX_CFO {
            let mut profile = [0.0; BINS];
            for fold in folds.iter().flatten() {
                let scale = Complex32::from(fold.noise.sqrt().recip());
                let mut taps = self.response(&fold.samples, Complex32::ZERO, scale, &mixer);
                self.transform.inverse(&mut taps);
                self.kernel.add_powers(&mut profile, &taps, 1.0);
            }
            let sharpness = variance(&profile);
            if sharpness > best_sharpness {
                (best, best_sharpness) = (Some((cfo, profile)), sharpness);
            }
            cfo += spacing;
            self.kernel.modulate(&mut mixer, &self.alias_step, Complex32::ONE);
        }
        best
    }

    /// Measures one antenna, and adds how well each repeat matches its channel, over its noise, to `gains`.
    fn sound(
        &mut self,
        repeats: &Repeats,
        mixer: &Block,
        gains: &mut [Complex32; PILOT_SYMBOLS],
    ) -> Option<Sounding> {
        let (kernel, count) = (self.kernel, PILOT_SYMBOLS as f32);
        let responses: [Block; PILOT_SYMBOLS] = std::array::from_fn(|index| {
            self.response(repeats.windows[index], repeats.dc, repeats.aligners[index], mixer)
        });
        let mut mean = EMPTY;
        for response in &responses {
            kernel.add_scaled(&mut mean, response, Complex32::ZERO, count.recip().into());
        }

        // The noise is what differs between the repeats, so it owes nothing to a model of the channel. Fitting DC
        // and the turn has used up one and a half of its dimensions.
        let mut scatters = [0.0; BINS];
        for mut deviation in responses {
            kernel.add_scaled(&mut deviation, &mean, Complex32::ZERO, -Complex32::ONE);
            kernel.add_powers(&mut scatters, &deviation, 1.0);
        }
        let scatter = sum(&scatters);
        let bin_noise = scatter / (((PILOT_SYMBOLS - 1) * USED_CARRIERS) as f32 - 1.5);
        let energy = kernel.dot(&mean, &mean).re - USED_CARRIERS as f32 * bin_noise / count;
        let signal_power = energy / (BINS * BINS) as f32;
        let noise_power = (bin_noise / BINS as f32).max(signal_power / MAX_SNR);
        if !noise_power.is_normal() {
            return None;
        }

        let audible = signal_power.is_normal() && signal_power > 0.0;
        let fit = if audible { self.fitter.fit(&mean, bin_noise / count) } else { None };
        if let Some(fit) = &fit {
            for (gain, response) in gains.iter_mut().zip(&responses) {
                *gain += kernel.dot(response, &fit.channel) / noise_power;
            }
        }
        let usual = MAX_USUAL_SCATTER * scatter / USED_CARRIERS as f32 + f32::MIN_POSITIVE;
        let trust =
            std::array::from_fn(|bin| USED[bin] * (usual / scatters[bin].max(usual)).sqrt());
        Some(Sounding { signal_power, noise_power, dc: repeats.dc, trust, fit })
    }
}

/// The factors that take a carrier offset out of one window.
pub(super) fn mixer(cfo: f32) -> Block {
    Kernel::best().phasors(-cfo, BINS)
}

fn sum(values: &[f32; BINS]) -> f32 {
    let add =
        |sums: [f32; 8], group: &[f32; 8]| std::array::from_fn(|lane| sums[lane] + group[lane]);
    values.as_chunks().0.iter().fold([0.0; 8], add).iter().sum()
}

fn variance(values: &[f32; BINS]) -> f32 {
    let mean = sum(values) / BINS as f32;
    sum(&values.map(|value| (value - mean) * (value - mean))) / BINS as f32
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
