//! Sends the log to standard error from a thread of its own, so that a radio thread which logs never
//! waits for the terminal.

use std::io::{self, IsTerminal, Write};
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Mutex, PoisonError};
use std::thread::{self, JoinHandle};

use crossbeam_channel::{Sender, bounded};
use tracing::Level;

use super::table::printable;

const QUEUED_LINES: usize = 4096;

static DROPPED: AtomicU64 = AtomicU64::new(0);
/// The lines that wait while something else has the whole terminal.
static HELD: Mutex<Option<Vec<String>>> = Mutex::new(None);

/// An empty line ends the thread.
#[derive(Clone)]
struct Queue(Sender<Vec<u8>>);

impl Write for Queue {
    fn write(&mut self, line: &[u8]) -> io::Result<usize> {
        if !line.is_empty() && self.0.try_send(line.to_vec()).is_err() {
            DROPPED.fetch_add(1, Relaxed);
        }
        Ok(line.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Writes out the rest of the log when it is dropped.
pub(super) struct Log(Queue, Option<JoinHandle<()>>);

pub(super) fn start(verbose: bool) -> Log {
    let (sender, lines) = bounded::<Vec<u8>>(QUEUED_LINES);
    let queue = Queue(sender);
    let writer = queue.clone();
    let level = if verbose { Level::DEBUG } else { Level::INFO };
    let format =
        tracing_subscriber::fmt().without_time().with_target(verbose).with_max_level(level);
    let _ = format.with_writer(move || writer.clone()).try_init();
    let thread = thread::spawn(move || {
        for line in lines.iter().take_while(|line| !line.is_empty()) {
            show(printable(String::from_utf8_lossy(&line).trim()));
        }
        if let count @ 1.. = DROPPED.load(Relaxed) {
            show(format!("{count} log lines came too fast, and were dropped"));
        }
    });
    Log(queue, Some(thread))
}

/// Keeps the log off the terminal until [`release`].
pub(super) fn hold() {
    *HELD.lock().unwrap_or_else(PoisonError::into_inner) = Some(Vec::new());
}

pub(super) fn release() {
    let held = HELD.lock().unwrap_or_else(PoisonError::into_inner).take();
    held.into_iter().flatten().for_each(show);
}

fn show(line: String) {
    match &mut *HELD.lock().unwrap_or_else(PoisonError::into_inner) {
        Some(held) if held.len() < QUEUED_LINES => held.push(line),
        Some(_) => drop(DROPPED.fetch_add(1, Relaxed)),
        None => {
            // Wipes a progress line, which draws itself again.
            let wipe = if io::stderr().is_terminal() { "\r\x1b[K" } else { "" };
            let _ = writeln!(io::stderr(), "{wipe}{line}");
        }
    }
}

impl Drop for Log {
    fn drop(&mut self) {
        let _ = self.0.0.send(Vec::new());
        let _ = self.1.take().map(JoinHandle::join);
    }
}
