//! The receiver's speed and sensitivity, beside liquid-dsp's `ofdmflexframesync` with QPSK, Golay and 64 carriers.
//!
//! Both get one burst at a time, fresh in the cache, and must find it without being told where it starts.

use freshair_radio::Complex32;
use freshair_radio::phy::{
    CellFormat, Demodulator, Modulator, Preamble, TAIL_SAMPLES, kernel_name, rotate,
};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Outcome;
use crate::c_peer::CPeer;
use crate::timing::{Percentiles, timed};

const PAYLOAD_BYTES: usize = 32;
/// Our cells carry the MAC's header too. liquid-dsp sends a header of its own in each frame.
const CELL_BYTES: usize = PAYLOAD_BYTES + 9;
/// Small enough for liquid-dsp, in radians a sample.
const MAX_CFO: f64 = 0.01;
const GAP_SAMPLES: usize = 64;
const SPEED_SNR_DB: f64 = 20.0;
const SENSITIVITY_BURSTS: usize = 3000;

#[derive(Clone, Copy)]
struct Trial {
    /// liquid-dsp gets these payloads as one long frame under one CRC.
    cells: usize,
    bursts: usize,
    snr_db: f64,
}

struct Reception {
    burst_samples: f64,
    loss: f64,
    micros: Percentiles,
}

impl Reception {
    /// Prints a row of the speed table, and returns the median millions of samples a second.
    fn report(&self, name: &str, cells: usize) -> f64 {
        let rate = self.burst_samples / self.micros.p50;
        let (samples, lost) = (self.burst_samples, 100.0 * self.loss);
        println!("{name:<11} {cells:5} {samples:7} {lost:6.2} {rate:7.1} {}", self.micros);
        rate
    }
}

pub fn run() -> Outcome {
    let liquid = CPeer::build("liquid", &["-lliquid", "-lm"])
        .inspect_err(|error| {
            println!("Skipping liquid-dsp, which needs cc and libliquid-dev. {error}")
        })
        .ok();

    println!(
        "Receiver with FEC, {} kernels, {PAYLOAD_BYTES}-byte payloads at {SPEED_SNR_DB} dB",
        kernel_name()
    );
    println!("receiver    cells samples lost %    MS/s {}  (µs a burst)", Percentiles::HEADER);
    for (cells, bursts) in [(32, 1000), (1, 10_000)] {
        let trial = Trial { cells, bursts, snr_db: SPEED_SNR_DB };
        let our_rate = ours(trial)?.report("freshair", cells);
        if let Some(liquid) = &liquid {
            let ratio = our_rate / theirs(liquid, trial)?.report("liquid-dsp", cells);
            println!("  ratio of samples a second: {ratio:.1} (target: at least 4)");
        }
    }

    stages()?;

    println!(
        "\nSNR per sample at 1% loss, one payload a burst, carrier offsets within {MAX_CFO} rad a sample"
    );
    println!("freshair    {:5.1} dB (target: at most 4.5)", sensitivity_db(ours)?);
    if let Some(liquid) = &liquid {
        println!("liquid-dsp  {:5.1} dB", sensitivity_db(|trial| theirs(liquid, trial))?);
    }
    Ok(())
}

/// Times each of our steps on its own.
fn stages() -> Outcome {
    const CELLS: usize = 32;
    const LEAD: usize = 400;
    let format = CellFormat::new(CELL_BYTES)?;
    let mut modulator = Modulator::new(format, Preamble::Sensor, 0);
    let mut demodulator = Demodulator::new(format, Preamble::Sensor, 0, CELLS);
    let mut listener = Demodulator::new(format, Preamble::Beacon, 0, 0);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut cells = vec![0; CELLS * CELL_BYTES];
    let mut air = vec![Complex32::ZERO; 25_000];
    let mut rounds = Vec::new();
    for _ in 0..1000 {
        random.fill(&mut cells[..]);
        air.fill(Complex32::ZERO);
        let (length, modulate) = timed(|| modulator.modulate(&cells, &mut air[LEAD..]));
        impair(&mut air, length, SPEED_SNR_DB, &mut random);
        let (pilot, find) = timed(|| demodulator.find_pilot(&air, LEAD - 200..LEAD + 200));
        let pilot = pilot.ok_or("a clear pilot was not heard")?;
        let (_, search) = timed(|| listener.find_pilot(&air, 0..air.len()));
        let ((), equalise) = timed(|| demodulator.queue(&air, &pilot, CELLS));
        let ((), decode) = timed(|| demodulator.decode(|_, cell| _ = std::hint::black_box(cell)));
        rounds.push([modulate, find, search, equalise, decode]);
    }
    println!("\n{:<35} {}  (µs)", "step", Percentiles::HEADER);
    let names = [
        "modulate 32 cells",
        "find a pilot within ±200 samples",
        "search 25,000 samples in vain",
        "equalise 32 cells",
        "decode 32 cells",
    ];
    for (index, name) in names.iter().enumerate() {
        println!(
            "{name:<35} {}",
            Percentiles::of(rounds.iter().map(|round| round[index]).collect())
        );
    }
    Ok(())
}

