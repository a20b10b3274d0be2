//! `freshair init`.

use std::fs::File;
use std::io::{ErrorKind, Write};
use std::path::PathBuf;

use clap::Args;

use super::output::{Outcome, print};
use crate::config::{BUILT_IN, ConfigError};

#[derive(Args)]
#[command(after_help = "Example:\n  freshair init cell.toml")]
pub(super) struct InitArgs {
    /// The file to write; - for standard output
    #[arg(default_value = "freshair.toml")]
    file: PathBuf,
}

pub(super) fn init(args: &InitArgs) -> Outcome {
    if args.file.as_os_str() == "-" {
        return print(BUILT_IN);
    }
    let file = args.file.display();
    let written =
        File::create_new(&args.file).and_then(|mut out| out.write_all(BUILT_IN.as_bytes()));
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            ConfigError::new(&file, "it exists, and was left as it is; give another name")
        }
        _ => ConfigError::new(&file, format!("cannot write it: {error}")),
    })?;
    print(&format!("Wrote {file}. Next: freshair check {file}, then freshair run {file}\n"))
}
