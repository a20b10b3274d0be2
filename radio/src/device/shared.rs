//! What the receiver and the transmitter of one radio have in common.

use super::family::Family;
use super::keeper::Keeper;
use super::{Clock, ClockKind, ReceiveCounters, Settings, TransmitCounters, argument};
use crate::mock::driver::MockDriver;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

/// One moment, on the timeline and on the device's clock.
///
/// It is renewed at every read and only differences are converted. So neither a huge epoch, nor
/// stamps off the sample grid, nor a rate that reads back slightly off can shift a sample.
#[derive(Clone, Copy, Debug)]
pub(super) struct Mapping {
    pub sample: i64,
    pub time_ns: i64,
    pub sample_ns: f64,
}

impl Mapping {
    pub fn sample_at(&self, time_ns: i64) -> i64 {
        let samples = (time_ns.saturating_sub(self.time_ns) as f64 / self.sample_ns).round();
        // Bounded so that sums of whatever a driver reports cannot overflow.
        self.sample + samples.clamp(-1e18, 1e18) as i64
    }

    pub fn time_ns_at(&self, sample: i64) -> i64 {
        self.time_ns.saturating_add(((sample - self.sample) as f64 * self.sample_ns).round() as i64)
    }
}

/// What the device may still hold of our bursts. The transmitter keeps this locked through a burst,
/// so that none stamped by an old clock slips in behind a flush.
#[derive(Debug)]
pub(super) struct Queue {
    /// The end of the last burst, on the device's clock.
    pub horizon_ns: Option<i64>,
    /// Whether the streams have (re)started since the last burst, which can leave one open.
    pub fresh: bool,
}

pub(super) struct Shared {
    pub keeper: Keeper,
    pub mock: Option<Arc<MockDriver>>,
    pub clock: Clock,
    pub sample_rate: f64,
    pub antennas: usize,
    pub family: Family,
    /// The stream argument `spp`, which no driver checks against its link.
    pub asked_packet: Option<String>,
    pub stop: Arc<AtomicBool>,
    /// `None` while the device's clock is in doubt. Nothing is sent then.
    pub mapping: Mutex<Option<Mapping>>,
    /// The end of what has been read from the device.
    pub edge: AtomicI64,
    pub queue: Mutex<Queue>,
    /// The transmitter raises this, and the receiver restarts both streams.
    pub wants_restart: AtomicBool,
    pub received: Mutex<ReceiveCounters>,
    pub transmitted: Mutex<TransmitCounters>,
}

impl Shared {
    pub fn new(
        keeper: Keeper,
        mock: Option<Arc<MockDriver>>,
        clock: Clock,
        settings: &Settings,
        family: Family,
    ) -> Self {
        Self {
            keeper,
            mock,
            clock,
            sample_rate: settings.sample_rate,
            antennas: settings.antennas,
            family,
            asked_packet: argument(&settings.rx_stream_args, "spp").map(str::to_owned),
            stop: settings.stop.clone(),
            mapping: Mutex::new(None),
            edge: AtomicI64::new(0),
            queue: Mutex::new(Queue { horizon_ns: None, fresh: true }),
            wants_restart: AtomicBool::new(false),
            received: Mutex::default(),
            transmitted: Mutex::default(),
        }
    }

    pub fn samples(&self, seconds: f64) -> i64 {
        (seconds * self.sample_rate).round() as i64
    }

    pub fn is_virtual(&self) -> bool {
        self.clock.kind() == ClockKind::Virtual
    }

    pub fn stopped(&self) -> bool {
        self.stop.load(Relaxed)
    }

    /// The host's monotonic clock, in samples. On the virtual clock the mock stands in for it.
    pub fn host_samples(&self) -> i64 {
        match &self.mock {
            Some(mock) if self.is_virtual() => mock.now(),
            _ => self.clock.host_samples(),
        }
    }
}

impl std::fmt::Debug for Shared {
    fn fmt(&self, formatter: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        formatter.debug_struct("Shared").field("clock", &self.clock).finish_non_exhaustive()
    }
}
