//! How a mock device delivers samples, and fails to.

use super::device::{Device, State};
use crate::Complex32;
use crate::antennas::parts_mut;
use crate::device::driver::{DriverError, DriverResult, Packet};
use crate::mock::noise::Noise;
use crate::mock::profile::Gateware;
use crate::mock::{FaultKind, NOISE_POWER, Profile, amplitude};
use crate::phy::NOMINAL_POWER;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::time::Duration;

pub(super) struct ReceiveState {
    pub active: bool,
    /// The next sample to deliver, and how far into its packet that is.
    cursor: i64,
    phase: usize,
    /// The host throws away what comes before this.
    unwanted_until: i64,
    /// Dead until a restart at this time or later.
    dead_until: Option<i64>,
    /// An error that the next read reports.
    error: Option<DriverError>,
    /// The last stamp given, and its sample.
    stamped: Option<(i64, i64)>,
    /// A read that the next one gives out of turn.
    stale: Option<(Packet, Vec<Vec<Complex32>>)>,
    /// What automatic gain control and a missing calibration do to the samples.
    gain: f32,
    leak: f32,
    random: Xoshiro256PlusPlus,
}

impl ReceiveState {
    pub fn new(seed: u64) -> Self {
        let random = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self {
            active: false,
            cursor: 0,
            phase: 0,
            unwanted_until: 0,
            dead_until: None,
            error: None,
            stamped: None,
            stale: None,
            gain: 1.0,
            leak: 0.0,
            random,
        }
    }

    pub fn set_active(&mut self, active: bool, now: i64) {
        (self.active, self.cursor, self.phase, self.error) = (active, now, 0, None);
        self.dead_until = self.dead_until.filter(|&until| now < until);
    }

    /// Gain control has turned itself up on the silence, so that a burst clips.
    pub fn neglect(&mut self, automatic_gain: bool, uncalibrated: bool) {
        self.gain = if automatic_gain { amplitude(20.0) } else { 1.0 };
        self.leak = if uncalibrated { amplitude(-20.0) } else { 0.0 };
    }

    /// Returns the end of the packet that holds the last of the next `samples`.
    pub fn expect_reads(&mut self, samples: usize, wanted: bool, packet: usize) -> i64 {
        self.unwanted_until = if wanted { 0 } else { self.cursor + samples as i64 };
        self.cursor + ((self.phase + samples).next_multiple_of(packet) - self.phase) as i64
    }

    pub fn sample_stamped(&self, time_ns: i64) -> Option<i64> {
        self.stamped.filter(|stamped| stamped.0 == time_ns).map(|stamped| stamped.1)
    }
}

impl Device {
    pub fn read(
        &self,
        buffers: &mut [&mut [Complex32]],
        timeout: Duration,
    ) -> DriverResult<Packet> {
        let (mut state, now) = self.enter()?;
        if let Some((packet, samples)) = state.receive.stale.take() {
            let length = packet.length.min(buffers[0].len());
            for (buffer, samples) in buffers.iter_mut().zip(samples) {
                buffer[..length].copy_from_slice(&samples[..length]);
            }
            return Ok(Packet { length, ..packet });
        }
        let swaps = state.schedule.fire(FaultKind::SwappedPackets, now).is_some();
        let repeats = !swaps && state.schedule.fire(FaultKind::RepeatedPacket, now).is_some();
        drop(state);
        let timeout = match self.profile {
            Profile::BladeRf => timeout
                .max(Duration::from_secs_f64(2.0 * self.habits.packet as f64 / self.sample_rate())),
            _ => timeout,
        };
        let packet = self.read_in_order(buffers, timeout)?;
        if !swaps && !repeats {
            return Ok(packet);
        }
        let samples = buffers.iter().map(|buffer| buffer[..packet.length].to_vec());
        self.state().receive.stale = Some((packet, samples.collect()));
        if swaps { self.read_in_order(buffers, timeout) } else { Ok(packet) }
    }

    fn read_in_order(
        &self,
        buffers: &mut [&mut [Complex32]],
        timeout: Duration,
    ) -> DriverResult<Packet> {
        let deadline = self.now() + self.samples(timeout);
        let mut packet = Packet { length: 0, time_ns: None };
        let mut expected = None;
        while packet.length < buffers[0].len() {
            let rest = packet.length..buffers[0].len();
            match self.read_piece(&mut parts_mut(buffers, rest), deadline, &mut expected) {
                Ok(piece) => {
                    packet.time_ns =
                        if packet.length == 0 { piece.time_ns } else { packet.time_ns };
                    packet.length += piece.length;
                }
                Err(error) if packet.length == 0 => return Err(error),
                Err(DriverError::Timeout) => break,
                // A short read comes first, and the error with the next call.
                Err(error) => {
                    self.state().receive.error = Some(error);
                    break;
                }
            }
            if matches!(self.profile, Profile::Remote | Profile::BladeRf) {
                break;
            }
        }
        Ok(packet)
    }

