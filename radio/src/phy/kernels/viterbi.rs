//! The Viterbi decoder for the K = 7, rate 1/2 code.
//!
//! A state is the last six input bits, newest lowest. States `i` and `i + 32` lead to `2i` and `2i + 1`. A path's metric
//! is the sum of the soft bits that it contradicts. The best path gains little, and a path that is far behind never
//! wins, so eight saturating bits lose nothing. The forward pass takes two cells at once, and the way back eight.

pub(super) const BUTTERFLIES: usize = 32;
/// The generators 133 and 171 (octal), mirrored because the newest bit is the lowest.
const GENERATORS: [usize; 2] = [0o155, 0o117];
/// The most that one soft bit counts. Any more, and a few wrong ones would saturate the best path.
pub(super) const SOFT_LIMIT: u8 = 63;
/// The steps between two subtractions of the least metric.
pub const BLOCK_STEPS: usize = 8;
/// The cells that are traced back together.
pub const SIDE_BY_SIDE: usize = 8;

/// Two soft bits for each step. Positive means 0.
pub type SoftBlock = [i8; 2 * BLOCK_STEPS];

/// The oldest bit of each state's best predecessor, at one step. Each pair of cells has four words, of which each cell
/// has half. State `2i + p` is bit `i % 16` of word `2p + i / 16`.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C, align(64))]
pub struct Decisions(pub(super) [[[u16; 2]; 4]; SIDE_BY_SIDE / 2]);

/// The two coded bits for seven input bits.
pub const fn code_bits(register: usize) -> [bool; 2] {
    [
        (register & GENERATORS[0]).count_ones() % 2 == 1,
        (register & GENERATORS[1]).count_ones() % 2 == 1,
    ]
}

/// The two coded bits, as a number, on the branch from state `i` to `2i`. Both generators tap both ends of the
/// register, so the butterfly's other branches have these bits or their opposites.
pub(super) const OUTPUTS: [u8; BUTTERFLIES] = {
    let mut outputs = [0; BUTTERFLIES];
    let mut state = 0;
    while state < BUTTERFLIES {
        let bits = code_bits(2 * state);
        outputs[state] = 2 * bits[0] as u8 + bits[1] as u8;
        state += 1;
    }
    outputs
};

/// The forward pass of two equally long cells, which writes that pair's part of each step's decisions.
pub fn trellis(cells: [&[SoftBlock]; 2], pair: usize, decisions: &mut [Decisions]) {
    for (cell, soft) in cells.into_iter().enumerate() {
        let mut metrics = [u8::MAX; 2 * BUTTERFLIES];
        metrics[0] = 0;
        for (block, decisions) in soft.iter().zip(decisions.as_chunks_mut::<BLOCK_STEPS>().0) {
            for (soft, decisions) in block.as_chunks().0.iter().zip(decisions) {
                for (word, bits) in decisions.0[pair].iter_mut().zip(step(&mut metrics, *soft)) {
                    word[cell] = bits;
                }
            }
            let least = metrics.into_iter().fold(u8::MAX, u8::min);
            metrics = metrics.map(|metric| metric - least);
        }
    }
}

#[inline(always)]
fn step(metrics: &mut [u8; 2 * BUTTERFLIES], soft: [i8; 2]) -> [u16; 4] {
    let sizes = soft.map(|soft| soft.unsigned_abs().min(SOFT_LIMIT));
    let likeliest = 2 * u8::from(soft[0] < 0) + u8::from(soft[1] < 0);
    let (mut best, mut from_high) = ([[0; BUTTERFLIES]; 2], [[0; BUTTERFLIES]; 2]);
    for state in 0..BUTTERFLIES {
        let wrong = OUTPUTS[state] ^ likeliest;
        let cost =
            if wrong & 2 == 0 { 0 } else { sizes[0] } + if wrong & 1 == 0 { 0 } else { sizes[1] };
        let costs = [cost, sizes[0] + sizes[1] - cost];
        for bit in 0..2 {
            let low = metrics[state].saturating_add(costs[bit]);
            let high = metrics[state + BUTTERFLIES].saturating_add(costs[1 - bit]);
            best[bit][state] = low.min(high);
            from_high[bit][state] = u8::from(high <= low);
        }
    }
    for (state, pair) in metrics.as_chunks_mut().0.iter_mut().enumerate() {
        *pair = [best[0][state], best[1][state]];
    }
    // The multiplication gathers the low bits of eight bytes in the top byte.
    let pack = |flags: [u8; 8]| {
        (u64::from_le_bytes(flags).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
    };
    let flags = from_high.as_flattened().as_chunks().0;
    std::array::from_fn(|word| {
        u16::from_le_bytes([pack(flags[2 * word]), pack(flags[2 * word + 1])])
    })
}

/// Follows eight decisions for each byte back from state zero, and writes that byte of each cell.
pub fn trace_back(decisions: &[Decisions], bytes: &mut [[u32; SIDE_BY_SIDE]]) {
    let mut states = [0_usize; SIDE_BY_SIDE];
    for (decisions, bytes) in decisions.as_chunks::<8>().0.iter().zip(bytes).rev() {
        *bytes = [0; SIDE_BY_SIDE];
        for decisions in decisions.iter().rev() {
            for (cell, (state, byte)) in states.iter_mut().zip(&mut *bytes).enumerate() {
                let word = decisions.0[cell / 2][(*state & 1) << 1 | *state >> 5 & 1][cell % 2];
                let bit = word >> (*state >> 1 & 15) & 1;
                *state = *state >> 1 | usize::from(bit) << 5;
                *byte = *byte >> 1 | u32::from(bit) << 7;
            }
        }
    }
}
