//! What the receiver does to a radio that has gone wrong: flushing it, restarting it, giving it up.

use super::Receiver;
use crate::device::driver::DriverError;
use crate::device::keeper::RESTARTING;
use crate::device::search::Search;
use crate::device::{DeviceError, lock};

const MAX_RESTARTS: u32 = 6;
/// No restart is begun once those before it have been in vain for this long.
const GIVE_UP_S: f64 = 2.0;

impl Receiver {
    /// After a step back, queued bursts would block all others and then go out at the wrong moment.
    /// Gets rid of them, and returns whether there were any.
    pub(super) fn flush(&mut self, now_ns: i64) -> bool {
        let Some(horizon_ns) = lock(&self.shared.queue).horizon_ns.take().filter(|&ns| ns > now_ns)
        else {
            return false;
        };
        let floor_ns = horizon_ns.saturating_add(1_000_000_000);
        let by_time = self.shared.family.flushes_by_time;
        let flushed = if by_time {
            let keeper = &self.shared.keeper;
            keeper.control("setting its time", RESTARTING, move |d| d.set_time(floor_ns)).flatten()
        } else {
            self.restart_streams()
        };
        match (flushed, &mut self.search) {
            (Err(cause), _) => {
                tracing::warn!("bursts queued before the clock jumped may still go out: {cause}")
            }
            (Ok(()), Some(search)) if by_time => search.expect_step_to(floor_ns),
            _ => {}
        }
        true
    }

    pub(super) fn revive(&mut self, error: Option<DriverError>) -> Result<(), DeviceError> {
        if let (Some(spp), None, Some(DriverError::Corruption)) =
            (&self.shared.asked_packet, self.mapping, &error)
        {
            return Err(DeviceError::Setting(format!(
                "rx_stream_args spp={spp}: every packet arrives broken, as it does when it is \
                 longer than the link's frames. Use a smaller spp, or leave it out"
            )));
        }
        let cause = error.map_or_else(
            || "its timestamps are missing or do not follow the sample count".to_owned(),
            |error| error.to_string(),
        );
        let now = self.shared.host_samples();
        let (restarts, since) = self.failed_restarts.unwrap_or((0, now));
        if restarts >= MAX_RESTARTS || now - since >= self.shared.samples(GIVE_UP_S) {
            return Err(DeviceError::Failed(format!(
                "the radio stopped delivering samples, and restarts of its streams did not help: \
                 {cause}. Check its cable or network link and its power; then power-cycle it, or \
                 try a lower sample rate"
            )));
        }
        tracing::warn!("no usable samples from the radio ({cause}); restarting its streams");
        self.failed_restarts = Some((restarts + 1, since));
        self.try_restart("stopped delivering samples")
    }

    /// A restart that fails is an error only if it has cost the driver.
    pub(super) fn try_restart(&mut self, symptom: &str) -> Result<(), DeviceError> {
        match self.restart_streams() {
            Ok(()) => {}
            Err(DriverError::Stopped) => return Err(DeviceError::Stopped),
            Err(DriverError::Lost(cause)) => {
                return Err(DeviceError::Failed(format!(
                    "the radio {symptom}, and {cause}. Check its cable or network link and its \
                     power; then power-cycle it"
                )));
            }
            Err(error) => tracing::warn!("the restart failed: {error}"),
        }
        Ok(())
    }

    pub(super) fn restart_streams(&mut self) -> Result<(), DriverError> {
        *lock(&self.shared.mapping) = None;
        lock(&self.shared.received).restarts += 1;
        (self.search, self.phase) = (Some(Search::after_loss()), 0);
        let (mut queue, family) = (lock(&self.shared.queue), &self.shared.family);
        let renew = family.renews_transmitter;
        self.shared.keeper.control("restarting it", RESTARTING, move |d| d.restart(renew))??;
        queue.fresh = true;
        if !family.flushes_by_time {
            queue.horizon_ns = None;
        }
        Ok(())
    }
}
