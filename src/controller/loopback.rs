//! The controller listens to its own beacon: for the loopback's delay and gain, and to know that
//! it is still on the air.

use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::phy::NOMINAL_POWER;

use super::noise_floor::{LOUD, NoiseFloor, variance};
use crate::frame::{BEACON_START, BeaconReader, Network, Slot};

/// Beacons in a row that must agree before a delay is believed, or go missing before it is doubted.
const AGREEING: u32 = 3;
/// Two delays agree when they differ by no more than this many samples.
const AGREEMENT_SAMPLES: f64 = 1.5;
/// The noise while we transmit is believed only if it is this much above the idle noise, which is
/// measured on more samples.
const KEYED_EXCESS: f64 = 1.1;
/// From this SNR on, a beacon cannot be mistaken for silence.
const CLEAR_SNR: f64 = 4.0;

pub(crate) struct Loopback {
    reader: BeaconReader,
    delay_samples: Option<i64>,
    /// A delay that differs from the one in use, and the beacons in a row that showed it.
    candidate: (f64, u32),
    missing: u64,
    /// Where in a slot the beacon is, and the zeros that follow it while it is being measured.
    beacon: Range<usize>,
    zeros: Range<usize>,
    /// A transmitter can add noise of its own, and a USRP's is switched off between bursts.
    idle_noise: NoiseFloor,
    keyed_noise: NoiseFloor,
    silences: u32,
    /// The sum of the beacons' powers, and their count.
    power: (f64, u32),
}

impl Loopback {
    pub(crate) fn new(network: &Network) -> Self {
        let beacon_end = BEACON_START + network.layout.beacon_samples;
        Self {
            reader: BeaconReader::new(network),
            delay_samples: None,
            candidate: (0.0, 0),
            missing: 0,
            beacon: BEACON_START..beacon_end,
            zeros: beacon_end + BEACON_START..network.layout.usable_samples(),
            idle_noise: NoiseFloor::new(),
            keyed_noise: NoiseFloor::new(),
            silences: 0,
            power: (0.0, 0),
        }
    }

    /// Takes a slot in which we sent nothing.
    pub(crate) fn hear_silence(&mut self, samples: &[Complex32]) {
        self.idle_noise.hear(samples);
        self.silences += 1;
    }

    /// Takes a slot whose frame was sent `advance_samples` early. While `measuring`, the frame
    /// must be a beacon and zeros to its end, and they count towards the gain and the noise floor.
    pub(crate) fn hear(
        &mut self,
        slot: Slot,
        samples: &[Complex32],
        advance_samples: i64,
        measuring: bool,
    ) {
        let near = self.reader.find(samples, BEACON_START / 2..BEACON_START * 3 / 2);
        let searching = self.delay_samples.is_none() || self.missing >= AGREEING.into();
        // A search of the whole slot is slow, so once the delay is known only some slots have one.
        let wide = searching && (measuring || self.missing % 2 == 1 || self.candidate.1 > 0);
        let pilot = near.or_else(|| wide.then(|| self.reader.find(samples, 0..samples.len()))?);
        let Some(pilot) = pilot else {
            self.missing += 1;
            self.candidate.1 = 0;
            return;
        };
        let delay = advance_samples as f64 + pilot.start - BEACON_START as f64;
        if self.delay_samples.is_some_and(|known| (delay - known as f64).abs() <= 0.9) {
            (self.missing, self.candidate.1) = (0, 0);
            if measuring {
                self.power = (self.power.0 + f64::from(pilot.signal_power), self.power.1 + 1);
                if near.is_some() {
                    self.keyed_noise.hear(&samples[self.zeros.clone()]);
                }
            }
        } else if self.reader.read(samples, &pilot).is_ok_and(|beacon| beacon.slot == slot) {
            self.consider(delay);
        } else {
            self.missing += 1;
        }
    }

    fn consider(&mut self, delay: f64) {
        let (mean, count) = self.candidate;
        let count = if (delay - mean).abs() <= AGREEMENT_SAMPLES { count + 1 } else { 1 };
        self.candidate = (mean + (delay - mean) / f64::from(count), count);
        if count >= AGREEING {
            self.delay_samples = Some(self.candidate.0.round() as i64);
            (self.missing, self.candidate.1) = (0, 0);
        }
    }

    /// How much later than its stamp a sample comes back.
    pub(crate) fn delay_samples(&self) -> Option<i64> {
        self.delay_samples
    }

    /// Beacons in a row that were sent and not heard.
    pub(crate) fn missing(&self) -> u64 {
        self.missing
    }

    /// Beacons that have counted towards the gain.
    pub(crate) fn measured(&self) -> u32 {
        self.power.1
    }

    /// Slots that have counted towards the noise floor.
    pub(crate) fn silences(&self) -> u32 {
        self.silences
    }

    /// The receiver's noise power per sample.
    pub(crate) fn noise_floor(&self) -> Option<f64> {
        let idle = self.idle_noise.power()?;
        Some(self.keyed_noise.power().filter(|keyed| *keyed > KEYED_EXCESS * idle).unwrap_or(idle))
    }

    /// The SNR of a burst that is sent at full power.
    pub(crate) fn snr(&self) -> Option<f64> {
        let noise = self.noise_floor()?.max(f64::from(NOMINAL_POWER) * 1e-12);
        (self.power.1 > 0).then(|| self.power.0 / f64::from(self.power.1) / noise)
    }

    /// Whether `samples` hold nothing but the noise floor: neither we nor a jammer are on the air.
    fn is_silent(&self, samples: &[Complex32]) -> bool {
        self.noise_floor().is_none_or(|floor| variance(samples) < LOUD * floor)
    }

    /// Whether the beacon's place in a slot holds only noise, so that the start of its frame cannot
    /// have gone out. `lost` spans the samples that are missing.
    pub(crate) fn shows_no_beacon(
        &self,
        samples: &[Complex32],
        lost: Option<&Range<usize>>,
    ) -> bool {
        self.snr().is_some_and(|snr| snr >= CLEAR_SNR)
            && lost.is_none_or(|lost| lost.start >= self.beacon.end)
            && self.is_silent(&samples[self.beacon.clone()])
    }
}
