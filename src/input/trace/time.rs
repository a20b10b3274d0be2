//! A trace's own times: which column has them, in what unit, and what they are in seconds.

use serde::{Deserialize, Serialize};

use super::dates::{self, DAY};
use super::field::{Record, letters, number};
use super::shape::Shape;
use super::{Column, Request};
use crate::input::brief;

/// What a time column is called, before its unit. The earlier are the likelier.
const NAMES: [&str; 14] = [
    "timestamp",
    "datetime",
    "time",
    "elapsedtime",
    "elapsed",
    "unixtime",
    "epoch",
    "utc",
    "zeit",
    "ts",
    "t",
    "",
    "date",
    "datum",
];
/// Seconds since 1970, for the years 2001 to 2096.
const UNIX_TIMES: std::ops::Range<f64> = 1e9..4e9;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum TimeUnit {
    Min,
    S,
    Ms,
    Us,
    Ns,
    #[serde(alias = "date")]
    Dates,
}

impl TimeUnit {
    pub(super) fn named(name: &str) -> Option<Self> {
        match name.strip_prefix("in").unwrap_or(name) {
            "min" | "mins" | "minutes" => Some(Self::Min),
            "s" | "sec" | "secs" | "seconds" => Some(Self::S),
            "ms" | "msec" | "millis" | "milliseconds" => Some(Self::Ms),
            "us" | "µs" | "μs" | "usec" | "micros" | "microseconds" => Some(Self::Us),
            "ns" | "nsec" | "nanos" | "nanoseconds" => Some(Self::Ns),
            _ => None,
        }
    }

    fn seconds(self) -> f64 {
        match self {
            Self::Min => 60.0,
            Self::S | Self::Dates => 1.0,
            Self::Ms => 1e-3,
            Self::Us => 1e-6,
            Self::Ns => 1e-9,
        }
    }

    /// The unit that a column's first value gives away.
    fn shown_by(field: &str) -> Option<Self> {
        let Some(value) = number(field) else { return Some(Self::Dates) };
        [Self::S, Self::Ms, Self::Us, Self::Ns]
            .into_iter()
            .find(|unit| UNIX_TIMES.contains(&(value * unit.seconds())))
    }
}

/// Collects the time of each row that is kept.
#[derive(Default)]
pub(super) struct Clock {
    column: Option<usize>,
    /// A column of dates beside one of times of day.
    date_column: Option<usize>,
    pub(super) name: String,
    unit: Option<TimeUnit>,
    /// Whether the times are wanted, and whether the config insists on them.
    running: bool,
    demanded: bool,
    /// Why the times cannot be used.
    trouble: Option<String>,
    seconds: Vec<f64>,
    origin: Option<f64>,
    /// The last time that was written as a whole number.
    whole: Option<f64>,
    /// Each date, with the first row that has it.
    dates: Vec<(usize, String)>,
    clock_format: usize,
    /// The rows at which a log that was joined on begins.
    pub(super) joins: Vec<usize>,
}

/// The rank of a time column's name, and the unit in it.
fn time_name(name: &str) -> Option<(usize, Option<TimeUnit>)> {
    let name = letters(name);
    NAMES.iter().enumerate().find_map(|(rank, stem)| match name.strip_prefix(stem)? {
        "" | "utc" => (!stem.is_empty()).then_some((rank, None)),
        // A column called `s` may be anything.
        unit if stem.is_empty() && unit.len() < 3 => None,
        // So may `min` and `t_min`.
        "min" | "mins" if stem.len() < 3 => None,
        unit => Some((rank, Some(TimeUnit::named(unit)?))),
    })
}

/// A field's number, and the unit behind it if it has one.
fn quantity(field: &str) -> (Option<f64>, Option<TimeUnit>) {
    let digits = field.trim_end_matches(char::is_alphabetic);
    match TimeUnit::named(&field[digits.len()..]) {
        Some(unit) => (number(digits), Some(unit)),
        // A clock is no number, and that is slow to find out.
        None if field.contains(':') => (None, None),
        None => (number(field), None),
    }
}

impl Clock {
    pub(super) fn new(shape: &Shape, request: &Request) -> Result<Self, String> {
        let others = || shape.names.iter().enumerate().filter(|(at, _)| *at != shape.column);
        let found = others().filter_map(|(column, name)| Some((time_name(name)?, column)));
        let column = match &request.time_column {
            Some(column) => Some(shape.index_of(column)?),
            None => {
                found.min_by_key(|((rank, unit), _)| (unit.is_none(), *rank)).map(|best| best.1)
            }
        };
        if column.is_none() && request.time_unit.is_some() {
            return Err("has no column that is plainly the time; give `time_column`".into());
        }
        let name = column.and_then(|column| shape.names.get(column));
        let last_word = name.and_then(|name| {
            name.rsplit(|c: char| !c.is_alphanumeric()).find(|word| !word.is_empty())
        });
        let unit = (name.and_then(|name| time_name(name)?.1))
            .or_else(|| TimeUnit::named(&last_word?.to_lowercase()));
        let is_date = |name: &str| ["date", "datum"].contains(&letters(name).as_str());
        Ok(Self {
            column,
            date_column: others().find(|(_, name)| is_date(name)).map(|(column, _)| column),
            name: match (name, &request.time_column) {
                (None, Some(Column::Number(number))) => format!("column {number}"),
                _ => format!("`{}`", brief(name.map_or("", String::as_str))),
            },
            unit: request.time_unit.or(unit),
            running: column.is_some() && request.period_ms.is_none(),
            demanded: request.time_column.is_some() || request.time_unit.is_some(),
            ..Self::default()
        })
    }

