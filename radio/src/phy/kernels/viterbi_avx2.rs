//! The Viterbi decoder in AVX2. Each half of a register holds one cell, so no step moves bytes between the halves.

use std::arch::x86_64::*;
use std::mem::transmute;

use super::viterbi::{BLOCK_STEPS, Decisions, OUTPUTS, SIDE_BY_SIDE, SOFT_LIMIT, SoftBlock};

/// A constant shuffle that does the same in both halves.
macro_rules! shuffle {
    (|$byte:ident| $source:expr) => {
        const {
            let (mut sources, mut $byte) = ([0_u8; 16], 0);
            while $byte < 16 {
                let source: usize = $source;
                sources[$byte] = source as u8;
                $byte += 1;
            }
            // SAFETY: the sizes are equal, and every bit pattern is a valid vector.
            unsafe { transmute::<[[u8; 16]; 2], __m256i>([sources; 2]) }
        }
    };
}

#[target_feature(enable = "avx2")]
pub fn trellis(cells: [&[SoftBlock]; 2], pair: usize, decisions: &mut [Decisions]) {
    // Each step has four costs, one for each value of its two bits. These pick a bit's share of them.
    let first_bits = shuffle!(|byte| byte / 4 * 4 + byte % 4 / 2);
    let second_bits = shuffle!(|byte| byte / 4 * 4 + 2 + byte % 2);
    let outputs = [
        [shuffle!(|state| OUTPUTS[state] as usize), shuffle!(|state| OUTPUTS[state] as usize ^ 3)],
        [
            shuffle!(|state| OUTPUTS[16 + state] as usize),
            shuffle!(|state| OUTPUTS[16 + state] as usize ^ 3),
        ],
    ];
    let (zero, limit) = (_mm256_setzero_si256(), _mm256_set1_epi8(SOFT_LIMIT as i8));
    let pair = pair % (SIDE_BY_SIDE / 2);

    let mut metrics = [_mm256_set1_epi8(-1); 4];
    metrics[0] = _mm256_slli_si256::<1>(metrics[0]);
    let blocks = cells[0].iter().zip(cells[1]);
    for ((first, second), decisions) in blocks.zip(decisions.as_chunks_mut::<BLOCK_STEPS>().0) {
        // SAFETY: each block is 16 bytes long.
        let soft = unsafe { _mm256_loadu2_m128i(second.as_ptr().cast(), first.as_ptr().cast()) };
        let as_one = _mm256_min_epi8(_mm256_max_epi8(soft, zero), limit);
        let as_zero = _mm256_min_epi8(_mm256_max_epi8(_mm256_subs_epi8(zero, soft), zero), limit);
        let bit_costs =
            [_mm256_unpacklo_epi8(as_zero, as_one), _mm256_unpackhi_epi8(as_zero, as_one)];
        for (bit_costs, decisions) in bit_costs.into_iter().zip(decisions.as_chunks_mut::<4>().0) {
            let mut costs = _mm256_add_epi8(
                _mm256_shuffle_epi8(bit_costs, first_bits),
                _mm256_shuffle_epi8(bit_costs, second_bits),
            );
            for decisions in decisions {
                let before = metrics;
                for half in 0..2 {
                    let cost = _mm256_shuffle_epi8(costs, outputs[half][0]);
                    let opposite = _mm256_shuffle_epi8(costs, outputs[half][1]);
                    let (low, high) = (before[half], before[half + 2]);
                    let (even_high, odd_high) =
                        (_mm256_adds_epu8(high, opposite), _mm256_adds_epu8(high, cost));
                    let even = _mm256_min_epu8(_mm256_adds_epu8(low, cost), even_high);
                    let odd = _mm256_min_epu8(_mm256_adds_epu8(low, opposite), odd_high);
                    metrics[2 * half] = _mm256_unpacklo_epi8(even, odd);
                    metrics[2 * half + 1] = _mm256_unpackhi_epi8(even, odd);
                    for (word, best, high) in [(half, even, even_high), (2 + half, odd, odd_high)] {
                        let bits = _mm256_movemask_epi8(_mm256_cmpeq_epi8(best, high));
                        // SAFETY: the sizes are equal, and every bit pattern is valid.
                        decisions.0[pair][word] = unsafe { transmute::<i32, [u16; 2]>(bits) };
                    }
                }
                costs = _mm256_srli_si256::<4>(costs);
            }
        }

        let mut least = _mm256_min_epu8(
            _mm256_min_epu8(metrics[0], metrics[1]),
            _mm256_min_epu8(metrics[2], metrics[3]),
        );
        least = _mm256_min_epu8(least, _mm256_alignr_epi8::<8>(least, least));
        least = _mm256_min_epu8(least, _mm256_alignr_epi8::<4>(least, least));
        least = _mm256_min_epu8(least, _mm256_alignr_epi8::<2>(least, least));
        least = _mm256_min_epu8(least, _mm256_alignr_epi8::<1>(least, least));
        for metric in &mut metrics {
            *metric = _mm256_sub_epi8(*metric, least);
        }
    }
}

#[target_feature(enable = "avx2")]
pub fn trace_back(decisions: &[Decisions], bytes: &mut [[u32; SIDE_BY_SIDE]]) {
    // For each pair, this gathers the even states of one cell and of the other, and then their odd states.
    let by_cell = shuffle!(|byte| byte / 8 * 8 + byte % 4 / 2 * 4 + byte % 8 / 4 * 2 + byte % 2);
    let mut states = _mm256_setzero_si256();
    // The states without their oldest bits, which come last, so that choosing a word need not wait for those.
    let mut newer = states;
    for (decisions, bytes) in decisions.as_chunks::<8>().0.iter().zip(bytes).rev() {
        let mut last_bits = states;
        for (step, decisions) in decisions.iter().enumerate().rev() {
            // SAFETY: the sizes are equal, and every bit pattern is a valid vector.
            let [front, back] = unsafe { transmute::<Decisions, [__m256i; 2]>(*decisions) };
            let (front, back) =
                (_mm256_shuffle_epi8(front, by_cell), _mm256_shuffle_epi8(back, by_cell));
            let words = _mm256_castps_si256(_mm256_blendv_ps(
                _mm256_castsi256_ps(_mm256_unpacklo_epi64(front, back)),
                _mm256_castsi256_ps(_mm256_unpackhi_epi64(front, back)),
                _mm256_castsi256_ps(_mm256_slli_epi32::<31>(newer)),
            ));
            newer = _mm256_srli_epi32::<1>(states);
            let oldest = _mm256_and_si256(_mm256_srlv_epi32(words, newer), _mm256_set1_epi32(1));
            states = _mm256_or_si256(newer, _mm256_slli_epi32::<5>(oldest));
            if step == 6 {
                last_bits = states;
            }
        }
        // A state holds six of the byte's bits. The unpacking has swapped the two middle pairs.
        let byte =
            _mm256_or_si256(_mm256_slli_epi32::<2>(states), _mm256_srli_epi32::<4>(last_bits));
        let byte = _mm256_permute4x64_epi64::<0b11_01_10_00>(byte);
        // SAFETY: the sizes are equal, and every bit pattern is valid.
        *bytes = unsafe { transmute::<__m256i, [u32; SIDE_BY_SIDE]>(byte) };
    }
}
