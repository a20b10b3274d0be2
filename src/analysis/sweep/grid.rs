//! The `--vary` flags, and the validated config of each of their combinations.

use std::sync::Arc;

use rayon::prelude::*;
use serde::Serialize;

use super::Sweep;
use crate::config::ConfigError;
use crate::runtime::air::is_private;
use crate::{Clock, Config, Run, RunError};

const MOST_POINTS: usize = 10_000;

#[derive(Debug, Serialize)]
pub(crate) struct Varied {
    pub(crate) key: String,
    pub(crate) values: Vec<String>,
}

pub(crate) struct Point {
    /// The index of its value on each axis.
    pub(crate) choices: Vec<usize>,
    pub(crate) config: Config,
}

/// Its points are in order, with the last axis changing fastest.
pub(crate) struct Grid {
    pub(crate) axes: Vec<Varied>,
    pub(crate) points: Vec<Point>,
}

impl Grid {
    pub(crate) fn build(sweep: &Sweep) -> Result<Self, RunError> {
        let mut grid = Self { axes: Vec::new(), points: Vec::new() };
        let mut combinations = vec![Vec::new()];
        for flag in sweep.vary {
            let fail = |cause: String| ConfigError::new(format!("--vary {flag}"), cause);
            let axis = parse(flag).map_err(fail)?;
            let fixed = axis.key == "slots" && sweep.slots.is_some();
            if fixed || grid.axes.iter().any(|earlier| earlier.key == axis.key) {
                return Err(fail("another flag gives this key too; drop one".into()).into());
            }
            if combinations.len() * axis.values.len() > MOST_POINTS {
                return Err(fail(format!("the grid passes {MOST_POINTS} points; split it")).into());
            }
            let extend = |start: &Vec<usize>| -> Vec<_> {
                (0..axis.values.len()).map(|choice| [start, &[choice][..]].concat()).collect()
            };
            combinations = combinations.iter().flat_map(extend).collect();
            grid.axes.push(axis);
        }
        let point = |choices: Vec<usize>| {
            let varied = grid.assignments(&choices);
            let config = load(sweep, &varied).map_err(|error| {
                RunError::BadInput(format!("at {}: {error}", varied.join(", ")))
            })?;
            Ok(Point { choices, config })
        };
        // Collected in two steps, so that the error is always that of the first bad point.
        let points: Vec<Result<Point, RunError>> =
            combinations.into_par_iter().map(point).collect();
        grid.points = points.into_iter().collect::<Result<_, _>>()?;
        Ok(grid)
    }

    pub(crate) fn values<'a>(&'a self, choices: &'a [usize]) -> impl Iterator<Item = &'a str> {
        self.axes.iter().zip(choices).map(|(axis, &choice)| axis.values[choice].as_str())
    }

    /// A point's values, as `--set` takes them.
    pub(crate) fn assignments(&self, choices: &[usize]) -> Vec<String> {
        let pairs = self.axes.iter().zip(self.values(choices));
        pairs.map(|(axis, value)| format!("{}={value}", axis.key)).collect()
    }
}

fn load(sweep: &Sweep, varied: &[String]) -> Result<Config, RunError> {
    let assignments = [sweep.assignments, varied].concat();
    let mut config = Config::load_with(Some(sweep.config), &assignments)?;
    config.slots = sweep.slots.or(config.slots);
    if !is_private(&config) {
        let cause = "each run of a sweep needs a mock of its own; add --set radio.device=mock";
        return Err(ConfigError::new(format!("{}: radio.device", config.name()), cause).into());
    }
    let has_port = |wiring: &crate::config::Wiring| wiring.listen.or(wiring.forward).is_some();
    if let Some(sensor) = config.wiring.iter().position(has_port) {
        let place = format!("{}: sensor.{}", config.name(), config.network.sensors[sensor].name);
        let cause = "runs side by side cannot share a UDP port; take out its listen and forward";
        return Err(ConfigError::new(place, cause).into());
    }
    // A run that is stopped before it starts still finds what only the radio can refuse.
    let rehearsal = Run::new(config.clone()).clock(Clock::Virtual).stop_on(Arc::new(true.into()));
    match rehearsal.execute() {
        Err(error @ RunError::BadInput(_)) => Err(error),
        _ => Ok(config),
    }
}

fn parse(flag: &str) -> Result<Varied, String> {
    let (key, list) =
        flag.split_once('=').ok_or("it needs KEY=V1,V2,..., such as scheduler.guard=true,false")?;
    let values = split(list).ok_or("a bracket or a quotation mark has no partner")?;
    for (index, value) in values.iter().enumerate() {
        if value.is_empty() {
            return Err(format!("value {} is empty; put one comma between values", index + 1));
        }
        if values[..index].contains(value) {
            return Err(format!("`{value}` is there twice; give it once"));
        }
    }
    Ok(Varied { key: key.trim().into(), values })
}

/// Splits at the commas that are outside TOML's brackets, braces and strings.
fn split(list: &str) -> Option<Vec<String>> {
    let (mut values, mut start) = (Vec::new(), 0);
    let (mut depth, mut quote, mut escaped) = (0_usize, None, false);
    for (at, character) in list.char_indices() {
        match (quote, character) {
            _ if escaped => escaped = false,
            (Some('"'), '\\') => escaped = true,
            (Some(open), _) => quote = quote.filter(|_| character != open),
            // Inside a bare word, such as a file's name, a quotation mark opens nothing.
            (None, '"' | '\'') if depth > 0 || list[start..at].trim().is_empty() => {
                quote = Some(character);
            }
            (None, '[' | '{') => depth += 1,
            (None, ']' | '}') => depth = depth.checked_sub(1)?,
            (None, ',') if depth == 0 => {
                values.push(list[start..at].trim().to_owned());
                start = at + 1;
            }
            _ => {}
        }
    }
    values.push(list[start..].trim().to_owned());
    (depth == 0 && quote.is_none()).then_some(values)
}

#[cfg(test)]
mod tests {
    use super::split;

    #[test]
    fn commas_in_arrays_tables_and_strings_do_not_split() {
        let values = ["[[1, 2], [3, 4]]", "{ a = 1, b = \"],\" }", r#""x\",y""#, "'a,\\'", "it's"];
        assert_eq!(split(&values.join(", ")).unwrap(), values);
        assert_eq!([split("[1,2"), split("1],2"), split("\"a,b")], [None, None, None]);
    }
}
