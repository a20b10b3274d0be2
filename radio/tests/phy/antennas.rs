//! Two antennas, at either end.

use freshair_radio::Complex32;
use freshair_radio::phy::{Modulator, NOMINAL_POWER, PILOT_SAMPLES, Preamble, Rate};

use crate::air::{Air, KEY, PLAIN, WINDOW, decode_all, loss_on, random, samples_of, send_to};
use crate::pilots::db;
use crate::rates::at;

const SOME_RATES: [Rate; 3] = [Rate::LOWEST, Rate::BASE, Rate::HIGHEST];

/// The SNR at which `count` like antennas lose 1% of cells, between two that lie on either side of it.
fn waterfall_db(air: &Air, count: usize, around_db: [f64; 2]) -> f64 {
    let [low, high] =
        around_db.map(|snr_db| loss_on(&vec![Air { snr_db, ..air.clone() }; count], 8000));
    assert!(low > 0.01 && (1e-3..0.01).contains(&high), "{low} and {high}");
    around_db[0] + (around_db[1] - around_db[0]) * (low / 0.01).ln() / (low / high).ln()
}

#[test]
fn a_second_antenna_gains_three_db() {
    let air = at(Rate::BASE, 0.0);
    let gain_db = waterfall_db(&air, 1, [2.0, 2.7]) - waterfall_db(&air, 2, [-1.0, -0.3]);
    println!("gain at 1% loss: {gain_db:.2} dB");
    assert!((2.5..3.1).contains(&gain_db));
}

#[test]
fn antennas_combine_at_every_rate_whatever_their_gain_dc_and_delay() {
    for rate in Rate::ALL {
        let first = at(rate, -2.0);
        let second =
            Air { gain: 30.0, dc_db: Some(10.0), paths: &[(4.3, 1.0, 0.0)], ..first.clone() };
        let loss = loss_on(&[first, second], 600);
        assert!(loss < 0.01, "{rate}: {loss}");
    }
}

#[test]
fn one_antenna_carries_a_long_burst_while_the_other_fades_away() {
    let air = Air { cells: 144, clock_ppm: 40.0, ..at(Rate::HIGHEST, 1.0) };
    let beating = Air { paths: &[(0.0, 0.5, 50.0), (0.0, 0.5, -50.0)], ..air.clone() };
    let loss = loss_on(&[beating, Air { paths: &[(2.0, 1.0, 20.0)], ..air }], 10_000);
    assert!(loss < 0.01, "{loss}");
}

#[test]
fn a_bad_antenna_leaves_the_link_as_good_as_one() {
    for rate in SOME_RATES {
        let good = at(rate, 0.5);
        let end = good.format().burst_samples(rate.places_for(good.cells));
        for (name, bad) in [
            ("dead", Air { gain: 0.0, ..good.clone() }),
            ("not a number", Air { gain: f32::NAN, ..good.clone() }),
            ("unplugged", Air { paths: &[], gain: 0.5, ..good.clone() }),
            ("jammed", Air { jammed: 0..end, jammer_db: 30.0, ..good.clone() }),
            (
                "jammed after the pilot",
                Air { jammed: PILOT_SAMPLES..end, jammer_db: 20.0, ..good.clone() },
            ),
            (
                "lightly jammed",
                Air { jammed: PILOT_SAMPLES..end, jammer_db: 6.0 - good.snr_db, ..good.clone() },
            ),
            ("a tone", Air { tone_db: Some(5.0), ..good.clone() }),
        ] {
            let losses =
                [[good.clone(), bad.clone()], [bad, good.clone()]].map(|pair| loss_on(&pair, 240));
            println!("{rate}, {name}: {losses:.3?}");
            assert!(losses[0] + losses[1] < 0.02, "{rate}, {name}: {losses:?}");
        }
    }
}

