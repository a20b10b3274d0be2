//! What is sent, and how much of it arrives.

use freshair_radio::Complex32;
use freshair_radio::phy::{
    CellFormat, Demodulator, Modulator, NOMINAL_POWER, PILOT_SAMPLES, Preamble, Rate, TAIL_SAMPLES,
};

use crate::air::{Air, KEY, PLAIN, Path, WINDOW, burst, decode_all, random, random_bytes};

pub const ECHOES: &[Path] = &[(0.0, 0.6, 0.0), (3.4, 0.3, 0.0), (9.7, 0.1, 0.0)];
const LATE_PEAK: &[Path] = &[(0.0, 0.3, 0.0), (10.0, 0.7, 0.0)];
const WALKING_ECHOES: &[Path] = &[(0.0, 0.6, 15.0), (3.4, 0.3, -15.0), (9.7, 0.1, 5.0)];
const MOVING_ECHOES: &[Path] = &[(0.0, 0.6, 40.0), (3.4, 0.3, -40.0), (9.7, 0.1, 10.0)];
/// Two paths that beat, so that the gain swings between 0.63 and 1.26.
pub const FLAT_FADING: &[Path] = &[(0.0, 0.9, 50.0), (0.0, 0.1, -50.0)];

#[test]
fn under_one_cell_in_a_hundred_is_lost_through_each_impairment() {
    let long = Air { cells: 32, ..PLAIN };
    let table = [
        ("one cell", Air { cells: 1, snr_db: 3.0, ..PLAIN }),
        ("32 cells", Air { snr_db: 3.0, ..long.clone() }),
        ("beacon", Air { preamble: Preamble::Beacon, cells: 1, ..PLAIN }),
        ("clock error", Air { clock_ppm: 40.0, ..long.clone() }),
        (
            "clock error past the prefix",
            Air { bytes: 1100, clock_ppm: 40.0, snr_db: 5.0, ..long.clone() },
        ),
        ("phase noise", Air { phase_noise: 2e-3, ..long.clone() }),
        ("echoes", Air { paths: ECHOES, snr_db: 6.0, ..PLAIN }),
        ("late peak", Air { paths: LATE_PEAK, snr_db: 6.0, ..PLAIN }),
        (
            "walking echoes",
            Air { paths: WALKING_ECHOES, clock_ppm: 40.0, snr_db: 7.0, ..long.clone() },
        ),
        (
            "moving echoes",
            Air { paths: MOVING_ECHOES, clock_ppm: 40.0, snr_db: 9.0, ..long.clone() },
        ),
        ("flat fading", Air { paths: FLAT_FADING, snr_db: 7.0, ..long.clone() }),
        ("DC", Air { dc_db: Some(20.0), ..PLAIN }),
        ("strong neighbours", Air { neighbours_db: Some(25.0), cells: 1, ..PLAIN }),
        ("tiny samples", Air { gain: 1e-6, ..PLAIN }),
        ("huge samples", Air { gain: 1e5, ..PLAIN }),
        ("little noise", Air { paths: MOVING_ECHOES, clock_ppm: 40.0, snr_db: 60.0, ..long }),
    ];
    let mut failures = Vec::new();
    for (name, air) in table {
        let loss = air.loss(if air.bytes > 100 { 128 } else { 2000 });
        println!("{name}: {:.2}% lost at {} dB", 100.0 * loss, air.snr_db);
        if loss >= 0.01 {
            failures.push((name, loss));
        }
    }
    assert_eq!(failures, []);
}

#[test]
fn a_jammer_takes_only_the_cells_it_hits() {
    let cell = PLAIN.format().samples();
    for (hit, jammer_db) in [(0..3, 20.0), (4..12, 3.0), (4..12, 40.0)] {
        let jammed = PILOT_SAMPLES + hit.start * cell + 8..PILOT_SAMPLES + hit.end * cell - 8;
        let loss = Air { cells: 24, snr_db: 5.0, clock_ppm: 20.0, jammed, jammer_db, ..PLAIN }
            .loss_by_cell(100);
        for (index, loss) in loss.iter().enumerate() {
            let expected = if hit.contains(&index) { 0.9..=1.0 } else { 0.0..=0.03 };
            assert!(
                expected.contains(loss),
                "cell {index} lost {loss} with {hit:?} jammed at {jammer_db} dB"
            );
        }
    }
}

#[test]
fn a_cell_survives_a_pulse_on_one_of_its_symbols() {
    let jammed = PILOT_SAMPLES + 170..PILOT_SAMPLES + 230;
    let loss = Air { cells: 1, snr_db: 8.0, jammed, jammer_db: 20.0, ..PLAIN }.loss(300);
    assert!(loss < 0.01, "{loss}");
}

