//! Splits lines into fields, and tells what a field holds.

use std::ops::Range;

use csv_core::{ReadFieldResult, ReaderBuilder, Terminator};

/// In the order of trust: a file with semicolons or tabs may have commas in its numbers too.
pub(super) const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
/// Any run of white space.
pub(super) const SPACES: u8 = b' ';
/// A byte that no text holds, for a table of one column.
pub(super) const NO_DELIMITER: u8 = 0;
/// No level in dB or dBm is further from 0. A larger number is a time, or has a thousands mark.
const MOST_DECIBELS: f64 = 1000.0;
const MISSING_WORDS: [&str; 13] = [
    "", "na", "n/a", "#n/a", "n.a.", "<na>", "null", "none", "-", "--", "\u{2013}", "\u{2014}", "?",
];
/// What loggers write when they have no reading.
const MISSING_NUMBERS: [f64; 4] = [999.0, 9999.0, -9999.0, 2_147_483_647.0];

/// The fields of one row, in buffers that are used again.
#[derive(Default)]
pub(super) struct Record {
    delimiter: u8,
    /// The fields, and where each lies.
    text: String,
    spans: Vec<Range<usize>>,
    /// For lines with quotation marks. It is slow to build, and most tables have none.
    parser: Option<csv_core::Reader>,
    bytes: Vec<u8>,
    in_quotes: bool,
}

impl Record {
    pub(super) fn new(delimiter: u8) -> Self {
        Self { delimiter, ..Self::default() }
    }

    /// Takes a row's line, or one that goes on with a quoted field.
    pub(super) fn feed(&mut self, line: &str) {
        if !self.in_quotes {
            self.text.clear();
            self.spans.clear();
        }
        if self.delimiter == SPACES {
            return self.feed_words(line);
        }
        if self.in_quotes || line.as_bytes().contains(&b'"') {
            return self.feed_quoted(line);
        }
        self.text.push_str(line);
        let mut start = 0;
        for (at, _) in line.bytes().enumerate().filter(|(_, byte)| *byte == self.delimiter) {
            self.spans.push(start..at);
            start = at + 1;
        }
        self.spans.push(start..line.len());
    }

    fn feed_words(&mut self, line: &str) {
        for word in line.split_whitespace() {
            // A unit belongs to the number or the name before it.
            let before = self.spans.pop_if(|_| is_unit(word));
            let start = before.map_or(self.text.len(), |before| before.start);
            self.text.extend([" ", word]);
            self.spans.push(start..self.text.len());
        }
    }

    fn feed_quoted(&mut self, line: &str) {
        let parser = self.parser.get_or_insert_with(|| {
            ReaderBuilder::new()
                .delimiter(self.delimiter)
                .terminator(Terminator::Any(b'\n'))
                .build()
        });
        self.bytes.resize(line.len() + 2, 0);
        for mut input in [line.as_bytes(), b"\n"] {
            while !input.is_empty() {
                let (result, read, written) = parser.read_field(input, &mut self.bytes);
                self.text.push_str(&String::from_utf8_lossy(&self.bytes[..written]));
                if matches!(result, ReadFieldResult::Field { .. }) {
                    self.spans.push(self.spans.last().map_or(0, |last| last.end)..self.text.len());
                }
                self.in_quotes = result != ReadFieldResult::Field { record_end: true };
                input = &input[read..];
            }
        }
    }

    /// Whether the last line ended inside a quoted field.
    pub(super) fn is_open(&self) -> bool {
        self.in_quotes
    }

    pub(super) fn len(&self) -> usize {
        self.spans.len()
    }

    /// The field without its padding. One past the row's end is empty.
    pub(super) fn get(&self, index: usize) -> &str {
        self.spans.get(index).map_or("", |span| clean(&self.text[span.clone()]))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.len()).map(|index| self.get(index))
    }
}

pub(super) fn fields(line: &str, delimiter: u8) -> Vec<String> {
    let mut record = Record::new(delimiter);
    record.feed(line);
    if record.is_open() {
        record.feed("\"");
    }
    record.iter().map(str::to_owned).collect()
}

/// The delimiter that `line` uses, and its fields.
pub(super) fn split(line: &str) -> (u8, Vec<String>) {
    let is_number = |word: &String| !word.ends_with(',') && is_reading(word);
    let words = fields(line, SPACES);
    if words.len() > 1 && !line.contains('\t') && words.iter().all(is_number) {
        return (SPACES, words);
    }
    let mut splits = DELIMITERS.iter().map(|&delimiter| (delimiter, fields(line, delimiter)));
    splits
        .find(|(_, fields)| fields.len() > 1)
        .unwrap_or_else(|| (NO_DELIMITER, fields(line, NO_DELIMITER)))
}

fn clean(field: &str) -> &str {
    let is_solid = |byte: &u8| (b'('..=b'~').contains(byte);
    if field.as_bytes().first().is_some_and(is_solid)
        && field.as_bytes().last().is_some_and(is_solid)
    {
        return field;
    }
    field.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}' | '\u{200b}')
    })
}

/// A column's name, as it is compared.
pub(super) fn plain(name: &str) -> String {
    clean(name.trim_start_matches(['#', '%'])).to_lowercase()
}

/// A name's letters and digits.
pub(super) fn letters(name: &str) -> String {
    name.chars().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(super) fn is_unit(field: &str) -> bool {
    let unit = field.trim_matches(['[', ']', '(', ')']);
    unit.eq_ignore_ascii_case("db") || unit.eq_ignore_ascii_case("dbm")
}

/// NaN for a value that is left out, `None` for one that is no number.
pub(super) fn number(field: &str) -> Option<f64> {
    field.parse().ok().or_else(|| {
        let field = clean(field).to_lowercase();
        if MISSING_WORDS.contains(&field.as_str()) {
            return Some(f64::NAN);
        }
        let digits = field.strip_suffix("dbm").or(field.strip_suffix("db")).unwrap_or(&field);
        let digits = digits.trim_end().replace('\u{2212}', "-").replace('∞', "inf");
        digits.replacen(',', ".", 1).parse().ok()
    })
}

pub(super) fn is_reading(field: &str) -> bool {
    number(field).is_some_and(|value| !value.is_nan())
}

/// A level in dB: NaN if it is missing, and minus infinity for no signal.
pub(super) fn level(field: &str) -> Result<f32, String> {
    match number(field) {
        Some(value) if value.is_nan() || MISSING_NUMBERS.contains(&value) => Ok(f32::NAN),
        Some(value) if value.abs() <= MOST_DECIBELS || value == f64::NEG_INFINITY => {
            Ok(value as f32)
        }
        _ => Err(format!("`{}` is not a level in dB, such as -71.5", crate::input::brief(field))),
    }
}

pub(super) fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"'))
}

/// A spreadsheet's errors, such as `#N/A` and `#DIV/0!`, are values and no comments.
pub(super) fn is_comment(line: &str) -> bool {
    let line = line.trim_start_matches([' ', '\t', '"']);
    let Some(rest) = line.strip_prefix('#') else {
        return ["%", "//", "```"].iter().any(|mark| line.starts_with(mark));
    };
    let errors = ["N/A", "n/a", "DIV/0", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"];
    // `#3,-60` is a row with a label.
    let is_label = rest.starts_with(|c: char| c.is_ascii_digit());
    !is_label && !errors.iter().any(|error| rest.starts_with(error))
}
