//! Several runs side by side.

use std::collections::BTreeSet;

use super::causes::Cause;
use super::digest::Digest;
use super::html::{Html, count, percent, share_percent, short};
use super::{charts, ranking, settings, verdict};
use crate::plot::{Axis, Mark, Panel};
use crate::record::Stage;

/// The sensors that get a chart of their measured age in every run.
const MOST_CHARTED: usize = 4;

/// A run's name, numbered, since two may look alike once they are shortened.
pub(super) fn label(index: usize, run: &Digest) -> String {
    format!("{}. {}", index + 1, run.name)
}

pub(super) fn write(page: &mut Html, runs: &[Digest]) {
    ranking::write(page, runs);
    for (index, run) in runs.iter().enumerate() {
        verdict::write_as(page, run, &format!("{}: {}", label(index, run), verdict::headline(run)));
    }
    let labels: Vec<String> =
        runs.iter().enumerate().map(|(index, run)| short(&label(index, run))).collect();
    let headed = |first: &str| [&[first.to_owned()], labels.as_slice()].concat();
    page.heading("Settings that differ");
    settings::write_differences(page, runs, &headed("key"));
    page.heading("Side by side");
    page.table(&headed(""), figures(runs));
    if !have_latency(runs) {
        page.paragraph(
            "Latency is left out: on the virtual clock it includes the mock's own computing.",
        );
    }
    page.figure(2, panels(runs, &labels));
    page.heading("By sensor");
    page.judged_table(&headed("sensor"), sensor_rows(runs).into_iter());
    page.figure(2, sensor_panels(runs, &labels));
}

/// Whether two or more runs have latencies that mean something.
fn have_latency(runs: &[Digest]) -> bool {
    runs.iter().filter(|run| !verdict::is_virtual(run)).count() > 1
}

fn figures(runs: &[Digest]) -> Vec<Vec<String>> {
    let mut rows = Vec::new();
    let mut add = |name: &str, figure: &dyn Fn(&Digest) -> String| {
        rows.push([name.to_owned()].into_iter().chain(runs.iter().map(figure)).collect());
    };
    let if_any =
        |run: &Digest, text: String| if run.summary.slots > 0 { text } else { "–".into() };
    add("ending", &|run| verdict::ending(run).into());
    add("slots", &|run| count(run.summary.slots));
    add("measured misses", &|run| count(run.summary.measured.misses));
    add("miss rate", &|run| percent(run.summary.measured.misses, run.sensor_slots()));
    for cause in Cause::ALL {
        let misses = |run: &Digest| run.episodes.totals()[cause as usize];
        if runs.iter().any(|run| misses(run) > 0) {
            add(&format!("misses: {}", cause.words().0), &|run| count(misses(run)));
        }
    }
    add("weighted mean age, ms", &|run| {
        if_any(run, format!("{:.1}", run.summary.measured.weighted_mean_age_ms))
    });
    add("model violations", &|run| count(run.summary.model.violations));
    // Without the shield nothing is infeasible, and nothing is promised.
    type Figure = fn(&Digest) -> Option<u64>;
    let shielded: [(&str, Figure); 5] = [
        ("infeasible slots", |run| Some(run.summary.model.infeasible_slots)),
        ("perturbed slots", |run| Some(run.summary.model.perturbed_slots)),
        ("slots under the model's theorem", |run| {
            run.knows_cover().then_some(run.summary.model.covered_slots)
        }),
        ("slots under the measured age's theorem", |run| {
            run.knows_cover().then_some(run.summary.measured.covered_slots)
        }),
        ("misses that it rules out", |run| {
            run.knows_cover().then_some(run.summary.measured.certified_misses)
        }),
    ];
    for (name, figure) in shielded {
        let figure = |run: &Digest| figure(run).filter(|_| run.manifest.shield);
        if runs.iter().any(|run| figure(run).is_some()) {
            add(name, &|run| figure(run).map_or("–".into(), count));
        }
    }
    add("bound held", &|run| run.summary.estimator.coverage.map_or("–".into(), share_percent));
    add("late slots", &|run| count(run.summary.timing.late_slots));
    if runs.iter().any(|run| run.summary.timing.stale_proposals > 0) {
        add("stale proposals", &|run| count(run.summary.timing.stale_proposals));
    }
    if have_latency(runs) {
        add("total latency at p99, µs", &|run| {
            let total = run.summary.timing.stages.get(Stage::Total.name());
            let total = total.filter(|_| !verdict::is_virtual(run));
            if_any(run, total.map_or("–".into(), |total| format!("{:.0}", total.p99_us)))
        });
    }
    rows
}

