//! `freshair audit`.

use std::path::PathBuf;

use clap::Args;

use super::output::{Exit, Outcome, print};
use super::table::printable;
use crate::analysis::audit::{self, Finding};
use crate::record::RunLog;

#[derive(Args)]
#[command(
    after_help = "Example:\n  freshair audit runs/run-0001\n\nExits with 3 at the first slot that disagrees."
)]
pub(super) struct AuditArgs {
    /// A folder that `freshair run` wrote
    run_dir: PathBuf,
}

pub(super) fn audit(args: &AuditArgs) -> Outcome {
    let (text, exit) = match audit::audit(&mut RunLog::open(&args.run_dir)?)? {
        Finding::Agrees(text) => (text, Exit::Done),
        Finding::Disagrees(text) => (format!("The audit fails at {text}"), Exit::NegativeVerdict),
    };
    print(&format!("{}\n", printable(&text))).map(|_| exit)
}