    /// Reads up to the end of one packet. `expected` is where the piece before ended, in this read.
    fn read_piece(
        &self,
        out: &mut [&mut [Complex32]],
        deadline: i64,
        expected: &mut Option<i64>,
    ) -> DriverResult<Packet> {
        let (mut state, now) = self.enter()?;
        if state.receive.phase == 0 {
            self.lose_samples(&mut state, now);
        }
        if let Some(error) = state.receive.error.take() {
            return Err(error);
        }
        let (start, phase) = (state.receive.cursor, state.receive.phase);
        // Only a Lime reads on across a gap.
        if expected.is_some_and(|expected| expected != start)
            && self.profile.gateware() != Gateware::Lime
        {
            return Err(DriverError::Timeout);
        }
        let length = out[0].len().min(self.habits.packet - phase);
        let packet_end = start + (self.habits.packet - phase) as i64;
        let ready = state
            .schedule
            .active(FaultKind::LatencySpike, packet_end.max(now))
            .map_or(packet_end, |spike| spike.1);
        if !state.receive.active || state.receive.dead_until.is_some() || ready > deadline.max(now)
        {
            drop(state);
            self.listen(deadline, start, &mut [&mut []])?;
            return Err(DriverError::Timeout);
        }
        let made = if packet_end <= state.receive.unwanted_until { 0 } else { length };
        // The transmitter must not wait while this does.
        drop(state);
        let out = &mut parts_mut(out, 0..made);
        self.listen(ready, start, out)?;

        let mut state = self.state();
        let mut end = start + length as i64;
        if let Some((_, span)) = state.schedule.fire(FaultKind::HiddenGap, start) {
            drop(state);
            end += (span.end - span.start).min(self.habits.buffer);
            let second_half = &mut parts_mut(out, made / 2..made);
            self.listen(end, end - second_half[0].len() as i64, second_half)?;
            state = self.state();
        }
        (state.receive.cursor, state.receive.phase) = (end, (phase + length) % self.habits.packet);
        *expected = Some(end);
        let remainder = self.profile == Profile::Remote && phase > 0;
        let stamped = !remainder && !state.schedule.is_active(FaultKind::MissingStamps, start);
        let time_ns = stamped.then(|| state.clock.stamp(start));
        state.receive.stamped = time_ns.map(|time_ns| (time_ns, start));
        let State { schedule, receive, .. } = &mut *state;
        for (antenna, out) in out.iter_mut().enumerate() {
            let fault = |kind| schedule.active_on(kind, start, antenna);
            if fault(FaultKind::UnpluggedAntenna).is_some() {
                out.fill(Complex32::ZERO);
                Noise::new(receive.random.random()).add(NOISE_POWER, out);
            }
            let leak = fault(FaultKind::BadCalibration).map_or(0.0, |fault| {
                amplitude(fault.calibration_level_db()) * NOMINAL_POWER.sqrt()
            });
            digitise(
                receive.gain,
                self.habits.image,
                self.habits.dc_offset + leak + receive.leak,
                out,
            );
            if fault(FaultKind::DeadAntenna).is_some() {
                out.fill(Complex32::ZERO);
            }
        }
        Ok(Packet { length, time_ns })
    }

    /// Moves the cursor past whatever is lost before the next packet.
    fn lose_samples(&self, state: &mut State, now: i64) {
        let State { schedule, receive, .. } = state;
        let packet = self.habits.packet as i64;
        let drops_oldest = self.profile.gateware() == Gateware::Lime;
        let reports_loss = !drops_oldest && self.profile != Profile::Remote;
        for (kind, error) in [
            (FaultKind::DeadReceiver, DriverError::Overflow),
            (FaultKind::LateActivation, DriverError::Late),
        ] {
            if let Some((_, span)) = schedule.fire(kind, now) {
                (receive.dead_until, receive.error) = (Some(span.end), Some(error));
            }
        }
        if !receive.active || receive.dead_until.is_some() {
            return;
        }
        let excess = now - receive.cursor - self.habits.buffer;
        if excess > 0 && drops_oldest {
            receive.cursor += (excess / packet + 1) * packet;
        } else if excess > 0 {
            receive.cursor = now + self.habits.overflow_pause;
            receive.error = reports_loss.then_some(DriverError::Overflow);
        }
        if let Some((_, span)) = schedule.fire(FaultKind::Gap, receive.cursor) {
            receive.cursor += span.end - span.start;
        }
        if let Some((_, span)) = schedule.fire(FaultKind::Overflow, receive.cursor) {
            receive.cursor += span.end - span.start + self.habits.overflow_pause;
            receive.error = Some(DriverError::Overflow);
            // An N210's receiver stays stopped, and UHD leaves it so.
            receive.dead_until = (self.profile == Profile::N210).then_some(now);
        }
        while receive.cursor <= now + self.habits.buffer
            && let Some((fault, _)) = schedule.active(FaultKind::PacketLoss, receive.cursor)
            && receive.random.random::<f64>() < fault.loss_share()
        {
            receive.cursor += packet;
            receive.error = reports_loss.then_some(DriverError::Overflow);
        }
    }
}

/// The analogue path and the converter's limits.
fn digitise(gain: f32, image: Complex32, offset: Complex32, samples: &mut [Complex32]) {
    if gain != 1.0 || image != Complex32::ZERO || offset != Complex32::ZERO {
        for sample in samples.iter_mut() {
            *sample = gain * (*sample + image * sample.conj()) + offset;
        }
    }
    // Looking is cheaper than clamping, and this sum sets the top bit from a magnitude of 1 on.
    let bits = |x: f32| (x.to_bits() & 0x7fff_ffff).wrapping_add(0x4080_0000);
    if samples.iter().fold(0, |seen, x| seen | bits(x.re) | bits(x.im)) >> 31 != 0 {
        for sample in samples {
            *sample = Complex32::new(sample.re.clamp(-1.0, 1.0), sample.im.clamp(-1.0, 1.0));
        }
    }
}
