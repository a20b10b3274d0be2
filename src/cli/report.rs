//! `freshair report`.

use std::fs::{self, File};
use std::io::Read;
use std::path::{Path, PathBuf};

use clap::Args;

use super::output::{Outcome, print};
use super::table::printable;
use crate::RunError;
use crate::analysis::report;
use crate::config::ConfigError;
use crate::record::RunFolder;

const EXAMPLES: &str = "\
Examples:
  freshair report runs/run-0001 --out first.html
  freshair report runs/guarded runs/static --out compared.html";
const PAGE_START: &str = "<!doctype html";

#[derive(Args)]
#[command(after_help = EXAMPLES)]
pub(super) struct ReportArgs {
    /// Folders that `freshair run` wrote; several are compared
    #[arg(required = true, value_name = "RUN_DIR")]
    run_dirs: Vec<PathBuf>,
    /// The HTML page to write; an earlier page is replaced
    #[arg(long, value_name = "FILE")]
    out: PathBuf,
}

pub(super) fn report(args: &ReportArgs) -> Outcome {
    let out = &args.out;
    check_out(out).map_err(|cause| {
        ConfigError::new(out.display(), format!("{cause}; give --out a name such as report.html"))
    })?;
    let report = report::report(&args.run_dirs)?;
    (out.parent().map_or(Ok(()), fs::create_dir_all))
        .and_then(|()| fs::write(out, report.html))
        .map_err(|error| RunError::Failed(format!("could not write {}: {error}", out.display())))?;
    print(&printable(&format!("{}\nReport: {}\n", report.headlines.join("\n"), out.display())))
}

/// Judges a file by what it holds, so that no link or other spelling reaches a run's data.
fn check_out(out: &Path) -> Result<(), &'static str> {
    if out.is_dir() {
        return Err("it is a folder");
    }
    if RunFolder::reserves(out) {
        return Err("that name belongs to a run's own file");
    }
    let mut start = Vec::new();
    if out.is_file() {
        let read = |file: File| file.take(PAGE_START.len() as u64).read_to_end(&mut start);
        File::open(out).and_then(read).map_err(|_| "it exists, and cannot be read")?;
    }
    match start.is_empty() || start.eq_ignore_ascii_case(PAGE_START.as_bytes()) {
        true => Ok(()),
        false => Err("it exists and is no HTML page, so it is left as it is"),
    }
}
