//! Which pilots are heard, and how well they measure their link.

use freshair_radio::Complex32;
use freshair_radio::phy::{Demodulator, NOMINAL_POWER, PILOT_SAMPLES, Pilot, Preamble};
use rand::Rng;

use crate::air::{
    Air, KEY, PLAIN, Path, Reception, WINDOW, add_noise, amplitude, burst, random, random_bytes,
};

const BARE: Air = Air { cells: 0, ..PLAIN };
const EVERYWHERE: std::ops::Range<usize> = 0..usize::MAX;

pub fn listen(air: &Air, bursts: usize) -> Vec<(Reception, Pilot)> {
    let (mut random, mut demodulator) = (random(1), air.demodulator());
    let sent = (0..bursts).map(|_| air.send(&mut random));
    sent.filter_map(|heard| {
        demodulator.find_pilot(&heard.samples, WINDOW).map(|pilot| (heard, pilot))
    })
    .collect()
}

/// The mean and the standard deviation.
pub fn moments(
    heard: &[(Reception, Pilot)],
    value: impl Fn(&Reception, &Pilot) -> f64,
) -> (f64, f64) {
    let values = || heard.iter().map(|(heard, pilot)| value(heard, pilot));
    let mean = values().sum::<f64>() / heard.len() as f64;
    (mean, (values().map(|value| (value - mean).powi(2)).sum::<f64>() / heard.len() as f64).sqrt())
}

pub fn db(ratio: f64) -> f64 {
    10.0 * ratio.log10()
}

#[test]
fn pilots_are_heard_at_minus_three_db() {
    let faint = Air { snr_db: -3.0, ..BARE };
    for (name, air) in [
        ("sensor", faint.clone()),
        ("beacon", Air { preamble: Preamble::Beacon, ..faint.clone() }),
        ("DC", Air { dc_db: Some(20.0), ..faint.clone() }),
        ("neighbours", Air { neighbours_db: Some(25.0), ..faint }),
    ] {
        let heard = listen(&air, 1000);
        println!("{name}: {} of 1000 heard", heard.len());
        assert!(heard.len() >= 970, "{name}: {}", heard.len());
        assert!(
            heard.iter().all(|(heard, pilot)| (pilot.start - heard.start).abs() < 1.0),
            "{name}"
        );
    }
}

#[test]
fn estimates_are_unbiased_and_tight() {
    for (snr_db, dc_db, max_spread_db) in
        [(0.0, None, 0.4), (3.0, None, 0.27), (3.0, Some(10.0), 0.27), (20.0, None, 0.05)]
    {
        let heard = listen(&Air { snr_db, dc_db, ..BARE }, 2000);
        assert!(heard.len() >= 1998, "{} heard at {snr_db} dB", heard.len());
        let relative = |power: f32| f64::from(power / NOMINAL_POWER);
        let signal_db = db(moments(&heard, |_, pilot| relative(pilot.signal_power)).0);
        let noise_db = db(moments(&heard, |_, pilot| relative(pilot.noise_power)).0) + snr_db;
        let effective_db = moments(&heard, |_, pilot| db(relative(pilot.effective_power)));
        let start = moments(&heard, |heard, pilot| pilot.start - heard.start);
        let cfo = moments(&heard, |heard, pilot| f64::from(pilot.cfo) - heard.cfo);
        println!(
            "{snr_db} dB: signal {signal_db:.3} dB, noise {noise_db:.3} dB, effective {effective_db:.3?} dB, \
             start {start:.3?}, offset {cfo:.5?}"
        );
        assert!(signal_db.abs() < 0.05 && noise_db.abs() < 0.05);
        assert!(effective_db.0.abs() < 0.06 && effective_db.1 < max_spread_db);
        assert!(start.0.abs() < 0.01 && start.1 < 0.05);
        assert!(cfo.0.abs() < 5e-5 && cfo.1 < 5e-4);
    }
}

#[test]
fn the_start_is_that_of_the_earliest_strong_path() {
    let heard = listen(&Air { paths: &[(0.0, 0.4, 0.0), (7.3, 0.6, 0.0)], ..BARE }, 300);
    assert_eq!(heard.len(), 300);
    assert!(heard.iter().all(|(heard, pilot)| (pilot.start - heard.start).abs() < 0.75));
}

#[test]
fn effective_power_puts_a_selective_channel_on_the_flat_loss_curve() {
    let channels: [&[Path]; 3] = [
        &[(0.0, 0.9, 0.0), (2.5, 0.1, 0.0)],
        &[(0.0, 0.5, 0.0), (5.0, 0.5, 0.0)],
        &[(0.0, 0.6, 0.0), (3.4, 0.3, 0.0), (9.7, 0.1, 0.0)],
    ];
    let [better, worse] = [1.9, 1.1].map(|snr_db| Air { snr_db, ..PLAIN }.loss(3000));
    for paths in channels {
        let heard = listen(&Air { paths, snr_db: 4.0, ..BARE }, 300);
        let penalty_db =
            -moments(&heard, |_, pilot| db(f64::from(pilot.effective_power / NOMINAL_POWER))).0;
        let loss = Air { paths, snr_db: 1.5 + penalty_db, ..PLAIN }.loss(3000);
        println!(
            "penalty {penalty_db:.2} dB: loss {loss:.3}; flat, 0.4 dB either way: {better:.3} to {worse:.3}"
        );
        assert!(penalty_db > 0.3 && (better..worse).contains(&loss));
    }
}