fn panels(runs: &[Digest], labels: &[String]) -> Vec<Panel> {
    let worst = |title| Panel::new(title, charts::time_axis(), Axis::log(charts::OF_DEADLINE));
    let mut measured = worst("Measured age of the worst sensor");
    let mut model = worst("Model age of the worst sensor");
    let mut latency = charts::latency_panel("Total latency");
    for (run, label) in runs.iter().zip(labels) {
        let slot_s = run.manifest.slot_s();
        measured.add(label, run.network.worst_measured.line(slot_s, |bin| bin.high));
        model.add(label, run.network.worst_model.line(slot_s, |bin| bin.high));
        if let Some(times) = run.stages.of(Stage::Total).filter(|_| !verdict::is_virtual(run)) {
            latency.add(label, charts::percentiles(times));
        }
    }
    measured.add("deadline", Mark::Rule(1.0));
    model.add("deadline", Mark::Rule(1.0));
    for run in runs {
        let budget_us = run.manifest.budget_us;
        latency.add(format!("budget, {budget_us:.0} µs"), Mark::Rule(budget_us));
    }
    let tails = labels.iter().cloned().zip(runs.iter().map(|run| &run.network.tail));
    let mut panels = vec![measured, model, charts::tails("The tail of the measured age", tails)];
    panels.extend(have_latency(runs).then_some(latency));
    panels
}

/// Every sensor of any run, in the order of first appearance.
fn sensor_names(runs: &[Digest]) -> Vec<&str> {
    let mut seen = BTreeSet::new();
    let all = runs.iter().flat_map(|run| &run.manifest.sensors).map(|sensor| sensor.name.as_str());
    all.filter(|name| seen.insert(*name)).collect()
}

fn find(run: &Digest, name: &str) -> Option<usize> {
    run.manifest.sensors.iter().position(|one| one.name == name).filter(|_| run.summary.slots > 0)
}

fn sensor_rows(runs: &[Digest]) -> Vec<(bool, Vec<String>)> {
    let cell = |run: &Digest, name: &str| {
        find(run, name).map_or("–".into(), |sensor| {
            let sensor = &run.summary.sensors[sensor];
            let (misses, peak_ms) = (count(sensor.measured_misses), sensor.measured_peak_ms);
            format!("{misses} missed; peak {peak_ms:.1} of {} ms", sensor.deadline_ms)
        })
    };
    let row = |name: &str| {
        let misses =
            |run: &Digest| find(run, name).map(|at| run.summary.sensors[at].measured_misses);
        let fields = [name.to_owned()].into_iter().chain(runs.iter().map(|run| cell(run, name)));
        (runs.iter().any(|run| misses(run) > Some(0)), fields.collect())
    };
    sensor_names(runs).into_iter().map(row).collect()
}

fn sensor_panels(runs: &[Digest], labels: &[String]) -> Vec<Panel> {
    let worst = |name: &str| {
        runs.iter().filter_map(|run| Some(run.peak_ratio(find(run, name)?))).fold(0.0, f64::max)
    };
    let mut names: Vec<_> =
        sensor_names(runs).into_iter().map(|name| (worst(name), name)).collect();
    names.sort_by(|a, b| b.0.total_cmp(&a.0));
    let panel = |&(_, name): &(f64, &str)| {
        let title = format!("{}: measured age", short(name));
        let mut panel = Panel::new(title, charts::time_axis(), Axis::log(charts::OF_DEADLINE));
        for (run, label) in runs.iter().zip(labels) {
            // A run without the sensor keeps its place, so that every run keeps its colour.
            let line = find(run, name).map_or(Mark::Line(Vec::new()), |sensor| {
                let deadline_ms = run.manifest.sensors[sensor].deadline_ms;
                let ages = &run.sensors[sensor].measured_ms;
                ages.line(run.manifest.slot_s(), |bin| bin.high / deadline_ms)
            });
            panel.add(label, line);
        }
        panel.add("deadline", Mark::Rule(1.0));
        panel
    };
    names.iter().take(MOST_CHARTED).map(panel).collect()
}
