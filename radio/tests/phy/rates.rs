//! The ladder: what each rate sends, and the SNR that it needs.

use freshair_radio::Complex32;
use freshair_radio::phy::{CellFormat, Demodulator, NOMINAL_POWER, PILOT_SAMPLES, Preamble, Rate};

use crate::air::{Air, KEY, PLAIN, WINDOW, burst, bursts, decode_all, random, random_bytes};
use crate::cells::{ECHOES, FLAT_FADING};
use crate::pilots::{db, listen, moments};

/// The SNR at which each rate is meant to lose 1% of cells with 16-byte payloads.
pub const AIMS_DB: [f64; 9] = [-5.0, -2.8, -0.3, 2.4, 5.4, 8.2, 12.2, 16.4, 18.0];

pub fn at(rate: Rate, above_aim_db: f64) -> Air {
    Air { rate, bytes: 25, snr_db: AIMS_DB[rate.index()] + above_aim_db, ..PLAIN }
}

#[test]
fn places_and_cells_follow_the_rates_value() {
    assert_eq!(Rate::ALL.map(Rate::value), [0.125, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 4.5]);
    assert!(Rate::ALL.is_sorted());
    for rate in Rate::ALL {
        assert_eq!(
            [Rate::from_value(rate.value()), Rate::from_index(rate.index())],
            [Some(rate); 2]
        );
        for count in 0..200 {
            assert_eq!(rate.cells_in(count), (count as f64 * rate.value()).floor() as usize);
            assert_eq!(rate.places_for(count), (count as f64 / rate.value()).ceil() as usize);
        }
    }
    assert_eq!([Rate::from_value(2.5), Rate::from_value(f64::NAN), Rate::from_index(9)], [None; 3]);
    assert_eq!(
        [Rate::HIGHEST.cells_in(usize::MAX), Rate::LOWEST.places_for(usize::MAX)],
        [usize::MAX; 2]
    );
}

/// The sums come from version 0.1.0. One changed bit moves them by about 0.1.
#[test]
fn the_base_rate_is_the_first_releases_waveform() {
    for (bytes, re, im) in [(25, -1.1087, 3.0359), (41, 12.0568, -2.4955), (137, 5.8824, 1.5356)] {
        let cells: Vec<u8> = (0..2 * bytes).map(|index| index as u8).collect();
        let samples = burst(CellFormat::new(bytes).unwrap(), Preamble::Sensor, &cells);
        let scrambled = |(index, sample): (usize, &Complex32)| {
            sample * Complex32::cis((index * index % 1009) as f32)
        };
        let sum: Complex32 = samples.iter().enumerate().map(scrambled).sum();
        assert!((sum - Complex32::new(re, im)).norm() < 1e-3, "{bytes} bytes: {sum}");
    }
}

#[test]
fn cells_of_any_size_and_number_arrive_in_one_queue_at_every_rate() {
    let mut random = random(1);
    for bytes in (1..=30).chain([41, 73, 137, 1100]) {
        let format = CellFormat::new(bytes).unwrap();
        let mut demodulator = Demodulator::new(format, Preamble::Sensor, KEY, 100);
        let mut expected = Vec::new();
        for rate in Rate::ALL {
            let count = 1 + (bytes + rate.index()) % (1 + rate.cells_in(2));
            let cells = random_bytes(bytes * count, &mut random);
            let samples = bursts(format, Preamble::Sensor, rate, &cells, 1).remove(0);
            let pilot = demodulator.find_pilot(&samples, 0..1).unwrap();
            demodulator.queue_at(&[&samples], &pilot, rate, count);
            expected.extend(cells.chunks(bytes).map(|cell| Some(cell.to_vec())));
        }
        assert!(decode_all(&mut demodulator) == expected, "{bytes} bytes");
    }
}

#[test]
fn every_rate_has_the_nominal_power_and_is_refused_at_any_other() {
    let mut demodulator = PLAIN.demodulator();
    for rate in Rate::ALL {
        let cells = random_bytes(PLAIN.bytes * rate.cells_in(32), &mut random(2));
        let samples = bursts(PLAIN.format(), Preamble::Sensor, rate, &cells, 1).remove(0);
        let body = &samples[PILOT_SAMPLES..][..31 * PLAIN.format().samples()];
        let power = body.iter().map(Complex32::norm_sqr).sum::<f32>() / body.len() as f32;
        assert!((power / NOMINAL_POWER - 1.0).abs() < 0.03, "{rate}: {power}");
        let pilot = demodulator.find_pilot(&samples, 0..1).unwrap();
        for other in Rate::ALL {
            demodulator.queue_at(&[&samples], &pilot, other, 4);
            demodulator.decode(|_, cell| assert_eq!(cell.is_some(), other == rate));
        }
    }
}

#[test]
fn each_rate_loses_one_cell_in_a_hundred_near_its_aim() {
    for rate in Rate::ALL {
        let [below, above] =
            [(-2.0, 200), (0.5, 1000)].map(|(step_db, cells)| at(rate, step_db).loss(cells));
        println!(
            "{rate}: {:.1}% lost 2 dB under the aim, {:.1}% 0.5 dB over it",
            100.0 * below,
            100.0 * above
        );
        assert!(below > 0.01 && above < 0.01, "{rate}");
    }
}

