//! One column of decibel readings, from a table in any of the ways that spreadsheets save one.

use std::path::Path;

use super::error::suggest;
use super::text;

const MOST_BYTES: u64 = 2 << 30;
const MOST_ROWS: usize = 50_000_000;
/// The header must be among this many first lines; the rest above it is a title.
const MOST_TITLE_LINES: usize = 200;
/// No level in dB or dBm is further from 0. A larger number is a time, or has a thousands mark.
const MOST_DECIBELS: f32 = 1000.0;
/// In the order of trust: a file with semicolons or tabs may have commas in its numbers too.
const DELIMITERS: [u8; 4] = [b'\t', b';', b',', b'|'];
/// A byte that no text holds, for a table of one column.
const NO_DELIMITER: u8 = 0;

/// Where the readings are.
struct Shape {
    delimiter: u8,
    /// Lines before the first reading.
    skipped_lines: usize,
    column: usize,
    /// The header's number of fields.
    width: usize,
}

/// Reads `column`, or the only column. An empty or NaN value holds the one before.
pub(crate) fn read(path: &Path, column: Option<&str>) -> Result<Vec<f32>, String> {
    let file = path.display();
    let text = text::read(path, MOST_BYTES).map_err(|error| {
        format!("cannot read {file}: {error}. Give a table's path, relative to the config")
    })?;
    if text.bytes().filter(|byte| *byte == b'\n').count() > MOST_ROWS {
        return Err(format!("{file} has more than {MOST_ROWS} rows; cut it to that"));
    }
    let head: Vec<&str> = text.lines().take(MOST_TITLE_LINES).collect();
    let shape = match column {
        Some(name) => find_column(&head, name),
        None => find_only_column(&head),
    };
    let shape = shape.map_err(|cause| format!("{file} {cause}"))?;
    readings(&text, &shape).map_err(|cause| format!("{file}{cause}"))
}

fn reader(text: &str, delimiter: u8) -> csv::Reader<&[u8]> {
    let mut builder = csv::ReaderBuilder::new();
    builder.delimiter(delimiter).has_headers(false).flexible(true).from_reader(text.as_bytes())
}

fn fields(line: &str, delimiter: u8) -> Vec<String> {
    let record = reader(line, delimiter).into_records().next().and_then(Result::ok);
    record.iter().flatten().map(|field| clean(field).to_owned()).collect()
}

fn clean(field: &str) -> &str {
    field.trim_matches(|c: char| {
        c.is_whitespace() || matches!(c, '"' | '\'' | '\u{feff}' | '\u{200b}')
    })
}

/// NaN for a value that is left out, `None` for one that is no number.
fn number(field: &str) -> Option<f32> {
    let field = clean(field);
    field.parse().ok().or_else(|| match field.to_lowercase().as_str() {
        "" | "na" | "n/a" | "#n/a" | "null" => Some(f32::NAN),
        _ => field.replace('\u{2212}', "-").replacen(',', ".", 1).parse().ok(),
    })
}

/// The delimiter that `line` uses, and its fields.
fn split(line: &str) -> (u8, Vec<String>) {
    let mut splits = DELIMITERS.iter().map(|&delimiter| (delimiter, fields(line, delimiter)));
    splits
        .find(|(_, fields)| fields.len() > 1)
        .unwrap_or((NO_DELIMITER, fields(line, NO_DELIMITER)))
}

fn is_blank(line: &str) -> bool {
    line.chars().all(|c| c.is_whitespace() || matches!(c, ',' | ';' | '|' | '"'))
}

/// The number of lines before the first that starts or ends with a number and is no title.
fn first_reading(head: &[&str]) -> usize {
    let is_data = |line: &&str| {
        let fields = split(line).1;
        let numbers = fields.iter().filter(|f| !f.is_empty() && number(f).is_some()).count();
        let words = fields.iter().filter(|field| number(field).is_none()).count();
        numbers > 0 && numbers >= words && !line.trim_start().starts_with('#')
    };
    head.iter().position(is_data).unwrap_or(head.len())
}

