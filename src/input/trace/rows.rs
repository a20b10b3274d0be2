//! Goes through a table's rows, and keeps the readings of one link.

use super::field::{Record, is_comment, is_reading, is_unit, letters, level, number};
use super::links::Links;
use super::shape::Shape;
use super::time::{Clock, TimeUnit};
use super::{Column, Readings, Request, Table};
use crate::input::brief;

/// A quoted field may hold line breaks, but not this many.
const MOST_QUOTED_LINES: usize = 1000;
const TOTALS: [&str; 6] = ["total", "totals", "subtotal", "grandtotal", "summe", "gesamt"];
/// These could also be somebody's name.
const STATISTICS: [&str; 11] = [
    "sum",
    "mean",
    "average",
    "avg",
    "median",
    "min",
    "max",
    "std",
    "stdev",
    "count",
    "mittelwert",
];

/// One condition of `where`.
struct Filter {
    column: usize,
    text: String,
    number: Option<f64>,
}

impl Filter {
    fn keeps(&self, record: &Record) -> bool {
        let field = record.get(self.column);
        field.eq_ignore_ascii_case(&self.text)
            || self.number.is_some() && number(field) == self.number
    }
}

struct Scan<'a> {
    shape: &'a Shape,
    filters: Vec<Filter>,
    needed_fields: usize,
    /// The first row with too few fields, and their number.
    short: Option<(usize, usize)>,
    /// Whether the first row starts with a word, so that a word there is no sign of a total.
    labelled: Option<bool>,
    links: Links,
    clock: Clock,
    readings: Readings,
}

/// Errors start with what follows the file's name.
pub(super) fn read(
    table: &mut Table,
    shape: &Shape,
    request: &Request,
) -> Result<(Readings, Clock), String> {
    let filter = |(name, text): &(String, String)| {
        let column = shape.index_of(&Column::Named(name.clone()))?;
        // Longer numbers, such as a device's serial, would lose their last digits.
        let number = number(text).filter(|number| number.abs() < 1e15);
        Ok(Filter { column, text: text.clone(), number })
    };
    let filters: Result<_, String> = request.filter.iter().flatten().map(filter).collect();
    let clock = Clock::new(shape, request).map_err(|cause| format!(" {cause}"))?;
    let mut scan = Scan {
        shape,
        filters: filters.map_err(|cause| format!(" {cause}"))?,
        needed_fields: shape.needed_fields(&table.head),
        short: None,
        labelled: None,
        links: Links::new(shape, clock.column()),
        clock,
        readings: Readings::default(),
    };
    let (mut record, mut start) = (Record::new(shape.delimiter), 0);
    table.skip(shape.skipped_lines);
    while let Some((line, text)) = table.next()? {
        if !record.is_open() {
            if text.is_empty() || is_comment(text) {
                continue;
            }
            start = line;
        } else if line - start > MOST_QUOTED_LINES {
            break;
        }
        // In a single column, a quoted empty value is a missing reading and not a blank row.
        let missing = shape.width == 1 && text == "\"\"";
        record.feed(text);
        if !record.is_open() && (missing || record.iter().any(|field| !field.is_empty())) {
            scan.take(&record, start).map_err(|(line, cause)| format!(", line {line}: {cause}"))?;
        }
    }
    if record.is_open() {
        return Err(format!(", line {start}: a quotation mark is never closed"));
    }
    scan.finish(request)
}

/// A row with no number, and with a unit or anything in brackets.
fn is_units(record: &Record) -> bool {
    let is_bracketed = |field: &str| field.starts_with(['[', '(']) && field.ends_with([']', ')']);
    !record.iter().any(is_reading)
        && record
            .iter()
            .any(|field| is_unit(field) || is_bracketed(field) || TimeUnit::named(field).is_some())
}

impl Scan<'_> {
    fn take(&mut self, record: &Record, line: usize) -> Result<(), (usize, String)> {
        let Shape { column, width, names, .. } = self.shape;
        let fail = |cause| (line, cause);
        let first = record.get(0);
        let is_word = first.starts_with(char::is_alphabetic);
        if is_word && self.is_total(first) {
            self.readings.warn_once(line, "a row of totals was left out");
            return Ok(());
        }
        if names.get(*column).is_some_and(|name| name == record.get(*column))
            && record.iter().zip(names).all(|(field, name)| field == name)
        {
            self.clock.start_again();
            return Ok(());
        }
        if self.labelled.is_none() && is_units(record) {
            self.clock.take_unit(record);
            return Ok(());
        }
        self.labelled.get_or_insert(is_word);
        if (*width..record.len()).any(|extra| !record.get(extra).is_empty()) {
            return Err(fail(format!(
                "the row has {} fields and the header {width}; with decimal commas, separate the \
                 columns by semicolons",
                record.len()
            )));
        }
        self.check_length(record, line)?;
        if !self.filters.iter().all(|filter| filter.keeps(record)) {
            return Ok(());
        }
        // A row may leave out its last values, but a line of words is no row of readings.
        let is_words = record.len() == 1 && is_word && number(first).is_none();
        let value = level(if is_words { first } else { record.get(*column) }).map_err(fail)?;
        self.readings.push(value, line);
        self.links.take(record);
        self.clock.take(record, line).map_err(fail)
    }

    fn is_total(&self, label: &str) -> bool {
        let is = |word: &&str| label.trim_end_matches(':').eq_ignore_ascii_case(word);
        self.labelled.is_some()
            && (TOTALS.iter().any(is)
                || self.labelled == Some(false) && {
                    let word = letters(label);
                    STATISTICS.contains(&word.as_str()) || word.contains("total")
                })
    }

    /// A short row among whole ones has lost a field, and nobody knows which. Short rows at the end
    /// are columns of different lengths.
    fn check_length(&mut self, record: &Record, line: usize) -> Result<(), (usize, String)> {
        if (self.shape.column + 1..self.needed_fields).contains(&record.len()) {
            self.short.get_or_insert((line, record.len()));
        } else if let Some((line, count)) =
            self.short.filter(|_| record.len() >= self.needed_fields)
        {
            let width = self.shape.width;
            return Err((
                line,
                format!("the row has {count} of {width} fields; keep an empty field's separator"),
            ));
        }
        Ok(())
    }

    fn finish(mut self, request: &Request) -> Result<(Readings, Clock), String> {
        if let Some((line, _)) = self.short {
            self.readings.warn_once(line, "the rows from here on have fewer fields");
        }
        if self.readings.levels.is_empty() && self.labelled.is_some() {
            let conditions = request.filter.iter().flatten();
            let conditions = conditions.map(|(name, text)| brief(&format!("{name} = {text}")));
            return Err(format!(" has no row with {}", conditions.collect::<Vec<_>>().join(", ")));
        }
        if !request.filter.as_ref().is_some_and(Vec::is_empty) {
            self.links.check(self.shape)?;
        }
        Ok((self.readings, self.clock))
    }
}
