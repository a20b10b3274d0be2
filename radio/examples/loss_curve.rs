//! Measures the modem's cell loss at each rate in white noise, and writes `calibration/modem-loss-rates.csv`, or the
//! file named.

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;

use freshair_radio::Complex32;
use freshair_radio::phy::{
    CellFormat, Demodulator, Modulator, NOMINAL_POWER, Preamble, Rate, rotate,
};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const CELL_BYTES: [usize; 5] = [17, 25, 41, 73, 137];
/// A point ends after this many cells, or once this many are lost.
const MAX_SENT: usize = 4000;
const MAX_LOST: usize = 600;
const BURST_CELLS: usize = 4;
/// Each burst starts somewhere in this many samples, all of which the receiver searches.
const WINDOW: usize = 128;
const MAX_CFO: f64 = 0.13;
/// Each rate's curve starts here, where it loses nearly every cell, and rises in steps until it loses none.
const FIRST_SNR_DB: [f64; Rate::ALL.len()] = [-10.0, -8.0, -5.0, -2.0, 0.5, 3.5, 6.5, 10.0, 11.5];
const STEP_DB: f64 = 0.25;
/// The last points, above the first that loses none.
const BEYOND_DB: [f64; 3] = [0.5, 1.5, 4.0];
/// Each burst takes its noise from a random place in this many samples, which is far quicker than drawing it.
const NOISE_SAMPLES: usize = 1 << 22;

#[derive(Default)]
struct Point {
    effective_power: f64,
    noise_power: f64,
    sent: usize,
    lost: usize,
}

/// `noise` has unit power on I and on Q.
fn measure(
    format: CellFormat,
    rate: Rate,
    snr_db: f64,
    noise: &[Complex32],
    random: &mut impl Rng,
) -> Point {
    let mut modulator = Modulator::new(format, Preamble::Sensor, 0);
    let mut demodulator = Demodulator::new(format, Preamble::Sensor, 0, BURST_CELLS);
    let mut cells = vec![0; BURST_CELLS * format.bytes()];
    let mut air =
        vec![Complex32::ZERO; WINDOW + format.burst_samples(rate.places_for(BURST_CELLS))];
    let deviation = (NOMINAL_POWER / 2.0 / 10_f32.powf(snr_db as f32 / 10.0)).sqrt();
    let mut point = Point::default();
    while point.sent < MAX_SENT && point.lost < MAX_LOST {
        random.fill(&mut cells[..]);
        air.fill(Complex32::ZERO);
        modulator.modulate_at(rate, &cells, &mut [&mut air[random.random_range(8..WINDOW - 8)..]]);
        rotate(
            &mut air,
            random.random_range(0.0..std::f64::consts::TAU),
            random.random_range(-MAX_CFO..MAX_CFO),
        );
        let noise = &noise[random.random_range(0..noise.len() - air.len())..];
        air.iter_mut().zip(noise).for_each(|(sample, noise)| *sample += noise * deviation);
        point.sent += BURST_CELLS;
        point.lost += BURST_CELLS;
        let Some(pilot) = demodulator.find_pilot(&air, 0..WINDOW) else { continue };
        point.effective_power += f64::from(pilot.effective_power);
        point.noise_power += f64::from(pilot.noise_power);
        demodulator.queue_at(&[&air], &pilot, rate, BURST_CELLS);
        demodulator.decode(|position, cell| {
            point.lost -= usize::from(cell == cells.chunks(format.bytes()).nth(position))
        });
    }
    point
}

fn main() -> Result<(), Box<dyn Error>> {
    let default = || {
        PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/../calibration/modem-loss-rates.csv"))
    };
    let path = std::env::args_os().nth(1).map_or_else(default, PathBuf::from);
    let mut table = format!(
        "# format 2\n# cargo run --release -p freshair-radio --example loss_curve\n\
         # White noise, bursts of {BURST_CELLS} cells, carrier offsets within {MAX_CFO} rad a sample.\n\
         rate,cell_bytes,snr_db,estimated_snr_db,sent,lost\n"
    );
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let noise: Vec<_> = (0..NOISE_SAMPLES)
        .map(|_| Complex32::new(random.sample(StandardNormal), random.sample(StandardNormal)))
        .collect();
    for (rate, first_db) in Rate::ALL.into_iter().zip(FIRST_SNR_DB) {
        for bytes in CELL_BYTES {
            let format = CellFormat::new(bytes)?;
            let mut add_row = |snr_db| {
                let Point { effective_power, noise_power, sent, lost } =
                    measure(format, rate, snr_db, &noise, &mut random);
                let estimated_db = 10.0 * (effective_power / noise_power).log10();
                writeln!(
                    table,
                    "{},{bytes},{snr_db:.2},{estimated_db:.3},{sent},{lost}",
                    rate.value()
                )
                .map(|()| lost)
            };
            let mut snr_db = first_db;
            while add_row(snr_db)? > 0 {
                snr_db += STEP_DB;
                if snr_db > first_db + 20.0 {
                    return Err(format!(
                        "rate {rate} still loses cells of {bytes} bytes at {snr_db} dB"
                    )
                    .into());
                }
            }
            for beyond_db in BEYOND_DB {
                add_row(snr_db + beyond_db)?;
            }
        }
    }
    std::fs::write(&path, table)
        .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    println!("wrote {}", path.display());
    Ok(())
}
