//! The forward pass of the Viterbi decoder for the K = 7, rate 1/2 code.
//!
//! A state is the last six input bits, newest lowest. States `i` and `i + 32` lead to `2i` and `2i + 1`. The 64 states
//! of one cell fill the vector lanes, so a lone cell costs no more than one of many.

const BUTTERFLIES: usize = 32;
/// The generators 133 and 171 (octal), mirrored because the newest bit is the lowest.
const GENERATORS: [usize; 2] = [0o155, 0o117];
/// The start of every state but zero: further behind than six steps can make up.
const UNREACHED: i16 = -8192;
/// Metrics move by at most 508 a step, so this many steps between rebasings cannot overflow.
const REBASE_STEPS: usize = 32;

/// The two coded bits for seven input bits.
pub const fn code_bits(register: usize) -> [bool; 2] {
    [
        (register & GENERATORS[0]).count_ones() % 2 == 1,
        (register & GENERATORS[1]).count_ones() % 2 == 1,
    ]
}

/// The sign of each coded bit on the branch from state `i` to `2i`. Both generators tap both ends of the register, so
/// the butterfly's other branches have these signs or their opposites.
const SIGNS: [[i16; BUTTERFLIES]; 2] = {
    let mut signs = [[0; BUTTERFLIES]; 2];
    let mut state = 0;
    while state < BUTTERFLIES {
        let bits = code_bits(2 * state);
        signs[0][state] = 1 - 2 * bits[0] as i16;
        signs[1][state] = 1 - 2 * bits[1] as i16;
        state += 1;
    }
    signs
};

pub fn trellis(soft: &[[i16; 2]], decisions: &mut [u64]) {
    let mut metrics = [UNREACHED; 2 * BUTTERFLIES];
    metrics[0] = 0;
    for (soft, decisions) in soft.chunks(REBASE_STEPS).zip(decisions.chunks_mut(REBASE_STEPS)) {
        for ([first, second], decision) in soft.iter().zip(decisions) {
            let mut next = [0; 2 * BUTTERFLIES];
            let mut from_high = [0_u8; 2 * BUTTERFLIES];
            for state in 0..BUTTERFLIES {
                let branch = first * SIGNS[0][state] + second * SIGNS[1][state];
                for (bit, branch) in [(0, branch), (1, -branch)] {
                    let (low, high) =
                        (metrics[state] + branch, metrics[state + BUTTERFLIES] - branch);
                    next[2 * state + bit] = low.max(high);
                    from_high[2 * state + bit] = u8::from(high > low);
                }
            }
            metrics = next;
            // The multiplication gathers the low bits of eight bytes in the top byte.
            let pack = |flags: [u8; 8]| {
                (u64::from_le_bytes(flags).wrapping_mul(0x0102_0408_1020_4080) >> 56) as u8
            };
            *decision =
                u64::from_le_bytes(std::array::from_fn(|byte| pack(from_high.as_chunks().0[byte])));
        }
        metrics = metrics.map(|metric| metric - metrics[0]);
    }
}

#[cfg(target_arch = "x86_64")]
#[target_feature(enable = "avx2")]
pub fn trellis_avx2(soft: &[[i16; 2]], decisions: &mut [u64]) {
    use std::arch::x86_64::*;

    // SAFETY: the sizes are equal, and every bit pattern is a valid vector.
    let signs = unsafe { std::mem::transmute::<[[i16; BUTTERFLIES]; 2], [[__m256i; 2]; 2]>(SIGNS) };
    let odd_bytes = _mm256_set1_epi16(-256);
    let mut metrics = [_mm256_set1_epi16(UNREACHED); 4];
    metrics[0] = _mm256_insert_epi16::<0>(metrics[0], 0);
    for (soft, decisions) in soft.chunks(REBASE_STEPS).zip(decisions.chunks_mut(REBASE_STEPS)) {
        for ([first, second], decision) in soft.iter().zip(decisions) {
            let (first, second) = (_mm256_set1_epi16(*first), _mm256_set1_epi16(*second));
            let butterflies = |half: usize| {
                let branch = _mm256_add_epi16(
                    _mm256_sign_epi16(first, signs[0][half]),
                    _mm256_sign_epi16(second, signs[1][half]),
                );
                let (low, high) = (metrics[half], metrics[half + 2]);
                let (even_low, even_high) =
                    (_mm256_add_epi16(low, branch), _mm256_sub_epi16(high, branch));
                let (odd_low, odd_high) =
                    (_mm256_sub_epi16(low, branch), _mm256_add_epi16(high, branch));
                let (even, odd) =
                    (_mm256_max_epi16(even_low, even_high), _mm256_max_epi16(odd_low, odd_high));
                let from_high = _mm256_blendv_epi8(
                    _mm256_cmpgt_epi16(even_high, even_low),
                    _mm256_cmpgt_epi16(odd_high, odd_low),
                    odd_bytes,
                );
                let (front, back) =
                    (_mm256_unpacklo_epi16(even, odd), _mm256_unpackhi_epi16(even, odd));
                (
                    _mm256_permute2x128_si256::<0x20>(front, back),
                    _mm256_permute2x128_si256::<0x31>(front, back),
                    u64::from(_mm256_movemask_epi8(from_high) as u32),
                )
            };
            let (lower, upper) = (butterflies(0), butterflies(1));
            metrics = [lower.0, lower.1, upper.0, upper.1];
            *decision = lower.2 | upper.2 << 32;
        }
        let base = _mm256_broadcastw_epi16(_mm256_castsi256_si128(metrics[0]));
        for metric in &mut metrics {
            *metric = _mm256_sub_epi16(*metric, base);
        }
    }
}
