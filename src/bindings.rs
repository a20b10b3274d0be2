//! What the Python package needs beyond the public API. The two are built from one commit, so
//! nothing here is promised to last.

use std::path::Path;

use freshair_radio::device;

use crate::analysis::check::findings::Findings;
pub use crate::analysis::check::preflight::warn;
pub use crate::cli::main_with;
pub use crate::record::columns::{Column, Loaded};
use crate::runtime::air;
use crate::runtime::policy::OwnPolicy;
pub use crate::runtime::policy::episode::{Episode, Heard, Turn};
pub use crate::runtime::policy::mailbox::Mailbox;
pub use crate::runtime::policy::{Failure, Host};
use crate::scheduler::Policy;
pub use crate::scheduler::snapshot::Snapshot;
use crate::{Clock, Config, Run, RunError, Summary};

/// Reads a config, or the built-in one, as the commands do with these `--set`s.
pub fn load_config(path: Option<&Path>, assignments: &[String]) -> Result<Config, RunError> {
    Ok(Config::load_with(path, assignments)?)
}

/// The sensors' names.
pub fn names(config: &Config) -> Vec<String> {
    config.network.sensors.iter().map(|sensor| sensor.name.clone()).collect()
}

/// What `check --json` prints.
pub fn check(config: &Config) -> Result<serde_json::Value, RunError> {
    Ok(Findings::of(config)?.as_json())
}

/// A sentence for each limit of `[expect]` that the run passed.
pub fn unmet(config: &Config, summary: &Summary) -> Vec<String> {
    config.expect.unmet(summary)
}

/// Whether a run on `clock` waits for nothing but its own computing.
pub fn never_waits(config: &Config, clock: Clock) -> bool {
    clock == Clock::Virtual && air::is_private(config)
}

/// Prepares the process for a real driver, if the config has one.
pub fn prepare_for(config: &Config) {
    if !device::is_mock(&config.radio.device) {
        device::prepare_process(false);
    }
}

/// Whether a driver has crashed or hung, so that its exit handlers may never return.
pub fn has_lost_a_driver() -> bool {
    device::check_all().is_err()
}

/// As `--record`.
pub fn record_samples(run: &mut Run, record: bool) {
    run.record_samples = record;
}

/// As [`Run::slow_policy`], with `host` to start its thread.
pub fn host_policy(run: &mut Run, policy: Box<dyn Policy>, host: Host, failure: Failure) {
    (run.policy, run.failure) = (Some(OwnPolicy { policy, host: Some(host) }), failure);
}
