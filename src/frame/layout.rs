//! Where things lie in a slot, and how far ahead slots are decided.

use std::ops::{Add, Sub};

use freshair_radio::SampleTime;
use freshair_radio::phy::{CellFormat, Rate};

/// Idle samples before the beacon, so that it can be looked for on both sides of its place.
pub(crate) const BEACON_START: usize = 64;
/// Idle samples that end a slot, so that one slot's device burst never touches the next.
const SLOT_TAIL: usize = 192;
/// The guard time when nothing jitters: room for echoes and filter tails.
const LEAST_GUARD: usize = 32;
/// A frame that is sized to its slot keeps this guard time, for arrival errors of 12 samples. It is
/// a constant because a node must come to the same frame, whatever its own calibration.
const ROOMY_GUARD: usize = 56;
/// The widest guard time that a beacon can announce.
pub(super) const MOST_GUARD: usize = 2047;

/// A slot's number on the air. Warm-up slots have numbers too; a run's slot 0 comes later.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Default)]
pub(crate) struct Slot(pub(crate) i64);

impl Slot {
    /// This slot's place in a ring of `length` slots.
    pub(crate) fn in_ring(self, length: usize) -> usize {
        self.0.rem_euclid(length as i64) as usize
    }
}

impl Add<usize> for Slot {
    type Output = Self;
    fn add(self, slots: usize) -> Self {
        Self(self.0 + slots as i64)
    }
}

impl Sub<usize> for Slot {
    type Output = Self;
    fn sub(self, slots: usize) -> Self {
        Self(self.0 - slots as i64)
    }
}

/// A slot: the beacon, a burst for each sensor with guard time around it, and, if any sensor is
/// remote, a ranging window.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) sample_rate: f64,
    pub(crate) slot_samples: usize,
    pub(crate) sensors: usize,
    /// K, the places: each is as long as one cell at the base rate.
    pub(crate) cells: usize,
    /// The payload of a cell.
    pub(crate) cell_bytes: usize,
    pub(crate) format: CellFormat,
    /// Whether any link may use another rate than the base rate.
    pub(crate) graded: bool,
    /// Whether beacons and cells carry a tag, and whether cells carry a receipt for commands.
    pub(crate) keyed: bool,
    pub(crate) receipts: bool,
    pub(crate) beacon_rate: Rate,
    /// The beacon's length, and how much of that the commands take.
    pub(crate) beacon_samples: usize,
    pub(crate) command_samples: usize,
    /// The latest that a ranging pilot may arrive; 0 without remote sensors.
    pub(crate) ranging_samples: usize,
}

impl Layout {
    pub(crate) fn start_of(&self, slot: Slot) -> SampleTime {
        SampleTime(slot.0 * self.slot_samples as i64)
    }

    pub(crate) fn milliseconds(&self, samples: i64) -> f64 {
        samples as f64 * 1e3 / self.sample_rate
    }

    /// The most cells that a slot can carry.
    pub(crate) fn most_cells(&self) -> usize {
        if self.graded { Rate::HIGHEST.cells_in(self.cells) } else { self.cells }
    }

    /// How many cells' worth of bytes the beacon carries.
    pub(crate) fn beacon_length_in_cells(&self) -> f64 {
        let airtime = self.beacon_samples - self.pilot_samples();
        airtime as f64 * self.beacon_rate.value() / self.format.samples() as f64
    }

    /// K·S: the airtime of which shares are fractions.
    pub(crate) fn data_samples(&self) -> usize {
        self.cells * self.format.samples()
    }

    pub(crate) fn pilot_samples(&self) -> usize {
        self.format.burst_samples(0)
    }

    pub(crate) fn ranging_window(&self) -> usize {
        if self.ranging_samples == 0 {
            0
        } else {
            BEACON_START + self.ranging_samples + self.pilot_samples()
        }
    }

    /// Where a ranging pilot arrives if nothing delays it.
    pub(crate) fn ranging_start(&self) -> usize {
        self.slot_samples - SLOT_TAIL - self.pilot_samples() - self.ranging_samples
    }

