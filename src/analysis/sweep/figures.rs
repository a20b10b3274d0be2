//! A panel for each metric: the first varied key along x, and a series for each choice of the others.

use std::collections::BTreeMap;

use super::Finished;
use super::grid::Grid;
use super::metrics::{self, METRICS};
use crate::plot::{Axis, Interval, Mark, Panel};

/// Positive values that span this factor get a log axis.
const LOG_SPAN: f64 = 50.0;
/// The part of a category's width that its series spread over.
const SPREAD: f64 = 0.4;

pub(super) fn panel(grid: &Grid, results: &[Finished], metric: usize) -> Panel {
    let (along, spec) = (&grid.axes[0], &METRICS[metric]);
    let finite = |value: &String| value.parse().ok().filter(|number: &f64| number.is_finite());
    let numbers: Option<Vec<f64>> = along.values.iter().map(finite).collect();
    let x_axis = match &numbers {
        None => Axis::categories(&along.key, along.values.clone()),
        Some(numbers) => {
            let least = numbers.iter().copied().fold(f64::INFINITY, f64::min);
            let wide = least > 0.0 && numbers.iter().any(|number| *number >= LOG_SPAN * least);
            if wide { Axis::log(&along.key) } else { Axis::linear(&along.key) }
        }
    };
    let mut series: BTreeMap<&[usize], Vec<&Finished>> = BTreeMap::new();
    for result in results {
        series.entry(&result.point.choices[1..]).or_default().push(result);
    }

    let mut panel = Panel::new(spec.label, x_axis, Axis::linear(""));
    for (index, members) in series.values().enumerate() {
        let shift = SPREAD * ((index as f64 + 0.5) / series.len() as f64 - 0.5);
        let dot = |result: &&Finished| {
            let choice = result.point.choices[0];
            let x = numbers.as_ref().map_or(choice as f64 + shift, |numbers| numbers[choice]);
            let (y, reach) = metrics::estimate(&result.trials, metric)?;
            let reach = reach.unwrap_or(0.0);
            Some(Interval { x, y, low: (y - reach).max(0.0), high: (y + reach).min(spec.ceiling) })
        };
        let mut dots: Vec<Interval> = members.iter().filter_map(dot).collect();
        dots.sort_by(|a, b| a.x.total_cmp(&b.x));
        let name = grid.assignments(&members[0].point.choices)[1..].join(", ");
        if numbers.is_some() {
            panel.add(&name, Mark::Line(dots.iter().map(|dot| (dot.x, dot.y)).collect()));
        }
        panel.add(name, Mark::Points(dots));
    }
    panel
}
