//! The controller listens to its own beacon: for the loopback's delay and gain, and to know that
//! it is still on the air.

use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::phy::{NOMINAL_POWER, Pilot};

use super::noise_floor::{LOUD, NoiseFloor, variance};
use crate::frame::{BEACON_START, BeaconReader, Network, Slot};

/// Beacons in a row that must agree before a delay is believed.
const AGREEING: u32 = 3;
/// Two delays agree when they differ by no more than this many samples.
const AGREEMENT_SAMPLES: f64 = 1.5;
/// A beacon this far from its place is no jitter: its frame is spoilt, and the delay is changed at once.
const STEP_SAMPLES: f64 = 16.0;
/// A missing beacon is at once looked for this far to either side, or for its own length.
const REACH_SAMPLES: usize = 1024;
/// The noise while we transmit is believed only if it is this much above the idle noise, which is
/// measured on more samples.
const KEYED_EXCESS: f64 = 1.1;
/// From this SNR on, a beacon cannot be mistaken for silence.
const CLEAR_SNR: f64 = 4.0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Instead {
    Silence,
    /// The beacon, with I and Q swapped.
    Swapped,
    Unreadable,
}

pub(crate) struct Loopback {
    reader: BeaconReader,
    /// How much later than the rest of its frame this antenna sends the beacon.
    pub(super) beacon_delay: f64,
    delay_samples: Option<i64>,
    /// A delay that differs from the one in use, and the beacons in a row that showed it.
    candidate: (f64, u32),
    missing: u64,
    /// The end of the slot before, and room for the start of this one.
    seam: Vec<Complex32>,
    reach: usize,
    /// The slot whose end is in `seam`.
    seam_slot: Option<Slot>,
    displaced: Option<Slot>,
    /// What was in place of the last beacon that the warm-up missed.
    pub(crate) instead: Instead,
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
        let reach = REACH_SAMPLES.max(beacon_end).min(network.layout.slot_samples);
        Self {
            reader: BeaconReader::new(network),
            beacon_delay: 0.0,
            delay_samples: None,
            candidate: (0.0, 0),
            missing: 0,
            seam: vec![
                Complex32::ZERO;
                reach + (reach + beacon_end).min(network.layout.slot_samples)
            ],
            reach,
            seam_slot: None,
            displaced: None,
            instead: Instead::Silence,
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
        let due = BEACON_START as f64 + self.beacon_delay;
        let delay_at = |start: f64| advance_samples as f64 + start - due;
        let known = self.delay_samples;
        let as_known =
            |start| known.is_some_and(|known| (delay_at(start) - known as f64).abs() <= 0.9);
        let found = near
            .filter(|pilot| {
                as_known(pilot.start) || named(&mut self.reader, samples, pilot) == Some(slot)
            })
            .map(|pilot| (pilot.start, pilot))
            .or_else(|| self.search(slot, samples, measuring));
        match found {
            None => {
                (self.missing, self.candidate.1) = (self.missing + 1, 0);
                if measuring {
                    self.instead = self.diagnose(slot, samples);
                }
            }
            Some((start, pilot)) => {
                if (start - BEACON_START as f64).abs() > STEP_SAMPLES {
                    self.displaced = Some(slot);
                }
                if !as_known(start) {
                    self.consider(delay_at(start));
                } else {
                    (self.missing, self.candidate.1) = (0, 0);
                    if measuring {
                        self.power =
                            (self.power.0 + f64::from(pilot.signal_power), self.power.1 + 1);
                    }
                    if measuring && near.is_some() {
                        self.keyed_noise.hear(&samples[self.zeros.clone()]);
                    }
                }
            }
        }
        self.seam[..self.reach].copy_from_slice(&samples[samples.len() - self.reach..]);
        self.seam_slot = Some(slot);
    }

    /// Looks for a beacon that is out of its place. Returns its start, from the start of its slot.
    fn search(
        &mut self,
        slot: Slot,
        samples: &[Complex32],
        measuring: bool,
    ) -> Option<(f64, Pilot)> {
        let Self { reader, seam, reach, .. } = self;
        let (before, head) = seam.split_at_mut(*reach);
        if self.seam_slot != Some(slot - 1) {
            before.fill(Complex32::ZERO);
        }
        head.copy_from_slice(&samples[..head.len()]);
        if let Some(pilot) = reader.find(seam, 0..2 * *reach)
            && named(reader, seam, &pilot) == Some(slot)
        {
            return Some((pilot.start - *reach as f64, pilot));
        }
        // A search of the whole slot is slow, so once the delay is known only some slots have one.
        let doubted = self.delay_samples.is_none() || self.missing >= 1;
        if !doubted || !(measuring || self.missing % 2 == 1 || self.candidate.1 > 0) {
            return None;
        }
        let pilot = reader.find(samples, 0..samples.len())?;
        match named(reader, samples, &pilot)? {
            named if named == slot => Some((pilot.start, pilot)),
            named if named == slot + 1 => Some((pilot.start - samples.len() as f64, pilot)),
            _ => None,
        }
    }

    /// Follows a [`search`](Self::search) that found nothing.
    fn diagnose(&mut self, slot: Slot, samples: &[Complex32]) -> Instead {
        let Self { reader, seam, reach, .. } = self;
        seam.iter_mut().for_each(|sample| *sample = Complex32::new(sample.im, sample.re));
        let pilot = reader.find(seam, 0..2 * *reach);
        if pilot.is_some_and(|pilot| named(reader, seam, &pilot) == Some(slot)) {
            Instead::Swapped
        } else if self.is_silent(&samples[self.beacon.clone()]) {
            Instead::Silence
        } else {
            Instead::Unreadable
        }
    }

    fn consider(&mut self, delay: f64) {
        let (mean, count) = self.candidate;
        let count = if (delay - mean).abs() <= AGREEMENT_SAMPLES { count + 1 } else { 1 };
        self.candidate = (mean + (delay - mean) / f64::from(count), count);
        // A far beacon may be a single late one, which some radios send. Following it could put
        // every later frame in the past.
        let near_step =
            |known: i64| (STEP_SAMPLES..self.reach as f64).contains(&(delay - known as f64).abs());
        let stepped = self.delay_samples.is_some_and(near_step);
        if count >= AGREEING || stepped {
            self.delay_samples = Some(self.candidate.0.round() as i64);
            (self.missing, self.candidate.1) = (0, 0);
        }
    }

    /// How much later than its stamp a sample comes back.
    pub(crate) fn delay_samples(&self) -> Option<i64> {
        self.delay_samples
    }

    /// Whether the frame of `slot` came back so far from its place that its bursts missed theirs.
    pub(crate) fn displaced(&self, slot: Slot) -> bool {
        self.displaced == Some(slot)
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

/// The slot that the beacon behind `pilot` names, if it is ours and whole.
fn named(reader: &mut BeaconReader, samples: &[Complex32], pilot: &Pilot) -> Option<Slot> {
    reader.read(samples, pilot).ok().map(|beacon| beacon.slot)
}
