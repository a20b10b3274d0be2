//! Reads a run folder back, a slot at a time, whether its run ended or was killed.

use std::fs::File;
use std::io::{Read, Seek, SeekFrom, Take};
use std::path::{Path, PathBuf};

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

use super::folder::{MANIFEST, SLOTS, SUMMARY};
use super::{FORMAT, Manifest, Summary};
use crate::config::{ConfigError, MOST_SLOTS};
use crate::input::text;
use crate::scheduler::Status;

const MOST_JSON_BYTES: u64 = 64 << 20;
/// No row is longer, so the last whole one ends within this much of the file's end.
const LONGEST_ROW: u64 = 1 << 16;

/// One row of `slots.csv`.
#[derive(Debug, Clone, Deserialize)]
pub(crate) struct Row {
    pub(crate) slot: u64,
    pub(crate) sensor: String,
    pub(crate) status: LoggedStatus,
    pub(crate) planned_age: f64,
    pub(crate) model_age: f64,
    pub(crate) service_lower: f64,
    pub(crate) epsilon: f64,
    pub(crate) margin: f64,
    pub(crate) proposal: f64,
    pub(crate) cells: i64,
    pub(crate) executed_share: f64,
    pub(crate) snr_db: Option<f64>,
    pub(crate) snr_lower_db: f64,
    pub(crate) delivered: i64,
    pub(crate) measured_age_ms: f64,
    pub(crate) late: u8,
    pub(crate) sent: u8,
    pub(crate) observed: u8,
    pub(crate) arrival_error_samples: Option<i64>,
    pub(crate) sample_time: Option<i64>,
    pub(crate) delivered_cells: String,
    pub(crate) lost_cells: String,
    /// Format 1 has none of these.
    #[serde(default = "base_rate")]
    pub(crate) rate: f64,
    sent_cells: Option<i64>,
    pub(crate) time_ms: Option<f64>,
    pub(crate) miss: Option<u8>,
    #[serde(default)]
    pub(crate) erasure: f64,
    #[serde(default)]
    pub(crate) owed_cells: i64,
    #[serde(default)]
    pub(crate) covered: u8,
    pub(crate) snr_1_db: Option<f64>,
    pub(crate) snr_2_db: Option<f64>,
    #[serde(default)]
    pub(crate) proposal_lag: u32,
}

fn base_rate() -> f64 {
    1.0
}

