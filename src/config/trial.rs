//! What a channel's carrier offset and echoes do to the modem, found by sending bursts through it.

use freshair_radio::mock::{Channel, ChannelSpec};
use freshair_radio::phy::{CellFormat, Demodulator, Modulator, NOMINAL_POWER, Preamble, Rate};
use freshair_radio::{Complex32, SampleTime};
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

/// Bursts, each with other phases on its echoes; their cells; and the bytes of a cell.
const BURSTS: u64 = 12;
const CELLS: usize = 2;
const CELL_BYTES: usize = 25;
/// The trial is made at this SNR at least, so that noise loses no cell.
const LEAST_SNR_DB: f64 = 12.0;
/// One pilot's SNR may read this much too low by chance.
const CHANCE_DB: f64 = 0.8;
/// Idle samples on each side of a burst.
const ROOM: usize = 64;
const NOISE_AMPLITUDE: f32 = 1e-3;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct Trial {
    /// The share of cells that arrived at the base rate.
    pub(crate) delivered: f64,
    /// The SNR that the echoes cost, at their worst phases.
    pub(crate) echo_loss_db: f64,
}

impl Trial {
    /// A channel that asks nothing of the modem.
    pub(super) const PLAIN: Self = Self { delivered: 1.0, echo_loss_db: 0.0 };

    /// Tries `spec` at `snr_db`, without its fading. The echoes' cost is that at `rate`.
    pub(super) fn of(
        spec: &ChannelSpec,
        snr_db: f64,
        rate: Rate,
        (sample_rate, frequency): (f64, f64),
    ) -> Self {
        let Ok(format) = CellFormat::new(CELL_BYTES) else { return Self::PLAIN };
        if spec.cfo_hz == 0.0 && spec.clock_ppm == 0.0 && spec.multipath.is_empty() {
            return Self::PLAIN;
        }
        let mut steady = ChannelSpec::default();
        (steady.cfo_hz, steady.clock_ppm) = (spec.cfo_hz, spec.clock_ppm);
        (steady.snr_db, steady.multipath) =
            (snr_db.clamp(LEAST_SNR_DB, 40.0), spec.multipath.clone());

        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let payload: Vec<u8> = (0..CELLS * CELL_BYTES).map(|_| random.random()).collect();
        let mut burst = vec![Complex32::ZERO; format.burst_samples(CELLS)];
        Modulator::new(format, Preamble::Sensor, 0).modulate(&payload, &mut burst);
        let mut receiver = Demodulator::new(format, Preamble::Sensor, 0, CELLS);
        let (mut delivered, mut worst_db) = (0, steady.snr_db);
        for seed in 0..BURSTS {
            let mut part =
                || NOISE_AMPLITUDE * random.sample::<f32, _>(StandardNormal) / 2_f32.sqrt();
            let mut air: Vec<_> =
                (0..burst.len() + 2 * ROOM).map(|_| Complex32::new(part(), part())).collect();
            let unit_gain = NOISE_AMPLITUDE / NOMINAL_POWER.sqrt();
            Channel::new(&steady, sample_rate, frequency, seed).add_burst(
                SampleTime(0),
                unit_gain,
                &burst,
                &mut air[ROOM..],
            );
            let Some(pilot) = receiver.find_pilot(&air, 0..2 * ROOM) else { continue };
            let snr = pilot.effective_power_at(rate) / pilot.noise_power;
            worst_db = worst_db.min(10.0 * f64::from(snr.max(1e-3)).log10() + CHANCE_DB);
            receiver.queue(&air, &pilot, CELLS);
            receiver.decode(|_, cell| delivered += usize::from(cell.is_some()));
        }
        Self {
            delivered: delivered as f64 / (BURSTS as usize * CELLS) as f64,
            echo_loss_db: if spec.multipath.is_empty() { 0.0 } else { steady.snr_db - worst_db },
        }
    }
}