    pub(super) fn column(&self) -> Option<usize> {
        self.column
    }

    /// Takes a row of units under the header.
    pub(super) fn take_unit(&mut self, record: &Record) {
        self.unit = self.unit.or_else(|| TimeUnit::named(&letters(record.get(self.column?))));
    }

    pub(super) fn start_again(&mut self) {
        self.joins.push(self.seconds.len());
    }

    pub(super) fn take(&mut self, record: &Record, line: usize) -> Result<(), String> {
        let Some(column) = self.column.filter(|_| self.running) else { return Ok(()) };
        let field = record.get(column);
        // A row without a time shares that of the row before.
        let (value, written_unit) = quantity(field);
        if value.is_some_and(f64::is_nan) {
            self.seconds.push(self.seconds.last().copied().unwrap_or(f64::NAN));
            return Ok(());
        }
        self.unit = self.unit.or(written_unit).or_else(|| TimeUnit::shown_by(field));
        let grouped = value.is_some_and(|value| self.has_thousands_mark(field, value));
        let seconds = match self.unit {
            None => None,
            Some(_) if grouped => None,
            Some(TimeUnit::Dates) => self.stamp(field, record),
            Some(unit) => (value
                .filter(|value| value.abs() < 1e20 && written_unit.is_none_or(|own| own == unit)))
            .map(|value| (value - *self.origin.get_or_insert(value)) * unit.seconds()),
        };
        if let Some(seconds) = seconds {
            self.seconds.push(seconds);
            return Ok(());
        }
        let cause = match self.unit {
            None => format!(
                "the unit of {} cannot be told; give time_unit = \"s\", \"ms\", \"us\" or \"ns\"",
                self.name
            ),
            Some(_) if grouped => {
                format!("`{}` seems to have a thousands mark; save the times without", brief(field))
            }
            Some(_) => {
                format!("`{}` is not a time, such as 1.5 or 2025-01-31 12:00:00", brief(field))
            }
        };
        if self.demanded {
            return Err(cause);
        }
        let place = self.unit.map_or_else(String::new, |_| format!("line {line}: "));
        (self.running, self.trouble) = (false, Some(place + &cause));
        Ok(())
    }

    /// Whether the point or comma in `field`, after times without one, cannot be a decimal mark.
    fn has_thousands_mark(&mut self, field: &str, value: f64) -> bool {
        let Some(mark) = field.bytes().rposition(|byte| matches!(byte, b'.' | b',')) else {
            self.whole = Some(value);
            return false;
        };
        let digits = &field[mark + 1..];
        digits.len() == 3
            && self.whole.is_some_and(|whole| digits == "000" || whole > 100.0 * value)
    }

    /// The time of day. Dates are put in at the end, when all of them can show their format.
    fn stamp(&mut self, field: &str, record: &Record) -> Option<f64> {
        let (mut date, clock) = dates::split(field);
        if let Some(column) = self.date_column.filter(|_| date.is_empty()) {
            date = dates::split(record.get(column)).0;
        }
        if !date.is_empty() && self.dates.last().is_none_or(|last| last.1 != date) {
            // The first is tried at once, so that a column of other words is not kept whole.
            if self.dates.is_empty() && clock.is_empty() {
                dates::starts_of([date].into_iter())?;
            }
            self.dates.push((self.seconds.len(), date.into()));
        }
        let seconds = dates::seconds_of(clock, &mut self.clock_format)?;
        // Without dates, a time that falls by half a day has passed midnight.
        let last = self.seconds.last().filter(|_| self.dates.is_empty());
        Some(seconds + last.map_or(0.0, |last| ((last - seconds) / DAY).round().max(0.0) * DAY))
    }

    /// The rows' times, `None` if none are wanted, or why they cannot be used.
    pub(super) fn finish(&mut self) -> Result<Option<Vec<f64>>, String> {
        if let Some(trouble) = self.trouble.take() {
            return Err(trouble);
        }
        let mut seconds = std::mem::take(&mut self.seconds);
        if self.dates.len() > 1 {
            let starts = dates::starts_of(self.dates.iter().map(|date| date.1.as_str()));
            let starts = starts.ok_or_else(|| {
                let date = brief(&self.dates[1].1);
                format!("the day and month of `{date}` cannot be told; write dates as 2025-01-31")
            })?;
            let ends = self.dates.iter().skip(1).map(|date| date.0).chain([seconds.len()]);
            for (((first, _), end), start) in self.dates.iter().zip(ends).zip(starts) {
                seconds[*first..end].iter_mut().for_each(|time| *time += start);
            }
        }
        let first = seconds.iter().copied().find(|time| !time.is_nan()).unwrap_or(0.0);
        seconds.iter_mut().take_while(|time| time.is_nan()).for_each(|time| *time = first);
        if seconds.len() > 1 && seconds.iter().all(|time| *time == seconds[0]) {
            return Err(format!("{} never changes", self.name));
        }
        Ok(Some(seconds).filter(|seconds| seconds.len() > 1))
    }

    pub(super) fn is_demanded(&self) -> bool {
        self.demanded
    }
}
