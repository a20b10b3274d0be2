//! A run's settings, and those in which several runs differ.

use std::collections::{BTreeMap, BTreeSet};

use toml::{Table, Value};

use super::digest::Digest;
use super::html::{Html, count};
use crate::input::text;
use crate::record::folder::CONFIG;

const MOST_BYTES: u64 = 64 << 20;
const MOST_ROWS: usize = 200;
const MOST_CHARACTERS: usize = 200;

/// Each value by its sensor, if it has one, and its key as `--set` takes it.
type Settings = BTreeMap<(Option<String>, String), String>;

fn read(run: &Digest) -> Settings {
    let mut settings = Settings::new();
    let config = text::read(&run.folder.join(CONFIG), MOST_BYTES).ok();
    let config = config.and_then(|text| text.parse::<Table>().ok());
    let mut note = |key: &str, value: &str| settings.insert((None, key.into()), value.into());
    note("clock", &run.manifest.clock);
    note("freshair", &run.manifest.version);
    if config.is_none() {
        note(CONFIG, "missing or damaged");
    }
    for (key, value) in config.iter().flatten() {
        match value.as_array().filter(|_| key == "sensor") {
            None => flatten(&mut settings, None, key, value),
            Some(sensors) => sensors.iter().for_each(|sensor| {
                let name = sensor.get("name").and_then(Value::as_str).unwrap_or("");
                flatten(&mut settings, Some(name), &format!("sensor.{name}"), sensor);
            }),
        }
    }
    if run.manifest.policy.is_none() {
        settings.insert((None, "scheduler.policy".into()), "the caller's own".into());
    }
    settings
}

fn flatten(settings: &mut Settings, sensor: Option<&str>, key: &str, value: &Value) {
    if let Value::Table(table) = value {
        let inner = |(name, value)| flatten(settings, sensor, &format!("{key}.{name}"), value);
        return table.iter().for_each(inner);
    }
    let text = value.as_str().map_or_else(|| value.to_string(), str::to_owned);
    settings.insert((sensor.map(str::to_owned), key.into()), text);
}

fn shown(value: Option<&String>) -> String {
    let value = value.map_or("–", String::as_str);
    match value.char_indices().nth(MOST_CHARACTERS) {
        Some((end, _)) => format!("{}…", &value[..end]),
        None => value.into(),
    }
}

fn table(page: &mut Html, headings: &[String], mut rows: Vec<Vec<String>>) {
    let unlisted = rows.len().saturating_sub(MOST_ROWS) as u64;
    rows.truncate(MOST_ROWS);
    page.table(headings, rows);
    if unlisted > 0 {
        page.paragraph(&format!("For {} more, see {CONFIG} in the run folder.", count(unlisted)));
    }
}

pub(super) fn write(page: &mut Html, run: &Digest) {
    let rows = read(run).into_iter().map(|((_, key), value)| vec![key, shown(Some(&value))]);
    page.folded("Settings", |page| table(page, &["key".into(), "value".into()], rows.collect()));
}

/// `headings` names the key's column, and then each run's.
pub(super) fn write_differences(page: &mut Html, runs: &[Digest], headings: &[String]) {
    let all: Vec<Settings> = runs.iter().map(read).collect();
    let is_everywhere = |name: &String| {
        runs.iter().all(|run| run.manifest.sensors.iter().any(|sensor| sensor.name == *name))
    };
    let keys: BTreeSet<_> = all.iter().flat_map(Settings::keys).collect();
    let rows: Vec<Vec<String>> = (keys.into_iter())
        .filter(|key| all.iter().any(|settings| settings.get(key) != all[0].get(key)))
        // A sensor that a run lacks is one difference, not one for each of its keys.
        .filter(|(sensor, key)| key.ends_with(".name") || sensor.as_ref().is_none_or(is_everywhere))
        .map(|key| {
            let values = all.iter().map(|settings| shown(settings.get(key)));
            [key.1.clone()].into_iter().chain(values).collect()
        })
        .collect();
    match rows.is_empty() {
        true => page.paragraph("The runs have the same settings."),
        false => table(page, headings, rows),
    }
}
