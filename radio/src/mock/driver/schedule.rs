//! When each fault is in force, in the radio's samples.

use crate::mock::{Fault, FaultKind, is_hit};
use std::ops::Range;

/// An event "at start-up" comes after this many packets, once the stream is under way.
const START_UP_PACKETS: i64 = 12;

struct Entry {
    fault: Fault,
    /// Empty at the end of time until the origin is known.
    span: Range<i64>,
    fired: bool,
}

pub(super) struct Schedule {
    entries: Vec<Entry>,
    samples_per_ms: f64,
}

impl Schedule {
    pub fn new(faults: &[Fault], sample_rate: f64, opened: i64, packet: usize) -> Self {
        use FaultKind::*;
        let samples_per_ms = sample_rate / 1e3;
        let entry = |fault: &Fault| {
            let span = match (fault.at_ms, fault.kind) {
                (Some(_), _) => i64::MAX..i64::MAX,
                (
                    None,
                    Gap | HiddenGap | Overflow | TimeReset | TimeStep | TimeRescale
                    | SwappedPackets | RepeatedPacket | HungDriver,
                ) => span(fault, opened + START_UP_PACKETS * packet as i64, samples_per_ms),
                (None, _) => span(fault, opened, samples_per_ms),
            };
            Entry { fault: fault.clone(), span, fired: false }
        };
        Self { entries: faults.iter().map(entry).collect(), samples_per_ms }
    }

    pub fn set_origin(&mut self, origin: i64) {
        for entry in &mut self.entries {
            if let Some(at_ms) = entry.fault.at_ms {
                let start = origin + (at_ms * self.samples_per_ms).round() as i64;
                entry.span = span(&entry.fault, start, self.samples_per_ms);
            }
        }
    }

    /// A fault of this kind that is in force at `time`, and its end.
    pub fn active(&self, kind: FaultKind, time: i64) -> Option<(&Fault, i64)> {
        let entry = self
            .entries
            .iter()
            .find(|entry| entry.fault.kind == kind && entry.span.contains(&time))?;
        Some((&entry.fault, entry.span.end))
    }

    /// A fault of this kind that is in force at `time` on this antenna.
    pub fn active_on(&self, kind: FaultKind, time: i64, antenna: usize) -> Option<&Fault> {
        let in_force = self.entries.iter().filter(|entry| entry.span.contains(&time));
        in_force
            .map(|entry| &entry.fault)
            .find(|fault| fault.kind == kind && is_hit(fault.antenna, antenna))
    }

    pub fn is_active(&self, kind: FaultKind, time: i64) -> bool {
        self.active(kind, time).is_some()
    }

    /// A fault of this kind that has begun by `time`, with its span. Each is returned once.
    pub fn fire(&mut self, kind: FaultKind, time: i64) -> Option<(Fault, Range<i64>)> {
        let due = |entry: &&mut Entry| {
            entry.fault.kind == kind && !entry.fired && entry.span.start <= time
        };
        let entry = self.entries.iter_mut().find(due)?;
        entry.fired = true;
        Some((entry.fault.clone(), entry.span.clone()))
    }

    /// Ends the faults that have begun, and that a new transmit stream cures.
    pub fn cure_transmitter(&mut self, time: i64) {
        for entry in &mut self.entries {
            let Fault { kind, duration_ms, .. } = entry.fault;
            let curable = kind == FaultKind::StalledWrites
                || (kind == FaultKind::DeadTransmitter && duration_ms.is_none());
            if curable && entry.span.contains(&time) {
                entry.span.end = time;
            }
        }
    }
}

fn span(fault: &Fault, start: i64, samples_per_ms: f64) -> Range<i64> {
    let duration_ms = fault.duration_ms.unwrap_or(fault.kind.default_duration_ms());
    start..start.saturating_add((duration_ms * samples_per_ms).round() as i64)
}
