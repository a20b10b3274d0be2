//! The slots before slot 0: the noise floor, the loopback, then pilots until the links are known
//! and the nodes have joined. Afterwards, the watch on the loopback.

use freshair_radio::Complex32;
use freshair_radio::device::Receiver;

use super::error::Halt;
use crate::config::Config;
use crate::controller::{Controller, Instead, Loopback, Loopbacks};
use crate::frame::{Layout, Network, Slot};

/// A radio's gain control and DC filter settle in this many seconds, which are thrown away.
pub(super) const SETTLING_S: f64 = 0.02;
/// Samples in the noise floor: it is then known to 0.01 dB.
pub(super) const NOISE_SAMPLES: usize = 200_000;
/// Beacons in the loopback's gain.
pub(super) const GAIN_BEACONS: u32 = 8;
/// Slots of pilots that the estimators and the jitter bound start from.
const PILOT_SLOTS: usize = 48;
/// Slots that a node has been in the network when the run starts, at the least.
const JOINED_SLOTS: usize = 16;
/// Seconds of beacons that may go unheard before the loopback is called silent; and at least this
/// many slots.
const SILENT_S: f64 = 3.0;
const LEAST_SILENT_SLOTS: usize = 30;
/// The streams are restarted after each of these shares of that silence.
const RESTARTS_AT: [f64; 3] = [0.08, 0.3, 0.6];

fn slots_in(layout: &Layout, seconds: f64) -> usize {
    (seconds * layout.sample_rate / layout.slot_samples as f64).ceil() as usize
}

/// Counts the frames that the radio took and did not send, and says what to do about them.
pub(super) struct Silence {
    frames: usize,
    limit: usize,
    restarts: usize,
}

impl Silence {
    pub(super) fn new(layout: &Layout) -> Self {
        Self { frames: 0, limit: slots_in(layout, SILENT_S).max(LEAST_SILENT_SLOTS), restarts: 0 }
    }

    pub(super) fn note(&mut self, vanished: bool) {
        match vanished {
            true => self.frames += 1,
            false => (self.frames, self.restarts) = (0, 0),
        }
    }

    /// Whether it is time for another restart.
    pub(super) fn take_restart(&mut self) -> bool {
        let share = self.frames as f64 / self.limit as f64;
        let due = RESTARTS_AT.get(self.restarts).is_some_and(|at| share >= *at);
        self.restarts += usize::from(due);
        due
    }

    pub(super) fn is_hopeless(&self) -> bool {
        self.frames >= self.limit
    }
}

