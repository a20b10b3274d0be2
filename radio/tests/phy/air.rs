//! A slow, plain channel model.

use std::cell::RefCell;
use std::f64::consts::{PI, TAU};
use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::phy::{CellFormat, Demodulator, Modulator, NOMINAL_POWER, Preamble, Rate};
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus as Random;

pub const KEY: u32 = 0x5eed;
/// Samples before and after the burst under test.
pub const MARGIN: usize = 700;
pub const WINDOW: Range<usize> = MARGIN - 200..MARGIN + 200;

pub fn random(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

pub fn amplitude(db: f64) -> f64 {
    10_f64.powf(db / 20.0)
}

/// Adds white noise, `db` above the modem's nominal power.
pub fn add_noise(samples: &mut [Complex32], db: f64, random: &mut Random) {
    let deviation = amplitude(db) as f32 * (NOMINAL_POWER / 2.0).sqrt();
    for sample in samples {
        *sample += Complex32::new(random.sample(StandardNormal), random.sample(StandardNormal))
            * deviation;
    }
}

pub fn random_bytes(count: usize, random: &mut Random) -> Vec<u8> {
    (0..count).map(|_| random.random()).collect()
}

pub fn burst(format: CellFormat, preamble: Preamble, cells: &[u8]) -> Vec<Complex32> {
    bursts(format, preamble, Rate::BASE, cells, 1).remove(0)
}

/// The burst of each transmit antenna.
pub fn bursts(
    format: CellFormat,
    preamble: Preamble,
    rate: Rate,
    cells: &[u8],
    antennas: usize,
) -> Vec<Vec<Complex32>> {
    thread_local!(static LAST: RefCell<Option<(CellFormat, Preamble, Modulator)>> = const { RefCell::new(None) });
    let mut modulator = match LAST.take() {
        Some(last) if (last.0, last.1) == (format, preamble) => last.2,
        _ => Modulator::new(format, preamble, KEY),
    };
    let length = format.burst_samples(rate.places_for(cells.len() / format.bytes()));
    let mut sent = vec![vec![Complex32::ONE; length]; antennas];
    let mut out: Vec<_> = sent.iter_mut().map(Vec::as_mut_slice).collect();
    assert_eq!(modulator.modulate_at(rate, cells, &mut out), length);
    LAST.set(Some((format, preamble, modulator)));
    sent
}

pub fn decode_all(demodulator: &mut Demodulator) -> Vec<Option<Vec<u8>>> {
    let mut cells = Vec::new();
    demodulator.decode(|position, cell| {
        assert_eq!(position, cells.len());
        cells.push(cell.map(<[u8]>::to_vec));
    });
    cells
}

/// A path's delay in samples, its share of the power and its Doppler shift in Hz at 2.5 MS/s.
pub type Path = (f64, f64, f64);

#[derive(Clone)]
pub struct Air {
    pub bytes: usize,
    pub cells: usize,
    pub preamble: Preamble,
    pub rate: Rate,
    pub snr_db: f64,
    /// Each burst draws its carrier offset from within plus or minus this.
    pub max_cfo: f64,
    /// Each burst draws its sign.
    pub clock_ppm: f64,
    pub paths: &'static [Path],
    /// The paths from a second transmit antenna, if there is one.
    pub second_paths: Option<&'static [Path]>,
    /// The standard deviation of the phase's step from one sample to the next.
    pub phase_noise: f64,
    /// These five are in dB above the burst. The image is the transmitter's.
    pub image_db: Option<f64>,
    pub tone_db: Option<f64>,
    pub dc_db: Option<f64>,
    pub neighbours_db: Option<f64>,
    pub jammer_db: f64,
    /// The samples of the burst that are jammed.
    pub jammed: Range<usize>,
    /// The receiver's gain.
    pub gain: f32,
}

pub const PLAIN: Air = Air {
    bytes: 41,
    cells: 4,
    preamble: Preamble::Sensor,
    rate: Rate::BASE,
    snr_db: 3.5,
    max_cfo: 0.14,
    clock_ppm: 0.0,
    paths: &[(0.0, 1.0, 0.0)],
    second_paths: None,
    phase_noise: 0.0,
    image_db: None,
    tone_db: None,
    dc_db: None,
    neighbours_db: None,
    jammer_db: 0.0,
    jammed: 0..0,
    gain: 1.0,
};

/// One burst as it leaves each transmit antenna, and what the receive antennas have in common.
struct Emission {
    cells: Vec<u8>,
    antennas: Vec<Vec<Complex32>>,
    start: f64,
    cfo: f64,
    clock: f64,
}

pub struct Reception {
    pub samples: Vec<Complex32>,
    pub cells: Vec<u8>,
    pub start: f64,
    pub cfo: f64,
}

impl Air {
    pub fn format(&self) -> CellFormat {
        CellFormat::new(self.bytes).unwrap()
    }

    pub fn demodulator(&self) -> Demodulator {
        Demodulator::new(self.format(), self.preamble, KEY, self.cells)
    }

    pub fn send(&self, random: &mut Random) -> Reception {
        send_to(std::slice::from_ref(self), random).remove(0)
    }

    fn emit(&self, random: &mut Random) -> Emission {
        let cells = random_bytes(self.bytes * self.cells, random);
        let count = 1 + usize::from(self.second_paths.is_some());
        let mut antennas = bursts(self.format(), self.preamble, self.rate, &cells, count);
        let image = self.image_db.map_or(0.0, amplitude) as f32;
        antennas.iter_mut().flatten().for_each(|sample| *sample += sample.conj() * image);
        let start = MARGIN as f64 + random.random_range(-40.0..40.0);
        let cfo = random.random_range(-self.max_cfo..=self.max_cfo);
        let clock = 1.0 + self.clock_ppm * if random.random() { 1e-6 } else { -1e-6 };
        Emission { cells, antennas, start, cfo, clock }
    }

    fn hear(&self, emission: &Emission, random: &mut Random) -> Reception {
        let Emission { start, cfo, clock, .. } = *emission;
        let length = emission.antennas[0].len();
        let mut samples = vec![Complex32::ZERO; length + 2 * MARGIN];
        for (sent, paths) in
            emission.antennas.iter().zip([self.paths, self.second_paths.unwrap_or(&[])])
        {
            for (delay, share, doppler_hz) in paths {
                let gain = Complex64::from_polar(share.sqrt(), random.random_range(0.0..TAU));
                add_path(
                    &mut samples,
                    sent,
                    start + delay,
                    clock,
                    gain,
                    cfo + TAU * doppler_hz / 2.5e6,
                );
            }
        }
        if self.phase_noise > 0.0 {
            let mut phase = 0.0;
            for sample in &mut samples {
                phase += self.phase_noise as f32 * random.sample::<f32, _>(StandardNormal);
                *sample *= Complex32::cis(phase);
            }
        }
        if let Some(db) = self.neighbours_db {
            // Bare pilots of the same kind are the neighbours most easily taken for the burst itself.
            let other = burst(self.format(), self.preamble, &[]);
            for at in [start - 32.0 - other.len() as f64, start + 32.0 + length as f64] {
                add_path(
                    &mut samples,
                    &other,
                    at,
                    1.0,
                    amplitude(db).into(),
                    random.random_range(-0.14..0.14),
                );
            }
        }
        if let Some(db) = self.tone_db {
            let (size, step) =
                (amplitude(db) as f32 * NOMINAL_POWER.sqrt(), random.random_range(-2.5..2.5));
            let (mut tone, step) = (Complex32::from(size), Complex32::cis(step));
            for sample in &mut samples {
                *sample += tone;
                tone *= step;
            }
        }
        add_noise(&mut samples[start as usize..][self.jammed.clone()], self.jammer_db, random);
        add_noise(&mut samples, -self.snr_db, random);
        let dc = self.dc_db.map_or(0.0, amplitude) as f32 * NOMINAL_POWER.sqrt();
        let dc = Complex32::from_polar(dc, random.random_range(-3.0..3.0));
        samples.iter_mut().for_each(|sample| *sample = (*sample + dc) * self.gain);
        Reception { samples, cells: emission.cells.clone(), start, cfo }
    }

    pub fn loss_by_cell(&self, bursts: usize) -> Vec<f64> {
        loss_by_cell_on(std::slice::from_ref(self), bursts)
    }

    pub fn loss(&self, cells: usize) -> f64 {
        loss_on(std::slice::from_ref(self), cells)
    }
}

/// One burst as each receive antenna hears it. The first says what is sent.
pub fn send_to(antennas: &[Air], random: &mut Random) -> Vec<Reception> {
    let emission = antennas[0].emit(random);
    antennas.iter().map(|air| air.hear(&emission, random)).collect()
}

pub fn samples_of(heard: &[Reception]) -> Vec<&[Complex32]> {
    heard.iter().map(|heard| &heard.samples[..]).collect()
}

/// The share of bursts in which each cell was lost. No cell may come out wrong.
pub fn loss_by_cell_on(antennas: &[Air], bursts: usize) -> Vec<f64> {
    let air = &antennas[0];
    let (mut random, mut demodulator) = (random(1), air.demodulator());
    let mut delivered = vec![0; air.cells];
    for _ in 0..bursts {
        let heard = send_to(antennas, &mut random);
        let samples = samples_of(&heard);
        let Some(pilot) = demodulator.find_pilot_on(&samples, WINDOW) else { continue };
        demodulator.queue_at(&samples, &pilot, air.rate, air.cells);
        demodulator.decode(|position, cell| {
            assert!(cell.is_none() || cell == heard[0].cells.chunks(air.bytes).nth(position));
            delivered[position] += usize::from(cell.is_some());
        });
    }
    delivered.iter().map(|count| 1.0 - *count as f64 / bursts as f64).collect()
}

pub fn loss_on(antennas: &[Air], cells: usize) -> f64 {
    let burst_cells = antennas[0].cells;
    loss_by_cell_on(antennas, cells.div_ceil(burst_cells)).iter().sum::<f64>() / burst_cells as f64
}

/// Adds `sent`, resampled with a windowed sinc whose taps are renewed every few samples.
fn add_path(
    out: &mut [Complex32],
    sent: &[Complex32],
    start: f64,
    clock: f64,
    gain: Complex64,
    cfo: f64,
) {
    const HALF: usize = 16;
    const RUN: usize = 128;
    let silence = [Complex32::ZERO; 2 * RUN];
    let padded = [&silence, sent, &silence].concat();
    let (mut phasor, step) = (gain, Complex64::cis(cfo));
    let (mut taps, mut taps_fraction) = ([0.0; 2 * HALF], f64::NAN);
    for (run, out) in out.chunks_mut(RUN).enumerate() {
        let time = ((run * RUN) as f64 - start) * clock + (silence.len() + 1 - HALF) as f64;
        if time < 0.0 || time as usize + RUN + 2 * HALF > padded.len() {
            continue;
        }
        if taps_fraction.is_nan() || (time.fract() - taps_fraction).abs() > 1e-6 {
            taps_fraction = time.fract();
            taps = std::array::from_fn(|tap| {
                let angle = PI * (tap as f64 + 1.0 - HALF as f64 - taps_fraction) + 1e-9;
                (angle.sin() / angle * (0.5 + 0.5 * (angle / HALF as f64).cos())) as f32
            });
        }
        let mut filtered = [Complex32::ZERO; RUN];
        for (tap, weight) in taps.iter().enumerate() {
            filtered
                .iter_mut()
                .zip(&padded[time as usize + tap..])
                .for_each(|(sum, sample)| *sum += sample * weight);
        }
        for (out, value) in out.iter_mut().zip(filtered) {
            *out += value * Complex32::new(phasor.re as f32, phasor.im as f32);
            phasor *= step;
        }
    }
}
