//! The boundary with `shim/process.cpp`: drivers' logs, and their crashes.

use super::shim::string;
use crate::device::flood::{Repeats, Verdict, Weight};
use crate::device::lock;
use std::ffi::{c_char, c_int};
use std::panic::catch_unwind;
use std::sync::{LazyLock, Mutex, Once};
use std::time::Instant;

/// SoapySDR's level for debug lines. Above it are traces, and the single letters for an overflow and
/// the like, which the counters have.
const DEBUG: c_int = 7;

unsafe extern "C" {
    safe fn freshair_shim_route_logs(
        handler: unsafe extern "C" fn(c_int, *const c_char),
        debug: bool,
    );
    safe fn freshair_shim_count_driver(change: c_int);
    safe fn freshair_shim_trap_crashes();
    safe fn freshair_shim_death() -> *const c_char;
}

/// While one exists, a thread that crashes is held, and [`death`] tells why.
pub(super) struct Guard(());

impl Guard {
    pub fn new() -> Self {
        freshair_shim_count_driver(1);
        Self(())
    }
}

impl Drop for Guard {
    fn drop(&mut self) {
        freshair_shim_count_driver(-1);
    }
}

pub(crate) fn death() -> Option<String> {
    let cause = freshair_shim_death();
    // SAFETY: process.cpp gives null, or a string that is never changed or freed.
    (!cause.is_null()).then(|| unsafe { string(cause) }.trim().to_owned())
}

pub(crate) fn prepare_process(verbose: bool) {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| freshair_shim_trap_crashes());
    if !std::fs::read_dir("/proc/self/task").is_ok_and(|threads| threads.count() == 1) {
        return;
    }
    // UHD prints each line itself besides handing it over, and only its environment can stop that.
    let quiet = [("UHD_LOG_CONSOLE_LEVEL", "off"), ("UHD_LOG_FASTPATH_DISABLE", "1")];
    for (name, value) in quiet.into_iter().chain(verbose.then_some(("UHD_LOG_LEVEL", "debug"))) {
        if std::env::var_os(name).is_none() {
            // SAFETY: there is no other thread that could be reading the environment.
            unsafe { std::env::set_var(name, value) };
        }
    }
}

/// Sends the messages of SoapySDR and its drivers to `tracing`.
pub(super) fn route_logs() {
    static ONCE: Once = Once::new();
    ONCE.call_once(|| {
        freshair_shim_route_logs(log, tracing::enabled!(target: "soapysdr", tracing::Level::DEBUG))
    });
}

unsafe extern "C" fn log(level: c_int, message: *const c_char) {
    static REPEATS: LazyLock<Mutex<Repeats>> = LazyLock::new(Mutex::default);
    if level > DEBUG {
        return;
    }
    // SAFETY: SoapySDR passes a string that lives through the call.
    let message = unsafe { string(message) };
    let weight = match level {
        ..=4 => Weight::Trouble,
        DEBUG => Weight::Debug,
        _ => Weight::News,
    };
    let _ = catch_unwind(|| {
        let note = match lock(&REPEATS).judge(&message, weight, Instant::now()) {
            Verdict::Drop => return,
            Verdict::Show => "",
            Verdict::ShowLast => " (more like this are left out)",
        };
        let message = message.split_whitespace().collect::<Vec<_>>().join(" ");
        match level {
            ..=3 => tracing::error!(target: "soapysdr", "{message}{note}"),
            4 => tracing::warn!(target: "soapysdr", "{message}{note}"),
            5 | 6 => tracing::info!(target: "soapysdr", "{message}{note}"),
            _ => tracing::debug!(target: "soapysdr", "{message}{note}"),
        }
    });
}
