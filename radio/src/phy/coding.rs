//! A cell's bytes to points and soft bits back to bytes: CRC, scrambler and convolutional code.

use crc::{CRC_32_ISCSI, Crc, Table};

use super::constellation::MAX_BITS;
use super::format::{CRC_BYTES, CellFormat, FLUSH_BITS};
use super::interleave::placements;
use super::kernels::{BLOCK_STEPS, Decisions, Kernel, SIDE_BY_SIDE, SoftBlock, code_bits};
use super::ofdm::{DATA_CARRIERS, pseudo_random};
use super::rate::Rate;
use crate::Complex32;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISCSI);

/// The soft bits of one symbol: for each of a carrier's bits, those of all data carriers. Positive means 0.
pub(super) type SoftSymbol = [[i8; DATA_CARRIERS]; MAX_BITS];

/// A cell's bytes followed by their CRC, scrambled or not.
struct Frame {
    key: u32,
    bytes: Vec<u8>,
    scrambler: Vec<u8>,
}

impl Frame {
    fn new(format: CellFormat, key: u32) -> Self {
        let length = format.bytes() + CRC_BYTES;
        Self { key, bytes: vec![0; length], scrambler: (0..length).map(pseudo_random).collect() }
    }

    fn cell(&self) -> &[u8] {
        &self.bytes[..self.bytes.len() - CRC_BYTES]
    }

    fn checksum(&self) -> [u8; CRC_BYTES] {
        let mut digest = CRC.digest_with_initial(!self.key);
        digest.update(self.cell());
        digest.finalize().to_le_bytes()
    }

    fn toggle_scrambling(&mut self) {
        self.bytes.iter_mut().zip(&self.scrambler).for_each(|(byte, mask)| *byte ^= mask);
    }
}

pub(super) struct Encoder {
    frame: Frame,
    /// The two coded bits for each content of the shift register.
    outputs: [[u8; 2]; 128],
    coded: Vec<[u8; 2]>,
    /// For each rate, the coded bit behind each bit of each carrier.
    sources: [Vec<u16>; Rate::ALL.len()],
}

impl Encoder {
    pub fn new(format: CellFormat, key: u32) -> Self {
        let sources = Rate::ALL.map(|rate| {
            let bits = rate.constellation().bits();
            let mut sources = vec![0; format.carriers(rate) * bits];
            for place in placements(format, rate) {
                sources[place.carrier * bits + place.bit] = place.coded_bit as u16;
            }
            sources
        });
        Self {
            frame: Frame::new(format, key),
            outputs: std::array::from_fn(|register| code_bits(register).map(u8::from)),
            coded: vec![[0; 2]; format.steps().next_multiple_of(8)],
            sources,
        }
    }

    /// Writes the carriers of `cell`, which has the format's length, with a root mean square of `amplitude`.
    pub fn encode(&mut self, rate: Rate, cell: &[u8], amplitude: f32, points: &mut [Complex32]) {
        self.frame.bytes[..cell.len()].copy_from_slice(cell);
        let checksum = self.frame.checksum();
        self.frame.bytes[cell.len()..].copy_from_slice(&checksum);
        self.frame.toggle_scrambling();

        let mut history = 0;
        for (byte, coded) in
            self.frame.bytes.iter().chain(&[0]).zip(self.coded.as_chunks_mut::<8>().0)
        {
            history = history << 8 | usize::from(*byte);
            *coded = std::array::from_fn(|bit| self.outputs[history >> (7 - bit) & 127]);
        }

        let constellation = rate.constellation();
        let mut levels = [0.0; 8];
        for (scaled, level) in levels.iter_mut().zip(constellation.levels()) {
            *scaled = amplitude * constellation.unit() * level;
        }
        let map = match constellation.bits() {
            2 => map::<1>,
            4 => map::<2>,
            _ => map::<3>,
        };
        map(self.coded.as_flattened(), &self.sources[rate.index()], &levels, points);
    }
}

fn map<const AXIS_BITS: usize>(
    coded: &[u8],
    sources: &[u16],
    levels: &[f32; 8],
    points: &mut [Complex32],
) {
    let level = |sources: &[u16; AXIS_BITS]| {
        let number = sources
            .iter()
            .fold(0, |number, source| 2 * number + usize::from(coded[usize::from(*source)]));
        levels[number % 8]
    };
    for (point, [re, im]) in points.iter_mut().zip(sources.as_chunks().0.as_chunks().0) {
        *point = Complex32::new(level(re), level(im));
    }
}

/// The length of a cell's soft bits.
pub(super) fn soft_blocks(format: CellFormat) -> usize {
    format.steps().div_ceil(BLOCK_STEPS)
}

/// Decodes a few cells at a time.
pub(super) struct Decoder {
    kernel: Kernel,
    format: CellFormat,
    frame: Frame,
    decisions: Vec<Decisions>,
    /// Each byte of the cells side by side.
    decoded: Vec<[u32; SIDE_BY_SIDE]>,
}

impl Decoder {
    pub fn new(format: CellFormat, key: u32) -> Self {
        Self {
            kernel: Kernel::best(),
            format,
            frame: Frame::new(format, key),
            decisions: vec![Decisions::default(); soft_blocks(format) * BLOCK_STEPS],
            decoded: vec![[0; SIDE_BY_SIDE]; format.bytes() + CRC_BYTES],
        }
    }

    /// Finds the likeliest bytes of up to [`SIDE_BY_SIDE`] cells, whose soft bits lie end to end.
    pub fn decode(&mut self, soft: &[SoftBlock]) {
        let blocks = soft_blocks(self.format);
        for (pair, soft) in soft.chunks(2 * blocks).enumerate() {
            // An odd cell is paired with itself.
            self.kernel.trellis(
                [&soft[..blocks], &soft[soft.len() - blocks..]],
                pair,
                &mut self.decisions,
            );
        }
        // A step's decision is the bit that entered FLUSH_BITS steps before it.
        self.kernel.trace_back(&self.decisions[FLUSH_BITS..self.format.steps()], &mut self.decoded);
    }

    /// The bytes of one of the cells just decoded, if its CRC holds.
    pub fn checked(&mut self, cell: usize) -> Option<&[u8]> {
        for (byte, decoded) in self.frame.bytes.iter_mut().zip(&self.decoded) {
            *byte = decoded[cell] as u8;
        }
        self.frame.toggle_scrambling();
        self.frame.bytes.ends_with(&self.frame.checksum()).then(|| self.frame.cell())
    }
}
