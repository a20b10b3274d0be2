//! How a command ends: its result on standard output, and its exit status.

use std::io::Write;

use crate::RunError;

/// How a command that did its work ended.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Exit {
    Done = 0,
    /// `check` or `audit` says no, or a run is worse than expected.
    NegativeVerdict = 3,
}

pub(super) type Outcome = Result<Exit, RunError>;

/// Writes a result. A reader that has gone, as `head` does, is no failure.
pub(super) fn print(text: &str) -> Outcome {
    match std::io::stdout().lock().write_all(text.as_bytes()) {
        Err(error) if error.kind() != std::io::ErrorKind::BrokenPipe => {
            Err(RunError::Failed(format!("could not write to standard output: {error}")))
        }
        _ => Ok(Exit::Done),
    }
}
