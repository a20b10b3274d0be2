//! The cheap first stage of the search: places where five symbols repeat with the preamble's signs.
//!
//! It compares the signal with itself, so it needs neither the channel nor the carrier offset.

use std::f32::consts::FRAC_1_SQRT_2;
use std::ops::Range;

use super::kernels::{CHUNK, ChunkSums, Kernel};
use super::ofdm::{MAX_ANTENNAS, PILOT_SAMPLES, PILOT_SYMBOLS, Preamble, SYMBOL};
use super::pilot::Pilot;
use crate::Complex32;

const PAIRS: usize = PILOT_SYMBOLS - 1;
const SYMBOL_CHUNKS: usize = SYMBOL / CHUNK;
const PILOT_CHUNKS: usize = PILOT_SAMPLES / CHUNK;
/// Positions judged at a time. This bounds the buffers however long the search is.
const TILE: usize = 64;
/// A candidate must beat this many positions on each side.
const NEIGHBOURS: usize = 2;
/// Two symbols from a pilot, its signs still give half its score. So a candidate gives way to a much better score
/// within this many positions, even one outside the search.
const SIDELOBE_REACH: usize = 2 * SYMBOL_CHUNKS + 1;
const SIDELOBE_RATIO: f32 = 1.3;
/// What noise may add to that ratio.
const SIDELOBE_MARGIN: f32 = 0.05;
/// In noise, the first three symbols of a pilot can pass for the last three of a fainter one. So under this SNR, the
/// search goes on for a better pilot that overlaps it.
const CERTAIN_SNR: f32 = 1.0;
/// How far a candidate may lie from its pilot.
const SLACK_SAMPLES: usize = 2 * CHUNK;
/// The least mean correlation. A pilot gives SNR / (1 + SNR), which is 0.2 at -6 dB; noise gives 0.056 rms. This only
/// spares the second stage work, so a search of few starts can afford to offer it more of the noise.
const MIN_CORRELATION: f32 = 0.12;
const NARROW_MIN_CORRELATION: f32 = 0.08;
const NARROW_STARTS: usize = 1024;
/// Each pair of symbols must add this share of the mean, less what noise may take. A strong pilot that is shifted by
/// whole symbols fails this, and so does the edge of a tone.
const MIN_PAIR_SHARE: f32 = 0.5;
const PAIR_MARGIN: f32 = 0.4;

/// A place that may hold a pilot.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub start: usize,
    /// The carrier's turn in one symbol, in radians within ±π.
    pub turn: f32,
    /// Whether it deserves more than the quickest test: noise seldom offers so good a one in a search this narrow.
    pub likely: bool,
}

pub(super) struct Detector {
    kernel: Kernel,
    pair_signs: [f32; PAIRS],
    chunks: Vec<ChunkSums>,
    /// Sums over the symbol that starts at each chunk. Each is added afresh: a running sum would carry the rounding
    /// errors of a strong burst, or a NaN, into what follows.
    symbols: Vec<ChunkSums>,
    /// The correlation coefficient of the symbol at each chunk with the next symbol, on each antenna.
    pairs: [Vec<Complex32>; MAX_ANTENNAS],
    /// The mean of a pilot's signed pairs, for a pilot at each chunk. It is zero where it is too weak or uneven.
    scores: Vec<Complex32>,
}

impl Detector {
    pub fn new(preamble: Preamble) -> Self {
        let signs = preamble.signs();
        let length = TILE + 2 * SIDELOBE_REACH + PILOT_CHUNKS;
        Self {
            kernel: Kernel::best(),
            pair_signs: std::array::from_fn(|pair| signs[pair] * signs[pair + 1]),
            chunks: vec![ChunkSums::default(); length],
            symbols: vec![ChunkSums::default(); length],
            pairs: std::array::from_fn(|_| vec![Complex32::ZERO; length]),
            scores: vec![Complex32::ZERO; length],
        }
    }