#[test]
fn cells_of_every_size_arrive_unchanged() {
    let mut random = random(2);
    for bytes in (1..=150).chain([511, 1099, 1100]) {
        let format = CellFormat::new(bytes).unwrap();
        let cells = [random_bytes(bytes, &mut random), vec![0; bytes], vec![255; bytes]];
        let samples = burst(format, Preamble::Sensor, &cells.concat());
        let mut demodulator = Demodulator::new(format, Preamble::Sensor, KEY, 3);
        let pilot = demodulator.find_pilot(&samples, 0..1).unwrap();
        demodulator.queue(&samples, &pilot, 3);
        assert_eq!(decode_all(&mut demodulator), cells.map(Some), "{bytes} bytes");
    }
}

#[test]
fn bursts_have_nominal_power_bounded_peaks_no_dc_and_a_silent_tail() {
    let format = CellFormat::new(25).unwrap();
    assert_eq!(format.samples(), 400);
    let power = |samples: &[Complex32]| {
        samples.iter().map(Complex32::norm_sqr).sum::<f32>() / samples.len() as f32
    };
    for (preamble, cells) in [
        (Preamble::Beacon, vec![0; 25 * 400]),
        (Preamble::Sensor, random_bytes(25 * 4000, &mut random(3))),
    ] {
        let samples = burst(format, preamble, &cells);
        let (body, tail) = samples.split_at(samples.len() - TAIL_SAMPLES);
        assert!((power(&body[..PILOT_SAMPLES]) / NOMINAL_POWER - 1.0).abs() < 0.003);
        assert!((power(&body[PILOT_SAMPLES..]) / NOMINAL_POWER - 1.0).abs() < 0.03);
        assert!(body.iter().all(|sample| sample.re.abs().max(sample.im.abs()) <= 0.75));
        assert!(body.chunks(80).all(|symbol| symbol[16..].iter().sum::<Complex32>().norm() < 0.05));
        assert_eq!(tail, [Complex32::ZERO; TAIL_SAMPLES]);
    }
}

#[test]
fn cells_of_another_network_are_refused() {
    let heard = Air { snr_db: 30.0, ..PLAIN }.send(&mut random(4));
    for bit in 0..32 {
        let mut demodulator = Demodulator::new(PLAIN.format(), Preamble::Sensor, KEY ^ 1 << bit, 4);
        let pilot = demodulator.find_pilot(&heard.samples, WINDOW).unwrap();
        demodulator.queue(&heard.samples, &pilot, 4);
        assert_eq!(decode_all(&mut demodulator), [None, None, None, None]);
    }
}

#[test]
fn cells_of_several_bursts_come_out_in_queue_order() {
    let air = Air { snr_db: 20.0, cells: 2, ..PLAIN };
    let mut demodulator = Demodulator::new(air.format(), air.preamble, KEY, 6);
    let heard = [5, 6, 7].map(|seed| air.send(&mut random(seed)));
    let pilots =
        heard.each_ref().map(|heard| demodulator.find_pilot(&heard.samples, WINDOW).unwrap());
    let mut expected = Vec::new();
    for index in [2, 0, 1] {
        demodulator.queue(&heard[index].samples, &pilots[index], 2);
        expected.extend(heard[index].cells.chunks(air.bytes).map(|cell| Some(cell.to_vec())));
    }
    assert_eq!(decode_all(&mut demodulator), expected);
    assert!(decode_all(&mut demodulator).is_empty());
}

#[test]
fn only_the_constructors_allocate() {
    for (rate, antennas) in Rate::ALL.into_iter().flat_map(|rate| [(rate, 1), (rate, 2)]) {
        let air = Air { paths: ECHOES, snr_db: 30.0, cells: 12, rate, ..PLAIN };
        let heard = air.send(&mut random(8));
        let (mut modulator, mut demodulator) =
            (Modulator::new(air.format(), air.preamble, KEY), air.demodulator());
        let mut out = [heard.samples.clone(), heard.samples.clone()];
        let samples = &[&heard.samples[..]; 2][..antennas];
        let mut delivered = 0;
        let allocations = allocation_counter::measure(|| {
            modulator.modulate_at(
                rate,
                &heard.cells,
                &mut out.each_mut().map(Vec::as_mut_slice)[..antennas],
            );
            let pilot = demodulator.find_pilot_on(samples, 0..usize::MAX).unwrap();
            assert!(demodulator.find_pilot_on(samples, WINDOW.end..usize::MAX).is_none());
            demodulator.queue_at(samples, &pilot, rate, air.cells);
            demodulator.decode(|_, cell| delivered += usize::from(cell.is_some()));
        });
        assert_eq!((allocations.count_total, delivered), (0, air.cells));
    }
}
