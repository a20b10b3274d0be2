//! Finds, from a table's first lines, its delimiter, its header and where the readings are.

use super::Column;
use super::field::{
    DELIMITERS, NO_DELIMITER, SPACES, fields, is_blank, is_comment, is_reading, number, plain,
    split,
};
use crate::input::{brief, listed, suggest};

pub(super) struct Shape {
    pub(super) delimiter: u8,
    /// Lines before the first row.
    pub(super) skipped_lines: usize,
    pub(super) column: usize,
    /// Empty if there is no header.
    pub(super) names: Vec<String>,
    /// The number of fields in a whole row.
    pub(super) width: usize,
}

impl Shape {
    pub(super) fn find(head: &[String], column: Option<&Column>) -> Result<Self, String> {
        match column {
            Some(Column::Named(name)) => find_named(head, name),
            Some(Column::Number(number)) => find_numbered(head, number - 1),
            None => find_only(head),
        }
    }

    /// The index of another of its columns.
    pub(super) fn index_of(&self, column: &Column) -> Result<usize, String> {
        let number = match column {
            Column::Number(number) => *number,
            Column::Named(name) => match (position(&self.names, name)?, name.parse()) {
                (Some(index), _) => return Ok(index),
                (None, Ok(number)) => number,
                (None, Err(_)) => return Err(no_column(name, &self.names)),
            },
        };
        let within = (1..=self.width).contains(&number).then(|| number - 1);
        within.ok_or_else(|| format!("has {} columns, so no column {number}", self.width))
    }

    /// The fields that a row needs for its values to be in their places: up to the last column that
    /// holds a number in most rows.
    pub(super) fn needed_fields(&self, head: &[String]) -> usize {
        let lines = head.iter().skip(self.skipped_lines).filter(|line| is_row(line));
        let last_number = |line: &String| {
            fields(line, self.delimiter).iter().rposition(|field| is_reading(field))
        };
        let mut counts: Vec<usize> = lines.filter_map(last_number).map(|last| last + 1).collect();
        counts.sort_unstable();
        counts.get(counts.len() / 2).map_or(0, |count| self.width.min(*count))
    }
}

pub(super) fn is_row(line: &str) -> bool {
    !is_blank(line) && !is_comment(line)
}

fn no_column(name: &str, names: &[String]) -> String {
    let known = names.iter().map(|name| name.trim_start_matches(['#', '%', ' ']));
    match names.is_empty() {
        true => format!(
            "has no header, so no column `{}`; leave `column` out, or give a number from 1",
            brief(name)
        ),
        false => format!("has no column `{}`; {}", brief(name), suggest(name, known)),
    }
}

/// The column that has exactly this name, or else this name in another letter case.
fn position(names: &[String], name: &str) -> Result<Option<usize>, String> {
    let (exact, wanted) = (names.iter().any(|field| field == name), plain(name));
    let mut matches = (0..names.len()).filter(|&column| match exact {
        true => names[column] == name,
        false => plain(&names[column]) == wanted,
    });
    match (matches.next(), matches.next()) {
        (_, Some(_)) => Err(format!("has two columns named `{}`", brief(name))),
        (column, None) => Ok(column),
    }
}

fn names_in(line: &str, delimiter: u8) -> Vec<String> {
    fields(if delimiter == SPACES { line.trim_start_matches(['#', '%']) } else { line }, delimiter)
}

/// The first line that is mostly numbers and so no title, and its delimiter.
pub(super) fn first_reading(head: &[String]) -> Option<(usize, u8)> {
    let is_data = |fields: &[String]| {
        let is_mark = |field: &str| field.starts_with(['-', '\u{2013}', '\u{2014}', '?']);
        let is_number = |f: &&String| is_reading(f) || number(f).is_some() && !is_mark(f);
        let numbers = fields.iter().filter(|field| !field.is_empty()).filter(is_number).count();
        numbers > 0 && numbers >= fields.iter().filter(|field| number(field).is_none()).count()
    };
    let rows = || head.iter().enumerate().filter(|(_, line)| is_row(line));
    let mut splits = rows().map(|(index, line)| (index, split(line)));
    let found = splits.find(|(_, (_, fields))| is_data(fields)).map(|(at, split)| (at, split.0));
    found.or_else(|| {
        rows().find(|(_, line)| is_data(&fields(line, SPACES))).map(|(at, _)| (at, SPACES))
    })
}

/// The names on the last line above `line`, if there is one.
fn header_above(head: &[String], line: usize, delimiter: u8) -> Vec<String> {
    let is_names = |line: &&String| {
        !is_blank(line) && !fields(line, delimiter).iter().any(|f| super::field::is_unit(f))
    };
    let header = head[..line].iter().rfind(is_names);
    header.map_or_else(Vec::new, |header| match delimiter {
        NO_DELIMITER => split(header).1,
        _ => names_in(header, delimiter),
    })
}