#[test]
fn one_preamble_is_never_taken_for_the_other() {
    let mut random = random(2);
    for (sent, wanted) in
        [(Preamble::Beacon, Preamble::Sensor), (Preamble::Sensor, Preamble::Beacon)]
    {
        let mut demodulator = Demodulator::new(PLAIN.format(), wanted, KEY, 0);
        for trial in 0..1500 {
            let air = Air {
                preamble: sent,
                snr_db: [0.0, 10.0, 45.0][trial % 3],
                cells: trial % 2,
                ..PLAIN
            };
            assert!(demodulator.find_pilot(&air.send(&mut random).samples, EVERYWHERE).is_none());
        }
    }
}

#[test]
fn a_pilot_outside_the_window_leaves_no_ghost_inside() {
    let mut random = random(3);
    for trial in 0..1500 {
        let preamble = [Preamble::Beacon, Preamble::Sensor][trial % 2];
        let air =
            Air { preamble, snr_db: [0.0, 10.0, 45.0][trial % 3], cells: trial % 5 / 3, ..PLAIN };
        let (heard, mut demodulator) = (air.send(&mut random), air.demodulator());
        let (start, gap) = (heard.start.round() as usize, random.random_range(2..200));
        assert!(demodulator.find_pilot(&heard.samples, 0..start - gap).is_none());
        assert!(demodulator.find_pilot(&heard.samples, start + gap..usize::MAX).is_none());
    }
}

#[test]
fn a_search_walks_through_a_slot_of_unequal_bursts() {
    let mut random = random(4);
    let (mut slot, mut starts) = (Vec::new(), Vec::new());
    for _ in 0..500 {
        slot.resize(slot.len() + random.random_range(32..64), Complex32::ZERO);
        starts.push(slot.len());
        let cells = random_bytes(PLAIN.bytes * random.random_range(0..3), &mut random);
        let (gain, cfo) =
            (amplitude(random.random_range(0.0..25.0)) as f32, random.random_range(-0.14..0.14));
        let sent = burst(PLAIN.format(), Preamble::Sensor, &cells);
        slot.extend(
            sent.iter()
                .enumerate()
                .map(|(index, sample)| sample * Complex32::from_polar(gain, cfo * index as f32)),
        );
    }
    add_noise(&mut slot, -3.0, &mut random);
    let mut demodulator = PLAIN.demodulator();
    let mut next = |from| {
        demodulator.find_pilot(&slot, from..usize::MAX).map(|pilot| pilot.start.round() as usize)
    };
    assert_eq!(std::iter::successors(next(0), |start| next(start + 1)).collect::<Vec<_>>(), starts);
}

/// 160 million starts are 400,000 windows of ±200 samples, which puts false alarms under 1e-5 with 98% confidence.
#[test]
fn noise_tones_dc_and_cells_hold_no_pilot() {
    const LENGTH: usize = 1_000_000;
    let mut random = random(5);
    let mut demodulators = [Preamble::Beacon, Preamble::Sensor]
        .map(|kind| Demodulator::new(PLAIN.format(), kind, KEY, 0));
    let mut check = |name: &str, samples: &[Complex32]| {
        for demodulator in &mut demodulators {
            assert!(demodulator.find_pilot(samples, EVERYWHERE).is_none(), "{name}");
        }
    };
    for _ in 0..80 {
        let mut noise = vec![Complex32::ZERO; LENGTH];
        add_noise(&mut noise, 0.0, &mut random);
        check("noise", &noise);
    }
    check("zeros", &[Complex32::ZERO; 2000]);
    for step in 0..200 {
        let mut tone: Vec<_> =
            (0..4000).map(|index| Complex32::cis(step as f32 * 0.0157 * index as f32)).collect();
        check("a tone, or DC", &tone);
        add_noise(&mut tone, random.random_range(-40.0..10.0), &mut random);
        check("a tone in noise", &tone);
    }
    for cells in [vec![0; 41 * 100], random_bytes(41 * 5000, &mut random)] {
        check("cells", &burst(PLAIN.format(), Preamble::Sensor, &cells)[PILOT_SAMPLES..]);
    }
}

#[test]
#[ignore = "needs the NB-IoT recording in the folder named by FRESHAIR_SHARED"]
fn a_real_recording_of_another_system_yields_no_pilot_and_no_cell() {
    let folder = std::env::var("FRESHAIR_SHARED").expect("FRESHAIR_SHARED names the folder");
    let bytes =
        std::fs::read(format!("{folder}/data/V16-beacon-NB-IoT-uplink.sigmf-data")).unwrap();
    let level = |low, high| f32::from(i16::from_le_bytes([low, high])) / 2048.0;
    let recording: Vec<_> = bytes
        .as_chunks()
        .0
        .iter()
        .map(|&[a, b, c, d]| Complex32::new(level(a, b), level(c, d)))
        .collect();
    assert_eq!(recording.len(), 512_000);
    for preamble in [Preamble::Beacon, Preamble::Sensor] {
        let mut demodulator = Demodulator::new(PLAIN.format(), preamble, KEY, 790);
        assert!(demodulator.find_pilot(&recording, EVERYWHERE).is_none());

        // Even behind a true pilot, the CRC must refuse all of it.
        let samples = [&burst(PLAIN.format(), preamble, &[])[..PILOT_SAMPLES], &recording].concat();
        let pilot = demodulator.find_pilot(&samples, 0..1).unwrap();
        demodulator.queue(&samples, &pilot, 790);
        demodulator.decode(|_, cell| assert_eq!(cell, None));
    }
}
