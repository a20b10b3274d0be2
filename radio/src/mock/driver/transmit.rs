//! How a mock device takes bursts, and what it makes of careless ones.

use super::device::{Device, State};
use crate::Complex32;
use crate::antennas::parts;
use crate::device::driver::{DriverError, DriverResult};
use crate::mock::distortion::Distortion;
use crate::mock::port::Order;
use crate::mock::profile::Gateware;
use crate::mock::{FaultKind, Profile, amplitude};
use crate::phy::MAX_ANTENNAS;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::collections::VecDeque;
use std::time::Duration;

const MAX_REPORTS: usize = 1000;
/// A Lime reports an underflow whenever it has been idle this long.
const LIME_IDLE: Duration = Duration::from_millis(100);
/// How long a stuck carrier lasts if no burst follows.
const CARRIER_HOLD: Duration = Duration::from_millis(100);

pub(super) struct TransmitState {
    pub active: bool,
    /// The end of the queue. Nothing can overtake what is in it.
    busy_until: i64,
    /// Where a bladeRF's driver takes the queue to end, by the stamps that it was given.
    stamped_until: i64,
    /// Whether the last write lacked its end mark.
    open: bool,
    /// Whether start-up has left a burst open.
    left_open: bool,
    /// Whether the device has run dry, which costs the next packet.
    starved: bool,
    /// Whether a Lime has choked on a packet that was too short.
    wedged: bool,
    /// What LimeSuiteNG says for ever, once it has said it.
    lasting_report: Option<DriverError>,
    /// A Lime's unfilled packet.
    unsent: [Vec<Complex32>; MAX_ANTENNAS],
    /// Each with the time from which it can be read.
    reports: VecDeque<(i64, DriverResult<()>)>,
    idle_since: i64,
    /// How much of a random delay this opening has.
    delay_share: f64,
    distortion: [Distortion; MAX_ANTENNAS],
    radiated: Vec<Complex32>,
    random: Xoshiro256PlusPlus,
}

impl TransmitState {
    pub fn new(seed: u64, distortion: [Distortion; MAX_ANTENNAS]) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            active: false,
            busy_until: 0,
            stamped_until: 0,
            open: false,
            left_open: false,
            starved: false,
            wedged: false,
            lasting_report: None,
            unsent: Default::default(),
            reports: VecDeque::with_capacity(MAX_REPORTS),
            idle_since: 0,
            delay_share: random.random(),
            distortion,
            radiated: Vec::new(),
            random,
        }
    }

    pub fn activate(&mut self, now: i64, left_open: bool) {
        (self.active, self.idle_since, self.left_open) = (true, now, left_open);
    }

    pub fn flush(&mut self) {
        (self.busy_until, self.stamped_until, self.open, self.wedged) = (0, 0, false, false);
        self.unsent.iter_mut().for_each(Vec::clear);
    }

    pub fn shift(&mut self, now: i64, by: i64) {
        if self.busy_until > now {
            self.busy_until += by;
        }
    }

    fn report(&mut self, time: i64, report: DriverResult<()>) {
        if self.reports.len() == MAX_REPORTS {
            self.reports.pop_front();
        }
        self.reports.push_back((time, report));
    }
}

