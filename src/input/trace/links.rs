//! Notices a table that holds several links, which must not play as one.

use std::collections::HashSet;

use super::field::{Record, letters, number, plain};
use super::shape::Shape;
use crate::input::{brief, listed};

/// Columns that name a link's ends, alone or before `id`, `addr` and the like.
const ENDS: [&str; 19] = [
    "src",
    "source",
    "dst",
    "dest",
    "destination",
    "sender",
    "receiver",
    "transmitter",
    "from",
    "to",
    "node",
    "link",
    "sensor",
    "device",
    "dev",
    "mote",
    "mac",
    "bssid",
    "gateway",
];
/// Columns that may also change along one link. They tell links apart if they change at one time.
const SETTINGS: [&str; 14] = [
    "",
    "tx",
    "rx",
    "ue",
    "rnti",
    "imsi",
    "cc",
    "channel",
    "ch",
    "freq",
    "frequency",
    "antenna",
    "beam",
    "pci",
];
const ENDINGS: [&str; 8] = ["", "id", "addr", "address", "name", "mac", "node", "eui"];
const SAMPLED_ROWS: usize = 1000;
const SAMPLED_COLUMNS: usize = 256;

pub(super) struct Links {
    time: Option<usize>,
    /// The columns of `ENDS`, the first value of each, and whether it has had another.
    ends: Vec<(usize, String, bool)>,
    sample: Vec<Vec<String>>,
}

fn is_among(name: &str, stems: &[&str]) -> bool {
    let name = letters(name);
    let fits = |stem: &&str| name.strip_prefix(stem).is_some_and(|end| ENDINGS.contains(&end));
    !name.is_empty() && stems.iter().any(fits)
}

impl Links {
    pub(super) fn new(shape: &Shape, time: Option<usize>) -> Self {
        let is_end = |&column: &usize| {
            let name = &shape.names[column];
            column != shape.column
                && (is_among(name, &ENDS) || ["txid", "rxid"].contains(&letters(name).as_str()))
        };
        let columns = 0..shape.names.len().min(SAMPLED_COLUMNS);
        Self {
            time,
            ends: columns.filter(is_end).map(|end| (end, String::new(), false)).collect(),
            sample: vec![],
        }
    }

    pub(super) fn take(&mut self, record: &Record) {
        if self.sample.len() < SAMPLED_ROWS {
            self.sample.push(record.iter().take(SAMPLED_COLUMNS).map(str::to_owned).collect());
        }
        for (column, first, varies) in &mut self.ends {
            let value = record.get(*column);
            if first.is_empty() {
                first.push_str(value);
            }
            *varies |= !value.is_empty() && !value.eq_ignore_ascii_case(first);
        }
    }

    pub(super) fn check(&self, shape: &Shape) -> Result<(), String> {
        let columns = 0..shape.names.len().min(SAMPLED_COLUMNS);
        let telling: Vec<usize> = columns
            .filter(|&column| column != shape.column && Some(column) != self.time)
            .filter(|&column| self.tells_apart(column, &shape.names[column]))
            .collect();
        if telling.is_empty() {
            return Ok(());
        }
        let names: Vec<String> = telling.iter().map(|&at| plain(&shape.names[at])).collect();
        let conditions = telling.iter().zip(&names).take(4).map(|(&column, name)| {
            let (name, value) = (brief(name), brief(field(&self.sample[0], column)));
            let is_bare = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
            let name = if is_bare { name } else { format!("\"{name}\"") };
            match value.parse::<i64>() {
                Ok(number) => format!("{name} = {number}"),
                Err(_) => format!("{name} = \"{value}\""),
            }
        });
        Err(format!(
            " holds several links, told apart by {}; choose one, such as where = {{ {} }}, or play \
             every row with where = {{}}",
            listed(names.iter().map(String::as_str)),
            conditions.collect::<Vec<_>>().join(", ")
        ))
    }

    fn tells_apart(&self, column: usize, name: &str) -> bool {
        let values = || self.sample.iter().map(|row| field(row, column));
        // A table with a column of levels for each link may call them `sensor` and `gateway`.
        let is_level = |value: &str| number(value).is_some_and(|n| n < 0.0 || n.fract() > 0.0);
        if values().any(is_level) {
            return false;
        }
        if self.ends.iter().any(|(end, _, varies)| *end == column && *varies) {
            return true;
        }
        let Some(time) = self.time else { return false };
        let at_once =
            self.sample.windows(2).filter(|two| field(&two[0], time) == field(&two[1], time));
        let differ: Vec<bool> =
            at_once.map(|two| field(&two[0], column) != field(&two[1], column)).collect();
        (is_among(name, &SETTINGS) || values().all(|value| number(value).is_none()))
            && !differ.is_empty()
            && differ.iter().all(|differs| *differs)
            && values().collect::<HashSet<_>>().len() < self.sample.len()
    }
}

fn field(row: &[String], column: usize) -> &str {
    row.get(column).map_or("", String::as_str)
}
