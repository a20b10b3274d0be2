//! The receiver's speed and sensitivity, beside liquid-dsp's `ofdmflexframesync` with 64 carriers.
//!
//! Both get one burst at a time, fresh in the cache, and must find it without being told where it starts. They
//! use the same modulation and code rate, but liquid-dsp is the system's build and has only weaker block codes.

use freshair_radio::Complex32;
use freshair_radio::phy::{
    CellFormat, Demodulator, Modulator, Preamble, Rate, TAIL_SAMPLES, kernel_name, rotate,
};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Outcome;
use crate::c_peer::CPeer;
use crate::timing::{Percentiles, timed};

const PAYLOAD_BYTES: usize = 32;
/// Our cells carry the MAC's header too. liquid-dsp sends a header of its own in each frame.
pub const CELL_BYTES: usize = PAYLOAD_BYTES + 9;
/// Small enough for liquid-dsp, in radians a sample.
const MAX_CFO: f64 = 0.01;
const GAP_SAMPLES: usize = 64;
const SPEED_SNR_DB: f64 = 30.0;
const SENSITIVITY_BURSTS: usize = 3000;

/// Our rate, and liquid-dsp's names for the same modulation and for a code of the same rate.
const MATCHES: [(Rate, [&str; 2]); 3] = [
    (Rate::BASE, ["qpsk", "g2412"]),
    (Rate::ALL[5], ["qam16", "g2412"]),
    (Rate::ALL[7], ["qam64", "h128"]),
];

#[derive(Clone, Copy)]
pub struct Trial {
    pub rate: Rate,
    pub antennas: usize,
    /// liquid-dsp gets these payloads as one long frame under one CRC.
    pub cells: usize,
    pub bursts: usize,
    pub snr_db: f64,
}

pub struct Reception {
    burst_samples: f64,
    pub loss: f64,
    micros: Percentiles,
    /// The decoder's part of `micros`, where that is known.
    pub decode_micros: Percentiles,
}

