//! `freshair keygen`.

use std::fs::OpenOptions;
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::PathBuf;

use clap::Args;

use super::output::{Outcome, print};
use crate::config::{ConfigError, key_file};
use crate::frame::Key;
use crate::runtime::entropy;

#[derive(Args)]
#[command(after_help = "Example:\n  freshair keygen lab.key")]
pub(super) struct KeygenArgs {
    /// The file to write. Only its owner can read it, and no file is written over
    file: PathBuf,
}

pub(super) fn keygen(args: &KeygenArgs) -> Outcome {
    let (file, text) = (args.file.display(), key_file::to_text(&Key(entropy()?)));
    let opened = OpenOptions::new().write(true).create_new(true).mode(0o600).open(&args.file);
    let written = opened.and_then(|mut out| {
        let written = out.write_all(text.as_bytes()).and_then(|()| out.sync_all());
        written.inspect_err(|_| drop(std::fs::remove_file(&args.file)))
    });
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => {
            ConfigError::new(&file, "it exists, and was left as it is; give another name")
        }
        _ => ConfigError::new(&file, format!("cannot write it: {error}")),
    })?;
    print(&format!(
        "Wrote {file}. Copy it to each node, and name it as frame.key_file in the config.\n"
    ))
}