/// A restart that fails is no end yet: the receiver's watchdog takes over if samples stop.
pub(super) fn restart_streams(receiver: &mut Receiver) {
    tracing::warn!("the radio does not hear its own beacon; restarting its streams");
    if let Err(error) = receiver.restart() {
        tracing::warn!("{error}");
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// Nothing is sent.
    Listening,
    /// Only the beacon is.
    Beaconing {
        since: Slot,
    },
    /// The sensors send pilots. The run may start once `ready` has been heard.
    Piloting {
        since: Slot,
        ready: Slot,
    },
    Running {
        origin: Slot,
    },
}

pub(super) struct WarmUp {
    pub(super) phase: Phase,
    pub(super) loopbacks: Loopbacks,
    settling_slots: usize,
    noise_slots: usize,
    join_slots: usize,
    /// Without a local sensor the controller need not hear itself.
    needs_loopback: bool,
    beacons_sent: usize,
    pub(super) silence: Silence,
}

impl WarmUp {
    pub(super) fn new(config: &Config) -> Self {
        let Network { layout, sensors, .. } = &config.network;
        Self {
            phase: Phase::Listening,
            loopbacks: Loopbacks::new(&config.network),
            settling_slots: slots_in(layout, SETTLING_S),
            noise_slots: NOISE_SAMPLES.div_ceil(layout.slot_samples),
            join_slots: slots_in(layout, config.join_wait_ms / 1e3),
            needs_loopback: sensors.iter().any(|sensor| !sensor.remote),
            beacons_sent: 0,
            silence: Silence::new(layout),
        }
    }

    /// Takes a slot that was received whole. `advance_samples` is how early its frame was sent, if
    /// it was.
    pub(super) fn hear(
        &mut self,
        slot: Slot,
        samples: &[&[Complex32]],
        advance_samples: Option<i64>,
    ) {
        match (self.phase, advance_samples) {
            (Phase::Listening, _) if slot.0 >= self.settling_slots as i64 => {
                self.loopbacks.hear_silence(samples)
            }
            (Phase::Beaconing { .. }, Some(advance)) => {
                self.beacons_sent += 1;
                self.loopbacks.hear(slot, samples, advance, true);
                self.silence.note(self.needs_loopback && self.loopbacks.leader().missing() > 0);
            }
            (_, Some(advance)) if self.loopbacks.leader().delay_samples().is_some() => {
                let (leader, before) =
                    (self.loopbacks.leading(), self.loopbacks.leader().delay_samples());
                self.loopbacks.hear(slot, samples, advance, false);
                if let Some((before, now)) =
                    before.zip(self.loopbacks.each()[leader].delay_samples())
                    && (now - before).abs() > 1
                {
                    tracing::warn!("the loopback's delay has gone from {before} to {now} samples");
                }
                // A beacon that was drowned says nothing either way.
                let heard = self.loopbacks.leader().missing() == 0;
                if heard || self.loopbacks.shows_no_beacon(samples, None) {
                    self.silence.note(!heard);
                }
            }
            _ => {}
        }
    }

    /// The run's slot 0, once it has been chosen.
    pub(super) fn origin(&self) -> Option<Slot> {
        if let Phase::Running { origin } = self.phase { Some(origin) } else { None }
    }

    /// Warns of whatever the warm-up found that will bend the run's numbers.
    pub(super) fn report(&self, config: &Config, controller: &Controller) {
        let Network { layout, sensors, .. } = &config.network;
        let (needed, room) =
            (Layout::guard_needed(controller.jitter_samples()), layout.widest_guard());
        if needed > room {
            tracing::warn!(
                "the jitter needs {needed} guard samples, and the slot has room for {room}: bursts may overlap"
            );
        }
        let weakest = self.loopbacks.each().iter().filter_map(Loopback::snr).reduce(f64::min);
        let Some(cable_db) = weakest.map(|snr| 10.0 * snr.log10()) else { return };
        for (sensor, wiring) in
            sensors.iter().zip(&config.wiring).filter(|(sensor, _)| !sensor.remote)
        {
            if let Some(wanted_db) = wiring.median_snr_db.filter(|wanted| *wanted > cable_db) {
                tracing::warn!(
                    "`{}` asks for {wanted_db:.1} dB, but the loopback gives only {cable_db:.1} dB at full \
                     power; raise radio.tx_gain_db, or check the cable and the antenna ports",
                    sensor.name
                );
            }
        }
    }

    /// Moves on, now that `slot` has been heard.
    pub(super) fn advance(
        &mut self,
        slot: Slot,
        network: &Network,
        controller: &mut Controller,
    ) -> Result<(), Halt> {
        let next_decided = slot + network.pipeline.feedback_delay();
        if self.needs_loopback && self.silence.is_hopeless() {
            return Err(Halt::Fault(unheard(self.loopbacks.leader()).into()));
        }
        let silent_slots = self.silence.limit;
        match self.phase {
            Phase::Listening if self.loopbacks.leader().silences() as usize >= self.noise_slots => {
                self.phase = Phase::Beaconing { since: slot };
            }
            Phase::Listening if slot > Slot(0) + self.noise_slots + 3 * silent_slots => {
                return Err(Halt::Fault(LOSING_SAMPLES.into()));
            }
            Phase::Beaconing { since } => {
                let optional =
                    !self.needs_loopback && self.beacons_sent >= 3 * GAIN_BEACONS as usize;
                if self.loopbacks.leader().measured() >= GAIN_BEACONS || optional {
                    self.phase = Phase::Piloting { since: slot, ready: next_decided + PILOT_SLOTS };
                } else if slot > since + 3 * silent_slots {
                    let sent = self.beacons_sent >= silent_slots;
                    return Err(Halt::Fault(
                        if sent { unheard(self.loopbacks.leader()) } else { ALWAYS_LATE }.into(),
                    ));
                }
            }
            Phase::Piloting { since, ready } => {
                if controller.absent().next().is_some() && slot < since + self.join_slots {
                    self.phase =
                        Phase::Piloting { since, ready: ready.max(next_decided + JOINED_SLOTS) };
                } else if self.needs_loopback
                    && self.silence.frames > 0
                    && slot < ready + 3 * silent_slots
                {
                    // The run does not start on a radio that may be about to be restarted.
                } else if slot >= ready {
                    warn_of_absent(network, controller);
                    controller.start_at(next_decided);
                    self.phase = Phase::Running { origin: next_decided };
                }
            }
            Phase::Listening | Phase::Running { .. } => {}
        }
        Ok(())
    }
}

fn warn_of_absent(network: &Network, controller: &Controller) {
    let name = |node: usize| format!("`{}`", network.sensors[node].name);
    let names: Vec<String> = controller.absent().map(name).collect();
    if !names.is_empty() {
        tracing::warn!(
            "starting without the node of {}; it can join at any time. Likely causes: it is not running; \
             it has another config, cell_id or key, which its own log then names; or it does not hear the \
             beacon or is not heard, for its frequency, sample rate, gains or crystal",
            names.join(", ")
        );
    }
}

/// Why our own beacon is not heard.
pub(super) fn unheard(loopback: &Loopback) -> &'static str {
    match loopback.instead {
        Instead::Swapped if loopback.measured() == 0 => SWAPPED,
        Instead::Unreadable if loopback.measured() == 0 => UNREADABLE,
        _ => SILENT_LOOPBACK,
    }
}

const SWAPPED: &str = "the beacon comes back with I and Q swapped. Open the radio again; if that \
    does not help, update its driver and gateware";
const UNREADABLE: &str = "a signal comes back in place of the beacon, but cannot be read. Lower the \
    gains in case it clips, read the driver's log for a failed calibration, or try another frequency";
const SILENT_LOOPBACK: &str = "the loopback is silent: the radio takes our frames, but its receiver \
    does not hear the beacon, and restarting it did not help. Check that the cable joins the ports named by radio.tx_antenna and \
    radio.rx_antenna, that the gains suit its attenuator, and that frame.lead_ms is long enough. A \
    LimeSDR that radiates nothing may need to be opened again";
const ALWAYS_LATE: &str = "hardly a frame of the warm-up was sent in time and received whole. The \
    host is too slow for this slot and sample rate; try a longer frame.slot_ms or \
    frame.compute_ms, or `freshair calibrate`";
pub(super) const LOSING_SAMPLES: &str = "the radio lost samples in almost every slot of the warm-up. Try a \
    lower radio.sample_rate, or another USB port or network cable";
