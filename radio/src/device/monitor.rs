//! Watching radios from outside the threads that use them.

use super::keeper::UNCLOSED;
use super::shared::Shared;
use super::{DeviceError, ReceiveCounters, TransmitCounters, lock};
use std::sync::Arc;

/// A view of a radio that works even while its receiver or transmitter is stuck in the driver.
/// The radio stays open until this is dropped too.
#[derive(Clone, Debug)]
pub struct Monitor(pub(super) Arc<Shared>);

impl Monitor {
    /// An error once the driver has crashed or hung. A read or write that is under way then never
    /// returns, and its thread must be left behind. Call this several times a second.
    pub fn check(&self) -> Result<(), DeviceError> {
        self.0.keeper.vitals.check().map_err(DeviceError::from_driver("go on"))
    }

    /// What the receiver and the transmitter have counted.
    pub fn counters(&self) -> (ReceiveCounters, TransmitCounters) {
        (*lock(&self.0.received), *lock(&self.0.transmitted))
    }
}

/// As [`Monitor::check`], for every radio of this process. Returns how many have not been closed.
///
/// Unless that is `Ok(0)` when a program ends, it should end without running exit handlers: a
/// driver's may wait for a thread that is stuck.
pub fn check_all() -> Result<usize, DeviceError> {
    let unclosed = lock(&UNCLOSED);
    let checked = unclosed.iter().try_for_each(|vitals| vitals.check());
    checked.map(|()| unclosed.len()).map_err(DeviceError::from_driver("go on"))
}

/// Prepares a whole process for drivers. A program may call this first, before it starts a thread.
///
/// UHD then logs through `tracing` alone, with its debug lines if `verbose`. And while a radio is
/// open, a thread that crashes is held for 10 s before the process ends, so that results can be
/// saved: [`Monitor::check`] tells of it.
pub fn prepare_process(verbose: bool) {
    #[cfg(feature = "soapy")]
    crate::soapy::prepare_process(verbose);
    #[cfg(not(feature = "soapy"))]
    let _ = verbose;
}
