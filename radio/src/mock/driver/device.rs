//! A running mock device: its time, its clock and its streams. Times are the radio's true samples.

use super::device_clock::DeviceClock;
use super::receive::ReceiveState;
use super::schedule::Schedule;
use super::transmit::TransmitState;
use crate::Complex32;
use crate::device::driver::{Direction, DriverError, DriverResult};
use crate::device::{ClockKind, lock};
use crate::mock::distortion::Distortion;
use crate::mock::port::{Order, Port};
use crate::mock::profile::{Gateware, Habits};
use crate::mock::{FaultKind, MockSpec, Profile, derive_seed};
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Duration;

/// The clock of a device that was set from GPS. A double cannot hold it to the nanosecond.
const UNIX_EPOCH_NS: i64 = 1_700_000_000_123_456_789;

/// How often in a row a read lets time stand still, about 5 s. Giving up at once would let a slow
/// neighbour change the course of a run.
const MAX_PAUSES: usize = 100;

pub(super) struct Device {
    port: Box<dyn Port>,
    pub profile: Profile,
    pub habits: Habits,
    stop: Arc<AtomicBool>,
    virtual_now: AtomicI64,
    /// The host does nothing but read until then, so the air need not stop for each packet.
    reading_until: AtomicI64,
    state: Mutex<State>,
}

pub(super) struct State {
    pub schedule: Schedule,
    pub clock: DeviceClock,
    pub receive: ReceiveState,
    pub transmit: TransmitState,
    timeline_start: Option<i64>,
    /// An origin on the host's timeline that waits for `timeline_start`.
    pending_origin: Option<i64>,
}

impl Device {
    pub fn new(
        port: Box<dyn Port>,
        spec: &MockSpec,
        antennas: usize,
        stop: Arc<AtomicBool>,
    ) -> Self {
        let terms = port.terms();
        let seed = |purpose| derive_seed(terms.seed, purpose, 0);
        let has = |kind| spec.faults.iter().any(|fault| fault.kind == kind);
        // Up to an hour since power-on, on a grid finer than the samples'.
        let uptime_ns = 5 * (seed("epoch") % 720_000_000_000) as i64;
        let epoch_ns = if has(FaultKind::TimeRescale) { UNIX_EPOCH_NS } else { uptime_ns };
        let mut habits = spec.profile.habits(terms.sample_rate);
        habits.packet /= spec.profile.channels_in_packet(antennas);
        let state = State {
            schedule: Schedule::new(
                &spec.faults,
                terms.sample_rate,
                terms.joined_at,
                habits.packet,
            ),
            clock: DeviceClock::new(terms.sample_rate, terms.joined_at, epoch_ns),
            receive: ReceiveState::new(seed("receive")),
            transmit: TransmitState::new(
                seed("transmit"),
                ["distortion", "second distortion"]
                    .map(|purpose| Distortion::new(habits.flaws, terms.sample_rate, seed(purpose))),
            ),
            timeline_start: None,
            pending_origin: None,
        };
        let virtual_now = AtomicI64::new(terms.joined_at);
        let (reading_until, state) = (AtomicI64::new(0), Mutex::new(state));
        Self { port, profile: spec.profile, habits, stop, virtual_now, reading_until, state }
    }

    pub fn sample_rate(&self) -> f64 {
        self.port.terms().sample_rate
    }

    pub fn samples(&self, duration: Duration) -> i64 {
        (duration.as_secs_f64().min(1e6) * self.sample_rate()) as i64
    }

    pub fn is_real(&self) -> bool {
        self.port.terms().clock == ClockKind::Real
    }

    fn crystal_rate(&self) -> f64 {
        self.sample_rate() * self.port.terms().speed
    }

    pub fn now(&self) -> i64 {
        if self.is_real() {
            (self.port.started().elapsed().as_secs_f64() * self.crystal_rate()) as i64
        } else {
            self.virtual_now.load(Relaxed)
        }
    }

    /// Waits for `until`, and fills `out` from `from` on. A timeout means that time stands still.
    pub fn listen(&self, until: i64, from: i64, out: &mut [&mut [Complex32]]) -> DriverResult<()> {
        let ahead = until - self.now();
        if self.is_real() && ahead > 0 {
            std::thread::sleep(Duration::from_secs_f64((ahead + 1) as f64 / self.crystal_rate()));
        }
        let turn = until.max(self.reading_until.load(Relaxed));
        for _ in 0..MAX_PAUSES {
            match self.port.listen(turn, from, out).map_err(failed)? {
                Some(now) => {
                    self.virtual_now.fetch_max(if now > turn { now } else { until }, Relaxed);
                    return Ok(());
                }
                None if self.stop.load(Relaxed) => break,
                None => {}
            }
        }
        Err(DriverError::Timeout)
    }

    /// Learns that the host will read this many samples before it does anything else.
    pub fn expect_reads(&self, samples: usize, wanted: bool) {
        let until = self.state().receive.expect_reads(samples, wanted, self.habits.packet);
        if !self.is_real() {
            self.reading_until.store(until, Relaxed);
        }
    }

    pub fn order(&self, order: Order) -> DriverResult<()> {
        self.port.order(order).map_err(failed)
    }

