//! Timed bursts: sent at their stamp or not at all, and always closed.

use super::driver::{Direction, DriverError};
use super::shared::{Mapping, Shared};
use super::{DeviceError, SampleTime, lock};
use crate::Complex32;
use crate::antennas::parts;
use crate::phy::MAX_ANTENNAS;
use serde::Serialize;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Zeros at each end of a burst. They flush the filters, and are what a Lime holds afterwards.
const PADDING: i64 = 16;
/// Some drivers wrap round at full scale.
const FULL_SCALE: f32 = 0.999;
/// A burst closer than this to the present cannot reach a real device in time.
const MIN_LEAD_S: f64 = 100e-6;
/// A burst further ahead than this would block everything behind it.
const HORIZON_S: f64 = 1.0;
const WRITE_TIMEOUT: Duration = Duration::from_millis(5);
/// Writes in a row that may accept nothing, where waiting takes no time or the burst is being closed.
const ATTEMPTS: u32 = 4;
/// The streams are restarted when every burst has failed for each of these times.
const RESTARTS_AT_S: [f64; 3] = [0.2, 0.7, 1.4];
/// The transmitter gives up when every burst has failed for this long, and a restart was in vain.
const GIVE_UP_S: f64 = 2.0;
const MAX_EVENTS_PER_BURST: usize = 256;

/// What became of a burst.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Submitted {
    /// The driver took all of it. Only hearing it proves that it went out.
    Sent,
    /// Nothing was sent: the burst was too close to the present, overlapped the one before or was
    /// over a second ahead, or the device's clock is not known just now.
    Late,
    /// A driver fault cut it short. The part that was taken keeps its time.
    Failed,
}

/// The device's transmit reports, and the bursts that the host gave up on.
///
/// Drivers differ: UHD reports each late packet and Lime merges them; Lime acknowledges nothing,
/// and reports an underflow whenever it has been idle for 100 ms.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct TransmitCounters {
    /// Reports of samples that reached the device after their time.
    pub late: u64,
    /// Reports that the device ran out of samples.
    pub underflows: u64,
    /// Any other error reports.
    pub errors: u64,
    /// Bursts that the device acknowledged.
    pub acks: u64,
    /// Bursts that ended as [`Submitted::Late`].
    pub dropped: u64,
    /// Bursts that ended as [`Submitted::Failed`].
    pub failed: u64,
}

/// The transmitting half of a radio. Dropping it, in a panic too, closes the last burst.
#[derive(Debug)]
pub struct Transmitter {
    pub(super) shared: Arc<Shared>,
    /// The burst in hand, on each channel.
    padded: Vec<Vec<Complex32>>,
    /// The end of what the driver has taken.
    end: i64,
    /// If the last burst still lacks its end mark, its start and the mapping that it was stamped with.
    unclosed: Option<(i64, Mapping)>,
    /// The first of the bursts that have failed in a row, and the restarts asked for since.
    failing: Option<(i64, usize)>,
    has_status: bool,
    last_report: Option<DriverError>,
}

