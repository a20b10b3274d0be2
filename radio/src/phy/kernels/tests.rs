//! Holds each kernel to its plain formula, and the AVX2 forms to the portable ones bit for bit.

use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::*;
use crate::phy::constellation::MAX_BITS;
use crate::phy::ofdm::{DATA_CARRIERS, DATA_RUNS, EMPTY, SYMBOL};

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
fn phasors_and_powers_are_the_plain_ones() {
    let (phasors, block) = (agreed(|kernel| kernel.phasors(0.13, 32)), values(5));
    let powers = agreed(|kernel| {
        let mut powers = [1.0; BINS];
        kernel.add_powers(&mut powers, &block, 3.0);
        powers
    });
    for bin in 0..BINS {
        assert_close(phasors[bin], Complex32::cis(0.13 * ((bin + 32) % 64) as f32 - 0.13 * 32.0));
        assert_close(powers[bin], 1.0 + 3.0 * block[bin].norm_sqr());
    }
}

#[test]
fn the_equalisers_sums_follow_their_formulas() {
    let (received, response, points) = (values(5), values(6), values(7));
    let weights = values::<BINS>(8).map(|value| value.re.abs());
    let expected = Bins { values: split(&points), powers: weights };
    let (channel, energy, combined, misfit, surprise, shared) = agreed(|kernel| {
        let (mut channel, mut combined, mut surprise) = (Bins::ZERO, expected, split(&points));
        let energy = kernel.weigh(&response, &weights, &mut channel);
        kernel.combine(&split(&received), &channel, 0.3, false, &mut combined);
        let misfit = kernel.misfit(&split(&received), &channel.values, &expected.values);
        let shared =
            kernel.learn(&split(&received), &channel.values, &expected, 0.3, &mut surprise);
        (channel, energy, combined, misfit, surprise, shared)
    });
    let plain: Block = std::array::from_fn(|bin| response[bin] * weights[bin]);
    let errors: Block = std::array::from_fn(|bin| received[bin] - plain[bin] * points[bin]);
    let pulls: Block = std::array::from_fn(|bin| {
        0.3 * (received[bin] * points[bin].conj() - plain[bin] * weights[bin])
    });
    assert_close(energy, plain_dot(&plain, &plain));
    assert_close(misfit, plain_dot(&errors, &errors));
    assert_close(shared, plain_dot(&pulls, &plain));
    for bin in 0..BINS {
        assert_close(channel.values.get(bin), plain[bin]);
        assert_close(
            combined.values.get(bin),
            points[bin] + 0.3 * received[bin] * plain[bin].conj(),
        );
        assert_close(combined.powers[bin], weights[bin] + 0.3 * plain[bin].norm_sqr());
        assert_close(surprise.get(bin), points[bin] + pulls[bin]);
    }
}

#[test]
fn decisions_and_soft_bits_follow_the_likelihoods_of_all_levels() {
    for constellation in [Constellation::Qpsk, Constellation::Qam16, Constellation::Qam64] {
        let (unit, axis_bits) = (constellation.unit(), constellation.bits() / 2);
        let (snr, points) = (2.0 / (unit * unit), values::<BINS>(9).map(|point| point * 1.3));
        let combined =
            Bins { values: split(&points.map(|point| point * snr)), powers: [snr; BINS] };
        let (decided, soft) = agreed(|kernel| {
            let (mut decided, mut soft) = (Decided::ZERO, [[0; DATA_CARRIERS]; MAX_BITS]);
            kernel.decide(&combined, constellation, &mut decided);
            kernel.soft_bits(&combined, constellation, Complex32::ONE, &mut soft);
            (decided, soft)
        });
        let levels: Vec<f32> = constellation.levels().iter().map(|level| level * unit).collect();
        for (carrier, bin) in DATA_RUNS.into_iter().flatten().enumerate() {
            let (mean, nearest) = (decided.expected.values.get(bin), decided.nearest.get(bin));
            let axes =
                [(points[bin].re, mean.re, nearest.re), (points[bin].im, mean.im, nearest.im)];
            let mut power = 0.0;
            for (axis, (value, mean, nearest)) in axes.into_iter().enumerate() {
                let cost = |level: f32| snr * (value - level).powi(2);
                let moment = |order| {
                    levels
                        .iter()
                        .map(|level| level.powi(order) * (-cost(*level)).exp())
                        .sum::<f32>()
                };
                assert!(
                    (mean - moment(1) / moment(0)).abs()
                        < if axis_bits == 1 { 0.025 } else { 0.13 } * unit
                );
                assert!(levels.iter().all(|level| cost(nearest) <= cost(*level) + 1e-4));
                power += moment(2) / moment(0);
                for bit in 0..axis_bits {
                    let least = |set: usize| {
                        let numbers = (0..levels.len())
                            .filter(|number| number >> (axis_bits - 1 - bit) & 1 == set);
                        numbers.map(|number| cost(levels[number])).fold(f32::MAX, f32::min)
                    };
                    // Past the nearest boundary's neighbours, where the bit is certain, the slope does not rise.
                    let certain = |steps: f32| {
                        steps.clamp(-16.0 * demap::SOFT_STEPS, 16.0 * demap::SOFT_STEPS)
                    };
                    let expected = certain(demap::SOFT_STEPS * (least(1) - least(0)));
                    assert!(
                        (certain(soft[axis * axis_bits + bit][carrier].into()) - expected).abs()
                            < 1.01
                    );
                }
            }
            assert!((decided.expected.powers[bin] - power).abs() < 0.15);
        }
    }
}

