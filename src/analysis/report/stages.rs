//! Reads `latency.hlog` back into one histogram for each stage.

use std::fs::File;
use std::io::{self, BufRead, BufReader};
use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use crate::record::Stage;
use crate::record::folder::LATENCY;

pub(super) struct Stages {
    /// In nanoseconds, in the order of [`Stage::ALL`].
    histograms: Vec<Option<Histogram<u64>>>,
    /// What could not be read. The rest of the report does not need this file.
    pub(super) problem: Option<String>,
}

impl Stages {
    pub(super) fn read(folder: &Path) -> Self {
        let mut stages = Self { histograms: vec![None; Stage::ALL.len()], problem: None };
        stages.problem = match stages.add_file(&folder.join(LATENCY)) {
            Ok(0) => None,
            Ok(lines) => Some(format!("{LATENCY} has torn or damaged lines; {lines} left out.")),
            Err(error) => Some(format!("{LATENCY} could not be read: {error}.")),
        };
        stages
    }

    /// Returns how many lines were damaged.
    fn add_file(&mut self, path: &Path) -> io::Result<u64> {
        let mut damaged = 0;
        for line in BufReader::new(File::open(path)?).split(b'\n') {
            let line = [line?.trim_ascii(), b"\n"].concat();
            if line.starts_with(b"Tag") {
                damaged += u64::from(self.add_interval(&line).is_none());
            }
        }
        Ok(damaged)
    }

    fn add_interval(&mut self, line: &[u8]) -> Option<()> {
        let LogEntry::Interval(interval) = IntervalLogIterator::new(line).next()?.ok()? else {
            return None;
        };
        let tag = interval.tag()?;
        let Some(stage) = Stage::ALL.iter().position(|stage| stage.name() == tag.as_str()) else {
            return Some(());
        };
        let bytes = STANDARD.decode(interval.encoded_histogram()).ok()?;
        let histogram: Histogram<u64> = Deserializer::new().deserialize(&mut &bytes[..]).ok()?;
        let whole = self.histograms[stage].get_or_insert_with(|| Histogram::new_from(&histogram));
        whole.add(histogram).ok()
    }

    pub(super) fn of(&self, stage: Stage) -> Option<&Histogram<u64>> {
        self.histograms[stage as usize].as_ref()
    }
}
