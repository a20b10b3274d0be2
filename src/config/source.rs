//! A config's text with the command line's changes, and where in them a key stands.

use std::path::{Path, PathBuf};

use toml::de::{DeTable, DeValue};
use toml::{Table, Value};

use super::ConfigError;
use crate::input::suggest;

/// One step of the way to a value.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(super) enum Step {
    Key(String),
    Index(usize),
}

#[derive(Debug, Clone)]
pub(super) struct Source {
    pub(super) name: String,
    folder: PathBuf,
    text: String,
    pub(super) table: Table,
    overridden: Vec<Vec<Step>>,
}

impl Source {
    /// `folder` is where the paths in `text` start from.
    pub(super) fn parse(name: &str, folder: &Path, text: &str) -> Result<Self, ConfigError> {
        let table = text.parse::<Table>().map_err(|error| {
            let line = line_of(text, error.span().map_or(0, |span| span.start));
            let shown = text.lines().nth(line - 1).unwrap_or("").trim();
            let shown: String = shown.chars().filter(|c| !c.is_control()).take(100).collect();
            let cause = format!(
                "not valid TOML: {} in `{shown}`. Lines look like name = \"arm\" or slot_ms = 2.5",
                error.message().trim_end()
            );
            ConfigError::new(format!("{name}:{line}"), cause)
        })?;
        let (name, folder, text) = (name.to_owned(), folder.to_owned(), text.to_owned());
        Ok(Self { name, folder, text, table, overridden: Vec::new() })
    }

    /// Applies one `KEY=VALUE`. `sensor.NAME.key` reaches one sensor, and `sensor.*.key` all of them.
    pub(super) fn set(&mut self, assignment: &str) -> Result<(), ConfigError> {
        let fail = |cause: String| ConfigError::new(format!("--set {assignment}"), cause);
        let (key, text) = assignment
            .split_once('=')
            .ok_or_else(|| fail("it needs KEY=VALUE, such as scheduler.guard=false".into()))?;
        let value = match text.trim().parse::<Value>() {
            Ok(Value::Datetime(_)) | Err(_) => Value::String(text.to_owned()),
            Ok(value) => value,
        };
        for path in self.paths_of(key.trim()).map_err(fail)? {
            let mut root = Value::Table(std::mem::take(&mut self.table));
            let placed = place(&mut root, &path).map(|place| *place = value.clone());
            if let Value::Table(table) = root {
                self.table = table;
            }
            placed.ok_or_else(|| fail(format!("the config has no table that holds `{key}`")))?;
            self.overridden.push(path);
        }
        Ok(())
    }

    fn paths_of(&self, key: &str) -> Result<Vec<Vec<Step>>, String> {
        let steps = |keys: &str| -> Vec<Step> {
            let step = |key: &str| key.parse().map_or_else(|_| Step::Key(key.into()), Step::Index);
            keys.split('.').map(step).collect()
        };
        let Some(rest) = key.strip_prefix("sensor.") else { return Ok(vec![steps(key)]) };
        let path = |index: usize, keys: &str| {
            [vec![Step::Key("sensor".into()), Step::Index(index)], steps(keys)].concat()
        };
        let names = self.sensor_names();
        if let Some(keys) = rest.strip_prefix("*.") {
            return Ok((0..names.len()).map(|index| path(index, keys)).collect());
        }
        // A name may hold dots itself, so the longest one that fits is meant.
        let fits = names
            .iter()
            .enumerate()
            .filter_map(|(index, name)| Some((index, rest.strip_prefix(name)?.strip_prefix('.')?)));
        match fits.min_by_key(|(_, keys)| keys.len()) {
            Some((index, keys)) => Ok(vec![path(index, keys)]),
            None if names.contains(&rest) => Err(format!("it needs a key, such as {key}.weight=2")),
            None => {
                let name = rest.split('.').next().unwrap_or(rest);
                Err(format!(
                    "there is no sensor `{name}`; {}",
                    suggest(name, names.iter().copied())
                ))
            }
        }
    }

    fn sensor_names(&self) -> Vec<&str> {
        let sensors = self.table.get("sensor").and_then(Value::as_array).into_iter().flatten();
        sensors.map(|sensor| sensor.get("name").and_then(Value::as_str).unwrap_or("")).collect()
    }

    fn is_overridden(&self, path: &[Step]) -> bool {
        let related =
            |set: &Vec<Step>| path.starts_with(set) || (set.starts_with(path) && self.line(path).1);
        self.overridden.iter().any(related)
    }

    /// A file that the key at `path` names. One from the command line may also be relative to the
    /// working folder.
    pub(super) fn file(&self, path: &[Step], name: &str) -> PathBuf {
        let mut file = self.folder.join(name);
        if !file.exists() && name.contains('\\') {
            file = self.folder.join(name.replace('\\', "/"));
        }
        if !file.exists() && self.is_overridden(path) && Path::new(name).exists() {
            file = name.into();
        }
        file
    }

    /// The line of the key at `path` or of the nearest table around it, and whether it is only that.
    fn line(&self, path: &[Step]) -> (Option<usize>, bool) {
        let Ok(root) = DeTable::parse(&self.text) else { return (None, true) };
        let root = DeValue::Table(root.into_inner());
        let (mut value, mut line) = (&root, None);
        for step in path {
            let next = match step {
                Step::Key(key) => value.get(key.as_str()),
                Step::Index(index) => value.get(*index),
            };
            let Some(next) = next else { return (line, true) };
            (value, line) = (next.get_ref(), Some(line_of(&self.text, next.span().start)));
        }
        (line, false)
    }

    /// The key at `path`, as `--set` would name it.
    pub(super) fn key_of(&self, path: &[Step]) -> String {
        let names = self.sensor_names();
        let mut keys: Vec<String> = Vec::new();
        for step in path {
            keys.push(match step {
                Step::Key(key) => key.escape_debug().to_string(),
                Step::Index(index) => match names.get(*index) {
                    Some(name) if keys == ["sensor"] && !name.is_empty() => {
                        name.escape_debug().to_string()
                    }
                    _ => index.to_string(),
                },
            });
        }
        keys.join(".")
    }

    /// An error at `path`: the file and line, or `--set`, and the key.
    pub(super) fn error(&self, path: &[Step], cause: impl ToString) -> ConfigError {
        let (name, key) = (&self.name, self.key_of(path));
        let place = match self.line(path).0 {
            _ if self.is_overridden(path) => format!("{name}: --set {key}"),
            Some(line) => format!("{name}:{line}: {key}"),
            None => format!("{name}: {key}"),
        };
        ConfigError::new(place, cause)
    }
}

fn line_of(text: &str, byte: usize) -> usize {
    1 + text.bytes().take(byte).filter(|byte| *byte == b'\n').count()
}

/// The value at `path`, making tables on the way.
fn place<'a>(root: &'a mut Value, path: &[Step]) -> Option<&'a mut Value> {
    path.iter().try_fold(root, |value, step| match step {
        Step::Key(key) => Some(value.as_table_mut()?.entry(key).or_insert(Table::new().into())),
        Step::Index(index) => value.as_array_mut()?.get_mut(*index),
    })
}