    /// Offers the candidates in and near `starts` to `confirm`, earliest first, until it finds a pilot that starts
    /// there. There are one or two antennas, with equally many samples.
    pub fn search(
        &mut self,
        antennas: &[&[Complex32]],
        starts: Range<usize>,
        mut confirm: impl FnMut(Candidate) -> Option<Pilot>,
    ) -> Option<Pilot> {
        let narrow = starts.len() <= NARROW_STARTS;
        let least = if narrow { NARROW_MIN_CORRELATION } else { MIN_CORRELATION };
        let positions = antennas.first()?.len().checked_sub(PILOT_SAMPLES)? / CHUNK + 1;
        let first = starts.start.saturating_sub(SLACK_SAMPLES) / CHUNK;
        let mut end = (starts.end.saturating_add(SLACK_SAMPLES) / CHUNK + 1).min(positions);
        let wanted =
            |pilot: &Pilot| (starts.start as f64..starts.end as f64).contains(&pilot.start.round());
        let snr = |pilot: &Pilot| pilot.signal_power / pilot.noise_power;
        let (mut scored, mut judged_until) = (0..0, first);
        let mut best: Option<Pilot> = None;
        for position in first.. {
            if position >= end {
                break;
            }
            if position == judged_until {
                judged_until = (position + TILE).min(end);
                scored = position.saturating_sub(SIDELOBE_REACH)
                    ..(judged_until + SIDELOBE_REACH).min(positions);
                for (antenna, samples) in antennas.iter().enumerate() {
                    self.correlate(
                        antenna,
                        &samples[scored.start * CHUNK..(scored.end - 1) * CHUNK + PILOT_SAMPLES],
                    );
                }
                self.score(antennas.len(), scored.len(), least);
            }
            if !self.is_peak(position - scored.start, scored.len()) {
                continue;
            }
            let (correlation, turn) = self.scores[position - scored.start].to_polar();
            let likely = narrow && correlation > MIN_CORRELATION;
            let Some(pilot) = confirm(Candidate { start: position * CHUNK, turn, likely }) else {
                continue;
            };
            match &best {
                None if !wanted(&pilot) => {}
                None if snr(&pilot) > CERTAIN_SNR => return Some(pilot),
                None => {
                    end = (position + SIDELOBE_REACH + NEIGHBOURS + 1).min(positions);
                    best = Some(pilot);
                }
                Some(faint) if snr(&pilot) > snr(faint) => best = Some(pilot),
                Some(_) => {}
            }
        }
        best.filter(wanted)
    }

    fn correlate(&mut self, antenna: usize, samples: &[Complex32]) {
        let chunks = &mut self.chunks[..samples.len() / CHUNK];
        self.kernel.chunk_sums(samples, chunks);
        let symbols = &mut self.symbols[..=chunks.len() - SYMBOL_CHUNKS];
        for (symbol, parts) in symbols.iter_mut().zip(chunks.array_windows::<SYMBOL_CHUNKS>()) {
            *symbol = parts[1..].iter().fold(parts[0], |total, part| ChunkSums {
                samples: total.samples + part.samples,
                lagged: total.lagged + part.lagged,
                energy: total.energy + part.energy,
            });
        }
        // Each symbol's mean is taken out, which removes DC, and each pair is normalised on its own, so that a strong
        // neighbour cannot outvote the others. A sliver of the DC stays, to cover the subtraction's rounding error.
        let spread = |symbol: &ChunkSums| {
            (symbol.energy - symbol.samples.norm_sqr() * (0.999_99 / SYMBOL as f32)).sqrt()
        };
        let pairs = &mut self.pairs[antenna][..symbols.len() - SYMBOL_CHUNKS];
        for (pair, (early, late)) in
            pairs.iter_mut().zip(symbols.iter().zip(&symbols[SYMBOL_CHUNKS..]))
        {
            let covariance =
                early.lagged - early.samples.conj() * late.samples * (1.0 / SYMBOL as f32);
            *pair = covariance * (spread(early) * spread(late)).recip();
        }
    }

    /// Scores each position by the best of each antenna alone and both together, scaled to the same noise. So an
    /// antenna that hears nothing takes nothing from the other.
    fn score(&mut self, antennas: usize, positions: usize, least: f32) {
        const SPAN: usize = (PAIRS - 1) * SYMBOL_CHUNKS + 1;
        let signed = |span: &[Complex32; SPAN]| -> [Complex32; PAIRS] {
            std::array::from_fn(|pair| span[pair * SYMBOL_CHUNKS] * self.pair_signs[pair])
        };
        let spans = self.pairs[0].array_windows().zip(self.pairs[1].array_windows());
        for (score, (first, second)) in self.scores[..positions].iter_mut().zip(spans) {
            let first = signed(first);
            *score = even_mean(first, least);
            if antennas > 1 {
                let second = signed(second);
                let both = std::array::from_fn(|pair| (first[pair] + second[pair]) * FRAC_1_SQRT_2);
                for other in [even_mean(second, least), even_mean(both, least)] {
                    if other.norm_sqr() > score.norm_sqr() {
                        *score = other;
                    }
                }
            }
        }
    }

    fn is_peak(&self, position: usize, positions: usize) -> bool {
        let strength = self.scores[position].norm_sqr();
        let beaten = |reach: usize, bar: f32| {
            let near = position.saturating_sub(reach)..(position + reach + 1).min(positions);
            self.scores[near].iter().any(|other| other.norm_sqr() > bar)
        };
        strength > 0.0
            && !beaten(NEIGHBOURS, strength)
            && !beaten(SIDELOBE_REACH, (SIDELOBE_RATIO * strength.sqrt() + SIDELOBE_MARGIN).powi(2))
    }
}

/// The mean of `pairs` if it is above `least` and each adds its share, or else zero. Silence and NaN pass no test.
#[inline(always)]
fn even_mean(pairs: [Complex32; PAIRS], least: f32) -> Complex32 {
    let mean = pairs.iter().sum::<Complex32>() * (1.0 / PAIRS as f32);
    let strength = mean.norm_sqr();
    let adds = |pair: &Complex32| {
        (pair * mean.conj()).re > MIN_PAIR_SHARE * strength - PAIR_MARGIN * strength.sqrt()
    };
    if strength > least * least && pairs.iter().all(adds) { mean } else { Complex32::ZERO }
}