fn find_column(head: &[&str], name: &str) -> Result<Shape, String> {
    let plain = |text: &str| clean(text.trim_start_matches('#')).to_lowercase();
    let mut found: Option<Shape> = None;
    for (line, text) in head.iter().enumerate() {
        // Once a header is found, a later one counts only above the readings: the first was a title.
        if let Some(shape) = &found {
            let field = fields(text, shape.delimiter).into_iter().nth(shape.column);
            if field.is_some_and(|field| number(&field).is_some_and(|value| !value.is_nan())) {
                break;
            }
        }
        for delimiter in DELIMITERS.into_iter().chain([NO_DELIMITER]) {
            let names = fields(text, delimiter);
            let exact = names.iter().any(|field| field == name);
            let mut matches = (0..names.len()).filter(|&column| match exact {
                true => names[column] == name,
                false => plain(&names[column]) == plain(name),
            });
            let Some(column) =
                matches.next().filter(|_| names.len() > 1 || delimiter == NO_DELIMITER)
            else {
                continue;
            };
            if matches.next().is_some() {
                return Err(format!(
                    "has two columns named `{name}` on line {}; rename one",
                    line + 1
                ));
            }
            found = Some(Shape { delimiter, skipped_lines: line + 1, column, width: names.len() });
            break;
        }
    }
    found.ok_or_else(|| match header_of(head) {
        Some(names) => {
            format!("has no column `{name}`; {}", suggest(name, names.iter().map(String::as_str)))
        }
        None => format!("has no header, so no column `{name}`; leave `column` out"),
    })
}

fn header_of(head: &[&str]) -> Option<Vec<String>> {
    head[..first_reading(head)].iter().rfind(|line| !is_blank(line)).map(|line| split(line).1)
}

fn find_only_column(head: &[&str]) -> Result<Shape, String> {
    let skipped_lines = first_reading(head);
    let filled = |fields: &[String]| fields.iter().filter(|field| !field.is_empty()).count();
    let header = header_of(head);
    if let Some(names) = header.as_ref().filter(|names| filled(names) > 1) {
        let row = head.get(skipped_lines).map(|line| split(line).1).unwrap_or_default();
        if filled(&row) > 1 {
            return Err(format!(
                "has several columns ({}); choose one, such as column = \"{}\"",
                names.join(", ").escape_debug(),
                names.last().map_or("", String::as_str).escape_debug()
            ));
        }
    }
    let rows = head.iter().enumerate().skip(skipped_lines).filter(|(_, line)| !is_blank(line));
    let mut shape = Shape { delimiter: NO_DELIMITER, skipped_lines, column: 0, width: 1 };
    for (line, text) in rows {
        let (delimiter, row) = split(text);
        if filled(&row) == 1 && row.len() > 1 {
            // A spreadsheet has padded the column with empty ones.
            let column = row.iter().position(|field| !field.is_empty()).unwrap_or(0);
            shape = Shape { delimiter, column, width: row.len(), ..shape };
        } else if row.len() > 1 && (header.is_none() || number(text).is_none()) {
            return Err(format!(
                "has `{}` on line {}, which may be several columns or a decimal comma; put a header \
                 line above the readings that names each column",
                text.escape_debug(),
                line + 1
            ));
        }
    }
    Ok(shape)
}

fn readings(text: &str, shape: &Shape) -> Result<Vec<f32>, String> {
    let start: usize = text.split_inclusive('\n').take(shape.skipped_lines).map(str::len).sum();
    let body = &text[start..];
    let mut rows = reader(body, shape.delimiter);
    let (mut record, mut values) = (csv::StringRecord::new(), Vec::new());
    while rows.read_record(&mut record).map_err(|error| format!(": {error}"))? {
        // In a single column, a quoted empty value is a missing reading and not a blank row.
        let missing = shape.width == 1 && record.get(0) == Some("");
        let comment = record.get(0).is_some_and(|field| field.starts_with("# "));
        if comment || (!missing && record.iter().all(|field| clean(field).is_empty())) {
            continue;
        }
        let fail = |cause: String| {
            let at = record.position().map_or(0, |position| position.byte() as usize);
            let at = body.len() - body[at..].trim_start_matches('\n').len();
            let line = shape.skipped_lines + body[..at].matches('\n').count() + 1;
            format!(", line {line}: {cause}")
        };
        if record.iter().skip(shape.width).any(|field| !clean(field).is_empty()) {
            return Err(fail(format!(
                "the row has {} fields and the header {}; with decimal commas, separate the \
                 columns by semicolons",
                record.len(),
                shape.width
            )));
        }
        // A row may leave out its last values, but a line of words is no row of readings.
        let words =
            record.iter().find(|field| number(field).is_none()).filter(|_| record.len() == 1);
        let field = record.get(shape.column).or(words).unwrap_or("");
        match number(field).filter(|value| value.is_nan() || value.abs() <= MOST_DECIBELS) {
            Some(value) => values.push(value),
            None => {
                let field = field.escape_debug();
                return Err(fail(format!("`{field}` is not a level in dB, such as -71.5")));
            }
        }
    }
    let first = values.iter().copied().find(|value| !value.is_nan());
    let mut held =
        first.ok_or(" has no readings; it needs a level in dB, such as -71.5, on each line")?;
    for value in &mut values {
        held = if value.is_nan() { held } else { *value };
        *value = held;
    }
    Ok(values)
}