impl Transmitter {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            padded: (0..shared.antennas)
                .map(|_| Vec::with_capacity(shared.samples(0.05) as usize))
                .collect(),
            shared,
            end: 0,
            unclosed: None,
            failing: None,
            has_status: true,
            last_report: None,
        }
    }

    /// Sends `samples` as one burst whose first sample leaves at `at`. I and Q are clipped below 1.
    ///
    /// Bursts must come in order, at least 64 samples apart. Until the receiver has been read, the
    /// device's clock is unknown and every burst is late. An error means that the radio is unusable.
    pub fn transmit(
        &mut self,
        at: SampleTime,
        samples: &[Complex32],
    ) -> Result<Submitted, DeviceError> {
        self.transmit_on(at, &[samples])
    }

    /// [`transmit`](Self::transmit) with samples for each antenna. One that has none, or fewer, sends zeros.
    pub fn transmit_on(
        &mut self,
        at: SampleTime,
        samples: &[impl AsRef<[Complex32]>],
    ) -> Result<Submitted, DeviceError> {
        let samples: [_; MAX_ANTENNAS] =
            std::array::from_fn(|antenna| samples.get(antenna).map_or(&[][..], AsRef::as_ref));
        let samples = &samples[..self.shared.antennas];
        let outcome = self.submit(at.0, samples);
        self.poll_status();
        match outcome {
            Ok(true) => {
                self.failing = None;
                Ok(Submitted::Sent)
            }
            Ok(false) => {
                lock(&self.shared.transmitted).dropped += 1;
                Ok(Submitted::Late)
            }
            Err(cause @ (DriverError::Lost(_) | DriverError::Stopped)) => {
                Err(DeviceError::from_driver("go on")(cause))
            }
            Err(cause) => {
                let refused = cause == DriverError::Late && self.end == at.0 - PADDING;
                let mut counters = lock(&self.shared.transmitted);
                *(if refused { &mut counters.dropped } else { &mut counters.failed }) += 1;
                let (since, restarts) = self.failing.get_or_insert((at.0, 0));
                let failing_s = (at.0 - *since) as f64 / self.shared.sample_rate;
                if failing_s < GIVE_UP_S || *restarts == 0 {
                    if RESTARTS_AT_S.get(*restarts).is_some_and(|due_s| failing_s >= *due_s) {
                        *restarts += 1;
                        self.shared.wants_restart.store(true, Relaxed);
                    }
                    return Ok(if refused { Submitted::Late } else { Submitted::Failed });
                }
                Err(DeviceError::Failed(format!(
                    "the radio has taken no whole burst for {GIVE_UP_S} s, and restarts of its \
                     streams did not help: {cause}. Check its cable or network link; then \
                     power-cycle it, or try a lower sample rate"
                )))
            }
        }
    }

    /// The counts as of the last burst.
    pub fn counters(&self) -> TransmitCounters {
        *lock(&self.shared.transmitted)
    }

    /// Tells a mock when slot 0 starts: its faults, jammers and links count from there.
    /// Does nothing on hardware or on a node's radio.
    pub fn mark_origin(&mut self, at: SampleTime) {
        if let Some(mock) = &self.shared.mock {
            mock.mark_origin(at.0.clamp(-1 << 58, 1 << 58));
        }
    }

    /// Returns whether the burst was in time.
    fn submit(&mut self, at: i64, samples: &[&[Complex32]]) -> Result<bool, DriverError> {
        let shared = self.shared.clone();
        // The receiver holds the queue through a restart, which can take seconds.
        if lock(&shared.mapping).is_none() {
            return Ok(false);
        }
        let mut queue = lock(&shared.queue);
        let Some(mapping) = *lock(&shared.mapping) else { return Ok(false) };
        let lead = if shared.is_virtual() { 0 } else { shared.samples(MIN_LEAD_S) };
        let now = (shared.clock.now().0 + lead).max(shared.edge.load(Relaxed));
        let earliest = now.max(self.end + 8);
        if at < earliest + PADDING || at > now + shared.samples(HORIZON_S) {
            return Ok(false);
        }
        let start = at - PADDING;
        // While a burst is open a B2xx ignores stamps, and a Lime glues its remains to the next one.
        if queue.fresh {
            self.unclosed = None;
            // The driver's padding must end before the burst. One that pads also closes by itself.
            let latest = start - shared.family.own_padding as i64;
            if latest >= earliest {
                self.close(0, mapping.time_ns_at(latest - 8 - (latest - earliest) / 8))?;
            }
        } else if let Some((begun, _)) = self.unclosed {
            self.close(self.end - begun, mapping.time_ns_at(self.end))?;
        }
        queue.fresh = false;

        self.pad(samples);
        queue.horizon_ns = Some(mapping.time_ns_at(start + self.padded[0].len() as i64));
        (self.end, self.unclosed) = (start, Some((start, mapping)));
        let written = self.write(start, mapping);
        match written {
            Ok(()) => self.unclosed = None,
            // The driver has refused the stamp, and holds nothing of the burst.
            Err(DriverError::Late) if self.end == start => self.unclosed = None,
            // If this fails too, it is tried again before the next burst.
            Err(_) => drop(self.close(self.end - start, mapping.time_ns_at(self.end))),
        }
        written.map(|()| true)
    }

    fn pad(&mut self, antennas: &[&[Complex32]]) {
        let clip = |x: f32| if x.is_nan() { 0.0 } else { x.clamp(-FULL_SCALE, FULL_SCALE) };
        // Zeros that the driver will add anyway are left out, so that its own end where ours would.
        let family = &self.shared.family;
        let needed = |samples: &&[Complex32]| {
            let last = samples.iter().rev().take(family.own_padding);
            samples.len() - last.take_while(|x| **x == Complex32::ZERO).count()
        };
        let longest = antennas.iter().map(needed).max().unwrap_or(0);
        let length = family.burst_length((longest + 2 * PADDING as usize).next_multiple_of(4));
        for (padded, samples) in self.padded.iter_mut().zip(antennas) {
            padded.clear();
            padded.resize(PADDING as usize, Complex32::ZERO);
            padded.extend(
                samples.iter().take(longest).map(|x| Complex32::new(clip(x.re), clip(x.im))),
            );
            padded.resize(length, Complex32::ZERO);
        }
    }

    /// Stamps every remainder and offers it the end mark, since any write may turn out to be the last.
    fn write(&mut self, start: i64, mapping: Mapping) -> Result<(), DriverError> {
        let mut stalls = 0;
        loop {
            let rest = (self.end - start) as usize..self.padded[0].len();
            if rest.is_empty() {
                return Ok(());
            }
            match self.offer(
                &parts(&self.padded, rest.clone()),
                mapping.time_ns_at(self.end),
                WRITE_TIMEOUT,
            ) {
                Ok(0) | Err(DriverError::Timeout) => {
                    stalls += 1;
                    // A device with a full buffer takes more once it starts to play.
                    let hopeless = if self.shared.is_virtual() {
                        stalls >= ATTEMPTS
                    } else {
                        self.shared.clock.now().0 >= self.end
                    };
                    if hopeless || self.shared.stopped() {
                        return Err(DriverError::Timeout);
                    }
                }
                Ok(accepted) => {
                    self.end += accepted.min(rest.len()) as i64;
                    stalls = 0;
                }
                Err(error) => return Err(error),
            }
        }
    }

    fn offer(
        &self,
        samples: &[&[Complex32]],
        time_ns: i64,
        timeout: Duration,
    ) -> Result<usize, DriverError> {
        let keeper = &self.shared.keeper;
        keeper.stream(Direction::Transmit, |driver| {
            driver.write(samples, Some(time_ns), true, timeout)
        })
    }

    /// Ends a burst of `taken` samples with as few zeros as the radio allows: an empty write does not
    /// end it, and a long one is likelier to be split.
    fn close(&mut self, taken: i64, time_ns: i64) -> Result<(), DriverError> {
        const ZEROS: [Complex32; PADDING as usize] = [Complex32::ZERO; _];
        let count = self.shared.family.burst_length(taken as usize + 1) - taken as usize;
        let mut done = 0;
        for _ in 0..ATTEMPTS {
            let time_ns = time_ns + (done as f64 * 1e9 / self.shared.sample_rate) as i64;
            let zeros = [&ZEROS[done..count]; MAX_ANTENNAS];
            match self.offer(&zeros[..self.shared.antennas], time_ns, WRITE_TIMEOUT / ATTEMPTS) {
                Err(DriverError::Timeout) => {}
                Ok(accepted) if done + accepted < count => done += accepted,
                // A Lime refuses a stamp from before its clock was reset, and then holds nothing.
                Ok(_) | Err(DriverError::Late) => {
                    self.unclosed = None;
                    return Ok(());
                }
                Err(error) => return Err(error),
            }
        }
        Err(DriverError::Timeout)
    }

    fn poll_status(&mut self) {
        if !self.has_status || lock(&self.shared.mapping).is_none() {
            return;
        }
        for _ in 0..MAX_EVENTS_PER_BURST {
            let report = self.shared.keeper.stream(Direction::Transmit, |driver| driver.status());
            if self.shared.family.repeats_reports
                && std::mem::replace(&mut self.last_report, report.clone().err())
                    == self.last_report
            {
                return;
            }
            match report {
                Ok(()) => lock(&self.shared.transmitted).acks += 1,
                Err(DriverError::Timeout | DriverError::Lost(_) | DriverError::Stopped) => return,
                Err(DriverError::Late) => lock(&self.shared.transmitted).late += 1,
                Err(DriverError::Underflow) => lock(&self.shared.transmitted).underflows += 1,
                Err(DriverError::NotSupported) => {
                    self.has_status = false;
                    return;
                }
                Err(_) => {
                    lock(&self.shared.transmitted).errors += 1;
                    return;
                }
            }
        }
    }
}

impl Drop for Transmitter {
    fn drop(&mut self) {
        if let Some((begun, stamped_with)) = self.unclosed {
            let mapping = lock(&self.shared.mapping).unwrap_or(stamped_with);
            if let Err(cause) = self.close(self.end - begun, mapping.time_ns_at(self.end)) {
                tracing::warn!("the last burst could not be closed: {cause}");
            }
        }
        // A Lime that is stopped in mid-burst can hold its last sample as a carrier.
        let remaining_s = (self.end - self.shared.clock.now().0) as f64 / self.shared.sample_rate;
        if !self.shared.is_virtual() && remaining_s > 0.0 {
            std::thread::sleep(Duration::from_secs_f64(remaining_s.min(HORIZON_S)));
        }
    }
}
