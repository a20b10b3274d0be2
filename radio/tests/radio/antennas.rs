//! What the second antenna gains on the mock's channels, measured with the modem.

use freshair_radio::mock::{Channel, ChannelSpec};
use freshair_radio::phy::{CellFormat, Demodulator, Modulator, NOMINAL_POWER, Preamble, Rate};
use freshair_radio::{Complex32, SampleTime};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const RATE: f64 = 2.5e6;
const CELLS: usize = 4;
const BURSTS: i64 = 3000;
/// Between two bursts, a tenth of a Doppler cycle.
const SPACING: i64 = 80_000;

fn link(snr_db: f64, correlation: Option<f64>) -> ChannelSpec {
    let mut spec = ChannelSpec::default();
    (spec.snr_db, spec.rician_k) = (snr_db, correlation.map(|_| 0.0));
    spec.antenna_correlation = correlation.unwrap_or(0.0);
    spec
}

fn views(spec: &ChannelSpec) -> [Channel; 2] {
    [Channel::new, Channel::at_second_antenna].map(|view| view(spec, RATE, 2.45e9, 7))
}

/// The share of 16-byte cells that is lost.
fn loss(spec: &ChannelSpec, antennas: usize) -> f64 {
    let (format, mut random) = (CellFormat::new(25).unwrap(), Xoshiro256PlusPlus::seed_from_u64(1));
    let cells: Vec<u8> = (0..CELLS * 25).map(|_| random.random()).collect();
    let mut burst = vec![Complex32::ZERO; format.burst_samples(CELLS)];
    Modulator::new(format, Preamble::Sensor, 0).modulate(&cells, &mut burst);
    let mut receiver = Demodulator::new(format, Preamble::Sensor, 0, CELLS);
    let (mut channels, mut delivered) = (views(spec), 0);
    for at in (0..BURSTS).map(|number| SampleTime(number * SPACING)) {
        let hear = |channel: &mut Channel| {
            let mut part = || random.sample::<f32, _>(StandardNormal) * 1e-3 / 2f32.sqrt();
            let mut air: Vec<_> =
                (0..burst.len() + 64).map(|_| Complex32::new(part(), part())).collect();
            channel.add_burst(at, 1e-3 / NOMINAL_POWER.sqrt(), &burst, &mut air[32..]);
            air
        };
        let heard: Vec<_> = channels[..antennas].iter_mut().map(hear).collect();
        let heard: Vec<_> = heard.iter().map(Vec::as_slice).collect();
        if let Some(pilot) = receiver.find_pilot_on(&heard, 0..64) {
            receiver.queue_at(&heard, &pilot, Rate::BASE, CELLS);
            receiver.decode(|_, cell| delivered += usize::from(cell.is_some()));
        }
    }
    1.0 - delivered as f64 / (BURSTS as usize * CELLS) as f64
}

#[test]
fn on_a_steady_link_it_gains_between_2_5_and_3_1_db_at_1_percent_loss() {
    let needed_db = |antennas, low_db: f64| {
        let [low, high] = [0.0, 0.6].map(|more| loss(&link(low_db + more, None), antennas));
        assert!(low > 0.01 && high < 0.01, "{antennas}: {low} {high}");
        low_db + 0.6 * (low / 0.01).ln() / (low / high).ln()
    };
    let gain_db = needed_db(1, 2.0) - needed_db(2, -0.95);
    println!("It gains {gain_db:.2} dB.");
    assert!((2.5..=3.1).contains(&gain_db));
}

#[test]
fn with_common_fades_it_gains_no_more_and_with_its_own_far_more() {
    let alone = loss(&link(15.0, Some(1.0)), 1);
    let [common, own] = [1.0, 0.0].map(|with| loss(&link(15.0 - 3.1, Some(with)), 2));
    println!("Lost: {alone} alone, {common} with common fades, {own} with its own.");
    // Loss falls by a tenth for each 0.4 dB, and other noise moves it by a few percent.
    assert!((0.95..1.25).contains(&(common / alone)) && own < alone / 5.0);
}

#[test]
fn the_powers_have_the_correlation_and_the_distribution_that_were_asked_for() {
    for correlation in [0.0, 0.7, 1.0] {
        let spec = link(0.0, Some(correlation));
        let [first, second] = views(&spec).map(|channel| {
            let power =
                |n: i64| 10f64.powf(channel.true_snr_db(SampleTime(n * 5 * SPACING)) / 10.0);
            (0..20_000).map(power).collect::<Vec<_>>()
        });
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            first.iter().zip(&second).map(|(a, b)| of(*a, *b)).sum::<f64>() / first.len() as f64
        };
        assert!((mean(&|_, b| b) - 1.0).abs() < 0.05);
        let spreads = mean(&|a, _| (a - 1.0).powi(2)) * mean(&|_, b| (b - 1.0).powi(2));
        let found = mean(&|a, b| (a - 1.0) * (b - 1.0)) / spreads.sqrt();
        assert!((found - correlation).abs() < 0.04, "{found} for {correlation}");
        let quantile = 10f64.powf(spec.snr_quantile_db_on(2, 0.02) / 10.0);
        let under = mean(&|a, b| f64::from(a + b < quantile));
        assert!((under - 0.02).abs() < 0.004, "{under} at {correlation}");
    }
}
