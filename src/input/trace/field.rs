//! Splits lines into fields, and tells what a field holds.

use csv_core::{ReadRecordResult, ReaderBuilder, Terminator};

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
pub(super) struct Record {
    parser: Option<csv_core::Reader>,
    bytes: Vec<u8>,
    ends: Vec<usize>,
    filled: usize,
    count: usize,
    in_quotes: bool,
}

impl Record {
    pub(super) fn new(delimiter: u8) -> Self {
        let mut builder = ReaderBuilder::new();
        builder.delimiter(delimiter).terminator(Terminator::Any(b'\n'));
        let parser = (delimiter != SPACES).then(|| builder.build());
        Self { parser, bytes: vec![], ends: vec![], filled: 0, count: 0, in_quotes: false }
    }

    /// Takes a line that is not empty, or any that goes on with a quoted field.
    pub(super) fn feed(&mut self, line: &str) {
        if !self.in_quotes {
            (self.filled, self.count) = (0, 0);
        }
        let Some(parser) = &mut self.parser else {
            self.bytes.clear();
            self.ends.clear();
            for word in line.split_whitespace() {
                // A unit belongs to the number or the name before it.
                if is_unit(word) && self.ends.pop().is_some() {
                    self.bytes.push(b' ');
                }
                self.bytes.extend(word.as_bytes());
                self.ends.push(self.bytes.len());
            }
            self.count = self.ends.len();
            return;
        };
        self.bytes.resize(self.bytes.len().max(self.filled + line.len() + 2), 0);
        for mut input in [line.as_bytes(), b"\n"] {
            while !input.is_empty() {
                self.ends.resize(self.ends.len().max(2 * self.count + 8), 0);
                let (bytes, ends) = (&mut self.bytes[self.filled..], &mut self.ends[self.count..]);
                let (result, read, filled, count) = parser.read_record(input, bytes, ends);
                (input, self.filled, self.count) =
                    (&input[read..], self.filled + filled, self.count + count);
                self.in_quotes = result != ReadRecordResult::Record;
            }
        }
    }

    /// Whether the last line ended inside a quoted field.
    pub(super) fn is_open(&self) -> bool {
        self.in_quotes
    }

    pub(super) fn len(&self) -> usize {
        self.count
    }

    /// The field without its padding. One past the row's end is empty.
    pub(super) fn get(&self, index: usize) -> &str {
        if index >= self.count {
            return "";
        }
        let start = index.checked_sub(1).map_or(0, |before| self.ends[before]);
        clean(str::from_utf8(&self.bytes[start..self.ends[index]]).unwrap_or(""))
    }

    pub(super) fn iter(&self) -> impl Iterator<Item = &str> {
        (0..self.count).map(|index| self.get(index))
    }
}

pub(super) fn fields(line: &str, delimiter: u8) -> Vec<String> {
    // Most lines need no parser, and one is slow to build.
    if delimiter != SPACES && !line.contains('"') {
        return line.split(char::from(delimiter)).map(|field| clean(field).to_owned()).collect();
    }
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
        return line.starts_with('%') || line.starts_with("//");
    };
    let errors = ["N/A", "n/a", "DIV/0", "VALUE!", "REF!", "NUM!", "NAME?", "NULL!"];
    // `#3,-60` is a row with a label.
    let is_label = rest.starts_with(|c: char| c.is_ascii_digit());
    !is_label && !errors.iter().any(|error| rest.starts_with(error))
}
