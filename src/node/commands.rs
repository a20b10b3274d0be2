//! A sensor's side of its commands: each is handed on once, and none after a newer one.

use freshair_radio::SampleTime;

use crate::frame::{Command, Layout, Receipt, Slot};

/// A command on its way to the application, from the beacon of `slot` in a run that starts at `origin`.
pub(crate) struct Delivery<'a> {
    pub(crate) command: &'a Command,
    pub(crate) age_samples: i64,
    pub(crate) origin: Slot,
    pub(crate) slot: Slot,
}

#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Recipient {
    /// The slot of the last beacon, and the time of the last command that was handed on.
    slot: Slot,
    newest: Option<SampleTime>,
    /// The totals of this epoch, with ages in samples.
    epoch: u64,
    count: u64,
    age_sum: i64,
    peak_age: i64,
}

impl Recipient {
    /// Starts the totals again, for a controller that may never have seen the old ones.
    pub(crate) fn start_epoch(&mut self, epoch: u64) {
        *self = Self { epoch, slot: self.slot, newest: self.newest, ..Self::default() };
    }

    /// Takes the command in the beacon of `slot`, at the controller's time `now`. Returns its age in
    /// samples, if it is to be handed on.
    pub(crate) fn take(&mut self, slot: Slot, command: &Command, now: SampleTime) -> Option<i64> {
        // A controller that has restarted counts its time from 0 again.
        if std::mem::replace(&mut self.slot, slot) > slot {
            self.newest = None;
        }
        let time = command.time.filter(|time| Some(*time) > self.newest)?;
        let age = (now.0 - time.0).max(0);
        (self.newest, self.peak_age) = (Some(time), self.peak_age.max(age));
        (self.count, self.age_sum) = (self.count + 1, self.age_sum + age);
        Some(age)
    }

    pub(crate) fn receipt(&self, layout: &Layout) -> Receipt {
        let slots = |samples: i64| samples as f64 / layout.slot_samples as f64;
        Receipt {
            epoch: self.epoch,
            count: self.count,
            age_sum: (slots(self.age_sum) / Receipt::SUM_UNIT_SLOTS).round() as u64,
            peak_age: (slots(self.peak_age) / Receipt::PEAK_UNIT_SLOTS).ceil() as u64,
        }
    }
}
