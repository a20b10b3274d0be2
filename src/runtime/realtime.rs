//! Asks the operating system for what `[realtime]` names, and reports what was granted.

use std::sync::{Arc, Mutex, PoisonError};

use thread_priority::{
    RealtimeThreadSchedulePolicy, ThreadPriority, ThreadSchedulePolicy,
    set_thread_priority_and_policy, thread_native_id, thread_schedule_policy_param,
};

use crate::config::Realtime;

/// A refusal is reported, and the run goes on without.
#[derive(Clone)]
pub(super) struct Grants {
    wanted: Realtime,
    report: Arc<Mutex<Vec<String>>>,
}

impl Grants {
    pub(super) fn new(wanted: &Realtime) -> Self {
        Self { wanted: wanted.clone(), report: Arc::default() }
    }

    pub(super) fn request_for_process(&self) {
        if self.wanted.lock_memory {
            self.note(
                "locked memory",
                lock_memory(),
                "raise `ulimit -l`, or memlock in limits.conf",
            );
        }
    }

    /// Requests for the calling thread, which is number `index` among the radio threads.
    pub(super) fn request_for_thread(&self, name: &str, index: usize) {
        if let Some(priority) = self.wanted.priority {
            let what = format!("SCHED_FIFO {priority} for the {name} thread");
            self.note(&what, set_priority(priority), "raise `ulimit -r`, or rtprio in limits.conf");
        }
        if let Some(&cpu) = self.wanted.cpus.iter().cycle().nth(index) {
            let what = format!("CPU {cpu} for the {name} thread");
            self.note(&what, pin_to(cpu), "name CPUs that this process may use");
        }
    }

    fn note(&self, what: &str, outcome: Result<(), String>, remedy: &str) {
        let line = match &outcome {
            Ok(()) => format!("{what}: granted"),
            Err(cause) => format!("{what}: refused ({cause}); {remedy}"),
        };
        if outcome.is_ok() {
            tracing::info!("{line}")
        } else {
            tracing::warn!("{line}")
        }
        self.report.lock().unwrap_or_else(PoisonError::into_inner).push(line);
    }

    pub(super) fn into_report(self) -> Vec<String> {
        let mut report = self.report.lock().unwrap_or_else(PoisonError::into_inner).clone();
        report.sort();
        report
    }
}

/// Puts the calling thread behind the radio's when they want one core. It is not starved, since it
/// may hold a lock that others of the caller's threads need.
pub(super) fn give_way() {
    // Elsewhere, niceness belongs to the whole process.
    #[cfg(target_os = "linux")]
    let _ = rustix::process::nice(10);
}

fn set_priority(priority: u8) -> Result<(), String> {
    let asked = ThreadPriority::Crossplatform(priority.try_into().map_err(|_| "out of range")?);
    let policy = ThreadSchedulePolicy::Realtime(RealtimeThreadSchedulePolicy::Fifo);
    let explain = |error| match error {
        thread_priority::Error::OS(code) => std::io::Error::from_raw_os_error(code).to_string(),
        error => error.to_string(),
    };
    set_thread_priority_and_policy(thread_native_id(), asked, policy).map_err(explain)?;
    match thread_schedule_policy_param(thread_native_id()).map_err(explain)? {
        (got, level) if got == policy && level.sched_priority == i32::from(priority) => Ok(()),
        (got, level) => Err(format!("it reads back as {got:?} {}", level.sched_priority)),
    }
}

#[cfg(target_os = "linux")]
fn pin_to(cpu: usize) -> Result<(), String> {
    let mut set = rustix::thread::CpuSet::new();
    set.set(cpu);
    rustix::thread::sched_setaffinity(None, &set).map_err(|error| error.to_string())
}

/// Locks what is mapped now: every buffer exists by then. Locking future mappings too would make a
/// thread fail to start wherever the limit is low.
#[cfg(target_os = "linux")]
fn lock_memory() -> Result<(), String> {
    rustix::mm::mlockall(rustix::mm::MlockAllFlags::CURRENT).map_err(|error| error.to_string())
}

#[cfg(not(target_os = "linux"))]
fn pin_to(_: usize) -> Result<(), String> {
    Err("it needs Linux".into())
}

#[cfg(not(target_os = "linux"))]
fn lock_memory() -> Result<(), String> {
    Err("it needs Linux".into())
}
