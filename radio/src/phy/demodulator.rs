//! Samples to pilots and cells.

use std::ops::Range;

use super::acquire::{Acquirer, Pilot};
use super::coding::{Decoder, SoftSymbol};
use super::detect::Detector;
use super::equalise::Equaliser;
use super::format::CellFormat;
use super::ofdm::{BINS, Preamble, Transform};
use crate::Complex32;

/// Finds bursts and decodes their cells.
pub struct Demodulator {
    format: CellFormat,
    detector: Detector,
    acquirer: Acquirer,
    transform: Transform<BINS>,
    decoder: Decoder,
    soft: Vec<SoftSymbol>,
    /// For each place in the queue, whether all of its cell was received.
    whole: Vec<bool>,
    /// Cells queued, counting those for which there was no place.
    queued: usize,
}

impl Demodulator {
    /// `key` must be the sender's. `max_cells` is the most cells that will be queued between two calls of
    /// [`decode`](Self::decode); any more are reported as lost.
    pub fn new(format: CellFormat, preamble: Preamble, key: u32, max_cells: usize) -> Self {
        Self {
            format,
            detector: Detector::new(preamble),
            acquirer: Acquirer::new(preamble),
            transform: Transform::new(),
            decoder: Decoder::new(format, key),
            soft: vec![[[0; BINS]; 2]; max_cells * format.symbols()],
            whole: vec![false; max_cells],
            queued: 0,
        }
    }

    /// The earliest pilot that lies within `samples` and whose start, rounded, is in `starts`.
    ///
    /// The carrier offset may be up to ±0.14 radians a sample. The cost grows with the length of `starts`.
    pub fn find_pilot(&mut self, samples: &[Complex32], starts: Range<usize>) -> Option<Pilot> {
        let wanted = starts.start as f64..starts.end as f64;
        self.detector.search(samples, starts, |candidate| {
            self.acquirer
                .confirm(samples, candidate)
                .filter(|pilot| wanted.contains(&pilot.start.round()))
        })
    }

    /// Equalises the first `cells` cells after `pilot`, and queues them for [`decode`](Self::decode).
    ///
    /// `pilot` may be any that was found in these samples. Cells cut off by the end of `samples` are lost.
    pub fn queue(&mut self, samples: &[Complex32], pilot: &Pilot, cells: usize) {
        if cells == 0 {
            return;
        }
        let mut equaliser = Equaliser::new(&mut self.transform, samples, pilot);
        let places = self.soft.chunks_exact_mut(self.format.symbols()).zip(&mut self.whole);
        for (symbols, whole) in places.skip(self.queued).take(cells) {
            *whole = symbols.iter_mut().all(|symbol| equaliser.next_symbol(symbol));
        }
        self.queued = self.queued.saturating_add(cells);
    }

    /// Empties the queue. `each` gets every cell's position in it, in order, and the cell's bytes if its CRC holds.
    pub fn decode(&mut self, mut each: impl FnMut(usize, Option<&[u8]>)) {
        let mut places = self.soft.chunks_exact(self.format.symbols()).zip(&self.whole);
        for position in 0..std::mem::take(&mut self.queued) {
            match places.next() {
                Some((symbols, true)) => each(position, self.decoder.decode(symbols)),
                _ => each(position, None),
            }
        }
    }
}