impl Reception {
    /// Prints a row of the speed table, and returns the median millions of payload bits a second.
    fn report(&self, name: &str, trial: Trial) -> f64 {
        let Trial { rate, antennas, cells, .. } = trial;
        let (samples, lost, micros) = (self.burst_samples, 100.0 * self.loss, self.micros);
        let (sample_rate, bit_rate) =
            (samples / micros.p50, (8 * PAYLOAD_BYTES * cells) as f64 / micros.p50);
        println!(
            "{name:<11} {rate:>4} {antennas:8} {cells:5} {samples:7} {lost:6.2} {sample_rate:6.1} {bit_rate:6.1} {micros}"
        );
        bit_rate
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
    println!(
        "receiver    rate antennas cells samples lost %   MS/s Mbit/s {}  (µs a burst)",
        Percentiles::HEADER
    );
    let long = |rate| Trial { rate, antennas: 1, cells: 32, bursts: 500, snr_db: SPEED_SNR_DB };
    let short = Trial { cells: 1, bursts: 5000, ..long(Rate::BASE) };
    let trials = MATCHES.map(|(rate, names)| (long(rate), names));
    for (trial, names) in [(short, MATCHES[0].1)].into_iter().chain(trials) {
        let our_rate = ours(trial)?.report("freshair", trial);
        if let Some(liquid) = &liquid {
            let ratio = our_rate / theirs(liquid, trial, names)?.report("liquid-dsp", trial);
            println!("  ratio of payload bits a second: {ratio:.1}");
        }
    }
    for (antennas, target) in [(1, 50), (2, 30)] {
        let trial = Trial { antennas, cells: Rate::HIGHEST.cells_in(32), ..long(Rate::HIGHEST) };
        ours(trial)?.report("freshair", trial);
        println!("  target: at least {target} MS/s");
    }

    stages(Rate::BASE)?;
    stages(Rate::HIGHEST)?;

    println!(
        "\nSNR per sample at 1% loss, QPSK, one payload a burst, carrier offsets within {MAX_CFO} rad a sample"
    );
    let faint = |snr_db| Trial { bursts: SENSITIVITY_BURSTS, snr_db, ..short };
    println!(
        "freshair    {:5.1} dB (target: at most 4.5)",
        sensitivity_db(|snr_db| Ok(ours(faint(snr_db))?.loss))?
    );
    if let Some(liquid) = &liquid {
        let needed_db =
            sensitivity_db(|snr_db| Ok(theirs(liquid, faint(snr_db), MATCHES[0].1)?.loss))?;
        println!("liquid-dsp  {needed_db:5.1} dB (with the weaker Golay code)");
    }
    Ok(())
}

/// Times each of our steps on its own.
fn stages(rate: Rate) -> Outcome {
    const LEAD: usize = 400;
    let count = rate.cells_in(32);
    let format = CellFormat::new(CELL_BYTES)?;
    let mut modulator = Modulator::new(format, Preamble::Sensor, 0);
    let mut demodulator = Demodulator::new(format, Preamble::Sensor, 0, count);
    let mut listener = Demodulator::new(format, Preamble::Beacon, 0, 0);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(2);
    let mut cells = vec![0; count * CELL_BYTES];
    let mut air = vec![Complex32::ZERO; 25_000];
    let mut rounds = Vec::new();
    for _ in 0..500 {
        random.fill(&mut cells[..]);
        air.fill(Complex32::ZERO);
        let (length, modulate) =
            timed(|| modulator.modulate_at(rate, &cells, &mut [&mut air[LEAD..]]));
        impair(&mut air, length, SPEED_SNR_DB, MAX_CFO, &mut random);
        let (pilot, find) = timed(|| demodulator.find_pilot(&air, LEAD - 200..LEAD + 200));
        let pilot = pilot.ok_or("a clear pilot was not heard")?;
        let (_, search) = timed(|| listener.find_pilot(&air, 0..air.len()));
        let ((), equalise) = timed(|| demodulator.queue_at(&[&air], &pilot, rate, count));
        let ((), decode) = timed(|| demodulator.decode(|_, cell| _ = std::hint::black_box(cell)));
        rounds.push([modulate, find, search, equalise, decode]);
    }
    println!("\n{:<35} {}  (µs)", format!("step at rate {rate}"), Percentiles::HEADER);
    let names = [
        "modulate 32 places",
        "find a pilot within ±200 samples",
        "search 25,000 samples in vain",
        "equalise 32 places",
        "decode 32 places",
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
fn impair(
    air: &mut [Complex32],
    burst_samples: usize,
    snr_db: f64,
    cfo: f64,
    random: &mut impl Rng,
) {
    let power =
        air.iter().map(Complex32::norm_sqr).sum::<f32>() / (burst_samples - TAIL_SAMPLES) as f32;
    let deviation = (power / 10_f32.powf(snr_db as f32 / 10.0) / 2.0).sqrt();
    rotate(air, random.random_range(0.0..std::f64::consts::TAU), cfo);
    for sample in air {
        *sample += Complex32::new(random.sample(StandardNormal), random.sample(StandardNormal))
            * deviation;
    }
}

/// Bisects between 0 and 16 dB, down to 0.125 dB.
pub fn sensitivity_db(loss_at: impl Fn(f64) -> Outcome<f64>) -> Outcome<f64> {
    let (mut failing, mut passing) = (0.0, 16.0);
    while passing - failing > 0.125 {
        let snr_db = f64::midpoint(failing, passing);
        let loss = loss_at(snr_db)?;
        *(if loss > 0.01 { &mut failing } else { &mut passing }) = snr_db;
    }
    if passing == 16.0 {
        Err("the receiver loses over 1% at every SNR tried".into())
    } else {
        Ok(passing)
    }
}

pub fn ours(trial: Trial) -> Outcome<Reception> {
    let format = CellFormat::new(CELL_BYTES)?;
    let mut modulator = Modulator::new(format, Preamble::Sensor, 0);
    let mut demodulator = Demodulator::new(format, Preamble::Sensor, 0, trial.cells);
    let mut random = Xoshiro256PlusPlus::seed_from_u64(1);
    let mut cells = vec![0; trial.cells * CELL_BYTES];
    let samples = format.burst_samples(trial.rate.places_for(trial.cells)) + GAP_SAMPLES;
    let mut airs = vec![vec![Complex32::ZERO; samples]; trial.antennas];
    let (mut delivered, mut times, mut decode_times) = (0, Vec::new(), Vec::new());
    for _ in 0..trial.bursts {
        random.fill(&mut cells[..]);
        let start = GAP_SAMPLES / 2 - 4 + random.random_range(0..9);
        let cfo = random.random_range(-MAX_CFO..MAX_CFO);
        for air in &mut airs {
            air.fill(Complex32::ZERO);
            let length = modulator.modulate_at(trial.rate, &cells, &mut [&mut air[start..]]);
            impair(air, length, trial.snr_db, cfo, &mut random);
        }
        let antennas: Vec<_> = airs.iter().map(Vec::as_slice).collect();
        let ((), queue_micros) = timed(|| {
            if let Some(pilot) = demodulator.find_pilot_on(&antennas, 0..samples) {
                demodulator.queue_at(&antennas, &pilot, trial.rate, trial.cells);
            }
        });
        let ((), decode_micros) = timed(|| {
            demodulator.decode(|position, cell| {
                delivered += usize::from(cell == cells.chunks(CELL_BYTES).nth(position))
            });
        });
        times.push(queue_micros + decode_micros);
        decode_times.push(decode_micros);
    }
    Ok(Reception {
        burst_samples: samples as f64,
        loss: 1.0 - delivered as f64 / (trial.bursts * trial.cells) as f64,
        micros: Percentiles::of(times),
        decode_micros: Percentiles::of(decode_times),
    })
}

fn theirs(liquid: &CPeer, trial: Trial, names: [&str; 2]) -> Outcome<Reception> {
    let arguments = [
        (trial.cells * PAYLOAD_BYTES) as f64,
        trial.bursts as f64,
        trial.snr_db,
        MAX_CFO,
        GAP_SAMPLES as f64,
    ];
    let numbers = liquid
        .run(&[&arguments.map(|value| value.to_string())[..], &names.map(String::from)].concat())?;
    let [burst_samples, delivered, times @ ..] = &numbers[..] else {
        return Err("liquid printed nothing".into());
    };
    let loss = 1.0 - delivered / trial.bursts as f64;
    Ok(Reception {
        burst_samples: *burst_samples,
        loss,
        micros: Percentiles::of(times.to_vec()),
        decode_micros: Percentiles::of(Vec::new()),
    })
}
