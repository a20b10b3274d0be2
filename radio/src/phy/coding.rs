//! A cell's bytes to coded bits and back: CRC, scrambler, convolutional code and interleaver.

use crc::{CRC_32_ISCSI, Crc, Table};

use super::format::{CRC_BYTES, CellFormat, FLUSH_BITS};
use super::kernels::{Kernel, code_bits};
use super::ofdm::{BINS, DATA_CARRIERS, data_bins, pseudo_random};
use crate::Complex32;

static CRC: Crc<u32, Table<16>> = Crc::<u32, Table<16>>::new(&CRC_32_ISCSI);

/// The soft bits of one symbol: I of every bin, then Q. Positive means 0.
pub(super) type SoftSymbol = [[i16; BINS]; 2];

/// Where one copy of a coded bit goes on the air.
pub(super) struct Placement {
    pub coded_bit: usize,
    pub symbol: usize,
    pub bin: usize,
    /// 0 for I, 1 for Q.
    pub axis: usize,
}

/// The interleaver. Neighbouring coded bits land in different symbols and far apart in frequency, and room left in
/// the last symbol is filled by sending evenly spaced bits twice.
pub(super) fn placements(format: CellFormat) -> impl Iterator<Item = Placement> {
    const PLACES: usize = 2 * DATA_CARRIERS;
    /// Near the golden section of the band, so that any run of bits covers it evenly.
    const HOP: usize = 19;
    let symbols = format.symbols();
    let bins: Vec<usize> = data_bins().collect();
    // Coprime with PLACES, so that each symbol's places are all taken once.
    let mut round_hop = HOP * symbols;
    while round_hop.is_multiple_of(2) || round_hop.is_multiple_of(3) {
        round_hop += 1;
    }
    (0..symbols * PLACES).map(move |sent| {
        let (round, symbol) = (sent / symbols, sent % symbols);
        let place = (round * round_hop + symbol * HOP) % PLACES;
        Placement {
            coded_bit: sent * 2 * format.steps() / (symbols * PLACES),
            symbol,
            bin: bins[place % DATA_CARRIERS],
            axis: place / DATA_CARRIERS,
        }
    })
}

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
    /// The two output levels for each content of the shift register.
    outputs: [[f32; 2]; 128],
    levels: Vec<[f32; 2]>,
    /// For I and Q of each bin of each symbol, an index into the flattened `levels`.
    sources: Vec<[[u16; 2]; BINS]>,
}

impl Encoder {
    pub fn new(format: CellFormat, key: u32, level: f32) -> Self {
        // Bins without data read a pair of zeros kept after the last coded bit.
        let mut sources = vec![[[2 * format.steps() as u16; 2]; BINS]; format.symbols()];
        for place in placements(format) {
            sources[place.symbol][place.bin][place.axis] = place.coded_bit as u16;
        }
        Self {
            frame: Frame::new(format, key),
            outputs: std::array::from_fn(|register| {
                code_bits(register).map(|bit| if bit { -level } else { level })
            }),
            levels: vec![[0.0; 2]; format.steps() + 1],
            sources,
        }
    }

    /// The data carriers of each symbol of `cell`, which has the format's length.
    pub fn encode(&mut self, cell: &[u8]) -> impl Iterator<Item = [Complex32; BINS]> {
        self.frame.bytes[..cell.len()].copy_from_slice(cell);
        let checksum = self.frame.checksum();
        self.frame.bytes[cell.len()..].copy_from_slice(&checksum);
        self.frame.toggle_scrambling();

        let (whole_bytes, flush) = self.levels.as_chunks_mut::<8>();
        let mut history = 0;
        for (byte, levels) in self.frame.bytes.iter().zip(whole_bytes) {
            history = history << 8 | usize::from(*byte);
            *levels = std::array::from_fn(|bit| self.outputs[history >> (7 - bit) & 127]);
        }
        for (bit, levels) in flush[..FLUSH_BITS].iter_mut().enumerate() {
            *levels = self.outputs[history << (bit + 1) & 127];
        }

        let levels = self.levels.as_flattened();
        self.sources.iter().map(move |symbol| {
            std::array::from_fn(|bin| {
                Complex32::new(
                    levels[usize::from(symbol[bin][0])],
                    levels[usize::from(symbol[bin][1])],
                )
            })
        })
    }
}

pub(super) struct Decoder {
    kernel: Kernel,
    frame: Frame,
    /// For each coded bit, the index of its first copy among a cell's flattened soft symbols.
    first_copies: Vec<u16>,
    /// The coded bit and the index of each second copy.
    second_copies: Vec<(u16, u16)>,
    soft: Vec<[i16; 2]>,
    decisions: Vec<u64>,
}

impl Decoder {
    pub fn new(format: CellFormat, key: u32) -> Self {
        let (mut first_copies, mut second_copies) = (Vec::new(), Vec::new());
        for place in placements(format) {
            let index = ((2 * place.symbol + place.axis) * BINS + place.bin) as u16;
            if place.coded_bit == first_copies.len() {
                first_copies.push(index);
            } else {
                second_copies.push((place.coded_bit as u16, index));
            }
        }
        Self {
            kernel: Kernel::best(),
            frame: Frame::new(format, key),
            first_copies,
            second_copies,
            soft: vec![[0; 2]; format.steps()],
            decisions: vec![0; format.steps()],
        }
    }

    /// The bytes of the cell made of `symbols`, if its CRC holds.
    pub fn decode(&mut self, symbols: &[SoftSymbol]) -> Option<&[u8]> {
        let received = symbols.as_flattened().as_flattened();
        let soft = self.soft.as_flattened_mut();
        for (soft, index) in soft.iter_mut().zip(&self.first_copies) {
            *soft = received[usize::from(*index)];
        }
        for (coded_bit, index) in &self.second_copies {
            soft[usize::from(*coded_bit)] += received[usize::from(*index)];
        }
        self.kernel.trellis(&self.soft, &mut self.decisions);

        // A step's decision is the bit that entered FLUSH_BITS steps before it.
        let mut state = 0_u32;
        for (byte, decisions) in
            self.frame.bytes.iter_mut().zip(self.decisions[FLUSH_BITS..].as_chunks::<8>().0).rev()
        {
            *byte = 0;
            for decision in decisions.iter().rev() {
                let bit = (decision >> state & 1) as u8;
                state = state >> 1 | u32::from(bit) << 5;
                *byte = *byte >> 1 | bit << 7;
            }
        }
        self.frame.toggle_scrambling();
        self.frame.bytes.ends_with(&self.frame.checksum()).then(|| self.frame.cell())
    }
}
