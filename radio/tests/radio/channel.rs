//! Channels against closed forms.

use freshair_radio::mock::{Channel, ChannelSpec};
use freshair_radio::{Complex32, SampleTime};
use std::f64::consts::{PI, TAU};

const RATE: f64 = 1e6;
const DOPPLER_HZ: f64 = 10.0;

fn spec(change: impl Fn(&mut ChannelSpec)) -> ChannelSpec {
    let mut spec = ChannelSpec::default();
    (spec.snr_db, spec.doppler_hz) = (0.0, DOPPLER_HZ);
    change(&mut spec);
    spec
}

/// The channel's answer to `length` ones at `at`, far below full scale.
fn response(channel: &mut Channel, at: i64, length: usize, room: usize) -> Vec<Complex32> {
    let mut out = vec![Complex32::ZERO; room];
    channel.add_burst(SampleTime(at), 1e-3, &vec![Complex32::ONE; length], &mut out);
    out.iter().map(|x| x * 1e3).collect()
}

/// The gain every 2 ms for 200 s.
fn gains(rician_k: f64, seed: u64) -> Vec<Complex32> {
    let mut channel = Channel::new(&spec(|spec| spec.rician_k = Some(rician_k)), RATE, 0.0, seed);
    (0..100_000).map(|step| response(&mut channel, step * 2000, 1, 1)[0]).collect()
}

fn mean(values: impl ExactSizeIterator<Item = f64>) -> f64 {
    let count = values.len() as f64;
    values.sum::<f64>() / count
}

fn integral(until: f64, function: impl Fn(f64) -> f64) -> f64 {
    until * mean((0..400).map(|step| function(until * (f64::from(step) + 0.5) / 400.0)))
}

/// The chance that Rician power of mean 1 is below `level`.
fn rice_cdf(k: f64, level: f64) -> f64 {
    let bessel_i0 = |x: f64| integral(PI, |angle| (x * angle.cos()).exp()) / PI;
    integral(level, |x| {
        (k + 1.0) * (-k - (k + 1.0) * x).exp() * bessel_i0(2.0 * (k * (k + 1.0) * x).sqrt())
    })
}

#[test]
fn one_run_of_fading_has_unit_power_and_the_rice_distribution() {
    for (k, seed) in [(0.0, 1), (0.0, 2), (6.0, 3)] {
        let powers: Vec<f64> = gains(k, seed).iter().map(|gain| gain.norm_sqr().into()).collect();
        assert!((mean(powers.iter().copied()) - 1.0).abs() < 0.03);
        for level in [0.1, 0.3, 1.0, 2.0] {
            let (share, expected) =
                (mean(powers.iter().map(|&power| f64::from(power < level))), rice_cdf(k, level));
            // Deep Rician fades are few: over seeds, one run's share of them scatters by 0.0009.
            assert!(
                (share - expected).abs() < 0.07 * expected.min(0.2) + 0.0025,
                "K {k} below {level}: {share}, not {expected}"
            );
        }
    }
}

#[test]
fn rayleigh_fading_has_clarkes_correlation_and_crossing_rate_and_differs_by_seed() {
    let (one, other) = (gains(0.0, 4), gains(0.0, 5));
    let correlation = |a: &[Complex32], b: &[Complex32]| {
        mean(a.iter().zip(b).map(|(a, b)| (a * b.conj()).re.into()))
    };
    for lag in [5, 19, 30, 60] {
        let x = TAU * DOPPLER_HZ * 0.002 * lag as f64;
        let bessel_j0 = integral(PI, |angle| (x * angle.sin()).cos()) / PI;
        assert!((correlation(&one, &one[lag..]) - bessel_j0).abs() < 0.04, "lag {lag}");
    }
    let crossings =
        one.windows(2).filter(|pair| pair[0].norm() < 0.5 && pair[1].norm() >= 0.5).count();
    let expected = 200.0 * TAU.sqrt() * DOPPLER_HZ * 0.5 * (-0.25f64).exp();
    assert!((crossings as f64 / expected - 1.0).abs() < 0.06, "{crossings}, not {expected}");
    assert!(correlation(&one, &other).abs() < 0.1);
}

#[test]
fn a_burst_gets_the_same_channel_however_it_is_cut_and_whatever_came_before() {
    let spec = spec(|spec| {
        (spec.rician_k, spec.cfo_hz, spec.multipath) = (Some(0.0), 20e3, vec![(3, -3.0)])
    });
    let new = || Channel::new(&spec, RATE, 0.0, 9);
    let whole = response(&mut new(), 1 << 40, 30_000, 30_000);
    let mut channel = new();
    response(&mut channel, 12_345, 999, 999);
    let part = response(&mut channel, (1 << 40) + 20_001, 5000, 5000);
    assert!(part.iter().zip(&whole[20_001..]).skip(3).all(|(a, b)| (a - b).norm() < 1e-3));
    assert!((whole[100].norm() - whole[29_000].norm()).abs() > 0.01, "it must vary within a burst");
}