#[test]
fn the_pilot_reports_each_antenna_and_the_sum_of_their_snrs() {
    let first = Air { snr_db: 10.0, cells: 0, ..PLAIN };
    let second = Air { snr_db: 4.0, gain: 10.0, paths: &[(3.0, 1.0, 0.0)], ..first.clone() };
    let (mut random, mut demodulator) = (random(1), first.demodulator());
    let mut listen = |second: Air| {
        let heard = send_to(&[first.clone(), second], &mut random);
        demodulator.find_pilot_on(&samples_of(&heard), WINDOW).unwrap()
    };
    let mut snrs = [0.0; 3];
    for _ in 0..300 {
        let pilot = listen(second.clone());
        let [one, two] = pilot.antennas() else { panic!("two were searched") };
        assert!((two.start.unwrap() - one.start.unwrap() - 3.0).abs() < 0.15);
        let ratios = [
            one.signal_power / one.noise_power,
            two.signal_power / two.noise_power,
            pilot.effective_power / pilot.noise_power,
        ];
        snrs.iter_mut().zip(ratios).for_each(|(sum, ratio)| *sum += f64::from(ratio) / 300.0);
    }
    for (snr, expected_db) in snrs.into_iter().zip([10.0, 4.0, 10.97]) {
        assert!((db(snr) - expected_db).abs() < 0.1, "{} is not {expected_db} dB", db(snr));
    }

    let mut report = |second| listen(second).antennas()[1];
    let dead = report(Air { gain: 0.0, ..first.clone() });
    let unplugged = report(Air { paths: &[], ..first.clone() });
    let jammed = report(Air { snr_db: -30.0, ..first.clone() });
    assert!(
        [dead, unplugged, jammed]
            .iter()
            .all(|antenna| antenna.start.is_none() && antenna.signal_power == 0.0)
    );
    assert_eq!(dead.noise_power, 0.0);
    assert!((db((unplugged.noise_power / NOMINAL_POWER).into()) + 10.0).abs() < 1.0);
    assert!((db((jammed.noise_power / NOMINAL_POWER).into()) - 30.0).abs() < 1.0);
}

/// The two paths meet at every phase, so one burst sent plainly from both antennas would often cancel.
#[test]
fn a_beacon_from_two_antennas_needs_either_path_and_never_cancels() {
    for rate in [Rate::LOWEST, Rate::BASE] {
        let beacon = Air { preamble: Preamble::Beacon, cells: 1, ..at(rate, 0.5) };
        let path = PLAIN.paths;
        for (paths, second, less_db) in
            [(path, &[][..], 0.0), (&[][..], path, 0.0), (path, path, 1.5)]
        {
            let air = Air {
                paths,
                second_paths: Some(second),
                snr_db: beacon.snr_db - less_db,
                ..beacon.clone()
            };
            let loss = air.loss(600);
            assert!(loss < 0.01, "{rate}, {paths:?} and {second:?}: {loss}");
        }
    }
}

#[test]
fn too_few_or_too_many_antennas_do_no_harm() {
    let air = Air { snr_db: 20.0, cells: 1, ..PLAIN };
    let heard = send_to(&[air.clone(), air.clone(), air.clone()], &mut random(2));
    let (samples, mut demodulator) = (samples_of(&heard), PLAIN.demodulator());
    assert!(demodulator.find_pilot_on(&[], WINDOW).is_none());
    let pilot = demodulator.find_pilot_on(&samples, WINDOW).unwrap();
    assert_eq!(pilot.antennas().len(), 2);
    for count in 0..=3 {
        demodulator.queue_at(&samples[..count], &pilot, air.rate, 1);
    }
    let cell = Some(heard[0].cells.clone());
    assert_eq!(decode_all(&mut demodulator), [None, cell.clone(), cell.clone(), cell]);

    let mut modulator = Modulator::new(air.format(), air.preamble, KEY);
    let [mut one, mut two, mut three] = [[Complex32::ONE; 500]; 3];
    assert_eq!(modulator.modulate_at(air.rate, &[], &mut []), 0);
    assert_eq!(modulator.modulate_at(air.rate, &[], &mut [&mut one, &mut two, &mut three]), 0);
    assert_eq!(modulator.modulate_at(air.rate, &[], &mut [&mut one, &mut two[..100]]), 0);
    assert_eq!(one, [Complex32::ONE; 500]);
}
