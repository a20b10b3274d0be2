//! Noise, analogue flaws and jammers, measured from samples.

use crate::bench::{SLOT, receive, settings};
use freshair_radio::device::{self, Radio};
use freshair_radio::mock::{Fault, FaultKind, Jammer, JammerKind, Profile};
use freshair_radio::phy::PILOT_SAMPLES;
use freshair_radio::{Complex32, SampleTime};

fn over_floor_db(samples: &[Complex32]) -> f64 {
    let energy: f64 = samples.iter().map(|x| f64::from(x.norm_sqr())).sum();
    10.0 * (energy / samples.len() as f64).log10() + 60.0
}

#[track_caller]
fn assert_level(samples: &[Complex32], expected_db: f64) {
    assert!((over_floor_db(samples) - expected_db).abs() < 0.8, "{} dB", over_floor_db(samples));
}

fn noise(seed: u64, count: i64) -> Vec<Complex32> {
    let mut settings = settings("mock", Profile::Ideal, &[]);
    settings.mock.seed = seed;
    receive(&mut device::open(&settings).unwrap(), count)
}

#[test]
fn noise_is_white_and_gaussian_far_into_the_tails() {
    let samples = noise(1, 10_000_000);
    assert!(over_floor_db(&samples).abs() < 0.01);
    let sigma = 0.5e-6f32.sqrt();
    // Twice the normal distribution's upper tail, from tables.
    for (level, tail) in [
        (0.5, 0.617_075),
        (1.0, 0.317_311),
        (2.0, 0.045_500_3),
        (3.0, 2.699_8e-3),
        (4.0, 6.334_2e-5),
        (4.5, 6.795_3e-6),
    ] {
        let count =
            samples.iter().flat_map(|x| [x.re, x.im]).filter(|x| x.abs() > level * sigma).count();
        let expected: f64 = 2e7 * tail;
        assert!(
            (count as f64 - expected).abs() < 4.0 * expected.sqrt(),
            "beyond {level}: {count}, not {expected}"
        );
    }
    let small = |sum: Complex32| sum.norm() / 1e-6 < 4.0 * 2e6f32.sqrt();
    assert!(
        small(samples[..1_000_000].iter().map(|x| x * x).sum()),
        "I and Q must be alike and unrelated"
    );
    for lag in [1, 2, 1000, 1 << 16] {
        assert!(small(
            samples[..1_000_000].iter().zip(&samples[lag..]).map(|(a, b)| a * b.conj()).sum()
        ));
    }
}

#[test]
fn a_seed_decides_every_sample() {
    assert_eq!(noise(3, 5000), noise(3, 5000));
    assert!(noise(3, 5000).iter().zip(noise(4, 5000)).all(|(a, b)| *a != b));
}

/// The DC offset, and the image of a looped tone, in dB against full scale and against the tone.
fn flaws(profile: Profile, faults: &[Fault]) -> (f32, f32) {
    let mut radio = device::open(&settings("mock", profile, faults)).unwrap();
    receive(&mut radio, SLOT);
    let turn = |n: usize| Complex32::cis(std::f32::consts::TAU * (n % 8) as f32 / 8.0);
    let tone: Vec<_> = (0..100_000).map(|n| turn(n) * 0.5).collect();
    radio.transmitter.transmit(SampleTime(2 * SLOT), &tone).unwrap();
    let heard = &receive(&mut radio, 10 * SLOT)[20_000..];
    let line_db = |k: usize| {
        20.0 * (heard
            .iter()
            .enumerate()
            .map(|(n, x)| x * turn(n * k).conj())
            .sum::<Complex32>()
            .norm()
            / 8e4)
            .log10()
    };
    (line_db(0), line_db(7) - line_db(1))
}

#[test]
fn profiles_and_a_failed_calibration_add_dc_and_an_image() {
    let (ideal, lime) = (flaws(Profile::Ideal, &[]), flaws(Profile::Lime, &[]));
    assert!(ideal.0 < -90.0 && ideal.1 < -90.0, "{ideal:?}");
    assert!((lime.0 + 57.0).abs() < 0.5 && (-45.0..-31.0).contains(&lime.1), "{lime:?}");
    let failed = flaws(Profile::Ideal, &[Fault::new(FaultKind::BadCalibration, None, None)]);
    assert!((failed.0 + 39.0).abs() < 0.5 && (failed.1 + 25.0).abs() < 0.5, "{failed:?}");
}

/// A radio whose next sample is the origin, under a jammer of 20 dB.
fn jammed(kind: JammerKind, change: impl Fn(&mut Jammer)) -> Radio {
    let mut jammer = Jammer::default();
    (jammer.kind, jammer.power_db) = (kind, 20.0);
    change(&mut jammer);
    let mut settings = settings("mock", Profile::Ideal, &[]);
    settings.mock.jammers = vec![jammer];
    let mut radio = device::open(&settings).unwrap();
    assert_level(&receive(&mut radio, SLOT), 0.0);
    radio.transmitter.mark_origin(SampleTime(2 * SLOT));
    assert_level(&receive(&mut radio, SLOT), 0.0);
    radio
}

#[test]
fn a_pulsed_jammer_keeps_its_period_duty_and_span() {
    let mut radio = jammed(JammerKind::Pulsed, |jammer| {
        (jammer.start_ms, jammer.stop_ms, jammer.period_ms, jammer.duty) =
            (1.0, Some(9.0), 4.0, 0.25);
    });
    for level_db in [0.0, 20.0, 0.0, 0.0, 0.0, 20.0, 0.0, 0.0, 0.0, 0.0] {
        assert_level(&receive(&mut radio, 1000), level_db);
    }
}

#[test]
fn a_reactive_jammer_hits_only_what_follows_each_pilot() {
    let mut radio = jammed(JammerKind::SparesPilots, |_| {});
    let faint = |n| Complex32::new(if n % 2500 < 2000 { 1e-6 } else { 0.0 }, 0.0);
    radio
        .transmitter
        .transmit(SampleTime(2 * SLOT + 700), &(0..5000).map(faint).collect::<Vec<_>>())
        .unwrap();
    assert_level(&receive(&mut radio, 700), 0.0);
    for burst in receive(&mut radio, 5000).chunks(2500) {
        assert_level(&burst[..PILOT_SAMPLES], 0.0);
        assert_level(&burst[PILOT_SAMPLES..2000], 20.0);
        assert_level(&burst[2000..], 0.0);
    }
}

#[test]
fn traces_and_recordings_repeat_at_their_level() {
    let mut radio = jammed(JammerKind::NoiseTrace, |jammer| {
        (jammer.trace_db, jammer.period_ms) = ([0.0, 10.0, -60.0].into(), 1.5)
    });
    for level_db in [20.0, 30.0, 0.0, 20.0, 30.0] {
        assert_level(&receive(&mut radio, 1500), level_db);
    }
    let recording = [1.0, -1.0, 0.0].map(|x| Complex32::new(7.0 * x, 0.0));
    let mut radio = jammed(JammerKind::Recording, |jammer| {
        (jammer.recording, jammer.power_db) = (recording.into(), 40.0)
    });
    let heard = receive(&mut radio, 3000);
    assert_level(&heard, 40.0);
    assert!(heard.chunks(3).all(|x| x[0].re > 0.1 && x[1].re < -0.1 && x[2].norm() < 0.01));
}
