//! The keys that name a trace, and the account of what was read.

use serde::Serialize;
use toml::{Table, Value};

use super::section::{Result, Section};
use crate::input::trace::{self, Column, Request, TimeUnit};

/// The keys that mean nothing without `trace`.
pub(super) const KEYS: [&str; 5] = ["column", "row", "where", "time_column", "time_unit"];
/// What "no signal" plays as, in dB.
const NO_SIGNAL_DB: f32 = -100.0;
/// An SNR that is always under this, or ever over that, is most likely in the wrong unit.
const LIKELY_SNR_DB: (f64, f64) = (-20.0, 80.0);

/// What was read from a trace, for the user to check.
#[derive(Debug, Clone, Serialize)]
pub(crate) struct TraceNote {
    /// The table that names it, such as `sensor.arm.channel`.
    pub(crate) key: String,
    pub(crate) file: String,
    pub(crate) readings: usize,
    pub(crate) missing: usize,
    pub(crate) duration_ms: f64,
    pub(crate) time_column: Option<String>,
    /// The lowest and highest reading, "no signal" aside, and the same as SNRs on a link.
    pub(crate) range: Option<[f64; 2]>,
    pub(crate) snr_db: Option<[f64; 2]>,
    pub(crate) no_signal_share: f64,
    pub(crate) warnings: Vec<String>,
}

pub(super) struct Levels {
    /// Minus infinity is no signal.
    pub(super) levels: Vec<f32>,
    pub(super) period_ms: f64,
    pub(super) note: TraceNote,
}

/// The trace that the section names, if any. `period_ms` is the default time per reading.
pub(super) fn read(section: &mut Section, period_ms: f64) -> Result<Option<Levels>> {
    let Some(file) = section.file("trace", "levels.csv")? else { return Ok(None) };
    let request = read_request(section, period_ms)?;
    let trace = trace::read(&file, &request).map_err(|cause| section.error("trace", cause))?;
    let (period_ms, time_column) = match trace.timing {
        Some((period_ms, column)) => (period_ms, Some(column.replace('`', ""))),
        None => (section.number("period_ms", 1e-3..=3.6e6, period_ms)?, None),
    };
    let levels = trace.levels;
    let heard = || levels.iter().copied().filter(|level| level.is_finite());
    let range = heard().reduce(f32::min).zip(heard().reduce(f32::max));
    let note = TraceNote {
        key: section.key(),
        file: file.display().to_string(),
        readings: trace.readings,
        missing: trace.missing,
        duration_ms: levels.len() as f64 * period_ms,
        time_column,
        range: range.map(|(low, high)| [low.into(), high.into()]),
        snr_db: None,
        no_signal_share: 1.0 - heard().count() as f64 / levels.len() as f64,
        warnings: trace.warnings,
    };
    Ok(Some(Levels { levels, period_ms, note }))
}

fn read_request(section: &mut Section, period_ms: f64) -> Result<Request> {
    let is_column = |column: &Column| !matches!(column, Column::Number(0));
    let wanted = "a name in quotes, or a number from 1";
    let is_plain = |value: &Value| !value.is_array() && !value.is_table();
    let filter: Option<Table> = section.optional(
        "where",
        ("columns with the value that each must have", "{ src = 1, dst = 0 }"),
        |filter: &Table| filter.values().all(is_plain),
    )?;
    let condition = |(name, value): (String, Value)| {
        (name, value.as_str().map_or_else(|| value.to_string(), str::to_owned))
    };
    let has_unit = section.raw("time_unit").is_some();
    let request = Request {
        column: section.optional("column", (wanted, "\"snr\""), is_column)?,
        row: section.optional_count("row", 1..=u32::MAX.into(), 2)?.map(|row| row as usize),
        filter: filter.map(|filter| filter.into_iter().map(condition).collect()),
        time_column: section.optional("time_column", (wanted, "\"time\""), is_column)?,
        time_unit: has_unit.then(|| section.choice("time_unit", TimeUnit::S)).transpose()?,
        period_ms: section.optional_number("period_ms", 1e-3..=3.6e6, period_ms)?,
    };
    match KEYS.iter().find(|key| **key != "row" && section.raw(key).is_some()) {
        Some(key) if request.row.is_some() => {
            Err(section.error(key, "it is for a link saved as a column; take it out, or `row`"))
        }
        _ => Ok(request),
    }
}

impl Levels {
    /// Makes SNRs of the readings, and warns if they do not look like any.
    pub(super) fn add_offset(&mut self, offset_db: f64) {
        for level in &mut self.levels {
            *level = if level.is_finite() { *level + offset_db as f32 } else { NO_SIGNAL_DB };
        }
        let note = &mut self.note;
        note.snr_db = note.range.map(|range| range.map(|level| level + offset_db));
        let Some([low, high]) = note.snr_db else { return };
        if high < LIKELY_SNR_DB.0 {
            note.warnings.push(format!(
                "the SNR is never over {high:.0} dB, so nothing will arrive; for levels in dBm, set \
                 offset_db to minus the noise floor, such as 95"
            ));
        } else if high > LIKELY_SNR_DB.1 {
            note.warnings.push(format!(
                "an SNR of {low:.0} to {high:.0} dB is unlikely; check `column` and `offset_db`"
            ));
        }
    }
}
