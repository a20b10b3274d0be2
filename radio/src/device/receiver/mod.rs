//! Turns a driver's packets into one gapless timeline.

mod recovery;

use super::clock::Anchor;
use super::driver::{Direction, DriverError, Packet};
use super::search::Search;
use super::shared::{Mapping, Shared};
use super::{DeviceError, SampleTime, lock};
use crate::Complex32;
use crate::antennas::parts_mut;
use serde::Serialize;
use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

const READ_TIMEOUT_S: f64 = 0.04;
/// The streams restart after this long without usable samples. An X3xx pauses 50 ms by itself.
const WATCHDOG_S: f64 = 0.2;
/// Real hardware, and a network before it, may take this long to deliver its first samples.
const START_UP_S: f64 = 1.0;
/// The streams also restart after this many errors, which need take no time.
const WATCHDOG_ERRORS: u32 = 200;
/// A restart has worked once samples have flowed for this long.
const RECOVERED_S: f64 = 0.1;
/// How long samples without stamps are taken to follow on.
const UNSTAMPED_S: f64 = 1.0;
/// How far the host's idea of the device's time may be off, on the real and the virtual clock.
const SLACK_S: (f64, f64) = (5e-3, 1e-4);
/// On the real clock, the host's estimate must stand for this long before it overrules the stamps.
const STEADY_S: f64 = 0.04;
/// A packet that lies up to this many behind the newest was overtaken or repeated.
const STALE_PACKETS: i64 = 4;

/// Where a buffer lies on the timeline, and what is missing from it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reception {
    /// The time of the first sample.
    pub start: SampleTime,
    /// How many samples are zeros that stand in for lost ones.
    pub lost_samples: usize,
    /// The smallest part of the buffer that holds them all.
    pub lost: Option<Range<usize>>,
}

/// What the receiver has hidden so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct ReceiveCounters {
    /// Runs of lost samples.
    pub gaps: u64,
    /// Samples replaced by zeros.
    pub lost_samples: u64,
    /// Times that the device's clock was stepped, reset or rescaled.
    pub time_jumps: u64,
    /// Times that the streams were restarted.
    pub restarts: u64,
}

/// The receiving half of a radio.
#[derive(Debug)]
pub struct Receiver {
    pub(super) shared: Arc<Shared>,
    /// The last packet, on each channel.
    packets: Vec<Vec<Complex32>>,
    packet_samples: usize,
    /// Still to hand out: these zeros, then this part of `packets`.
    zeros: usize,
    held: Range<usize>,
    handed_out: i64,
    /// The timeline's end, with what is still to hand out.
    edge: i64,
    /// How far into a packet a short read has left the driver.
    phase: usize,
    /// The last good stamp.
    mapping: Option<Mapping>,
    anchor: Anchor,
    search: Option<Search>,
    /// Samples without a stamp are taken to follow on up to here.
    trusted_until: i64,
    /// Samples in the stale packets that have come since the last one that was placed.
    stale: i64,
    /// Whether the next jump of the clock is one that we caused, to get rid of queued bursts.
    flushing: bool,
    /// Restarts in a row, and the host's time at the first.
    failed_restarts: Option<(u32, i64)>,
    /// The timeline's end at which they count as having worked.
    recovered_at: i64,
}

impl Receiver {
    pub(super) fn new(shared: Arc<Shared>, packet_samples: usize) -> Self {
        Self {
            packets: vec![vec![Complex32::ZERO; packet_samples]; shared.antennas],
            packet_samples,
            shared,
            zeros: 0,
            held: 0..0,
            handed_out: 0,
            edge: 0,
            phase: 0,
            mapping: None,
            anchor: Anchor::default(),
            search: Some(Search::after_loss()),
            trusted_until: 0,
            stale: 0,
            flushing: false,
            failed_restarts: None,
            recovered_at: 0,
        }
    }

    /// Fills `buffer` with the next samples of a timeline that starts at 0 and never skips.
    ///
    /// Lost samples become zeros. If the device's clock jumps, the host's clock tells how much time
    /// has passed. A silent device is restarted, and is an error if that does not help.
    pub fn receive(&mut self, buffer: &mut [Complex32]) -> Result<Reception, DeviceError> {
        self.receive_on(&mut [buffer])
    }

    /// [`receive`](Self::receive) with a buffer for each antenna, all on one timeline.
    ///
    /// They are filled as far as the shortest goes. One for which there is no antenna gets zeros.
    pub fn receive_on(
        &mut self,
        buffers: &mut [impl AsMut<[Complex32]>],
    ) -> Result<Reception, DeviceError> {
        let length = buffers.iter_mut().map(|buffer| buffer.as_mut().len()).min().unwrap_or(0);
        self.hand_out(length, buffers)
    }

    /// Passes over the next `samples` of the timeline. A mock is spared making them.
    pub fn skip(&mut self, samples: usize) -> Result<Reception, DeviceError> {
        self.hand_out(samples, &mut [[]; 0])
    }