fn find_named(head: &[String], name: &str) -> Result<Shape, String> {
    let marks = [DELIMITERS.as_slice(), &[NO_DELIMITER]].concat();
    if let Some(shape) = find_header(head, name, &marks)? {
        return Ok(shape);
    }
    // A title has spaces too, so the rows must bear such a header out.
    let fits = |shape: &Shape| {
        let rows = head[shape.skipped_lines..].iter().filter(|line| is_row(line));
        rows.take(3).any(|line| fields(line, SPACES).len() == shape.width)
    };
    find_header(head, name, &[SPACES])?.filter(fits).ok_or_else(|| {
        let (line, delimiter) = first_reading(head).unwrap_or((head.len().min(1), NO_DELIMITER));
        no_column(name, &header_above(head, line, delimiter))
    })
}

fn find_header(head: &[String], name: &str, delimiters: &[u8]) -> Result<Option<Shape>, String> {
    let mut found: Option<Shape> = None;
    for (line, text) in head.iter().enumerate() {
        // Once a header is found, a later one counts only above the readings: the first was a title.
        if let Some(shape) = found.as_ref().filter(|_| !is_comment(text))
            && fields(text, shape.delimiter).get(shape.column).is_some_and(|f| is_reading(f))
        {
            break;
        }
        for &delimiter in delimiters {
            let names = names_in(text, delimiter);
            let column = position(&names, name)
                .map_err(|cause| format!("{cause} on line {}; rename one", line + 1))?;
            if let Some(column) = column.filter(|_| names.len() > 1 || delimiter == NO_DELIMITER) {
                let width = names.len();
                found = Some(Shape { delimiter, skipped_lines: line + 1, column, names, width });
                break;
            }
        }
    }
    Ok(found)
}

/// The rows are the lines that are split as most are, and have a number in `column`.
fn find_numbered(head: &[String], column: usize) -> Result<Shape, String> {
    let rows = || head.iter().enumerate().filter(|(_, line)| is_row(line));
    let usual = |split: fn(&str) -> (u8, Vec<String>)| {
        let splits = rows().map(|(_, line)| split(line));
        let with_reading = splits.filter(|(_, row)| row.get(column).is_some_and(|f| is_reading(f)));
        let mut forms: Vec<_> = with_reading.map(|(mark, row)| (row.len(), mark)).collect();
        forms.sort_unstable();
        forms.get(forms.len() / 2).copied()
    };
    let (width, delimiter) = usual(split)
        .or_else(|| usual(|line| (SPACES, fields(line, SPACES))))
        .ok_or_else(|| format!("has no readings in column {}; they count from 1", column + 1))?;
    let is_first = |(_, line): &(usize, &String)| {
        let row = fields(line, delimiter);
        row.len() == width && number(&row[column]).is_some() && row.iter().any(|f| is_reading(f))
    };
    let skipped_lines = rows().find(is_first).map_or(0, |(line, _)| line);
    let mut names = header_above(head, skipped_lines, delimiter);
    if names.len() < width {
        names.clear();
    }
    Ok(Shape { delimiter, skipped_lines, column, width: width.max(names.len()), names })
}

fn find_only(head: &[String]) -> Result<Shape, String> {
    let (skipped_lines, delimiter) = first_reading(head).unwrap_or((head.len(), NO_DELIMITER));
    let filled = |fields: &[String]| fields.iter().filter(|field| !field.is_empty()).count();
    let names = header_above(head, skipped_lines, delimiter);
    let first = head.get(skipped_lines).map(|line| fields(line, delimiter)).unwrap_or_default();
    // pandas leaves its index without a name.
    let indexed = names.len() > 1 && names[0].is_empty();
    if (filled(&names) > 1 || indexed) && filled(&first) > 1 {
        return Err(format!(
            "has several columns ({}); choose one, such as column = \"{}\"",
            listed(names.iter().map(|name| if name.is_empty() { "an index" } else { name })),
            brief(names.last().map_or("", String::as_str))
        ));
    }
    let rows = head.iter().enumerate().skip(skipped_lines).filter(|(_, line)| is_row(line));
    let mut shape = Shape { delimiter: NO_DELIMITER, skipped_lines, column: 0, width: 1, names };
    for (line, text) in rows {
        let (delimiter, row) = split(text);
        if filled(&row) == 1 && row.len() > 1 {
            // A spreadsheet has padded the column with empty ones.
            let column = row.iter().position(|field| !field.is_empty()).unwrap_or(0);
            shape = Shape { delimiter, column, width: row.len(), ..shape };
        } else if row.len() > 1 && (shape.names.is_empty() || number(text).is_none()) {
            let (shown, line) = (brief(text), line + 1);
            return Err(match number(text) {
                Some(_) => format!(
                    "has `{shown}` on line {line}, which may be two columns or a decimal comma; \
                     give column = 1 or 2, or put one name above the readings"
                ),
                None => format!(
                    "has several values on line {line} (`{shown}`); choose a link with column = N \
                     or row = N, from 1"
                ),
            });
        }
    }
    if shape.names.len() != shape.width {
        shape.names.clear();
    }
    Ok(shape)
}
