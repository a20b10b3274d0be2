//! The controller listens to its own beacon: for the loopback's delay and gain, and to know that
//! it is still on the air.

use freshair_radio::Complex32;
use freshair_radio::phy::NOMINAL_POWER;

use super::{BEACON_START, BeaconReader, Network, Slot};

/// Beacons in a row that must agree before a delay is believed, or go missing before it is doubted.
const AGREEING: u32 = 3;
/// Two delays agree when they differ by no more than this many samples.
const AGREEMENT_SAMPLES: f64 = 1.5;

pub(crate) struct Loopback {
    reader: BeaconReader,
    delay_samples: Option<i64>,
    /// A delay that differs from the one in use, and the beacons in a row that showed it.
    candidate: (f64, u32),
    missing: u64,
    /// Sums over the slots that were measured, with their counts.
    noise: (f64, u32),
    power: (f64, u32),
}

/// The power of `samples` without their DC offset, which the modem ignores.
fn variance(samples: &[Complex32]) -> f64 {
    let (mut real, mut imaginary, mut power) = (0.0, 0.0, 0.0);
    for sample in samples {
        real += f64::from(sample.re);
        imaginary += f64::from(sample.im);
        power += f64::from(sample.norm_sqr());
    }
    let count = samples.len().max(1) as f64;
    power / count - (real * real + imaginary * imaginary) / (count * count)
}

impl Loopback {
    pub(crate) fn new(network: &Network) -> Self {
        Self {
            reader: BeaconReader::new(network),
            delay_samples: None,
            candidate: (0.0, 0),
            missing: 0,
            noise: (0.0, 0),
            power: (0.0, 0),
        }
    }

    /// Takes a slot in which we sent nothing.
    pub(crate) fn hear_silence(&mut self, samples: &[Complex32]) {
        self.noise = (self.noise.0 + variance(samples), self.noise.1 + 1);
    }

    /// Takes a slot whose frame was sent `advance_samples` early. While `measuring`, the beacon
    /// counts towards the gain.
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
        self.noise.1
    }

    /// The receiver's noise power per sample.
    pub(crate) fn noise_floor(&self) -> Option<f64> {
        (self.noise.1 > 0).then(|| self.noise.0 / f64::from(self.noise.1))
    }

    /// The SNR of a burst that is sent at full power.
    pub(crate) fn snr(&self) -> Option<f64> {
        let noise = self.noise_floor()?.max(f64::from(NOMINAL_POWER) * 1e-12);
        (self.power.1 > 0).then(|| self.power.0 / f64::from(self.power.1) / noise)
    }

    /// Whether `samples` hold nothing but the noise floor: neither we nor a jammer are on the air.
    pub(crate) fn is_silent(&self, samples: &[Complex32]) -> bool {
        self.noise_floor().is_none_or(|floor| variance(samples) < 1.5 * floor)
    }
}