    fn hand_out(
        &mut self,
        length: usize,
        buffers: &mut [impl AsMut<[Complex32]>],
    ) -> Result<Reception, DeviceError> {
        if self.shared.wants_restart.swap(false, Relaxed) {
            tracing::warn!("the radio takes no bursts; restarting its streams");
            self.try_restart("stopped taking bursts")?;
        }
        let mut reception =
            Reception { start: SampleTime(self.handed_out), lost_samples: 0, lost: None };
        if let Some(mock) = &self.shared.mock {
            mock.expect_reads(
                length.saturating_sub(self.zeros + self.held.len()),
                !buffers.is_empty(),
            );
        }
        let mut filled = 0;
        while filled < length {
            if self.held.is_empty() {
                self.fetch()?;
            }
            let count =
                (length - filled).min(if self.zeros > 0 { self.zeros } else { self.held.len() });
            for (antenna, buffer) in buffers.iter_mut().enumerate() {
                let part = &mut buffer.as_mut()[filled..filled + count];
                match self.packets.get(antenna).filter(|_| self.zeros == 0) {
                    Some(packet) => part.copy_from_slice(&packet[self.held.start..][..count]),
                    None => part.fill(Complex32::ZERO),
                }
            }
            if self.zeros > 0 {
                self.zeros -= count;
                reception.lost_samples += count;
                reception.lost.get_or_insert(filled..filled).end = filled + count;
            } else {
                self.held.start += count;
            }
            filled += count;
            self.handed_out += count as i64;
        }
        self.shared.clock.reach(self.handed_out);
        Ok(reception)
    }

    /// Restarts both streams, which can revive a transmitter that accepts bursts and sends nothing.
    /// The timeline goes on, with a gap.
    pub fn restart(&mut self) -> Result<(), DeviceError> {
        self.restart_streams().map_err(DeviceError::from_driver("restart its streams"))
    }

    /// What has been hidden so far.
    pub fn counters(&self) -> ReceiveCounters {
        *lock(&self.shared.received)
    }

    /// Reads until a packet has its place on the timeline. This is also the watchdog.
    fn fetch(&mut self) -> Result<(), DeviceError> {
        let timeout_s =
            READ_TIMEOUT_S.max(2.0 * self.packet_samples as f64 / self.shared.sample_rate);
        let starting = self.mapping.is_none() && self.shared.mock.is_none();
        let patience_s = if starting { START_UP_S } else { WATCHDOG_S };
        let patience = self.shared.samples(patience_s).max(20 * self.packet_samples as i64);
        let (mut since, mut errors) = (None, 0);
        loop {
            let draining = self.search.as_ref().is_some_and(Search::draining);
            let asked = draining.then(|| self.shared.host_samples());
            let cause =
                match self.read(Duration::from_secs_f64(if draining { 0.0 } else { timeout_s })) {
                    Ok(packet) => {
                        // Some drivers wait for a packet however short the timeout.
                        if let Some((asked, search)) = asked.zip(self.search.as_mut())
                            && self.shared.host_samples() - asked > packet.length as i64 / 2
                        {
                            search.found_empty();
                        }
                        if self.place(packet) {
                            return Ok(());
                        }
                        None
                    }
                    Err(error @ (DriverError::Lost(_) | DriverError::Stopped)) => {
                        return Err(DeviceError::from_driver("go on")(error));
                    }
                    Err(error) => {
                        errors += u32::from(error != DriverError::Timeout);
                        self.note_failure(&error, draining);
                        Some(error)
                    }
                };
            if self.shared.stopped() {
                return Err(DeviceError::Stopped);
            }
            let host = self.shared.host_samples();
            if host - *since.get_or_insert(host) >= patience || errors >= WATCHDOG_ERRORS {
                self.revive(cause)?;
                (since, errors) = (None, 0);
            }
        }
    }

    fn read(&mut self, timeout: Duration) -> Result<Packet, DriverError> {
        let wanted = self.packet_samples - self.phase;
        let buffers = &mut parts_mut(&mut self.packets, 0..wanted);
        let packet = self
            .shared
            .keeper
            .stream(Direction::Receive, |driver| driver.read(buffers, timeout))?;
        if packet.length == 0 || packet.length > wanted {
            return Err(DriverError::Failed(format!(
                "a read of {wanted} samples gave {}",
                packet.length
            )));
        }
        // A read that straddles two such packets can hide a gap between them.
        if self.shared.family.packet == Some(self.packet_samples) {
            self.phase = (self.phase + packet.length) % self.packet_samples;
        }
        Ok(packet)
    }

