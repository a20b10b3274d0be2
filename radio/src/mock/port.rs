//! A radio's connection to an air, in this process or another. Times are the radio's own samples.

use super::{Fault, Profile};
use crate::Complex32;
use crate::device::ClockKind;
use serde::{Deserialize, Serialize};
use std::io;
use std::time::Instant;

/// What the air tells a radio that attaches.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub(super) struct Terms {
    pub clock: ClockKind,
    pub sample_rate: f64,
    /// The radio's samples per sample of the air.
    pub speed: f64,
    pub joined_at: i64,
    /// Differs for each radio, and each time it attaches.
    pub seed: u64,
    pub profile: Profile,
    pub faults: Vec<Fault>,
    pub jammed: bool,
}

/// What a radio tells the air, without an answer.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Order<'a> {
    /// These samples leave this antenna from this time on.
    Send(usize, i64, &'a [Complex32]),
    /// Nothing that was queued leaves from this time on.
    Cut(i64),
    /// Bursts queued from the first time on move by the second.
    Shift(i64, i64),
    /// Slot 0 starts at this time.
    Origin(i64),
    /// The radio's timeline starts at this time.
    Timeline(i64),
}

pub(super) trait Port: Send + Sync {
    fn terms(&self) -> &Terms;
    /// When the real clock read zero.
    fn started(&self) -> Instant;
    fn order(&self, order: Order) -> io::Result<()>;
    /// Fills `out`, for each antenna, with the samples from `from` on, and returns the virtual clock's time.
    ///
    /// On the virtual clock it first waits for `until`, and gives `None` if time stands still for
    /// a while. On the real clock the caller does the waiting.
    fn listen(
        &self,
        until: i64,
        from: i64,
        out: &mut [&mut [Complex32]],
    ) -> io::Result<Option<i64>>;
}
