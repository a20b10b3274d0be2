//! Builds and runs a peer's driver written in C. Nothing but the benchmark needs the peers.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use crate::Outcome;

/// A compiled driver.
pub struct CPeer {
    program: PathBuf,
}

impl CPeer {
    /// Compiles `benches/peers/<name>.c` into the target folder. `arguments` are further sources, flags and libraries.
    pub fn build(name: &str, arguments: &[impl AsRef<OsStr>]) -> Outcome<Self> {
        let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
        std::fs::create_dir_all(folder)?;
        let source = Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("benches/peers/{name}.c"));
        let program = folder.join(format!("peer-{name}"));
        output(
            Command::new("cc")
                .args(["-O3", "-march=native", "-o"])
                .arg(&program)
                .arg(source)
                .args(arguments),
        )?;
        Ok(Self { program })
    }

    /// Runs the driver and returns the numbers that it prints.
    pub fn run(&self, arguments: &[impl AsRef<OsStr>]) -> Outcome<Vec<f64>> {
        let text = output(Command::new(&self.program).args(arguments))?;
        let number = |word: &str| {
            word.parse().map_err(|_| format!("{} printed `{word}`", self.program.display()).into())
        };
        text.split_whitespace().map(number).collect()
    }
}

/// Runs a command and returns what it prints.
pub fn output(command: &mut Command) -> Outcome<String> {
    let program = command.get_program().display().to_string();
    let output = command.output().map_err(|error| format!("cannot run {program}: {error}"))?;
    if !output.status.success() {
        return Err(format!(
            "{program}: {}\n{}",
            output.status,
            String::from_utf8_lossy(&output.stderr).trim()
        )
        .into());
    }
    Ok(String::from_utf8(output.stdout)?)
}
