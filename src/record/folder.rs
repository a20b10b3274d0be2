//! Makes a run's folder, without ever overwriting another run.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use serde::Serialize;

pub(crate) const CONFIG: &str = "config.toml";
pub(crate) const MANIFEST: &str = "manifest.json";
pub(crate) const SLOTS: &str = "slots.csv";
pub(crate) const LATENCY: &str = "latency.hlog";
pub(crate) const SUMMARY: &str = "summary.json";
/// Room for the summary, taken at the start, so that a run on a full disk can still say how it ended.
const RESERVE: &str = ".summary.reserve";
const RESERVE_BYTES: usize = 16 << 10;
const RESERVE_BYTES_PER_SENSOR: usize = 1 << 10;

#[derive(Debug, Clone)]
pub(crate) struct RunFolder {
    /// As the user gave it, for messages.
    named: PathBuf,
    /// It still holds if the process changes its directory.
    path: PathBuf,
}

impl RunFolder {
    /// The first of `runs/run-0001`, `runs/run-0002`, ... that comes after all that exist.
    pub(crate) fn next_in(parent: &Path) -> PathBuf {
        let number =
            |entry: fs::DirEntry| entry.file_name().to_str()?.strip_prefix("run-")?.parse().ok();
        let taken = fs::read_dir(parent).into_iter().flatten().flatten().filter_map(number);
        parent.join(format!("run-{:04}", taken.max().unwrap_or(0_u64).saturating_add(1)))
    }

    /// Refuses a path that holds any of a run's files.
    pub(crate) fn check_free(path: &Path) -> Result<(), String> {
        if path.exists() && !path.is_dir() {
            return Err("it is a file; give --out a new folder".into());
        }
        let names = [SLOTS, SUMMARY, LATENCY, MANIFEST, CONFIG];
        match names.iter().find(|name| path.join(name).symlink_metadata().is_ok()) {
            Some(name) => Err(format!(
                "it already holds {name}, and a run never overwrites; give --out a new folder"
            )),
            None => Ok(()),
        }
    }

    /// Whether `file` has a name that the run in its folder uses, or may yet use.
    pub(crate) fn reserves(file: &Path) -> bool {
        let name = file.file_name().unwrap_or_default().to_string_lossy();
        let is_ours = [SLOTS, SUMMARY, LATENCY, MANIFEST, CONFIG].contains(&&*name)
            || name.ends_with(".hgrm")
            || name.contains(".sigmf-");
        is_ours && file.with_file_name(MANIFEST).exists()
    }

    pub(crate) fn create(
        path: &Path,
        config: &str,
        manifest: &super::Manifest,
    ) -> io::Result<Self> {
        let folder =
            Self { named: path.into(), path: std::path::absolute(path).unwrap_or(path.into()) };
        fs::create_dir_all(path).map_err(|error| folder.explain("", error))?;
        folder.write(CONFIG, config.as_bytes())?;
        folder.write_json(MANIFEST, manifest)?;
        let room = RESERVE_BYTES + RESERVE_BYTES_PER_SENSOR * manifest.sensors.len();
        // A run can do without it.
        let _ = folder.write(RESERVE, &vec![b' '; room]);
        Ok(folder)
    }

    /// `error`, with the file that it is about.
    pub(super) fn explain(&self, name: &str, error: io::Error) -> io::Error {
        io::Error::new(
            error.kind(),
            format!("could not write {}: {error}", self.named.join(name).display()),
        )
    }

    pub(super) fn create_file(&self, name: &str) -> io::Result<File> {
        File::create_new(self.path.join(name)).map_err(|error| self.explain(name, error))
    }

    pub(super) fn write(&self, name: &str, bytes: &[u8]) -> io::Result<()> {
        self.create_file(name)?.write_all(bytes).map_err(|error| {
            // Half a file would be read as a damaged one; a missing one is understood.
            let _ = fs::remove_file(self.path.join(name));
            self.explain(name, error)
        })
    }

    fn write_json(&self, name: &str, value: &impl Serialize) -> io::Result<()> {
        self.write(name, (serde_json::to_string_pretty(value)? + "\n").as_bytes())
    }

    pub(crate) fn write_summary(&self, summary: &super::Summary) -> io::Result<()> {
        let text = serde_json::to_string_pretty(summary)? + "\n";
        let (reserve, path) = (self.path.join(RESERVE), self.path.join(SUMMARY));
        let fill = |mut file: File| {
            file.write_all(text.as_bytes())?;
            file.set_len(text.len() as u64)?;
            fs::rename(&reserve, &path)
        };
        if path.symlink_metadata().is_err()
            && File::options().write(true).open(&reserve).and_then(fill).is_ok()
        {
            return Ok(());
        }
        let _ = fs::remove_file(reserve);
        self.write(SUMMARY, text.as_bytes())
    }
}