/// The sum of the soft bits that the code word of `bits` contradicts.
fn path_cost(bits: impl Iterator<Item = usize>, soft: &[[i8; 2]]) -> u32 {
    let mut register = 0;
    let step = |(bit, soft)| {
        register = (register << 1 | bit) & 127;
        branch_cost(register, soft)
    };
    bits.zip(soft).map(step).sum()
}

fn branch_cost(register: usize, soft: &[i8; 2]) -> u32 {
    let wrong =
        code_bits(register).into_iter().zip(soft).filter(|(bit, soft)| *bit != (**soft < 0));
    wrong.map(|(_, soft)| u32::from(soft.unsigned_abs().min(viterbi::SOFT_LIMIT))).sum()
}

/// Viterbi's recursion as in a textbook, with metrics too wide to overflow.
fn least_cost(soft: &[[i8; 2]]) -> u32 {
    let start: [u32; 64] = std::array::from_fn(|state| if state == 0 { 0 } else { 1 << 30 });
    let step = |metrics: [u32; 64], soft| {
        let through = |register: usize| metrics[register >> 1] + branch_cost(register, soft);
        std::array::from_fn(|state| through(state).min(through(state + 64)))
    };
    soft.iter().fold(start, step)[0]
}

#[test]
fn eight_bit_metrics_find_the_likeliest_path() {
    const BYTES: usize = 1100;
    const STEPS: usize = 8 * BYTES + 6;
    let mut random = Random::seed_from_u64(7);
    // The size of a sent bit and of the noise on it: from no signal, through the waterfall, to errors at full scale.
    let cells = [(0, 2), (0, 20), (10, 18), (20, 36), (30, 50), (60, 90), (127, 0), (127, 150)]
        .map(|(size, noise)| {
            let (mut soft, mut register) = (vec![SoftBlock::default(); BYTES + 1], 0);
            for (step, soft) in soft.as_flattened_mut().as_chunks_mut().0.iter_mut().enumerate() {
                register = register << 1 | usize::from(step < 8 * BYTES && random.random());
                *soft = code_bits(register).map(|bit| {
                    (if bit { -size } else { size } + random.random_range::<i32, _>(-noise..=noise))
                        .clamp(-128, 127) as i8
                });
            }
            soft
        });
    let (_, bytes) = agreed(|kernel| {
        let mut decisions = vec![Decisions::default(); 8 * (BYTES + 1)];
        let mut bytes = vec![[0; SIDE_BY_SIDE]; BYTES];
        for (pair, [first, second]) in cells.as_chunks().0.iter().enumerate() {
            kernel.trellis([first, second], pair, &mut decisions);
        }
        kernel.trace_back(&decisions[6..STEPS], &mut bytes);
        (decisions, bytes)
    });
    for (cell, soft) in cells.iter().enumerate() {
        let soft = &soft.as_flattened().as_chunks().0[..STEPS];
        let bits = bytes
            .iter()
            .flat_map(|bytes| (0..8).rev().map(move |bit| bytes[cell] as usize >> bit & 1));
        assert_eq!(path_cost(bits.chain([0; 6]), soft), least_cost(soft), "cell {cell}");
    }
}

#[test]
fn the_code_has_the_standard_impulse_response() {
    let response = |output: usize| {
        (0..7).fold(0, |taps, age| taps << 1 | usize::from(code_bits(1 << age)[output]))
    };
    assert_eq!([response(0), response(1)], [0o133, 0o171]);
}
