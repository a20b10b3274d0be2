//! The controller's side of commands: in from the applications, into the beacon, and counted as they
//! arrive.

use std::io;

use freshair_radio::SampleTime;
use freshair_radio::device::Clock;

use super::{Inbox, Outlet};
use crate::config::Config;
use crate::controller::Heard;
use crate::frame::{BEACON_START, Command, Downlink, Network, OLDEST_SAMPLES, Receipt, Slot};
use crate::node::{Delivery, Recipient};
use crate::record::CommandSummary;

/// A local sensor, which is taken to hear every beacon that goes out.
struct Local {
    /// What the beacon of each slot in flight carries.
    carried: Vec<(Slot, Command)>,
    recipient: Recipient,
    outlet: Outlet,
}

struct Desk {
    sensor: usize,
    inbox: Inbox,
    local: Option<Local>,
    last_sent: Option<SampleTime>,
    receipt: Receipt,
    age_sum_ms: f64,
    counts: CommandSummary,
}

pub(crate) struct Commands(Vec<Desk>);

impl Commands {
    pub(crate) fn open(config: &Config, clock: &Clock) -> io::Result<Self> {
        let network = &config.network;
        let mut desks = Vec::new();
        for (index, (sensor, wiring)) in network.sensors.iter().zip(&config.wiring).enumerate() {
            let (Some(room), Some((listen, forward))) = (sensor.command_bytes, wiring.command)
            else {
                continue;
            };
            let local = || -> io::Result<Local> {
                let empty = |_| (Slot(-1), Command::with_room(room));
                let carried = (0..network.pipeline.send_delay).map(empty).collect();
                Ok(Local {
                    carried,
                    recipient: Recipient::default(),
                    outlet: Outlet::open(forward)?,
                })
            };
            let key = format!("sensor.{}.command.listen", sensor.name);
            desks.push(Desk {
                sensor: index,
                inbox: Inbox::bind(key, listen, (room, "command.bytes"), clock.clone())?,
                local: (!sensor.remote).then(local).transpose()?,
                last_sent: None,
                receipt: Receipt::default(),
                age_sum_ms: 0.0,
                counts: CommandSummary::default(),
            });
        }
        Ok(Self(desks))
    }

    /// Puts each sensor's newest command into the beacon of `slot`, in a run that starts at `origin`.
    pub(crate) fn announce(
        &mut self,
        network: &Network,
        (origin, slot): (Slot, Slot),
        downlink: &mut Downlink,
    ) {
        downlink.origin = origin;
        let now = network.layout.start_of(slot).0;
        for desk in &mut self.0 {
            let newest = desk.inbox.newest(Some).filter(|one| now - one.time.0 < OLDEST_SAMPLES);
            let (time, bytes) =
                (newest.map(|one| one.time), newest.map_or(&[][..], |one| one.bytes));
            downlink.commands[desk.sensor].set(time, bytes);
            desk.counts.sent += u64::from(time > desk.last_sent);
            desk.last_sent = time.max(desk.last_sent);
            if let Some(Local { carried, .. }) = &mut desk.local {
                let place = slot.in_ring(carried.len());
                carried[place].0 = slot;
                carried[place].1.set(time, bytes);
            }
        }
    }

    /// Hands the local sensors the commands in the beacon of `slot`, which is going out.
    pub(crate) fn deliver(&mut self, network: &Network, origin: Slot, slot: Slot) {
        let layout = &network.layout;
        let heard =
            SampleTime(layout.start_of(slot).0 + (BEACON_START + layout.beacon_samples) as i64);
        for desk in &mut self.0 {
            let Some(Local { carried, recipient, outlet }) = &mut desk.local else { continue };
            let (carrier, command) = &carried[slot.in_ring(carried.len())];
            let Some(age) =
                (*carrier == slot).then(|| recipient.take(slot, command, heard)).flatten()
            else {
                continue;
            };
            outlet.send_command(
                network,
                desk.sensor,
                &Delivery { command, age_samples: age, origin, slot },
            );
            let age_ms = layout.milliseconds(age);
            desk.count(1, age_ms, age_ms);
        }
    }

    /// Counts what the nodes say has arrived.
    pub(crate) fn take_receipts(&mut self, network: &Network, heard: &Heard) {
        let slot_ms = network.layout.milliseconds(network.layout.slot_samples as i64);
        for desk in self.0.iter_mut().filter(|desk| desk.local.is_none()) {
            let Some(receipt) = heard.receipts[desk.sensor] else { continue };
            let added = receipt.since(std::mem::replace(&mut desk.receipt, receipt));
            desk.count(
                added.count,
                added.age_sum as f64 * Receipt::SUM_UNIT_SLOTS * slot_ms,
                added.peak_age as f64 * Receipt::PEAK_UNIT_SLOTS * slot_ms,
            );
        }
    }

    pub(crate) fn summary(&self, sensor: usize) -> Option<CommandSummary> {
        let desk = self.0.iter().find(|desk| desk.sensor == sensor)?;
        Some(CommandSummary {
            given: desk.inbox.accepted(),
            oversized: desk.inbox.oversized(),
            ..desk.counts
        })
    }
}

impl Desk {
    fn count(&mut self, commands: u64, age_sum_ms: f64, peak_age_ms: f64) {
        let counts = &mut self.counts;
        (counts.arrived, self.age_sum_ms) =
            (counts.arrived + commands, self.age_sum_ms + age_sum_ms);
        if counts.arrived > 0 {
            counts.mean_age_ms = Some(self.age_sum_ms / counts.arrived as f64);
            counts.peak_age_ms = Some(counts.peak_age_ms.unwrap_or(0.0).max(peak_age_ms));
        }
    }
}
