//! The signals that end a command.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use crate::RunError;

/// A flag that Ctrl-C, SIGTERM and SIGHUP raise.
pub(super) fn stop_flag() -> Result<Arc<AtomicBool>, RunError> {
    let flag = Arc::new(AtomicBool::new(false));
    let raised = Arc::clone(&flag);
    ctrlc::set_handler(move || raised.store(true, Relaxed))
        .map_err(|error| RunError::Failed(format!("cannot catch Ctrl-C: {error}")))?;
    Ok(flag)
}
