//! How the process ends: on a signal, and when a driver will not let it.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::{Duration, Instant};

use freshair_radio::device::check_all;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use signal_hook::low_level;

use crate::RunError;

/// Signals this close together are one: `timeout` sends to the process, and then to its group.
const ECHO: Duration = Duration::from_millis(50);
const CHECK_EVERY: Duration = Duration::from_millis(100);
/// How long a command gets to end by itself once its driver is lost.
const GRACE: Duration = Duration::from_secs(1);

/// A flag that Ctrl-C, SIGTERM and SIGHUP raise. Once it is up, Ctrl-C ends the process at once.
pub(super) fn stop_flag() -> Result<Arc<AtomicBool>, RunError> {
    let flag = Arc::new(AtomicBool::new(false));
    let raised = Arc::clone(&flag);
    let caught = [SIGINT, SIGTERM].into_iter().chain((!is_ignored(SIGHUP)).then_some(SIGHUP));
    let catching = Signals::new(caught).and_then(|mut signals| {
        thread::Builder::new().name("signals".into()).spawn(move || {
            let mut first: Option<Instant> = None;
            for signal in &mut signals {
                let echo = first.is_some_and(|first| first.elapsed() < ECHO);
                if raised.swap(true, Relaxed) && signal == SIGINT && !echo {
                    let _ = low_level::emulate_default_handler(SIGINT);
                }
                first.get_or_insert_with(Instant::now);
            }
        })
    });
    catching.map_err(|error| RunError::Failed(format!("cannot catch Ctrl-C: {error}")))?;
    Ok(flag)
}

/// Whether the process was started with `signal` ignored, as `nohup` does. Only Linux tells.
fn is_ignored(signal: i32) -> bool {
    let status = std::fs::read_to_string("/proc/self/status").unwrap_or_default();
    let mask = status.lines().find_map(|line| line.strip_prefix("SigIgn:"));
    mask.and_then(|mask| u128::from_str_radix(mask.trim(), 16).ok())
        .is_some_and(|mask| mask >> (signal - 1) & 1 == 1)
}

/// For a command that calls the driver on its main thread, which may then never come back.
pub(super) fn exit_if_driver_is_lost() {
    thread::spawn(|| {
        loop {
            if let Err(error) = check_all() {
                thread::sleep(GRACE);
                low_level::exit(super::report(error.into()).into());
            }
            thread::sleep(CHECK_EVERY);
        }
    });
}

/// Skips the exit handlers if a radio is still open: its driver's could wait for a stuck thread.
pub(super) fn exit(status: u8) -> u8 {
    let _ = std::io::stdout().flush();
    if !matches!(check_all(), Ok(0)) {
        low_level::exit(status.into());
    }
    status
}
