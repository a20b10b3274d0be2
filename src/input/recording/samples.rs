//! Reads a dataset's samples in order, with zeros where some are missing.

use std::collections::VecDeque;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

use freshair_radio::Complex32;

use super::Datatype;

const MOST_AT_ONCE: u64 = 1 << 16;

/// `gap` missing samples, and then `samples` that lie in the file from `byte` on.
#[derive(Debug, Clone, Copy)]
pub(super) struct Piece {
    pub(super) gap: u64,
    pub(super) byte: u64,
    pub(super) samples: u64,
}

pub(super) struct Samples {
    pub(super) file: File,
    pub(super) datatype: Datatype,
    /// From one sample to the next. The channels of one instant lie side by side within it.
    pub(super) stride: usize,
    /// The one that is read.
    pub(super) channel: usize,
    pub(super) pieces: VecDeque<Piece>,
    pub(super) bytes: Vec<u8>,
}

impl Samples {
    /// How many are left, the missing ones included.
    pub(super) fn left(&self) -> u64 {
        let add =
            |sum: u64, piece: &Piece| sum.saturating_add(piece.gap).saturating_add(piece.samples);
        self.pieces.iter().fold(0, add)
    }

    /// Fills `out` as far as the dataset goes, and returns how far that is.
    pub(super) fn read(&mut self, out: &mut [Complex32]) -> io::Result<usize> {
        let mut filled = 0;
        while let Some(piece) = self.pieces.front_mut().filter(|_| filled < out.len()) {
            let room = MOST_AT_ONCE.min((out.len() - filled) as u64);
            let count = room.min(if piece.gap > 0 { piece.gap } else { piece.samples });
            let part = &mut out[filled..][..count as usize];
            if piece.gap > 0 {
                part.fill(Complex32::ZERO);
                piece.gap -= count;
            } else if count > 0 {
                self.bytes.resize(part.len() * self.stride, 0);
                self.file.seek(SeekFrom::Start(piece.byte))?;
                self.file.read_exact(&mut self.bytes)?;
                for (sample, bytes) in part.iter_mut().zip(self.bytes.chunks_exact(self.stride)) {
                    *sample = self.datatype.sample(&bytes[self.channel * self.datatype.bytes()..]);
                }
                piece.byte += self.bytes.len() as u64;
                piece.samples -= count;
            } else {
                self.pieces.pop_front();
            }
            filled += count as usize;
        }
        Ok(filled)
    }
}
