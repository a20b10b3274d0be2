//! The cheap first stage of the search: places where five symbols repeat with the preamble's signs.
//!
//! It compares the signal with itself, so it needs neither the channel nor the carrier offset.

use std::ops::Range;

use super::kernels::{CHUNK, ChunkSums, Kernel};
use super::ofdm::{PILOT_SAMPLES, PILOT_SYMBOLS, Preamble, SYMBOL};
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
/// How far a candidate may lie from its pilot.
const SLACK_SAMPLES: usize = 2 * CHUNK;
/// The least mean correlation. A pilot gives SNR / (1 + SNR), which is 0.33 at -3 dB; noise gives 0.056 rms.
const MIN_CORRELATION: f32 = 0.17;
/// The least that any pair of symbols adds, against the mean. A pilot shifted by whole symbols fails this.
const MIN_PAIR_SHARE: f32 = 0.15;

/// A place that may hold a pilot.
#[derive(Clone, Copy)]
pub(super) struct Candidate {
    pub start: usize,
    /// The carrier's turn in one symbol, in radians within ±π.
    pub turn: f32,
}

pub(super) struct Detector {
    kernel: Kernel,
    pair_signs: [f32; PAIRS],
    chunks: Vec<ChunkSums>,
    /// Sums over the symbol that starts at each chunk. Each is added afresh: a running sum would carry the rounding
    /// errors of a strong burst, or a NaN, into what follows.
    symbols: Vec<ChunkSums>,
    /// The correlation coefficient of the symbol at each chunk with the next symbol.
    pairs: Vec<Complex32>,
    /// The mean of a pilot's signed pairs, for a pilot at each chunk.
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
            pairs: vec![Complex32::ZERO; length],
            scores: vec![Complex32::ZERO; length],
        }
    }

    /// Offers the candidates in and near `starts` to `confirm`, earliest first, until it takes one.
    pub fn search<T>(
        &mut self,
        samples: &[Complex32],
        starts: Range<usize>,
        mut confirm: impl FnMut(Candidate) -> Option<T>,
    ) -> Option<T> {
        let positions = samples.len().checked_sub(PILOT_SAMPLES)? / CHUNK + 1;
        let first = starts.start.saturating_sub(SLACK_SAMPLES) / CHUNK;
        let end = (starts.end.saturating_add(SLACK_SAMPLES) / CHUNK + 1).min(positions);
        for tile in (first..end).step_by(TILE) {
            let tile_end = (tile + TILE).min(end);
            let (from, to) =
                (tile.saturating_sub(SIDELOBE_REACH), (tile_end + SIDELOBE_REACH).min(positions));
            self.score(&samples[from * CHUNK..(to - 1) * CHUNK + PILOT_SAMPLES]);
            for position in tile..tile_end {
                if self.is_peak(position - from, to - from) {
                    let turn = self.scores[position - from].arg();
                    if let Some(found) = confirm(Candidate { start: position * CHUNK, turn }) {
                        return Some(found);
                    }
                }
            }
        }
        None
    }

    fn score(&mut self, samples: &[Complex32]) {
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
        let pairs = &mut self.pairs[..symbols.len() - SYMBOL_CHUNKS];
        for (pair, (early, late)) in
            pairs.iter_mut().zip(symbols.iter().zip(&symbols[SYMBOL_CHUNKS..]))
        {
            let covariance =
                early.lagged - early.samples.conj() * late.samples * (1.0 / SYMBOL as f32);
            *pair = covariance * (spread(early) * spread(late)).recip();
        }
        for (score, span) in
            self.scores.iter_mut().zip(pairs.array_windows::<{ (PAIRS - 1) * SYMBOL_CHUNKS + 1 }>())
        {
            *score = (0..PAIRS)
                .map(|pair| span[pair * SYMBOL_CHUNKS] * (self.pair_signs[pair] / PAIRS as f32))
                .sum();
        }
    }

    /// Silence and NaN give NaN scores, which pass no test and outrank nothing.
    fn is_peak(&self, position: usize, positions: usize) -> bool {
        let score = self.scores[position];
        let strength = score.norm_sqr();
        let beaten = |reach: usize, ratio: f32| {
            let near = position.saturating_sub(reach)..(position + reach + 1).min(positions);
            self.scores[near].iter().any(|other| other.norm_sqr() > ratio * ratio * strength)
        };
        strength > MIN_CORRELATION * MIN_CORRELATION
            && !beaten(NEIGHBOURS, 1.0)
            && !beaten(SIDELOBE_REACH, SIDELOBE_RATIO)
            && self.pair_signs.iter().enumerate().all(|(pair, sign)| {
                (self.pairs[position + pair * SYMBOL_CHUNKS] * score.conj()).re * sign
                    > MIN_PAIR_SHARE * strength
            })
    }
}
