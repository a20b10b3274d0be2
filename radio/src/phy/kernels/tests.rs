//! Holds each kernel to its plain formula, and the AVX2 forms to the portable ones bit for bit.

use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::*;
use crate::phy::ofdm::{BINS, EMPTY, SYMBOL, USED};

/// Runs `work` with the portable and the best kernels, which must agree exactly.
fn agreed<T: PartialEq + std::fmt::Debug>(work: impl Fn(Kernel) -> T) -> T {
    let portable = work(Kernel { avx2: false });
    assert_eq!(portable, work(Kernel::best()));
    portable
}

fn values<const LENGTH: usize>(seed: u64) -> [Complex32; LENGTH] {
    let mut random = Random::seed_from_u64(seed);
    std::array::from_fn(|_| {
        Complex32::new(random.random_range(-1.0..1.0), random.random_range(-1.0..1.0))
    })
}

fn split(block: &Block) -> Split {
    Split { re: block.map(|value| value.re), im: block.map(|value| value.im) }
}

#[track_caller]
fn assert_close(actual: impl Into<Complex32>, expected: impl Into<Complex32>) {
    let (actual, expected) = (actual.into(), expected.into());
    assert!(
        (actual - expected).norm() < 1e-5 * (1.0 + expected.norm()),
        "{actual} is not {expected}"
    );
}

fn plain_dot(left: &[Complex32], right: &[Complex32]) -> Complex32 {
    left.iter().zip(right).map(|(left, right)| left * right.conj()).sum()
}

#[test]
fn the_mixer_does_not_drift() {
    for length in [0, 1, 17, 1_000_003] {
        let rotated = agreed(|kernel| {
            let mut samples = vec![Complex32::I; length];
            kernel.rotate(&mut samples, 1e4, -0.137);
            samples
        });
        for (index, sample) in rotated.iter().enumerate() {
            let expected = Complex64::I * Complex64::cis(1e4 - 0.137 * index as f64);
            assert_close(*sample, Complex32::new(expected.re as f32, expected.im as f32));
        }
    }
}

#[test]
fn the_detectors_sums_are_the_plain_sums() {
    let samples = values::<{ 20 * CHUNK }>(1);
    let sums = agreed(|kernel| {
        let mut sums = [ChunkSums::default(); 20];
        kernel.chunk_sums(&samples, &mut sums);
        sums
    });
    for (index, (sums, chunk)) in sums.iter().zip(samples.chunks(CHUNK)).enumerate() {
        assert_close(sums.samples, chunk.iter().sum::<Complex32>());
        assert_close(sums.energy, plain_dot(chunk, chunk));
        assert_close(
            sums.lagged,
            plain_dot(samples.get(index * CHUNK + SYMBOL..).unwrap_or(&[]), chunk),
        );
    }
}

#[test]
fn block_arithmetic_is_the_plain_arithmetic() {
    let (left, right, [offset, scale]) = (values(2), values(3), values(4));
    assert_close(agreed(|kernel| kernel.dot(&left, &right)), plain_dot(&left, &right));
    assert_close(agreed(|kernel| kernel.sum(&left)), left.iter().sum::<Complex32>());
    let (added, mixed) = agreed(|kernel| {
        let (mut added, mut mixed) = (right, EMPTY);
        kernel.add_scaled(&mut added, &left, offset, scale);
        kernel.mix(&left, offset, scale, &right, &mut mixed);
        (added, mixed)
    });
    for bin in 0..BINS {
        assert_close(added[bin], right[bin] + (left[bin] - offset) * scale);
        assert_close(mixed[bin], right[bin] * (left[bin] - offset) * scale);
    }
}

#[test]
fn the_equalisers_kernels_follow_their_formulas() {
    let (spectrum, channel, scale) = (values(5), values(6), Complex32::new(150.0, -20.0));
    let (matched, decided, error, total, soft) = agreed(|kernel| {
        let (mut matched, mut decided, mut total, mut soft) =
            (Matched::ZERO, Split::ZERO, split(&channel), [[0; BINS]; 2]);
        kernel.match_channel(&spectrum, &split(&channel), &mut matched);
        let error = kernel.soft_decide(&matched.values, 4.0, &mut decided);
        kernel.accumulate(&spectrum, &decided, 0.3, &mut total);
        kernel.soft_bits(&matched.values, scale, &mut soft);
        (matched, decided, error, total, soft)
    });
    let plain: Block = std::array::from_fn(|bin| spectrum[bin] * channel[bin].conj());
    assert_close(
        matched.energy,
        (0..BINS).map(|bin| USED[bin] * spectrum[bin].norm_sqr()).sum::<f32>(),
    );
    assert_close(matched.magnitude, plain.iter().map(Complex32::l1_norm).sum::<f32>());
    assert_close(
        error,
        (0..BINS).map(|bin| (plain[bin] * decided.get(bin).conj()).im).sum::<f32>(),
    );
    for bin in 0..BINS {
        assert_close(matched.values.get(bin), plain[bin]);
        assert!((decided.re[bin] - (4.0 * plain[bin].re).tanh()).abs() < 0.025);
        assert!((decided.im[bin] - (4.0 * plain[bin].im).tanh()).abs() < 0.025);
        assert_close(total.get(bin), channel[bin] + 0.3 * spectrum[bin] * decided.get(bin).conj());
        let scaled = plain[bin] * scale;
        assert_eq!(
            [soft[0][bin], soft[1][bin]],
            [scaled.re, scaled.im].map(|value| value.round().clamp(-127.0, 127.0) as i16)
        );
    }
}

/// Viterbi's recursion as in a textbook, with metrics too wide to overflow.
fn plain_trellis(soft: &[[i16; 2]]) -> Vec<u64> {
    let mut metrics: [i64; 64] = std::array::from_fn(|state| if state == 0 { 0 } else { -8192 });
    let step = |soft: &[i16; 2]| {
        let through = |register: usize| {
            let agreement = |(bit, soft): (bool, &i16)| i64::from(if bit { -soft } else { *soft });
            metrics[register >> 1]
                + code_bits(register).into_iter().zip(soft).map(agreement).sum::<i64>()
        };
        let decision =
            (0..64).map(|state| u64::from(through(state + 64) > through(state)) << state).sum();
        metrics = std::array::from_fn(|state| through(state).max(through(state + 64)));
        decision
    };
    soft.iter().map(step).collect()
}

#[test]
fn the_trellis_is_the_textbook_one_even_at_full_scale() {
    let mut random = Random::seed_from_u64(7);
    for levels in [-2..=2, -254..=254, 254..=254, -254..=-254] {
        let soft: Vec<[i16; 2]> =
            (0..9001).map(|_| [(); 2].map(|()| random.random_range(levels.clone()))).collect();
        let decisions = agreed(|kernel| {
            let mut decisions = vec![0; soft.len()];
            kernel.trellis(&soft, &mut decisions);
            decisions
        });
        assert!(decisions == plain_trellis(&soft), "{levels:?}");
    }
}

#[test]
fn the_code_has_the_standard_impulse_response() {
    let response = |output: usize| {
        (0..7).fold(0, |taps, age| taps << 1 | usize::from(code_bits(1 << age)[output]))
    };
    assert_eq!([response(0), response(1)], [0o133, 0o171]);
}
