//! Runs one remote sensor on its own radio.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use freshair_radio::device::{DeviceError, Radio, Submitted};
use freshair_radio::phy::PILOT_SAMPLES;
use freshair_radio::{Complex32, SampleTime};

use super::realtime::Grants;
use super::source::{Jitter, Source};
use super::udp::Outlet;
use crate::config::Config;
use crate::frame::Refusal;
use crate::node::{Node, NodeEvent};

/// A node that has never locked says so after this many beacons that it could not decode.
const UNREADABLE_BEACONS: u64 = 16;
pub(crate) const UNREADABLE: &str = "use the controller's frame.key_file and its [frame] and \
    [[sensor]] tables, or check the gains";

/// What a node did.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub(crate) struct NodeCounts {
    pub(crate) slots: u64,
    pub(crate) bursts_sent: u64,
    pub(crate) cells_sent: u64,
    pub(crate) late_bursts: u64,
    /// Beacons of another network, or of ours with another layout.
    pub(crate) refused_beacons: u64,
    /// Beacons that it found and could not decode.
    pub(crate) damaged_beacons: u64,
    /// Commands that it handed on, if it takes any.
    pub(crate) commands: Option<u64>,
    pub(crate) oversized_datagrams: Option<u64>,
    /// Its clock error in ppm and the beacon's carrier offset in Hz, when it was last locked.
    pub(crate) offsets: Option<(f64, f64)>,
}

pub(crate) struct NodeRun<'a> {
    config: &'a Config,
    sensor: usize,
    name: &'a str,
    radio: Radio,
    node: Node,
    source: Source,
    outlet: Option<Outlet>,
    jitter: Jitter,
    pub(crate) counts: NodeCounts,
    /// What was last said in the log.
    refusal: Option<NodeEvent>,
    joined: bool,
}

impl<'a> NodeRun<'a> {
    pub(crate) fn new(config: &'a Config, sensor: usize, radio: Radio) -> io::Result<Self> {
        let outlet =
            config.wiring[sensor].command.map(|ports| Outlet::open(ports.1)).transpose()?;
        Ok(Self {
            config,
            sensor,
            name: &config.network.sensors[sensor].name,
            node: Node::new(&config.network, sensor, u64::from_be_bytes(super::entropy()?)),
            source: Source::open(config, sensor, &radio.clock)?,
            jitter: Jitter::new(config, sensor),
            radio,
            counts: NodeCounts { commands: outlet.as_ref().map(|_| 0), ..NodeCounts::default() },
            outlet,
            refusal: None,
            joined: false,
        })
    }

    /// Asks for what `[realtime]` names, for the calling thread.
    pub(crate) fn request_realtime(&self) {
        let grants = Grants::new(&self.config.realtime);
        grants.request_for_process();
        grants.request_for_thread("node", 0);
    }

    /// Follows the beacon until `stop` is raised, or for `slots`.
    pub(crate) fn follow(
        &mut self,
        slots: Option<u64>,
        stop: &AtomicBool,
    ) -> Result<(), DeviceError> {
        let mut window = vec![Complex32::ZERO; self.node.window_samples()];
        let around_beacon = window.len() - self.config.network.layout.slot_samples + PILOT_SAMPLES;
        let mut now = SampleTime(0);
        while !stop.load(Relaxed) && slots.is_none_or(|slots| self.counts.slots < slots) {
            let until = self.node.listen_until(now);
            while now < until {
                let fresh = ((until.0 - now.0) as usize).min(window.len());
                window.copy_within(fresh.., 0);
                let kept = window.len() - fresh;
                // A node that knows when the beacon is due needs only the end of the window.
                let skipped = if self.node.needs_only_the_beacon() {
                    fresh.saturating_sub(around_beacon)
                } else {
                    0
                };
                let receiver = &mut self.radio.receiver;
                match receiver
                    .skip(skipped)
                    .and_then(|_| receiver.receive(&mut window[kept + skipped..]))
                {
                    Err(DeviceError::Stopped) => return Ok(()),
                    received => received?,
                };
                now.0 += fresh as i64;
            }
            let event = self.node.listen(SampleTime(now.0 - window.len() as i64), &window);
            self.note(event);
            self.hand_on_command(now);
            match event {
                NodeEvent::Ranging => self.send(now, 0)?,
                NodeEvent::Granted(cells) => self.send(now, cells)?,
                NodeEvent::Silent | NodeEvent::Stranger(_) => {}
            }
        }
        Ok(())
    }

    fn hand_on_command(&mut self, now: SampleTime) {
        let Some((outlet, count)) = self.outlet.as_mut().zip(self.counts.commands.as_mut()) else {
            return;
        };
        // The host may be behind the samples that it has just read.
        if let Some(delivery) = self.node.take_command(now.max(self.radio.clock.now())) {
            outlet.send_command(&self.config.network, self.sensor, &delivery);
            *count += 1;
        }
    }

    fn send(&mut self, now: SampleTime, cells: usize) -> Result<(), DeviceError> {
        let Some(controller_now) = self.node.controller_time(now) else { return Ok(()) };
        let sample = self.source.newest(controller_now, |own| self.node.controller_time(own));
        let Some((at, burst)) = self.node.burst(sample) else { return Ok(()) };
        let in_time =
            self.radio.clock.now().0 + self.config.network.pipeline.lead_samples as i64 <= at.0;
        let at = SampleTime(at.0 + self.jitter.next_samples());
        if in_time && self.radio.transmitter.transmit(at, burst)? == Submitted::Sent {
            self.counts.bursts_sent += 1;
            self.counts.cells_sent += cells as u64;
        } else {
            self.counts.late_bursts += 1;
        }
        Ok(())
    }

    /// Counts a slot, and logs any change of state.
    fn note(&mut self, event: NodeEvent) {
        let name = self.name;
        self.counts.slots += 1;
        self.counts.oversized_datagrams = self.source.oversized_datagrams();
        let offsets = self.node.offsets().filter(|_| self.node.is_locked());
        self.counts.offsets = offsets.or(self.counts.offsets);
        match event {
            NodeEvent::Stranger(Refusal::Damaged) if offsets.is_some() || !self.joined => {
                self.counts.damaged_beacons += 1;
                if self.counts.damaged_beacons == UNREADABLE_BEACONS
                    && self.counts.offsets.is_none()
                {
                    tracing::warn!("`{name}` finds beacons, and can decode none: {UNREADABLE}");
                }
            }
            NodeEvent::Stranger(refusal) if refusal != Refusal::Damaged => {
                self.counts.refused_beacons += 1;
                if self.refusal.replace(event) != Some(event) {
                    tracing::warn!("`{name}` hears a beacon, but will not transmit: {refusal}");
                }
            }
            NodeEvent::Granted(_) if !self.joined && self.node.challenge().is_none() => {
                self.joined = true;
                tracing::info!("`{name}` has its timing advance, and has joined");
            }
            _ if self.joined && offsets.is_none() => {
                self.joined = false;
                tracing::warn!("`{name}` has lost the beacon, and is searching for it");
            }
            _ => {}
        }
    }
}