#[test]
fn the_true_snr_is_the_power_that_arrives() {
    let spec = spec(|spec| {
        (spec.snr_db, spec.rician_k, spec.multipath) = (7.0, Some(1.0), vec![(2, -3.0), (5, -6.0)])
    });
    let mut channel = Channel::new(&spec, RATE, 0.0, 2);
    for at in (0..500_000).step_by(33_333) {
        let power: f32 = response(&mut channel, at, 1, 6).iter().map(Complex32::norm_sqr).sum();
        assert!(
            (10.0 * f64::from(power).log10() - channel.true_snr_db(SampleTime(at))).abs() < 0.05
        );
    }
}

#[test]
fn echoes_share_unit_power_and_the_crystal_turns_the_carrier() {
    let mut echoing =
        Channel::new(&spec(|spec| spec.multipath = vec![(4, -10.0 * 3f64.log10())]), RATE, 0.0, 0);
    let powers: Vec<_> =
        response(&mut echoing, 0, 1, 6).iter().map(|x| (x.norm_sqr() * 100.0).round()).collect();
    assert_eq!(powers, [75.0, 0.0, 0.0, 0.0, 25.0, 0.0]);
    let mut turning =
        Channel::new(&spec(|spec| (spec.cfo_hz, spec.clock_ppm) = (1000.0, 20.0)), RATE, 2.45e9, 0);
    for pair in response(&mut turning, 777, 2000, 2000).windows(2) {
        assert!((f64::from((pair[1] / pair[0]).arg()) - TAU * 50e3 / RATE).abs() < 1e-4);
    }
}

#[test]
fn traces_and_blockage_count_from_the_origin_to_the_sample() {
    let spec = spec(|spec| {
        (spec.trace_db, spec.trace_period_ms) = (Some([0.0, 20.0].into()), 0.003);
        spec.blocked_ms = vec![(0.004, 0.007)];
    });
    let mut channel = Channel::new(&spec, RATE, 0.0, 0);
    let levels = |channel: &mut Channel| {
        response(channel, 98, 13, 13).iter().map(|x| x.re.round() as i32).collect::<Vec<_>>()
    };
    assert_eq!(levels(&mut channel), [1; 13]);
    channel.set_origin(SampleTime(100));
    assert_eq!(levels(&mut channel), [1, 1, 1, 1, 1, 10, 0, 0, 0, 1, 1, 10, 10]);
    assert_eq!(channel.true_snr_db(SampleTime(105)), f64::NEG_INFINITY);
}

#[test]
fn a_strong_link_stays_under_full_scale_without_allocating() {
    let spec = spec(|spec| {
        (spec.snr_db, spec.rician_k, spec.cfo_hz, spec.multipath) =
            (80.0, Some(0.0), 999.0, vec![(1, 0.0)])
    });
    let mut channel = Channel::new(&spec, RATE, 0.0, 0);
    let (burst, mut out) =
        (vec![Complex32::new(0.7, 0.7); 300_000], vec![Complex32::ZERO; 250_000]);
    let allocations = allocation_counter::measure(|| {
        channel.add_burst(SampleTime(-5000), 0.005, &burst, &mut out)
    });
    let peak = out.iter().map(|x| x.re.abs().max(x.im.abs())).fold(0.0, f32::max);
    assert!((0.9..1.0).contains(&peak) && allocations.count_total == 0, "{peak}");
}

#[test]
fn quantiles_match_the_closed_forms() {
    for (k, q) in [(0.0, 0.001), (0.0, 0.01), (6.0, 0.01), (6.0, 0.5)] {
        let level_db =
            spec(|spec| (spec.snr_db, spec.rician_k) = (12.0, Some(k))).snr_quantile_db(q);
        assert!(
            (rice_cdf(k, 10f64.powf((level_db - 12.0) / 10.0)) / q - 1.0).abs() < 0.03,
            "{k} {q}"
        );
    }
    // Two equal Rayleigh paths sum to a gamma distribution.
    let x = 2.0
        * 10f64.powf(
            spec(|spec| (spec.rician_k, spec.multipath) = (Some(0.0), vec![(1, 0.0)]))
                .snr_quantile_db(0.05)
                / 10.0,
        );
    assert!((1.0 - (1.0 + x) * (-x).exp() - 0.05).abs() < 0.003);
    let trace = spec(|spec| spec.trace_db = Some((0..100).rev().map(|db| db as f32).collect()));
    assert_eq!([0.0, 0.1, 1.0].map(|q| trace.snr_quantile_db(q)), [0.0, 10.0, 99.0]);
    assert_eq!(
        spec(|spec| spec.blocked_ms = vec![(1.0, 2.0)]).snr_quantile_db(0.5),
        f64::NEG_INFINITY
    );
}