/// Adds a carrier offset, and noise against the measured power of the one burst in `air`.
fn impair(air: &mut [Complex32], burst_samples: usize, snr_db: f64, random: &mut impl Rng) {
    let power =
        air.iter().map(Complex32::norm_sqr).sum::<f32>() / (burst_samples - TAIL_SAMPLES) as f32;
    let deviation = (power / 10_f32.powf(snr_db as f32 / 10.0) / 2.0).sqrt();
    rotate(
        air,
        random.random_range(0.0..std::f64::consts::TAU),
        random.random_range(-MAX_CFO..MAX_CFO),
    );
    for sample in air {
        *sample += Complex32::new(random.sample(StandardNormal), random.sample(StandardNormal))
            * deviation;
    }
}

/// Bisects between 0 and 16 dB, down to 0.125 dB.
fn sensitivity_db(receive: impl Fn(Trial) -> Outcome<Reception>) -> Outcome<f64> {
    let (mut failing, mut passing) = (0.0, 16.0);
    while passing - failing > 0.125 {
        let snr_db = f64::midpoint(failing, passing);
        let loss = receive(Trial { cells: 1, bursts: SENSITIVITY_BURSTS, snr_db })?.loss;
        *(if loss > 0.01 { &mut failing } else { &mut passing }) = snr_db;
    }
    if passing == 16.0 {
        Err("the receiver loses over 1% at every SNR tried".into())
    } else {
        Ok(passing)
    }
}

fn ours(trial: Trial) -> Outcome<Reception> {
    let format = CellFormat::new(CELL_BYTES)?;
    let mut modulator = Modulator::new(format, Preamble::Sensor, 0);
    let mut demodulator = Demodulator::new(format, Preamble::Sensor, 0, trial.cells);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut cells = vec![0; trial.cells * CELL_BYTES];
    let mut air = vec![Complex32::ZERO; format.burst_samples(trial.cells) + GAP_SAMPLES];
    let (mut delivered, mut times) = (0, Vec::new());
    for _ in 0..trial.bursts {
        random.fill(&mut cells[..]);
        air.fill(Complex32::ZERO);
        let length =
            modulator.modulate(&cells, &mut air[GAP_SAMPLES / 2 - 4 + random.random_range(0..9)..]);
        impair(&mut air, length, trial.snr_db, &mut random);
        let ((), micros) = timed(|| {
            if let Some(pilot) = demodulator.find_pilot(&air, 0..air.len()) {
                demodulator.queue(&air, &pilot, trial.cells);
                demodulator.decode(|position, cell| {
                    delivered += usize::from(cell == cells.chunks(CELL_BYTES).nth(position))
                });
            }
        });
        times.push(micros);
    }
    let loss = 1.0 - delivered as f64 / (trial.bursts * trial.cells) as f64;
    Ok(Reception { burst_samples: air.len() as f64, loss, micros: Percentiles::of(times) })
}

fn theirs(liquid: &CPeer, trial: Trial) -> Outcome<Reception> {
    let arguments = [
        (trial.cells * PAYLOAD_BYTES) as f64,
        trial.bursts as f64,
        trial.snr_db,
        MAX_CFO,
        GAP_SAMPLES as f64,
    ];
    let numbers = liquid.run(&arguments.map(|value| value.to_string()))?;
    let [burst_samples, delivered, times @ ..] = &numbers[..] else {
        return Err("liquid printed nothing".into());
    };
    let loss = 1.0 - delivered / trial.bursts as f64;
    Ok(Reception { burst_samples: *burst_samples, loss, micros: Percentiles::of(times.to_vec()) })
}