impl Device {
    pub fn write(
        &self,
        samples: &[&[Complex32]],
        time_ns: Option<i64>,
        end_burst: bool,
        timeout: Duration,
    ) -> DriverResult<usize> {
        let (mut state, now) = self.enter()?;
        let lime = self.profile.gateware() == Gateware::Lime;
        if lime && time_ns.is_some_and(|time_ns| time_ns <= 0) {
            return Err(DriverError::Late);
        }
        let count = self.acceptable(&mut state, now, samples[0].len());
        if count == 0 {
            drop(state);
            if self.is_real() {
                std::thread::sleep(timeout);
            }
            return Err(DriverError::Timeout);
        }
        let ends = end_burst && count == samples[0].len();
        let stamped = time_ns.map(|time_ns| state.clock.sample_at(time_ns));
        let pads = self.profile.gateware() == Gateware::BladeRf;
        if pads && stamped.is_some_and(|start| start < state.transmit.stamped_until) {
            return Err(DriverError::Late);
        }
        if lime {
            // Each write stamps the packet being filled anew, and only full packets leave.
            let mut unsent = std::mem::take(&mut state.transmit.unsent);
            let start = stamped.map(|start| start - unsent[0].len() as i64);
            let used = &mut unsent[..samples.len()];
            for (unsent, samples) in used.iter_mut().zip(samples) {
                unsent.extend_from_slice(&samples[..count]);
            }
            let leaving = used[0].len() - if ends { 0 } else { used[0].len() % self.habits.packet };
            self.play(&mut state, now, &parts(used, 0..leaving), start, ends)?;
            state.transmit.wedged |= ends && (1..=4).contains(&(leaving % self.habits.packet));
            used.iter_mut().for_each(|unsent| drop(unsent.drain(..leaving)));
            state.transmit.unsent = unsent;
        } else {
            self.play(&mut state, now, &parts(samples, 0..count), stamped, ends)?;
        }
        // A bladeRF fills the burst's last buffer with zeros.
        if let Some(start) = stamped.filter(|_| pads) {
            state.transmit.stamped_until =
                start + if ends { self.habits.packet } else { count } as i64;
        }

        let odd = state.schedule.is_active(FaultKind::OddWriteUnderflow, now)
            && !count.is_multiple_of(self.habits.packet);
        if odd || (!ends && state.schedule.is_active(FaultKind::SlowRemainder, now)) {
            let transmit = &mut state.transmit;
            transmit.report(transmit.busy_until, Err(DriverError::Underflow));
            transmit.starved = !ends;
        }
        Ok(count)
    }

    /// How many of the offered samples the driver takes.
    fn acceptable(&self, state: &mut State, now: i64, offered: usize) -> usize {
        let State { schedule, transmit, .. } = state;
        let packet = self.habits.packet;
        let one_packet = matches!(self.profile, Profile::Remote | Profile::BladeRf);
        let mut count = if one_packet { offered.min(packet) } else { offered };
        if schedule.is_active(FaultKind::StalledWrites, now) {
            count = schedule
                .fire(FaultKind::StalledWrites, now)
                .map_or(0, |_| count.min(packet + packet / 2));
        }
        if schedule.is_active(FaultKind::PartialWrites, now) {
            let stalls = transmit.random.random_ratio(1, 20);
            count =
                if stalls { 0 } else { count.min(transmit.random.random_range(1..=2 * packet)) };
        }
        if schedule.is_active(FaultKind::SlowRemainder, now) && !transmit.open && offered > packet {
            count = count.min(offered / 2);
        }
        if transmit.active { count } else { 0 }
    }

    /// Decides when samples that reach the device go out, packet by packet, or that they do not.
    fn play(
        &self,
        state: &mut State,
        now: i64,
        samples: &[&[Complex32]],
        stamped: Option<i64>,
        ends: bool,
    ) -> DriverResult<()> {
        let length = samples[0].len();
        if length == 0 {
            return Ok(());
        }
        let lime = self.profile.gateware() == Gateware::Lime;
        let arrives =
            state.schedule.active(FaultKind::LatencySpike, now).map_or(now, |spike| spike.1)
                + self.habits.transport;
        let transmit = &mut state.transmit;
        let earliest = arrives.max(transmit.busy_until);
        let running = transmit.open && transmit.busy_until >= arrives;
        if transmit.open && !running && !lime {
            transmit.report(arrives, Err(DriverError::Underflow));
        }
        // Inside a burst a USRP looks at no stamps.
        let ignores_stamp = transmit.left_open || (running && !lime);
        let start = stamped.filter(|_| !ignores_stamp).unwrap_or(earliest);
        // A bladeRF sends at once what is late.
        let start = if self.profile == Profile::BladeRf { start.max(earliest) } else { start };
        transmit.left_open &= !ends;
        if state
            .schedule
            .fire(FaultKind::SpuriousLate, now)
            .or(state.schedule.fire(FaultKind::SilentLate, now))
            .is_some()
        {
            state.transmit.report(now, Err(DriverError::Late));
        }

        let mut punctual = false;
        for first in (0..length).step_by(self.habits.packet) {
            let (at, packet) =
                (start + first as i64, first..length.min(first + self.habits.packet));
            let State { schedule, transmit, .. } = &mut *state;
            punctual = at >= earliest;
            if !punctual {
                let merged = lime
                    && transmit.reports.iter().any(|report| report.1 == Err(DriverError::Late));
                let told = self.profile != Profile::LimeSuiteNg;
                if told && !merged && !schedule.is_active(FaultKind::SilentLate, now) {
                    transmit.report(arrives + self.habits.transport, Err(DriverError::Late));
                }
                continue;
            }
            transmit.busy_until = at + packet.len() as i64;
            let loss = schedule.active(FaultKind::PacketLoss, now);
            if loss.is_some_and(|(fault, _)| transmit.random.random::<f64>() < fault.loss_share()) {
                transmit.report(arrives, Err(DriverError::Corruption));
            } else if !std::mem::take(&mut transmit.starved) {
                for (antenna, samples) in samples.iter().enumerate() {
                    self.radiate(state, antenna, at, &samples[packet.clone()])?;
                }
            }
        }
        state.transmit.open = punctual && !ends;
        state.transmit.idle_since = state.transmit.busy_until.max(now);
        if punctual && ends {
            self.finish_burst(state, now, samples)?;
        }
        Ok(())
    }