    pub fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.state)
    }

    /// Begins a call: applies what has happened to the device by now, and returns now.
    pub fn enter(&self) -> DriverResult<(MutexGuard<'_, State>, i64)> {
        while self.state().schedule.is_active(FaultKind::HungDriver, self.now()) {
            if !self.is_real() {
                return Err(DriverError::Failed("the driver hangs".to_owned()));
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        let mut state = self.state();
        let now = self.now();
        if state.schedule.is_active(FaultKind::Unplugged, now) {
            return Err(DriverError::Failed("the device is unplugged".to_owned()));
        }
        if state.schedule.fire(FaultKind::BadCalibration, now).is_some() {
            tracing::error!("mock driver: the transmit calibration failed");
        }
        for kind in [FaultKind::TimeReset, FaultKind::TimeStep, FaultKind::TimeRescale] {
            let Some((fault, _)) = state.schedule.fire(kind, now) else { continue };
            let time_ns = state.clock.stamp(now);
            let new_ns = match kind {
                FaultKind::TimeStep => {
                    time_ns.saturating_add((fault.step_ms.unwrap_or(1000.0) * 1e6) as i64)
                }
                FaultKind::TimeRescale => (time_ns as f64 * fault.factor.unwrap_or(0.5)) as i64,
                _ => 0,
            };
            self.step_clock(&mut state, now, new_ns)?;
        }
        Ok((state, now))
    }

    fn enter_control(&self) -> DriverResult<(MutexGuard<'_, State>, i64)> {
        let (state, now) = self.enter()?;
        if state.schedule.is_active(FaultKind::ControlError, now) {
            return Err(DriverError::Failed("a control packet went unanswered".to_owned()));
        }
        Ok((state, now))
    }

    /// Queued bursts keep their stamps, so they move in true time.
    fn step_clock(&self, state: &mut State, now: i64, time_ns: i64) -> DriverResult<()> {
        let old_ns = state.clock.stamp(now);
        state.clock.set(now, time_ns);
        let by = state.clock.sample_at(old_ns) - now;
        state.transmit.shift(now, by);
        self.order(Order::Shift(now + self.habits.delay, by))
    }

    /// On Lime this is cosmetic: the stamps ignore it.
    pub fn set_time(&self, time_ns: i64) -> DriverResult<()> {
        let (mut state, now) = self.enter_control()?;
        if self.profile.gateware() == Gateware::Lime {
            Ok(())
        } else {
            self.step_clock(&mut state, now, time_ns)
        }
    }

    /// A Lime's clock moves a packet at a time.
    #[cfg(feature = "soapy")]
    pub fn time_ns(&self) -> DriverResult<i64> {
        let (state, now) = self.enter_control()?;
        let lag = if self.profile.gateware() == Gateware::Lime {
            now % self.habits.packet as i64
        } else {
            0
        };
        Ok(state.clock.stamp(now - lag))
    }

    pub fn set_active(&self, direction: Direction, active: bool) -> DriverResult<()> {
        let (mut state, now) = self.enter_control()?;
        let lime = self.profile.gateware() == Gateware::Lime;
        if lime && active && !state.receive.active && !state.transmit.active {
            state.clock.set(now, 0);
        }
        match direction {
            Direction::Receive => state.receive.set_active(active, now),
            Direction::Transmit if active => {
                let left_open = state.schedule.is_active(FaultKind::OpenBurst, now);
                state.transmit.activate(now, left_open);
            }
            Direction::Transmit => {
                state.transmit.active = false;
                // The others do nothing here, so their queue and their troubles survive.
                if lime {
                    self.reset_transmitter(&mut state, now)?;
                }
            }
        }
        Ok(())
    }

    #[cfg(feature = "soapy")]
    pub fn start_receiving_at(&self, time_ns: i64) -> DriverResult<()> {
        let (mut state, now) = self.enter_control()?;
        let start = state.clock.sample_at(time_ns).max(now);
        state.receive.set_active(true, start);
        Ok(())
    }

    /// Closing a stream cannot fail, but on a device that does not answer it does nothing.
    pub fn close_transmitter(&self) {
        if let Ok((mut state, now)) = self.enter_control() {
            let _ = self.reset_transmitter(&mut state, now);
        }
    }

    fn reset_transmitter(&self, state: &mut State, now: i64) -> DriverResult<()> {
        state.schedule.cure_transmitter(now);
        state.transmit.flush();
        self.order(Order::Cut(now + self.habits.delay))
    }

    pub fn note_timeline(&self, sample: i64, time_ns: i64) {
        let mut state = self.state();
        let start =
            state.receive.sample_stamped(time_ns).unwrap_or_else(|| state.clock.sample_at(time_ns))
                - sample;
        state.timeline_start = Some(start);
        // A lost air shows at the next read.
        let _ = self.order(Order::Timeline(start));
        if let Some(origin) = state.pending_origin.take() {
            drop(state);
            self.mark_origin(origin);
        }
    }

    pub fn mark_origin(&self, sample: i64) {
        let mut state = self.state();
        let Some(start) = state.timeline_start else {
            state.pending_origin = Some(sample);
            return;
        };
        state.schedule.set_origin(start + sample);
        let _ = self.order(Order::Origin(start + sample));
    }
}

fn failed(error: std::io::Error) -> DriverError {
    DriverError::Failed(error.to_string())
}
