//! Measures the modem's cell loss in white noise and writes `calibration/modem-loss.csv`, or the file named.

use std::error::Error;
use std::fmt::Write;
use std::path::PathBuf;

use freshair_radio::Complex32;
use freshair_radio::phy::{CellFormat, Demodulator, Modulator, NOMINAL_POWER, Preamble, rotate};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const CELL_BYTES: [usize; 5] = [17, 25, 41, 73, 137];
const BURSTS: usize = 1000;
const BURST_CELLS: usize = 4;
/// Each burst starts somewhere in this many samples, all of which the receiver searches.
const WINDOW: usize = 128;
const MAX_CFO: f64 = 0.13;

/// The estimated SNR in dB and the number of cells lost.
fn measure(format: CellFormat, snr_db: f64, random: &mut impl Rng) -> (f64, usize) {
    let mut modulator = Modulator::new(format, Preamble::Sensor, 0);
    let mut demodulator = Demodulator::new(format, Preamble::Sensor, 0, BURST_CELLS);
    let mut cells = vec![0; BURST_CELLS * format.bytes()];
    let mut air = vec![Complex32::ZERO; WINDOW + format.burst_samples(BURST_CELLS)];
    let deviation = (NOMINAL_POWER / 2.0 / 10_f32.powf(snr_db as f32 / 10.0)).sqrt();
    let (mut effective_power, mut noise_power, mut delivered) = (0.0, 0.0, 0);
    for _ in 0..BURSTS {
        random.fill(&mut cells[..]);
        air.fill(Complex32::ZERO);
        modulator.modulate(&cells, &mut air[random.random_range(8..WINDOW - 8)..]);
        rotate(
            &mut air,
            random.random_range(0.0..std::f64::consts::TAU),
            random.random_range(-MAX_CFO..MAX_CFO),
        );
        for sample in &mut air {
            *sample += Complex32::new(random.sample(StandardNormal), random.sample(StandardNormal))
                * deviation;
        }
        let Some(pilot) = demodulator.find_pilot(&air, 0..WINDOW) else { continue };
        effective_power += f64::from(pilot.effective_power);
        noise_power += f64::from(pilot.noise_power);
        demodulator.queue(&air, &pilot, BURST_CELLS);
        demodulator.decode(|position, cell| {
            delivered += usize::from(cell == cells.chunks(format.bytes()).nth(position))
        });
    }
    (10.0 * (effective_power / noise_power).log10(), BURSTS * BURST_CELLS - delivered)
}

fn main() -> Result<(), Box<dyn Error>> {
    let default =
        || PathBuf::from(concat!(env!("CARGO_MANIFEST_DIR"), "/../calibration/modem-loss.csv"));
    let path = std::env::args_os().nth(1).map_or_else(default, PathBuf::from);
    let mut table =
        String::from("# format 1\n# cargo run --release -p freshair-radio --example loss_curve\n");
    writeln!(
        table,
        "# White noise, bursts of {BURST_CELLS} cells, carrier offsets within {MAX_CFO} rad a sample."
    )?;
    writeln!(table, "cell_bytes,snr_db,estimated_snr_db,sent,lost")?;
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    for bytes in CELL_BYTES {
        for snr_db in (-8..=28).map(|quarters| f64::from(quarters) / 4.0) {
            let (estimated_db, lost) = measure(CellFormat::new(bytes)?, snr_db, &mut random);
            writeln!(
                table,
                "{bytes},{snr_db:.2},{estimated_db:.3},{},{lost}",
                BURSTS * BURST_CELLS
            )?;
        }
    }
    std::fs::write(&path, table)
        .map_err(|error| format!("cannot write {}: {error}", path.display()))?;
    println!("wrote {}", path.display());
    Ok(())
}