#[test]
fn long_bursts_hold_through_each_impairment_at_both_ends_of_the_ladder() {
    for (rate, echo_db) in [(Rate::LOWEST, 1.5), (Rate::ALL[5], 3.0), (Rate::HIGHEST, 3.5)] {
        let long =
            |above_db| Air { cells: rate.cells_in(32), clock_ppm: 40.0, ..at(rate, above_db) };
        for (name, air) in [
            ("phase noise", Air { phase_noise: 2e-3, ..long(1.0) }),
            ("DC", Air { dc_db: Some(20.0), ..long(1.0) }),
            ("flat fading", Air { paths: FLAT_FADING, ..long(4.0) }),
            ("echoes", Air { paths: ECHOES, ..long(echo_db) }),
            ("little noise", Air { paths: ECHOES, ..long(50.0) }),
        ] {
            let loss = air.loss(40 * air.cells);
            println!("{rate}, {name}: {:.2}% lost at {} dB", 100.0 * loss, air.snr_db);
            assert!(loss < 0.01, "{rate}, {name}");
        }
    }
}

#[test]
fn the_top_rate_follows_a_clock_that_slips_past_the_prefix() {
    let air = Air { bytes: 1100, cells: 144, clock_ppm: 40.0, ..at(Rate::HIGHEST, 3.0) };
    let loss = air.loss(2 * air.cells);
    assert!(loss < 0.01, "{loss}");
}

#[test]
fn dense_cells_arrive_again_after_a_jammers_pulse() {
    let place = at(Rate::HIGHEST, 0.0).format().samples();
    for jammer_db in [-10.0, 0.0, 30.0] {
        let jammed = PILOT_SAMPLES + 4 * place + 8..PILOT_SAMPLES + 10 * place - 8;
        let air = Air {
            cells: 90,
            clock_ppm: 20.0,
            phase_noise: 1e-3,
            jammed,
            jammer_db,
            ..at(Rate::HIGHEST, 3.0)
        };
        let loss = air.loss_by_cell(60);
        let mean = |cells: &[f64]| cells.iter().sum::<f64>() / cells.len() as f64;
        let (before, hit, after) = (mean(&loss[..18]), mean(&loss[19..45]), mean(&loss[47..]));
        assert!(
            before < 0.01 && hit > 0.9 && after < 0.01,
            "{jammer_db} dB: {before}, {hit}, {after}"
        );
    }
}

#[test]
fn the_slowest_beacon_is_found_without_known_timing() {
    let air = Air { preamble: Preamble::Beacon, cells: 1, ..at(Rate::LOWEST, 0.0) };
    let (mut random, mut demodulator) = (random(3), air.demodulator());
    let mut delivered = 0;
    for _ in 0..1000 {
        let heard = air.send(&mut random);
        let Some(pilot) = demodulator.find_pilot(&heard.samples, 0..usize::MAX) else { continue };
        demodulator.queue_at(&[&heard.samples], &pilot, air.rate, 1);
        demodulator.decode(|_, cell| delivered += usize::from(cell == Some(&heard.cells)));
    }
    assert!(delivered >= 990, "{delivered}");
}

#[test]
fn the_pilots_snr_is_unbiased_along_the_ladder() {
    for snr_db in [-6.0, -3.0, 10.0, 25.0, 35.0] {
        let heard = listen(&Air { snr_db, cells: 0, ..PLAIN }, 1000);
        let noise = moments(&heard, |_, pilot| pilot.noise_power.into()).0;
        let top = moments(&heard, |_, pilot| pilot.effective_power_at(Rate::HIGHEST).into()).0;
        let base = moments(&heard, |_, pilot| pilot.effective_power.into()).0;
        let [base_db, top_db] = [base, top].map(|power| db(power / noise) - snr_db);
        println!(
            "{snr_db} dB: {} heard, off by {base_db:.2} dB, and {top_db:.2} dB for the top rate",
            heard.len()
        );
        assert!(heard.len() >= 980 && base_db.abs() < 0.1 && top_db.abs() < 0.2);
    }
}

#[test]
fn the_pilot_shows_an_error_floor_and_takes_no_echo_for_one() {
    let bare = Air { snr_db: 30.0, cells: 0, ..PLAIN };
    let floor_db = |air| db(moments(&listen(&air, 200), |_, pilot| pilot.error_floor.into()).0);
    for image_db in [-30.0, -20.0, -14.0] {
        let measured_db = floor_db(Air { image_db: Some(image_db), ..bare.clone() });
        println!("an image at {image_db} dB shows as {measured_db:.1} dB");
        assert!((measured_db - image_db).abs() < 1.5);
    }
    assert!(floor_db(Air { paths: ECHOES, ..bare.clone() }) < -35.0);

    let air = Air { image_db: Some(-14.0), ..at(Rate::HIGHEST, 12.0) };
    let pilot = air.demodulator().find_pilot(&air.send(&mut random(4)).samples, WINDOW).unwrap();
    for rate in [Rate::ALL[5], Rate::HIGHEST] {
        let promised =
            db((pilot.effective_power_at(rate) / pilot.noise_power).into()) > AIMS_DB[rate.index()];
        assert_eq!(
            [promised, Air { rate, ..air.clone() }.loss(200) < 0.05],
            [rate < Rate::HIGHEST; 2]
        );
    }
}

#[test]
fn effective_power_puts_echoes_near_each_rates_flat_curve() {
    for rate in Rate::ALL {
        let heard = listen(&Air { paths: ECHOES, cells: 0, ..at(rate, 0.0) }, 100);
        let share = moments(&heard, |_, pilot| {
            (pilot.effective_power_at(rate) / pilot.signal_power).into()
        })
        .0;
        let [better, worse] = [-0.7, -3.5].map(|step_db| at(rate, step_db).loss(200));
        let loss = Air { paths: ECHOES, ..at(rate, -2.0 - db(share)) }.loss(200);
        println!(
            "{rate}: penalty {:.1} dB, loss {loss:.3}, flat {better:.3} to {worse:.3}",
            -db(share)
        );
        assert!((better..worse).contains(&loss), "{rate}");
    }
}
