//! Reads one table's keys: checks each value, and writes down what it resolved to.

use std::ops::RangeInclusive;
use std::path::PathBuf;
use std::sync::LazyLock;

use serde::Serialize;
use serde::de::DeserializeOwned;
use toml::{Table, Value};

use super::source::{Source, Step};
use super::{ConfigError, TraceNote};
use crate::input::suggest;

pub(super) type Result<T> = std::result::Result<T, ConfigError>;

static EMPTY: LazyLock<Table> = LazyLock::new(Table::new);

pub(super) struct Section<'a> {
    source: &'a Source,
    path: Vec<Step>,
    table: &'a Table,
    resolved: Table,
    /// The traces that this table and those within it have read.
    pub(super) traces: Vec<TraceNote>,
}

impl<'a> Section<'a> {
    /// The whole file, which may hold only `keys`.
    pub(super) fn root(source: &'a Source, keys: &[&str]) -> Result<Self> {
        Self::open(source, Vec::new(), &source.table, keys)
    }

    /// Refuses unknown keys first: a misspelt key is the likeliest cause of any other error.
    fn open(source: &'a Source, path: Vec<Step>, table: &'a Table, keys: &[&str]) -> Result<Self> {
        let section = Self { source, path, table, resolved: Table::new(), traces: Vec::new() };
        match table.keys().find(|key| !keys.contains(&key.as_str())) {
            Some(key) => {
                Err(section
                    .error(key, format!("unknown key; {}", suggest(key, keys.iter().copied()))))
            }
            None => Ok(section),
        }
    }

    pub(super) fn path_to(&self, key: &str) -> Vec<Step> {
        [self.path.as_slice(), &[Step::Key(key.into())]].concat()
    }

    /// This table, as `--set` names it.
    pub(super) fn key(&self) -> String {
        self.source.key_of(&self.path)
    }

    pub(super) fn error(&self, key: &str, cause: impl ToString) -> ConfigError {
        self.source.error(&self.path_to(key), cause)
    }

    /// An error for a value that is not `wanted`, or is missing.
    pub(super) fn wants(
        &self,
        key: &str,
        wanted: &str,
        example: impl std::fmt::Display,
    ) -> ConfigError {
        let found = match self.table.get(key) {
            Some(value) => {
                format!("it is {}", value.to_string().chars().take(60).collect::<String>())
            }
            None => "it is missing".into(),
        };
        self.error(key, format!("{found}, but must be {wanted}; try {key} = {example}"))
    }

