//! One link's levels in decibels, from a log in any of the ways that people save one.

mod container;
mod dates;
mod field;
mod grid;
mod links;
mod npy;
mod rows;
mod shape;
mod time;

use std::io::Read;
use std::path::Path;

use super::text::Lines;
use shape::Shape;
pub(crate) use time::TimeUnit;

const MOST_ROWS: usize = 50_000_000;
/// The header must be among this many first lines; the rest above it is a title.
const MOST_HEAD_LINES: usize = 200;
const MOST_HEAD_BYTES: usize = 1 << 20;
/// Readings that are all under this are in dBm, and a 0 among them is none.
const HIGHEST_DBM: f32 = -20.0;

#[derive(Debug, Clone, serde::Deserialize)]
#[serde(untagged)]
pub(crate) enum Column {
    Named(String),
    /// From 1.
    Number(usize),
}

/// What the config says of a trace.
#[derive(Debug, Default)]
pub(crate) struct Request {
    pub(crate) column: Option<Column>,
    /// From 1, among the rows of readings.
    pub(crate) row: Option<usize>,
    /// Columns, and what each must hold. An empty list plays several links as one.
    pub(crate) filter: Option<Vec<(String, String)>>,
    pub(crate) time_column: Option<Column>,
    pub(crate) time_unit: Option<TimeUnit>,
    pub(crate) period_ms: Option<f64>,
}

pub(crate) struct Trace {
    /// Evenly spaced. Minus infinity is no signal.
    pub(crate) levels: Vec<f32>,
    /// The time per level, and the column that gave it, if the file's own times are used.
    pub(crate) timing: Option<(f64, String)>,
    /// The rows kept, and those of them that had no reading.
    pub(crate) readings: usize,
    pub(crate) missing: usize,
    pub(crate) warnings: Vec<String>,
}

/// The levels of the rows kept, with NaN for a missing one.
#[derive(Default)]
struct Readings {
    levels: Vec<f32>,
    first_zero_line: Option<usize>,
    warnings: Vec<String>,
}

impl Readings {
    fn push(&mut self, level: f32, line: usize) {
        if level == 0.0 {
            self.first_zero_line.get_or_insert(line);
        }
        self.levels.push(level);
    }

    fn warn_once(&mut self, line: usize, what: &str) {
        if !self.warnings.iter().any(|warning| warning.ends_with(what)) {
            self.warnings.push(format!("line {line}: {what}"));
        }
    }

    /// Lets the reading before stand in for each missing one, and counts those.
    fn fill(&mut self) -> Result<usize, String> {
        let count = |is: fn(f32) -> bool| self.levels.iter().filter(|level| is(**level)).count();
        if let Some(line) = self.first_zero_line
            && count(|level| level > HIGHEST_DBM && level != 0.0) == 0
            && count(|level| level.is_finite() && level != 0.0) > 0
        {
            self.warn_once(line, "a 0 among levels in dBm is no reading, and counts as missing");
            self.levels.iter_mut().filter(|level| **level == 0.0).for_each(|zero| *zero = f32::NAN);
        }
        let first = self.levels.iter().copied().find(|level| !level.is_nan());
        let mut held =
            first.ok_or(" has no readings; it needs a level in dB, such as -71.5, on each line")?;
        let mut missing = 0;
        for level in &mut self.levels {
            missing += usize::from(level.is_nan());
            held = if level.is_nan() { held } else { *level };
            *level = held;
        }
        Ok(missing)
    }
}

/// A file's lines, of which the first can be looked at beforehand.
struct Table {
    head: Vec<String>,
    rest: Lines<Box<dyn Read>>,
    line: usize,
}

impl Table {
    fn open(path: &Path) -> std::io::Result<Self> {
        let mut rest = Lines::new(container::open(path)?, path, container::MOST_BYTES);
        let (mut head, mut bytes) = (Vec::new(), 0);
        while head.len() < MOST_HEAD_LINES && (bytes < MOST_HEAD_BYTES || head.len() < 3) {
            let Some(line) = rest.next()? else { break };
            bytes += line.len();
            head.push(line.to_owned());
        }
        Ok(Self { head, rest, line: 0 })
    }