    fn note_failure(&mut self, error: &DriverError, draining: bool) {
        match (error, &mut self.search) {
            (DriverError::Timeout, Some(search)) if draining => search.found_empty(),
            // Unheard, the device's clock could be doing anything.
            (DriverError::Timeout, _) => *lock(&self.shared.mapping) = None,
            (_, search) => {
                self.trusted_until = 0;
                if let Some(search) = search {
                    search.broken = true;
                }
                if matches!(error, DriverError::Failed(_)) && !self.shared.is_virtual() {
                    std::thread::sleep(Duration::from_millis(1));
                }
            }
        }
    }

    /// The continuity check. Returns whether the packet is now on the timeline.
    fn place(&mut self, packet: Packet) -> bool {
        let host = self.shared.host_samples();
        let start = match (self.mapping, packet.time_ns) {
            _ if self.search.is_some() => self.locate(packet, host),
            (Some(mapping), Some(time_ns)) => {
                let start = mapping.sample_at(time_ns);
                let oldest = self.edge - STALE_PACKETS * self.packet_samples as i64;
                if (oldest..=self.edge - packet.length as i64).contains(&start) {
                    self.stale += packet.length as i64;
                    return false;
                }
                // Samples cannot be lost faster than time passes: beyond that, the clock was stepped.
                let latest = self.anchor.timeline(host) + self.slack() - packet.length as i64;
                let plausible = start == self.edge || (self.edge..=latest).contains(&start);
                if !plausible {
                    *lock(&self.shared.mapping) = None;
                    self.search = Some(Search::after(self.stale));
                    return self.place(packet);
                }
                Some(start)
            }
            _ => (self.edge < self.trusted_until).then_some(self.edge),
        };
        start.inspect(|&start| self.accept(packet, start, host)).is_some()
    }

    fn slack(&self) -> i64 {
        self.shared.samples(if self.shared.is_virtual() { SLACK_S.1 } else { SLACK_S.0 })
    }

    /// One step of the search. Returns the packet's start once that is known.
    fn locate(&mut self, packet: Packet, host: i64) -> Option<i64> {
        let search = self.search.as_mut()?;
        let following_on = self.edge + search.consumed;
        let sighting = search.observe(packet, host, 1e9 / self.shared.sample_rate)?;
        let unbroken = !search.broken;
        let steady = if self.shared.is_virtual() { 0 } else { self.shared.samples(STEADY_S) };
        let start = match self.mapping {
            None => sighting.settled_for.map(|_| 0)?,
            Some(old) => {
                let estimate = self.anchor.timeline(sighting.host);
                let by_old_clock = old.sample_at(sighting.time_ns);
                let fits =
                    |start: i64| start >= self.edge && (start - estimate).abs() <= self.slack();
                let start = if fits(by_old_clock) {
                    by_old_clock
                } else if unbroken && fits(following_on) {
                    following_on
                } else {
                    sighting.settled_for.filter(|samples| *samples >= steady)?;
                    estimate.max(following_on)
                };
                if !std::mem::take(&mut self.flushing) && by_old_clock != start {
                    lock(&self.shared.received).time_jumps += 1;
                    let jump_s = (by_old_clock - start) as f64 / self.shared.sample_rate;
                    tracing::warn!("the radio's clock jumped by {jump_s:.6} s");
                }
                if by_old_clock < start && self.flush(sighting.time_ns) {
                    self.flushing = true;
                    return None;
                }
                start
            }
        };
        self.search = None;
        if self.mapping.is_none() {
            self.anchor = Anchor::new(start, sighting.host);
        }
        self.recovered_at = start + self.shared.samples(RECOVERED_S);
        if let Some(mock) = &self.shared.mock {
            mock.note_timeline(start, sighting.time_ns);
        }
        Some(start)
    }

    fn accept(&mut self, packet: Packet, start: i64, host: i64) {
        self.zeros = (start - self.edge) as usize;
        if self.zeros > 0 {
            self.count_gap();
        }
        self.stale = 0;
        self.held = 0..packet.length;
        self.edge = start + packet.length as i64;
        self.shared.edge.store(self.edge, Relaxed);
        self.anchor.observe(self.edge, packet.length, host);
        self.shared.clock.follow(&self.anchor);
        if let Some(time_ns) = packet.time_ns {
            self.mapping =
                Some(Mapping { sample: start, time_ns, sample_ns: 1e9 / self.shared.sample_rate });
            *lock(&self.shared.mapping) = self.mapping;
            self.trusted_until = self.edge + self.shared.samples(UNSTAMPED_S);
        }
        if self.edge >= self.recovered_at {
            self.failed_restarts = None;
        }
    }

    /// Warns of the first gap, and then whenever the loss has grown tenfold.
    fn count_gap(&self) {
        let mut counters = lock(&self.shared.received);
        let before = counters.lost_samples;
        counters.gaps += 1;
        counters.lost_samples += self.zeros as u64;
        let lost = counters.lost_samples;
        if lost.checked_ilog10() > before.checked_ilog10() {
            let ms = 1e3 * lost as f64 / self.shared.sample_rate;
            tracing::warn!("the radio has lost {lost} received samples so far ({ms:.1} ms)");
        }
    }
}
