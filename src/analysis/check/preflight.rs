//! What a user should know of a config before it runs.

use std::path::Path;

use super::{overload, traces};
use crate::record::{RunLog, folder};
use crate::{Clock, Config};

/// Logs it. `path` is the file that the config came from.
pub fn warn(config: &Config, path: Option<&Path>, clock: Clock) {
    traces::lines(config).for_each(|line| tracing::info!("{line}"));
    traces::warnings(config).iter().for_each(|warning| tracing::warn!("{warning}"));
    if let Some(load) = overload(config) {
        tracing::warn!(
            "the network is overloaded (load {load:.2}), so deadlines will be missed; `freshair check` says what would fix it"
        );
    }
    // In a folder of format 1, only the manifest knows that the policy was the user's own.
    let saved = path.filter(|path| path.ends_with(folder::CONFIG));
    let log = saved.and_then(|path| RunLog::open(path.parent()?).ok());
    if log.is_some_and(|log| log.manifest.format == 1 && log.manifest.policy.is_none()) {
        let name = config.name();
        tracing::warn!(
            "the run of {name} had a policy of the user's own, so this does not repeat it"
        );
    }
    if config.expect.total_p99_ms.is_some() && clock == Clock::Virtual {
        tracing::warn!("on the virtual clock, total_p99_ms includes the mock's own computing");
    }
}
