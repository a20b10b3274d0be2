//! A run's progress line.

use std::io::{IsTerminal, Write};
use std::time::{Duration, Instant};

use crossbeam_channel::{Receiver, RecvTimeoutError};

use crate::record::Watch;

const REDRAW_EVERY: Duration = Duration::from_millis(100);
/// Away from a terminal each update is a line of its own, so they are rare.
const LINE_EVERY: Duration = Duration::from_secs(2);

/// Shows the run until `done` closes.
pub(super) fn show(watch: &Watch, slots: Option<u64>, done: &Receiver<()>) {
    let mut out = std::io::stderr();
    let (terminal, start) = (out.is_terminal(), Instant::now());
    let mut pause = if terminal { REDRAW_EVERY } else { LINE_EVERY };
    while done.recv_timeout(pause) == Err(RecvTimeoutError::Timeout) {
        let line = watch.latest().map_or_else(
            || "warming up".into(),
            |entry| {
                let of = slots.map_or_else(String::new, |slots| format!(" of {slots}"));
                let misses: u64 = entry.misses.iter().sum();
                format!(
                    "slot {}{of}, {misses} misses, {} late",
                    entry.outcome.slot + 1,
                    entry.late_slots
                )
            },
        );
        let _ = if terminal { write!(out, "\r\x1b[K{line}") } else { writeln!(out, "{line}") };
        if !terminal {
            pause = LINE_EVERY.max(start.elapsed() / 4);
        }
    }
    if terminal {
        let _ = write!(out, "\r\x1b[K");
    }
}
