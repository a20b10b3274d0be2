//! Runs the receiver over a recording.

mod notes;

use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::antennas::{parts, silence};

use crate::config::ConfigError;
use crate::controller::{Heard, Listener};
use crate::frame::{BEACON_START, BeaconReader, Network, Plan, Refusal, Slot};
use crate::input::recording::Recording;
use crate::record::iq::keys;
use notes::Notes;

/// Beacons in a row that may go missing from a stranger's recording before it is searched again.
const LOST_BEACONS: u32 = 16;

/// What a replay met.
#[derive(Debug, Clone, Default, serde::Serialize)]
pub(crate) struct ReplayCounts {
    pub(crate) samples: u64,
    /// Those of them that the recording says were lost.
    pub(crate) missing_samples: u64,
    pub(crate) beacons: u64,
    /// Pilots that no readable beacon followed.
    #[serde(skip)]
    pub(crate) damaged_beacons: u64,
    /// The largest I or Q that was read.
    #[serde(skip)]
    pub(crate) peak: f32,
    /// Beacons of another network, and why the last was refused.
    pub(crate) refused_beacons: u64,
    pub(crate) refusal: Option<String>,
}

pub(crate) struct Replay<'a> {
    network: &'a Network,
    recording: Recording,
    notes: Notes,
    /// Whether slot n starts at n slots into the file, as in our own recordings.
    on_grid: bool,
    reader: BeaconReader,
    listener: Listener,
    /// Two slots of each channel. While `slot` is known, it is the first of them.
    window: Vec<Vec<Complex32>>,
    /// How much of the window is the recording, and not zeros after its end.
    filled: usize,
    slot: Option<Slot>,
    missed: u32,
    counts: ReplayCounts,
}

impl<'a> Replay<'a> {
    pub(crate) fn new(network: &'a Network, mut recording: Recording) -> Self {
        // A longer gap loses the beacon just the same, and the next one tells its own slot.
        let longest_gap = f64::from(2 * LOST_BEACONS) * network.layout.slot_samples as f64;
        recording.play_at(network.layout.sample_rate, longest_gap);
        let on_grid = recording.metadata["global"][keys::FORMAT].is_u64();
        Self {
            network,
            notes: if on_grid {
                Notes::read(&recording.metadata, network)
            } else {
                Notes::default()
            },
            counts: ReplayCounts {
                samples: recording.length,
                missing_samples: recording.missing,
                ..ReplayCounts::default()
            },
            window: silence(recording.channels(), 2 * network.layout.slot_samples),
            recording,
            on_grid,
            reader: BeaconReader::new(network),
            listener: Listener::new(network),
            filled: 0,
            slot: None,
            missed: 0,
        }
    }

    /// Calls `each` with every slot that has a plan, and the slot that counts as number 0.
    pub(crate) fn run<E: From<ConfigError>>(
        mut self,
        mut each: impl FnMut(Slot, &Plan, &Heard) -> Result<(), E>,
    ) -> Result<ReplayCounts, E> {
        let slot_samples = self.network.layout.slot_samples;
        // A recording may start right on a beacon, so a search starts a slot before the file does.
        self.advance(if self.on_grid { 2 * slot_samples } else { slot_samples })?;
        (self.slot, self.filled) = if self.on_grid {
            (Some(Slot(0)), self.filled)
        } else {
            (None, self.filled + slot_samples)
        };
        while self.filled > 0 {
            let Some(slot) = self.slot else {
                self.search()?;
                continue;
            };
            let late = self
                .read_beacon(BEACON_START / 2..BEACON_START * 3 / 2)
                .filter(|beacon| beacon.0 == slot);
            self.counts.beacons += u64::from(late.is_some());
            if let Some(plan) = self.notes.plans.remove(&slot) {
                self.listener.listen(&parts(&self.window, 0..slot_samples), &plan, None);
                each(self.notes.origin.unwrap_or_default(), &plan, &self.listener.heard)?;
            }
            self.missed = if late.is_some() { 0 } else { self.missed + 1 };
            self.slot = (self.on_grid || self.missed <= LOST_BEACONS).then_some(slot + 1);
            // Another radio's clock drifts against the controller's, so follow the beacon.
            let start = late.filter(|_| !self.on_grid).map_or(BEACON_START, |(_, start)| start);
            self.advance(slot_samples + start - BEACON_START)?;
        }
        Ok(self.counts)
    }

    /// Moves on to the first beacon of ours within a slot, or else past whatever else is there.
    fn search(&mut self) -> Result<(), ConfigError> {
        let slot_samples = self.network.layout.slot_samples;
        for channel in 0..self.window.len() {
            let mut from = BEACON_START;
            while let Some(pilot) =
                self.reader.find(&self.window[channel], from..BEACON_START + slot_samples)
            {
                let start = pilot.start.round() as usize;
                if let Some((slot, start)) = self.read_beacon_on(channel, start..start + 1) {
                    (self.slot, self.missed) = (Some(slot), 0);
                    return self.advance(start - BEACON_START);
                }
                from = start.max(from) + 1;
            }
        }
        self.advance(slot_samples)
    }

    /// Decodes a beacon that starts within `starts`, and keeps its plan. Returns its slot and start.
    fn read_beacon(&mut self, starts: Range<usize>) -> Option<(Slot, usize)> {
        (0..self.window.len()).find_map(|channel| self.read_beacon_on(channel, starts.clone()))
    }

    fn read_beacon_on(&mut self, channel: usize, starts: Range<usize>) -> Option<(Slot, usize)> {
        let pilot = self.reader.find(&self.window[channel], starts)?;
        match self.reader.read(&self.window[channel], &pilot) {
            Ok(beacon) => {
                self.notes.plans.extend(beacon.plan.map(|plan| (plan.slot, plan.clone())));
                Some((beacon.slot, pilot.start.round() as usize))
            }
            Err(Refusal::Damaged) => {
                self.counts.damaged_beacons += 1;
                None
            }
            Err(refusal) => {
                self.counts.refused_beacons += 1;
                self.counts.refusal = Some(refusal.to_string());
                None
            }
        }
    }

    fn advance(&mut self, samples: usize) -> Result<(), ConfigError> {
        let mut read = 0;
        for (channel, window) in self.window.iter_mut().enumerate() {
            window.copy_within(samples.., 0);
            let kept = window.len() - samples;
            read = self.recording.read(channel, &mut window[kept..])?;
            window[kept + read..].fill(Complex32::ZERO);
            if self.counts.beacons == 0 {
                let parts =
                    window[kept..].iter().map(|sample| sample.re.abs().max(sample.im.abs()));
                self.counts.peak = parts.fold(self.counts.peak, f32::max);
            }
        }
        self.filled = self.filled.saturating_sub(samples) + read;
        Ok(())
    }
}
