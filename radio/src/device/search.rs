//! Finds where a stream belongs on the timeline when its stamps no longer say.

use super::driver::Packet;
use super::shared::Mapping;

/// Packets to wait for once the backlog is gone. The promptest of them tells the time.
const LIVE_PACKETS: u32 = 4;

/// Follows packets, which are thrown away, until their stamps agree with each other and they are fresh.
#[derive(Debug, Default)]
pub(super) struct Search {
    /// Samples read since the search began.
    pub consumed: i64,
    /// Whether samples may have been lost since the last one that was placed.
    pub broken: bool,
    /// Stamps before this come from before the clock was set.
    floor_ns: Option<i64>,
    /// The last stamp, against `consumed`.
    last: Option<Mapping>,
    /// The least of host time minus `consumed`, over the packets that agree.
    delay: Option<i64>,
    /// Packets read since the driver was first found empty.
    live: Option<u32>,
    /// `consumed` when `delay` last fell by much, as it does all through a backlog.
    steady_since: i64,
}

/// What a packet whose stamp follows on from the one before has shown.
pub(super) struct Sighting {
    pub time_ns: i64,
    /// The host's time at the packet's first sample, as the promptest packet puts it.
    pub host: i64,
    /// Once the backlog is gone, for how many samples no better estimate has come.
    pub settled_for: Option<i64>,
}

impl Search {
    pub fn after_loss() -> Self {
        Self { broken: true, ..Self::default() }
    }

    /// For packets that have come since the last one that was placed, and were thrown away.
    pub fn after(consumed: i64) -> Self {
        Self { consumed, ..Self::default() }
    }

    /// Whether to read without waiting, to learn if there is a backlog.
    pub fn draining(&self) -> bool {
        self.delay.is_some() && self.live.is_none()
    }

    pub fn expect_step_to(&mut self, floor_ns: i64) {
        (self.floor_ns, self.last) = (Some(floor_ns), None);
    }

    pub fn found_empty(&mut self) {
        self.live = Some(0);
    }

    pub fn observe(&mut self, packet: Packet, host: i64, sample_ns: f64) -> Option<Sighting> {
        let sample = self.consumed;
        self.consumed += packet.length as i64;
        let time_ns = packet.time_ns.filter(|&ns| self.floor_ns.is_none_or(|floor| ns >= floor))?;
        let previous = self.last.replace(Mapping { sample, time_ns, sample_ns })?;
        if previous.sample_at(time_ns) != sample {
            (self.broken, self.delay, self.live) = (true, None, None);
            return None;
        }
        let delay = (host - self.consumed).min(self.delay.unwrap_or(i64::MAX));
        if self.delay.is_none_or(|before| before - delay > packet.length as i64 / 2) {
            self.steady_since = self.consumed;
        }
        self.delay = Some(delay);
        self.live = self.live.map(|count| count + 1);
        let settled_for =
            (self.live >= Some(LIVE_PACKETS)).then_some(self.consumed - self.steady_since);
        Some(Sighting { time_ns, host: sample + delay, settled_for })
    }
}
