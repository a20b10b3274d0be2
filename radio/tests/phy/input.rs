//! Input that is wrong, cut short or not a number.

use freshair_radio::Complex32;
use freshair_radio::phy::{CellFormat, Modulator, PILOT_SAMPLES, Rate};
use rand::Rng;

use crate::air::{Air, KEY, PLAIN, WINDOW, decode_all, random, samples_of, send_to};

const CLEAN: Air = Air { snr_db: 20.0, ..PLAIN };

fn arrived(cells: Vec<Option<Vec<u8>>>) -> Vec<bool> {
    cells.iter().map(Option::is_some).collect()
}

#[test]
fn a_cell_size_out_of_range_is_refused_with_the_range() {
    for bytes in [0, 1101, usize::MAX] {
        assert!(CellFormat::new(bytes).unwrap_err().to_string().contains("1 to 1100"));
    }
}

#[test]
fn a_burst_that_does_not_fit_is_not_written() {
    let mut out = vec![Complex32::ONE; CLEAN.format().burst_samples(1) - 1];
    assert_eq!(Modulator::new(CLEAN.format(), CLEAN.preamble, KEY).modulate(&[0; 41], &mut out), 0);
    assert!(out.iter().all(|sample| *sample == Complex32::ONE));
}

#[test]
fn cells_past_the_samples_or_the_queue_are_lost() {
    let (heard, mut demodulator) = (CLEAN.send(&mut random(1)), CLEAN.demodulator());
    let pilot = demodulator.find_pilot(&heard.samples, WINDOW).unwrap();
    demodulator.queue(&heard.samples, &pilot, 3);
    demodulator.queue(&heard.samples, &pilot, 3);
    assert_eq!(arrived(decode_all(&mut demodulator)), [true, true, true, true, false, false]);

    let end = heard.start as usize + CLEAN.format().burst_samples(2);
    demodulator.queue(&heard.samples[..end], &pilot, 4);
    assert_eq!(arrived(decode_all(&mut demodulator)), [true, true, false, false]);
}

#[test]
fn bad_samples_cost_only_their_own_cell() {
    for bad in [f32::NAN, f32::INFINITY, f32::MAX, 1e15, 0.0] {
        let (mut heard, mut demodulator) = (CLEAN.send(&mut random(2)), CLEAN.demodulator());
        let (start, cell) = (heard.start as usize, CLEAN.format().samples());
        heard.samples[..start - 32].fill(bad.into());
        heard.samples[start + PILOT_SAMPLES + cell..][..cell].fill(bad.into());
        let pilot = demodulator.find_pilot(&heard.samples, 0..usize::MAX).unwrap();
        demodulator.queue(&heard.samples, &pilot, 4);
        assert_eq!(arrived(decode_all(&mut demodulator)), [true, false, true, true], "{bad}");
    }
}

#[test]
fn any_samples_and_windows_give_finite_estimates_and_no_wrong_cell() {
    let (mut random, mut demodulator) = (random(3), CLEAN.demodulator());
    let mut pilots = 0;
    for _ in 0..3000 {
        let rate = Rate::ALL[random.random_range(2..Rate::ALL.len())];
        let antennas: Vec<_> = (0..random.random_range(1..=2))
            .map(|_| Air { gain: 10_f32.powi(random.random_range(-24..24)), rate, ..CLEAN })
            .collect();
        let mut heard = send_to(&antennas, &mut random);
        for heard in &mut heard {
            for _ in 0..random.random_range(0..4) {
                let index = random.random_range(0..heard.samples.len());
                heard.samples[index].re =
                    [f32::NAN, f32::INFINITY, f32::from_bits(random.random())][index % 3];
            }
            heard.samples.truncate(random.random_range(0..2 * heard.samples.len()));
        }
        let samples = samples_of(&heard);
        let mut edge = || [0, 1, 650, 750, samples[0].len(), usize::MAX][random.random_range(0..6)];
        let Some(mut pilot) = demodulator.find_pilot_on(&samples, edge()..edge()) else { continue };
        pilots += 1;
        assert!(pilot.start.is_finite() && pilot.cfo.is_finite());
        for power in [
            pilot.signal_power,
            pilot.effective_power,
            pilot.effective_power_at(rate),
            pilot.noise_power,
        ] {
            assert!(
                power.is_finite() && power > 0.0,
                "{power} from {:?}",
                pilot
                    .antennas()
                    .iter()
                    .map(|antenna| (antenna.signal_power, antenna.noise_power))
                    .collect::<Vec<_>>()
            );
        }
        pilot.start += [0.0, 0.0, f64::NAN, 1e30, -1e30][random.random_range(0..5)];
        demodulator.queue_at(&samples, &pilot, rate, 4);
        demodulator.decode(|position, cell| {
            assert!(cell.is_none() || cell == heard[0].cells.chunks(41).nth(position))
        });
    }
    assert!(pilots > 100, "{pilots}");
}
