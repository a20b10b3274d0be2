//! The resampler against tones, whose value is known at every position.

use freshair_radio::Complex32;
use freshair_radio::dsp::Resampler;
use std::f64::consts::TAU;

#[test]
fn tones_are_moved_and_stretched_with_an_error_under_minus_50_db() {
    let resampler = Resampler::new();
    for frequency in [0.0, 0.07, -0.29, 0.41] {
        let tone = |time: f64| Complex32::cis((TAU * (frequency * time).fract()) as f32);
        let input: Vec<_> = (0..30_000).map(|time| tone(time.into())).collect();
        for (delay, ratio) in [(0.5, 1.0), (0.13, 1.0 + 40e-6), (0.99, 1.0 - 100e-6)] {
            let mut out = vec![Complex32::ZERO; 30_100];
            let count = resampler.resample(&input, delay, ratio, &mut out);
            assert_eq!(count, (30_000.0 * ratio + delay).ceil() as usize);
            let error = (20..count - 20)
                .map(|k| (out[k] - tone((k as f64 - delay) / ratio)).norm())
                .fold(0.0, f32::max);
            assert!(error < 3.2e-3, "{frequency} {delay} {ratio}: {error}");
        }
    }
}

#[test]
fn no_delay_copies_and_nonsense_writes_nothing() {
    let resampler = Resampler::new();
    let input: Vec<_> = (0..50).map(|n| Complex32::new(n as f32, 1.0)).collect();
    let mut out = [Complex32::ZERO; 40];
    let allocations = allocation_counter::measure(|| {
        assert_eq!(resampler.resample(&input, 0.0, 1.0, &mut out), 40)
    });
    assert_eq!((&out[..], allocations.count_total), (&input[..40], 0));
    for (delay, ratio) in [(f64::NAN, 1.0), (0.0, f64::NAN), (0.0, 0.0), (-1e300, 1.0)] {
        assert_eq!(resampler.resample(&input, delay, ratio, &mut out), 0);
    }
    assert_eq!(resampler.resample(&input, 1e300, 1.0, &mut out), 40);
}