impl Row {
    pub(crate) fn sent_cells(&self) -> i64 {
        self.sent_cells.unwrap_or(self.cells)
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum LoggedStatus {
    Safe,
    Infeasible,
    Unshielded,
    Skipped,
}

impl From<LoggedStatus> for Status {
    fn from(status: LoggedStatus) -> Self {
        match status {
            LoggedStatus::Safe => Self::Safe,
            LoggedStatus::Infeasible => Self::Infeasible,
            LoggedStatus::Unshielded => Self::Unshielded,
            LoggedStatus::Skipped => Self::Skipped,
        }
    }
}

/// An open run folder.
pub(crate) struct RunLog {
    pub(crate) folder: PathBuf,
    pub(crate) manifest: Manifest,
    /// `None` if the run was killed, or still runs.
    pub(crate) summary: Option<Summary>,
    csv: csv::Reader<Take<File>>,
    headers: csv::StringRecord,
    record: csv::StringRecord,
}

impl RunLog {
    pub(crate) fn open(folder: &Path) -> Result<Self, ConfigError> {
        let manifest: Manifest = read_json(&folder.join(MANIFEST))?.ok_or_else(|| {
            ConfigError::new(
                folder.display(),
                format!("it has no {MANIFEST}; give a folder that `freshair run` wrote"),
            )
        })?;
        manifest
            .validate()
            .map_err(|cause| ConfigError::new(folder.join(MANIFEST).display(), cause))?;
        let summary: Option<Summary> = read_json(&folder.join(SUMMARY))?;
        if summary.as_ref().is_some_and(has_impossible_count) {
            let cause = "it is damaged: a count is more than any run could reach";
            return Err(ConfigError::new(folder.join(SUMMARY).display(), cause));
        }
        let path = folder.join(SLOTS);
        let unreadable = |error: &dyn std::error::Error| {
            ConfigError::new(path.display(), format!("cannot read it: {error}"))
        };
        let file = File::open(&path).and_then(|file| whole_rows(file, is_whole(summary.as_ref())));
        let mut csv = csv::Reader::from_reader(file.map_err(|error| unreadable(&error))?);
        let headers = csv.headers().map_err(|error| unreadable(&error))?.clone();
        Ok(Self {
            folder: folder.into(),
            manifest,
            summary,
            csv,
            headers,
            record: csv::StringRecord::new(),
        })
    }

    /// Whether the log should hold every slot that the summary counts.
    pub(crate) fn is_whole(&self) -> bool {
        is_whole(self.summary.as_ref())
    }

    /// Fills `rows` with the next slot's, one for each sensor. False at the end, where the rows of a
    /// slot that was only partly written are left in `rows`.
    pub(crate) fn next_slot(&mut self, rows: &mut Vec<Row>) -> Result<bool, ConfigError> {
        rows.clear();
        while rows.len() < self.manifest.sensors.len() {
            let read = self.csv.read_record(&mut self.record);
            let row = read.and_then(|more| {
                more.then(|| self.record.deserialize(Some(&self.headers))).transpose()
            });
            match row.map_err(|error| self.explain(&error))? {
                Some(row) => rows.push(row),
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Refuses a slot's rows if they are out of place, and would be taken for another sensor's or for
    /// a slot before `next_slot`.
    pub(crate) fn check_rows(&self, rows: &[Row], next_slot: u64) -> Result<(), ConfigError> {
        let (slot, grants) = (rows[0].slot, 0..=self.manifest.cells as i64);
        let wrong = rows.iter().zip(&self.manifest.sensors).find(|(row, sensor)| {
            let in_place = row.slot == slot && (next_slot..=MOST_SLOTS).contains(&slot);
            let in_range = grants.contains(&row.cells)
                && (0..=row.sent_cells()).contains(&row.delivered)
                && row.sent_cells() <= 5 * row.cells
                && row.measured_age_ms.is_finite();
            !(in_place && in_range && row.sensor == sensor.name)
        });
        wrong.map_or(Ok(()), |(row, _)| {
            let cause = format!(
                "the row of slot {}, sensor {} is out of order or out of range. Use the file as the run wrote it",
                row.slot, row.sensor
            );
            Err(ConfigError::new(self.folder.join(SLOTS).display(), cause))
        })
    }

    fn explain(&self, error: &csv::Error) -> ConfigError {
        let line =
            error.position().map_or_else(String::new, |position| format!(":{}", position.line()));
        let cause = match error.kind() {
            csv::ErrorKind::Deserialize { err, .. } => {
                match err.field().map(|field| field as usize) {
                    Some(field) => format!(
                        "{} is `{}`: {}",
                        &self.headers[field],
                        &self.record[field],
                        err.kind()
                    ),
                    None => err.kind().to_string(),
                }
            }
            _ => error.to_string(),
        };
        let place = format!("{}{line}", self.folder.join(SLOTS).display());
        ConfigError::new(place, format!("{cause}. Use the file as the run wrote it"))
    }
}

/// Whether any count is so large that adding a thousand such could overflow.
fn has_impossible_count(summary: &Summary) -> bool {
    fn is_huge(value: &Value) -> bool {
        match value {
            Value::Array(all) => all.iter().any(is_huge),
            Value::Object(all) => all.iter().any(|(key, one)| key != "seed" && is_huge(one)),
            _ => value.as_u64().is_some_and(|count| count > 1 << 53),
        }
    }
    serde_json::to_value(summary).is_ok_and(|all| is_huge(&all))
}

fn is_whole(summary: Option<&Summary>) -> bool {
    summary.is_some_and(|summary| !summary.errors.iter().any(|error| error.contains(SLOTS)))
}

/// `file`, without the torn row that a kill or a full disk leaves at its end.
fn whole_rows(mut file: File, is_whole: bool) -> std::io::Result<Take<File>> {
    if is_whole {
        return Ok(file.take(u64::MAX));
    }
    let tail_start =
        file.seek(SeekFrom::Start(file.metadata()?.len().saturating_sub(LONGEST_ROW)))?;
    let mut tail = Vec::new();
    file.by_ref().take(LONGEST_ROW).read_to_end(&mut tail)?;
    file.rewind()?;
    let whole = tail.iter().rposition(|byte| *byte == b'\n').map_or(0, |newline| newline + 1);
    Ok(file.take(tail_start + whole as u64))
}

/// `None` if there is no such file, or if a kill left it empty.
pub(crate) fn read_json<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, ConfigError> {
    let fail = |cause: String| ConfigError::new(path.display(), cause);
    let text = match text::read(path, MOST_JSON_BYTES) {
        Ok(text) if text.is_empty() => return Ok(None),
        Err(error) if error.kind() == std::io::ErrorKind::NotFound => return Ok(None),
        text => text.map_err(|error| fail(format!("cannot read it: {error}")))?,
    };
    #[derive(Deserialize)]
    struct Versioned {
        format: u32,
    }
    let damaged = |error| fail(format!("it is damaged: {error}"));
    match serde_json::from_str::<Versioned>(&text).map_err(damaged)?.format {
        1..=FORMAT => serde_json::from_str(&text).map(Some).map_err(damaged),
        other => Err(fail(format!(
            "it has format {other}, and this release reads 1 to {FORMAT}; upgrade freshair"
        ))),
    }
}