    fn finish_burst(
        &self,
        state: &mut State,
        now: i64,
        samples: &[&[Complex32]],
    ) -> DriverResult<()> {
        let end = state.transmit.busy_until;
        if self.profile.gateware() != Gateware::Lime
            && !state.schedule.is_active(FaultKind::SpuriousLate, now)
        {
            state.transmit.report(end + self.habits.transport, Ok(()));
        }
        for (antenna, &last) in samples.iter().filter_map(|samples| samples.last()).enumerate() {
            if last != Complex32::ZERO && state.schedule.is_active(FaultKind::StuckCarrier, now) {
                self.radiate(
                    state,
                    antenna,
                    end,
                    &vec![last; self.samples(CARRIER_HOLD) as usize],
                )?;
            }
        }
        Ok(())
    }

    /// The analogue path.
    fn radiate(
        &self,
        state: &mut State,
        antenna: usize,
        at: i64,
        samples: &[Complex32],
    ) -> DriverResult<()> {
        let State { schedule, transmit, .. } = state;
        let fault = |kind| schedule.active_on(kind, at, antenna);
        let silenced = fault(FaultKind::DeadTransmitter).or(fault(FaultKind::UnpluggedAntenna));
        if transmit.wedged || silenced.is_some() {
            return Ok(());
        }
        let extra = |kind| fault(kind).map_or(0.0, |fault| f64::from(fault.samples.unwrap_or(100)));
        let extra_delay = extra(FaultKind::Delay)
            + (extra(FaultKind::RandomDelay) * transmit.delay_share).round();
        let gain = fault(FaultKind::WrongAntenna)
            .map_or(1.0, |fault| amplitude(fault.level_db.unwrap_or(-70.0)));
        let image = self.habits.image
            + fault(FaultKind::BadCalibration)
                .map_or(0.0, |fault| amplitude(fault.calibration_level_db()));
        // Only UHD clamps when it converts to integers. Elsewhere full scale wraps round.
        let wraps = self.profile.gateware() != Gateware::Usrp || self.profile == Profile::Remote;
        let convert = |x: f32| {
            if wraps && x.abs() >= 1.0 { x - 2f32.copysign(x) } else { x }.clamp(-1.0, 1.0)
        };
        transmit.radiated.clear();
        transmit.radiated.extend(
            samples.iter().map(|sample| Complex32::new(convert(sample.re), convert(sample.im))),
        );
        if fault(FaultKind::SwappedIq).is_some() {
            transmit.radiated.iter_mut().for_each(|x| *x = Complex32::new(x.im, x.re));
        }
        transmit.distortion[antenna].apply(image, &mut transmit.radiated);
        if gain != 1.0 {
            transmit.radiated.iter_mut().for_each(|sample| *sample *= gain);
        }
        self.order(Order::Send(
            antenna,
            at + self.habits.delay + extra_delay as i64,
            &transmit.radiated,
        ))
    }

    pub fn status(&self) -> DriverResult<()> {
        let (mut state, now) = self.enter()?;
        let transmit = &mut state.transmit;
        let idles = self.profile.gateware() == Gateware::Lime;
        let report = if idles && now - transmit.idle_since >= self.samples(LIME_IDLE) {
            transmit.idle_since = now;
            Some(Err(DriverError::Underflow))
        } else {
            let due = transmit.reports.iter().position(|report| report.0 <= now);
            due.and_then(|index| transmit.reports.remove(index)).map(|report| report.1)
        };
        if let (Profile::LimeSuiteNg, Some(Err(error))) = (self.profile, &report) {
            transmit.lasting_report = Some(error.clone());
        }
        report.unwrap_or(Err(transmit.lasting_report.clone().unwrap_or(DriverError::Timeout)))
    }
}
