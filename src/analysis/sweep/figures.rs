//! A panel for each metric: the first varied key along x, and a series for each choice of the others.

use std::collections::BTreeMap;

use super::Finished;
use super::grid::Grid;
use super::metrics::{self, METRICS};
use super::words;
use crate::plot::{Axis, Interval, Mark, Panel};

/// Positive values that span this factor get a log axis.
const LOG_SPAN: f64 = 50.0;
/// The part of a category's width that its series spread over.
const SPREAD: f64 = 0.4;

pub(super) fn panel(grid: &Grid, results: &[Finished], metric: usize) -> Panel {
    let (along, spec) = (&grid.axes[0], &METRICS[metric]);
    let finite = |value: &String| value.parse().ok().filter(|number: &f64| number.is_finite());
    let numbers: Option<Vec<f64>> = along.values.iter().map(finite).collect();
    let label = words::axis(&along.key);
    let x_axis = match &numbers {
        None => Axis::categories(
            label,
            along.values.iter().map(|one| words::value(&along.key, one)).collect(),
        ),
        Some(numbers) => {
            let least = numbers.iter().copied().fold(f64::INFINITY, f64::min);
            let wide = least > 0.0 && numbers.iter().any(|number| *number >= LOG_SPAN * least);
            if wide { Axis::log(label) } else { Axis::linear(label) }
        }
    };
    let mut series: BTreeMap<&[usize], Vec<&Finished>> = BTreeMap::new();
    for result in results {
        series.entry(&result.point.choices[1..]).or_default().push(result);
    }

    // A log axis has no zero, so a rate of 0 stands on a line below the least that could be counted.
    let chances = |result: &Finished| {
        let slots: u64 = result.trials.iter().map(|trial| trial.slots).sum();
        slots as f64 * result.point.config.network.sensors.len() as f64
    };
    let is_counted =
        |result: &Finished| metrics::estimate(&result.trials, metric).is_some_and(|(y, _)| y > 0.0);
    let log = spec.rare && results.iter().any(is_counted);
    let floor = if log { 0.5 / results.iter().map(chances).fold(1.0, f64::max) } else { 0.0 };
    let y_axis = if log { Axis::log("") } else { Axis::linear("") };
    let mut panel = Panel::new(spec.label, x_axis, y_axis);
    for (index, members) in series.values().enumerate() {
        let shift = SPREAD * ((index as f64 + 0.5) / series.len() as f64 - 0.5);
        let dot = |result: &&Finished| {
            // Without the shield no slot is infeasible, which is no merit.
            if spec.column == "infeasible_share"
                && !result.point.config.network.rules.options.shield
            {
                return None;
            }
            let choice = result.point.choices[0];
            let x = numbers.as_ref().map_or(choice as f64 + shift, |numbers| numbers[choice]);
            let (y, reach) = metrics::estimate(&result.trials, metric)?;
            let reach = reach.unwrap_or(0.0);
            let [y, low, high] = [y, y - reach, y + reach].map(|at| at.clamp(floor, spec.ceiling));
            Some(Interval { x, y, low, high })
        };
        let mut dots: Vec<Interval> = members.iter().filter_map(dot).collect();
        if dots.is_empty() {
            continue;
        }
        dots.sort_by(|a, b| a.x.total_cmp(&b.x));
        let settings = grid.axes.iter().zip(grid.values(&members[0].point.choices)).skip(1);
        let name: Vec<_> = settings.map(|(axis, value)| words::setting(&axis.key, value)).collect();
        let name = name.join(", ");
        if numbers.is_some() {
            panel.add(&name, Mark::Line(dots.iter().map(|dot| (dot.x, dot.y)).collect()));
        }
        panel.add(name, Mark::Points(dots));
    }
    if log {
        panel.add("none counted", Mark::Rule(floor));
    }
    panel
}