    /// The end of the last sample that may be sent in a slot.
    pub(crate) fn usable_samples(&self) -> usize {
        self.slot_samples - SLOT_TAIL
    }

    fn samples_with_guard(&self, guard: usize) -> usize {
        let bursts = self.sensors * self.pilot_samples() + self.data_samples();
        let fixed = BEACON_START + self.beacon_samples + self.ranging_window() + SLOT_TAIL;
        fixed + bursts + (self.sensors + 1) * guard
    }

    /// The shortest slot that holds this frame.
    pub(crate) fn least_samples(&self) -> usize {
        self.samples_with_guard(LEAST_GUARD)
    }

    /// Whether the slot holds this frame with guard time to spare.
    pub(crate) fn is_roomy(&self) -> bool {
        self.samples_with_guard(ROOMY_GUARD) <= self.slot_samples
    }

    /// A round slot length, in milliseconds and in whole samples, that holds `samples`.
    pub(crate) fn slot_ms_holding(&self, samples: usize) -> f64 {
        let per_ms = self.sample_rate / 1e3;
        let halves = (2.0 * samples as f64 / per_ms).ceil();
        (halves * per_ms / 2.0 - 1e-6).ceil() / per_ms
    }

    pub(crate) fn widest_guard(&self) -> usize {
        let spare = self.slot_samples.saturating_sub(self.samples_with_guard(0));
        (spare / (self.sensors + 1)).min(MOST_GUARD)
    }

    /// The guard time that keeps two bursts apart when each may be `jitter_samples` off.
    pub(crate) fn guard_needed(jitter_samples: f64) -> usize {
        LEAST_GUARD + 2 * jitter_samples.ceil() as usize
    }

    /// ε = δ·√N / (K·S).
    pub(crate) fn epsilon(&self, jitter_samples: f64) -> f64 {
        jitter_samples * (self.sensors as f64).sqrt() / self.data_samples() as f64
    }

    /// Where `sensor`'s burst starts, when the sensors before it take `places_before` places.
    pub(crate) fn burst_start(&self, guard: usize, sensor: usize, places_before: usize) -> usize {
        let earlier =
            sensor * (self.pilot_samples() + guard) + places_before * self.format.samples();
        BEACON_START + self.beacon_samples + guard + earlier
    }
}

/// The delays between hearing a slot and acting on it.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Pipeline {
    /// How long before its time a burst must be with the device.
    pub(crate) lead_samples: usize,
    /// How long after its time a sample reaches the host.
    pub(crate) receive_samples: usize,
    /// The time allowed for computing.
    pub(crate) compute_samples: usize,
    /// After slot t is heard, slot t + this is sent.
    pub(crate) send_delay: usize,
    /// A beacon carries the grants of the slot this many after its own; 0 without remote sensors.
    pub(crate) grant_ahead: usize,
}

impl Pipeline {
    pub(crate) fn new(layout: &Layout, lead: usize, receive: usize, compute: usize) -> Self {
        let turnaround = lead + receive + compute;
        // A node's burst follows the beacon of its own slot, less its timing advance. A plain frame
        // has a short beacon, and allows for the whole of that instead.
        let plain = !(layout.graded || layout.keyed || layout.receipts);
        let early = if plain { layout.beacon_samples } else { layout.ranging_samples };
        let after_beacon = 2 * BEACON_START + early + turnaround;
        Self {
            lead_samples: lead,
            receive_samples: receive,
            compute_samples: compute,
            send_delay: 1 + turnaround.div_ceil(layout.slot_samples),
            grant_ahead: match layout.ranging_samples {
                0 => 0,
                _ => after_beacon.div_ceil(layout.slot_samples),
            },
        }
    }

    /// d: slot t is decided on what was heard in slot t − d.
    pub(crate) fn feedback_delay(&self) -> usize {
        self.send_delay + self.grant_ahead
    }

    /// The time from a slot's end until the frame that answers it must be with the device.
    pub(crate) fn budget_samples(&self, layout: &Layout) -> usize {
        (self.send_delay - 1) * layout.slot_samples - self.lead_samples
    }
}