    pub(super) fn raw(&self, key: &str) -> Option<&'a Value> {
        self.table.get(key)
    }

    pub(super) fn resolve(&mut self, key: &str, value: impl Serialize) {
        if let Ok(value) = Value::try_from(value) {
            self.resolved.insert(key.into(), value);
        }
    }

    pub(super) fn into_resolved(self) -> Table {
        self.resolved
    }

    /// Reads the table under `key`, which may be absent.
    pub(super) fn table<T>(
        &mut self,
        key: &str,
        keys: &[&str],
        read: impl FnOnce(&mut Section<'a>) -> Result<T>,
    ) -> Result<T> {
        let table = match self.table.get(key) {
            None => &EMPTY,
            Some(Value::Table(table)) => table,
            Some(_) => return Err(self.wants(key, "a table", format!("{{ {} = ... }}", keys[0]))),
        };
        let mut section = Self::open(self.source, self.path_to(key), table, keys)?;
        let value = read(&mut section)?;
        self.traces.append(&mut section.traces);
        if !section.resolved.is_empty() {
            self.resolve(key, section.resolved);
        }
        Ok(value)
    }

    /// Reads each table of the array under `key`. With no `keys`, `read` must refuse unknown ones.
    pub(super) fn tables<T>(
        &mut self,
        key: &str,
        keys: Option<&[&str]>,
        mut read: impl FnMut(&mut Section<'a>) -> Result<T>,
    ) -> Result<Vec<T>> {
        let Some(value) = self.table.get(key) else { return Ok(Vec::new()) };
        let wrong =
            || self.error(key, format!("it must be a list of tables; head each with [[{key}]]"));
        let (mut values, mut resolved, mut traces) = (Vec::new(), Vec::new(), Vec::new());
        for (index, item) in value.as_array().ok_or_else(wrong)?.iter().enumerate() {
            let table = item.as_table().ok_or_else(wrong)?;
            let path = [self.path_to(key), vec![Step::Index(index)]].concat();
            let present: Vec<&str> = table.keys().map(String::as_str).collect();
            let mut section = Self::open(self.source, path, table, keys.unwrap_or(&present))?;
            values.push(read(&mut section)?);
            traces.append(&mut section.traces);
            resolved.push(section.resolved);
        }
        self.resolve(key, resolved);
        self.traces.append(&mut traces);
        Ok(values)
    }

    /// The whole table as a type that checks its own keys.
    pub(super) fn whole<T: DeserializeOwned>(
        &mut self,
        validate: impl FnOnce(&T) -> std::result::Result<(), String>,
    ) -> Result<T> {
        let fail = |cause: &str| self.source.error(&self.path, with_suggestion(cause));
        let value = self
            .table
            .clone()
            .try_into()
            .map_err(|error: toml::de::Error| fail(&error.to_string()))?;
        validate(&value).map_err(|cause| fail(&cause))?;
        self.resolved = self.table.clone();
        Ok(value)
    }

    /// A value of any type, if the key is there and the value is `valid`.
    pub(super) fn optional<T: DeserializeOwned>(
        &mut self,
        key: &str,
        (wanted, example): (&str, &str),
        valid: impl FnOnce(&T) -> bool,
    ) -> Result<Option<T>> {
        let Some(value) = self.table.get(key) else { return Ok(None) };
        let parsed = value.clone().try_into().ok().filter(valid);
        self.resolve(key, value);
        parsed.map(Some).ok_or_else(|| self.wants(key, wanted, example))
    }

    pub(super) fn optional_number(
        &mut self,
        key: &str,
        range: RangeInclusive<f64>,
        example: f64,
    ) -> Result<Option<f64>> {
        let wanted = format!("a number from {} to {}", range.start(), range.end());
        self.optional(key, (&wanted, &example.to_string()), |value| range.contains(value))
    }

    pub(super) fn number(
        &mut self,
        key: &str,
        range: RangeInclusive<f64>,
        default: f64,
    ) -> Result<f64> {
        let value = self.optional_number(key, range, default)?.unwrap_or(default);
        self.resolve(key, value);
        Ok(value)
    }

    pub(super) fn optional_count(
        &mut self,
        key: &str,
        range: RangeInclusive<u64>,
        example: u64,
    ) -> Result<Option<u64>> {
        let count = match self.table.get(key) {
            None => return Ok(None),
            Some(Value::Integer(count)) => u64::try_from(*count).ok(),
            Some(Value::Float(count)) if count.fract() == 0.0 && *count >= 0.0 => {
                Some(*count as u64)
            }
            Some(_) => None,
        };
        let wanted = format!("a whole number from {} to {}", range.start(), range.end());
        let count = count.filter(|count| range.contains(count));
        self.resolve(key, count);
        count.map(Some).ok_or_else(|| self.wants(key, &wanted, example))
    }

    pub(super) fn count(
        &mut self,
        key: &str,
        range: RangeInclusive<usize>,
        default: usize,
    ) -> Result<usize> {
        let range = *range.start() as u64..=*range.end() as u64;
        let count =
            self.optional_count(key, range, default as u64)?.map_or(default, |n| n as usize);
        self.resolve(key, count);
        Ok(count)
    }

    pub(super) fn flag(&mut self, key: &str, default: bool) -> Result<bool> {
        let flag = self.optional(key, ("true or false", "true"), |_| true)?.unwrap_or(default);
        self.resolve(key, flag);
        Ok(flag)
    }

    pub(super) fn text(&mut self, key: &str, example: &str) -> Result<Option<String>> {
        let example = format!("\"{example}\"");
        self.optional(key, ("text in quotes", &example), |text: &String| !text.contains('\0'))
    }

    /// One of an enum's names.
    pub(super) fn choice<T: DeserializeOwned + Serialize>(
        &mut self,
        key: &str,
        default: T,
    ) -> Result<T> {
        let choice = match self.table.get(key) {
            None => default,
            Some(value @ Value::String(_)) => {
                (value.clone().try_into()).map_err(|error: toml::de::Error| {
                    self.error(key, with_suggestion(error.message()))
                })?
            }
            Some(_) => {
                let example = Value::try_from(default).map(|value| value.to_string());
                return Err(self.wants(key, "a name in quotes", example.unwrap_or_default()));
            }
        };
        self.resolve(key, &choice);
        Ok(choice)
    }

    /// A file's path. It is resolved to an absolute one, so that the resolved config runs anywhere.
    pub(super) fn file(&mut self, key: &str, example: &str) -> Result<Option<PathBuf>> {
        let Some(name) = self.text(key, example)? else { return Ok(None) };
        let file = self.source.file(&self.path_to(key), &name);
        let absolute = file.canonicalize().or_else(|_| std::path::absolute(&file));
        self.resolve(key, absolute.unwrap_or_else(|_| file.clone()).to_string_lossy());
        Ok(Some(file))
    }
}

/// Rewrites serde's "unknown variant `a`, expected one of `b`, `c`" with the nearest name.
fn with_suggestion(message: &str) -> String {
    let message =
        message.split_whitespace().collect::<Vec<_>>().join(" ").replace("variant", "value");
    let listed = message.split(" in `").next().unwrap_or("");
    let mut names = listed.split('`').skip(1).step_by(2);
    match (message.split_once(", expected"), names.next()) {
        (Some((cause, _)), Some(given)) if cause.starts_with("unknown") => {
            format!("{cause}; {}", suggest(given, names))
        }
        _ => message.clone(),
    }
}
