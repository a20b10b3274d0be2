//! Samples to pilots and cells.

use std::ops::Range;

use super::acquire::Acquirer;
use super::coding::{Decoder, soft_blocks};
use super::constellation::MAX_BITS;
use super::deinterleave::Deinterleaver;
use super::detect::Detector;
use super::equalise::Equaliser;
use super::format::CellFormat;
use super::kernels::{SIDE_BY_SIDE, SoftBlock};
use super::ofdm::{BINS, DATA_CARRIERS, MAX_ANTENNAS, Preamble, Transform};
use super::pilot::Pilot;
use super::rate::Rate;
use crate::Complex32;

/// Finds bursts and decodes their cells, at any rate and from one antenna or two.
pub struct Demodulator {
    format: CellFormat,
    detector: Detector,
    acquirer: Acquirer,
    transform: Transform<BINS>,
    deinterleaver: Deinterleaver,
    decoder: Decoder,
    /// The queued cells' soft bits, in the encoder's order. From here on, cells of all rates are alike.
    soft: Vec<SoftBlock>,
    /// For each position in the queue, whether all of its cell was received.
    whole: Vec<bool>,
    /// Cells queued, counting those for which there was no room.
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
            deinterleaver: Deinterleaver::new(format),
            decoder: Decoder::new(format, key),
            soft: vec![SoftBlock::default(); max_cells * soft_blocks(format)],
            whole: vec![false; max_cells],
            queued: 0,
        }
    }

    /// [`find_pilot_on`](Self::find_pilot_on) one antenna.
    pub fn find_pilot(&mut self, samples: &[Complex32], starts: Range<usize>) -> Option<Pilot> {
        self.find_pilot_on(&[samples], starts)
    }

    /// The earliest pilot that lies within the samples and whose start, rounded, is in `starts`.
    ///
    /// `antennas` holds each antenna's samples, on one clock and one oscillator. Antennas past [`MAX_ANTENNAS`] are
    /// ignored, and so are samples past the end of the shortest. The carrier offset may be up to ±0.14 radians a
    /// sample. The cost grows with the length of `starts`, and up to 1,024 of them are searched a little harder.
    pub fn find_pilot_on(
        &mut self,
        antennas: &[&[Complex32]],
        starts: Range<usize>,
    ) -> Option<Pilot> {
        let antennas = &antennas[..antennas.len().min(MAX_ANTENNAS)];
        let length = antennas.iter().map(|samples| samples.len()).min()?;
        let trimmed: [&[Complex32]; MAX_ANTENNAS] = std::array::from_fn(|index| {
            antennas.get(index).map_or(&[][..], |samples| &samples[..length])
        });
        let antennas = &trimmed[..antennas.len()];
        self.detector
            .search(antennas, starts, |candidate| self.acquirer.confirm(antennas, candidate))
    }

    /// [`queue_at`](Self::queue_at) [`Rate::BASE`], from one antenna.
    pub fn queue(&mut self, samples: &[Complex32], pilot: &Pilot, cells: usize) {
        self.queue_at(&[samples], pilot, Rate::BASE, cells);
    }

    /// Equalises the first `cells` cells after `pilot`, which were sent at `rate`, and queues them for
    /// [`decode`](Self::decode).
    ///
    /// `pilot` may be any that was found on these antennas. Cells cut off by the end of the samples are lost.
    pub fn queue_at(&mut self, antennas: &[&[Complex32]], pilot: &Pilot, rate: Rate, cells: usize) {
        if cells == 0 {
            return;
        }
        let mut equaliser =
            Equaliser::new(&mut self.transform, antennas, pilot, rate.constellation());
        let mut symbol = [[0; DATA_CARRIERS]; MAX_BITS];
        self.deinterleaver.restart(rate);
        let positions = self.soft.chunks_exact_mut(soft_blocks(self.format)).zip(&mut self.whole);
        for (soft, whole) in positions.skip(self.queued).take(cells) {
            while self.deinterleaver.wants_symbol() && equaliser.next_symbol(&mut symbol) {
                self.deinterleaver.push(&symbol);
            }
            *whole = !self.deinterleaver.wants_symbol();
            if *whole {
                self.deinterleaver.pop(soft.as_flattened_mut());
            }
        }
        self.queued = self.queued.saturating_add(cells);
    }

    /// Empties the queue. `each` gets every cell's position in it, in order, and the cell's bytes if its CRC holds.
    ///
    /// Cells are decoded side by side, so it is fastest to queue all of a slot's bursts first.
    pub fn decode(&mut self, mut each: impl FnMut(usize, Option<&[u8]>)) {
        let queued = std::mem::take(&mut self.queued);
        let (held, blocks) = (queued.min(self.whole.len()), soft_blocks(self.format));
        for first in (0..held).step_by(SIDE_BY_SIDE) {
            let end = held.min(first + SIDE_BY_SIDE);
            self.decoder.decode(&self.soft[first * blocks..end * blocks]);
            for position in first..end {
                let cell = self.decoder.checked(position - first);
                each(position, cell.filter(|_| self.whole[position]));
            }
        }
        (held..queued).for_each(|position| each(position, None));
    }
}