    /// Passes over lines of the head.
    fn skip(&mut self, lines: usize) {
        self.line = lines;
    }

    /// The next line, and its number from 1.
    fn next(&mut self) -> Result<Option<(usize, &str)>, String> {
        self.line += 1;
        let text = match self.head.get(self.line - 1) {
            Some(text) => Some(text.as_str()),
            None => self.rest.next().map_err(|error| format!(" cannot be read: {error}"))?,
        };
        if text.is_some() && self.line > MOST_ROWS + 1 {
            return Err(format!(" has more than {MOST_ROWS} rows; cut it to that"));
        }
        Ok(text.map(|text| (self.line, text)))
    }

    /// A table may have one line of JSON for a title, so the last line must look like it too.
    fn is_json(&self) -> bool {
        let mut lines = self.head.iter().map(|line| line.trim()).filter(|line| !line.is_empty());
        lines.clone().next().is_some_and(|first| first.starts_with(['{', '[']))
            && lines.next_back().is_some_and(|last| last.ends_with([',', '{', '}', '[', ']']))
    }

    /// Whether all the readings are on one line with no header, too many for a decimal comma.
    fn is_one_row(&self) -> bool {
        let mut rows = self.head.iter().filter(|line| shape::is_row(line));
        let count = rows.next().map_or(0, |line| field::split(line).1.len());
        count > 2 && rows.next().is_none() && shape::first_reading(&self.head).is_some()
    }

    /// The readings along one row, after its label if it has one.
    fn read_row(&mut self, wanted: usize) -> Result<Readings, String> {
        let (first, delimiter) = shape::first_reading(&self.head).unwrap_or((self.head.len(), 0));
        self.skip(first);
        let mut rows = 0;
        while let Some((line, text)) = self.next()? {
            rows += usize::from(shape::is_row(text));
            if rows < wanted {
                continue;
            }
            let (fields, mut readings) = (field::fields(text, delimiter), Readings::default());
            let end = fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1);
            for field in fields[..end].iter().skip_while(|field| field::number(field).is_none()) {
                let level = field::level(field).map_err(|cause| format!(", line {line}: {cause}"));
                readings.push(level?, line);
            }
            return Ok(readings);
        }
        Err(format!(" has {rows} rows of readings, so no row {wanted}"))
    }

    fn read(&mut self, request: &Request) -> Result<Trace, String> {
        let only_row = (request.column.is_none() && self.is_one_row()).then_some(1);
        let (mut readings, mut clock) = match request.row.or(only_row) {
            Some(row) => (self.read_row(row)?, time::Clock::default()),
            None => {
                let shape = Shape::find(&self.head, request.column.as_ref());
                rows::read(self, &shape.map_err(|cause| format!(" {cause}"))?, request)?
            }
        };
        let missing = readings.fill()?;
        let Readings { mut levels, mut warnings, .. } = readings;
        let (readings, mut timing) = (levels.len(), None);
        match clock.finish() {
            Ok(None) => {}
            Ok(Some(times)) => {
                let step;
                (levels, step) = grid::lay(levels, times, &clock.joins, &mut warnings);
                // To the nanosecond, so that a tenth of a second does not drift against the slots.
                timing = Some(((step * 1e9).round().max(1.0) / 1e6, clock.name));
            }
            Err(cause) if clock.is_demanded() => return Err(format!(": {cause}")),
            Err(cause) => warnings
                .push(format!("its times are not used, and each row lasts `period_ms`: {cause}")),
        }
        Ok(Trace { levels, timing, readings, missing, warnings })
    }
}

pub(crate) fn read(path: &Path, request: &Request) -> Result<Trace, String> {
    let file = path.display();
    let mut table = Table::open(path).map_err(|error| match error.kind() {
        std::io::ErrorKind::NotFound => {
            format!("cannot read {file}: {error}. Give a table's path, relative to the config")
        }
        _ => format!("cannot read {file}: {error}"),
    })?;
    table.read(request).map_err(|cause| match table.is_json() {
        true => format!("{file} is JSON; export a table, such as with jq's @csv or pandas' to_csv"),
        false => format!("{file}{cause}"),
    })
}
