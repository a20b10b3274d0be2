//! A whole run, while the interpreter goes on with its signals and its other threads.

use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, Weak};
use std::time::Duration;
use std::{process, thread};

use crossbeam_channel::{RecvTimeoutError, bounded};
use freshair::{Clock, Run, RunError, Summary, bindings};
use pyo3::exceptions::PySystemExit;
use pyo3::prelude::*;

use crate::config::Config;
use crate::errors::{RunFailed, bad_input, raise, to_json};
use crate::log;
use crate::policy::{Calls, Direct, Ending, Mailbox};

/// How often a waiting caller looks for Ctrl-C, and for lines to log.
const LOOK_EVERY: Duration = Duration::from_millis(50);
/// How many times the interpreter's exit looks whether the runs have ended.
const LOOKS_AT_EXIT: usize = 100;

/// The runs under way in this process, which a forked child does not take over.
fn runs() -> MutexGuard<'static, Vec<(u32, Weak<Ending>)>> {
    static RUNS: Mutex<Vec<(u32, Weak<Ending>)>> = Mutex::new(Vec::new());
    let mut runs = RUNS.lock().unwrap_or_else(PoisonError::into_inner);
    runs.retain(|(process, run)| *process == process::id() && run.strong_count() > 0);
    runs
}

/// Ends the runs on daemon threads, and waits for their folders. The interpreter's exit would end
/// those threads in a way that Rust's frames do not survive.
#[pyfunction]
pub(crate) fn end_runs(py: Python) {
    for run in runs().iter().filter_map(|(_, run)| run.upgrade()) {
        run.interrupt(PySystemExit::new_err(()));
    }
    for _ in (0..LOOKS_AT_EXIT).take_while(|_| !runs().is_empty()) {
        py.detach(|| thread::sleep(LOOK_EVERY));
    }
}

/// `policy` comes with the function that starts a thread to answer its mailbox. Returns the summary
/// as JSON, and the limits of `[expect]` that it passes.
#[pyfunction]
pub(crate) fn run(
    py: Python,
    config: &Config,
    policy: Option<(Py<Calls>, Py<PyAny>)>,
    clock: &str,
    out: Option<PathBuf>,
    record: bool,
) -> PyResult<(String, Vec<String>)> {
    let clock = match clock {
        "real" => Clock::Real,
        "virtual" => Clock::Virtual,
        other => return Err(bad_input(format!("clock is {other:?}; use \"real\" or \"virtual\""))),
    };
    if record && out.is_none() {
        return Err(bad_input("record needs a folder for the samples; give out"));
    }
    let Config { config, path, names } = config;
    log::detached(py, || bindings::warn(config, path.as_deref(), clock))?;
    bindings::prepare_for(config);
    let ending = Arc::new(Ending::default());
    runs().push((process::id(), Arc::downgrade(&ending)));
    let mut run = Run::new(config.clone()).clock(clock).stop_on(ending.stop.clone());
    if let Some(out) = out {
        run = run.out(out);
    }
    bindings::record_samples(&mut run, record);

    // The policy's calls then look for Ctrl-C, and it has its caller's thread, as a debugger wants.
    let stays_here = policy.is_some() && bindings::never_waits(config, clock);
    if let Some((calls, start)) = policy {
        let direct = Direct::new(calls, names.clone_ref(py), ending.clone());
        let (names, shared) = (names.clone_ref(py), ending.clone());
        let host = move |_, mailbox| {
            let mailbox = Mailbox::new(mailbox, names, &shared);
            Ok(Python::attach(|py| start.call1(py, (mailbox,)).map(drop))?)
        };
        bindings::host_policy(&mut run, Box::new(direct), Box::new(host), ending.failure.clone());
    }
    let ended = match stays_here {
        true => log::detached(py, || run.execute())?,
        false => wait_for(py, run, &ending)?,
    };
    ending.take()?;
    let summary = ended.map_err(raise)?;
    Ok((to_json(&summary)?, bindings::unmet(config, &summary)))
}

/// The first Ctrl-C stops the run and waits for its folder. The second does not wait.
fn wait_for(py: Python, run: Run, ending: &Ending) -> PyResult<Result<Summary, RunError>> {
    let (ended, end) = bounded(1);
    thread::Builder::new().name("run".into()).spawn(move || drop(ended.send(run.execute())))?;
    let mut interrupted = false;
    loop {
        let waited = py.detach(|| end.recv_timeout(LOOK_EVERY));
        if let Err(error) = log::pass_on(py).and_then(|()| py.check_signals()) {
            if std::mem::replace(&mut interrupted, true) {
                return Err(error);
            }
            ending.interrupt(error);
        }
        match waited {
            Ok(ended) => return Ok(ended),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => {
                return Err(RunFailed::new_err("the run panicked"));
            }
        }
    }
}
