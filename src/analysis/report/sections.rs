//! What follows a run's verdict: its charts and its tables.

use super::digest::Digest;
use super::episodes::{self, Episode};
use super::html::{Html, count, counted, percent, share_percent};
use super::{charts, settings, verdict};
use crate::plot::number;
use crate::record::Stage;

/// Gives at most `most_charted` sensors charts of their own.
pub(super) fn write(page: &mut Html, run: &Digest, most_charted: usize) {
    if run.logged_slots > 0 {
        let charted = run.worst_sensors(most_charted);
        ages(page, run, &charted);
        page.heading("The tail of the measured age");
        page.paragraph("Where a curve crosses the deadline, its height is the miss rate.");
        page.figure(2, charts::sensor_tails(run, &charted));
        bounds(page, run, &charted);
        page.heading("Shares");
        page.paragraph(
            "The policy proposes, the shield and the guard grant whole places, and what reached the \
             air on time with news in it was executed.",
        );
        // A figure each, so that a sensor has the colour that it has in the tails.
        charts::shares(run, &charted).into_iter().for_each(|panel| page.figure(1, vec![panel]));
        page.heading("ε against the arrival errors");
        page.paragraph(&format!(
            "The margin covers execution errors up to ε. A slot beyond it is perturbed, be it by \
             arrival errors or by a burst that was unsent or held older data than planned: {} here.",
            counted(run.summary.model.perturbed_slots, "slot")
        ));
        page.figure(2, charts::arrivals(run));
        commands(page, run);
        latency(page, run);
        misses(page, run);
    }
    settings::write(page, run);
}

fn ages(page: &mut Html, run: &Digest, charted: &[usize]) {
    page.heading("Both ages against the deadlines");
    let mut headings = vec![
        "sensor",
        "deadline, ms",
        "measured peak, ms",
        "measured mean, ms",
        "misses",
        "most in a row",
        "model deadline, slots",
        "model peak, slots",
        "model violations",
        "slots with its measured age covered",
    ];
    let sensors = &run.summary.sensors;
    let weakly_hard = sensors.iter().any(|sensor| sensor.weakly_hard_violations.is_some());
    headings.extend(weakly_hard.then_some("(m, k) violations"));
    let rows = sensors.iter().map(|sensor| {
        let mut row = vec![
            sensor.name.clone(),
            sensor.deadline_ms.to_string(),
            format!("{:.1}", sensor.measured_peak_ms),
            format!("{:.1}", sensor.measured_mean_ms),
            count(sensor.measured_misses),
            count(sensor.longest_miss_run),
            sensor.model_deadline_slots.to_string(),
            format!("{:.2}", sensor.model_peak_slots),
            count(sensor.model_violations),
            if run.knows_cover() { count(sensor.measured_covered_slots) } else { "–".into() },
        ];
        row.extend(weakly_hard.then(|| sensor.weakly_hard_violations.map_or("–".into(), count)));
        (sensor.measured_misses > 0, row)
    });
    page.judged_table(&headings, rows);
    if let slots @ 2.. = run.network.worst_measured.slots_per_bin() {
        page.paragraph(&format!(
            "A point stands for {} slots. A line follows their highest age, so every peak is kept, \
             and the shading reaches down to their lowest.",
            count(slots)
        ));
    }
    page.figure(2, charts::overview(run));
    if charted.len() < sensors.len() {
        page.paragraph(&format!(
            "From here on, the charts of single sensors show the {} of {} with the highest measured \
             age for their deadline. The tables have them all.",
            charted.len(),
            sensors.len()
        ));
    }
    page.figure(2, charted.iter().flat_map(|&sensor| charts::ages(run, sensor)).collect());
}

fn bounds(page: &mut Html, run: &Digest, charted: &[usize]) {
    page.heading("Bounds against pilots");
    let coverage = run.summary.estimator.coverage.map_or("none".into(), share_percent);
    page.paragraph(&format!(
        "Each slot is decided on a lower bound of its SNR, forecast {} ahead. The bound held in \
         {coverage} of the observed sensor-slots; the long-run target is {}%. Both lines follow the \
         lowest value at each point, and break where there is none.",
        counted(run.manifest.feedback_delay_slots as u64, "slot"),
        (1e8 * (1.0 - run.manifest.risk)).round() / 1e6
    ));
    let decibels = |value: f64| if value.is_nan() { "–".into() } else { format!("{value:.1}") };
    let rows = run.summary.sensors.iter().zip(&run.sensors).map(|(sensor, series)| {
        let (pilots, rates) = (series.pilot_db.whole(), series.rate.whole());
        let row = vec![
            sensor.name.clone(),
            decibels(pilots.mean()),
            decibels(pilots.low),
            percent(series.bounds_held, series.bounds_judged),
            match rates.low == rates.high {
                true => number(rates.low),
                false => format!("{} ({} to {})", number(rates.mean()), rates.low, rates.high),
            },
            count(sensor.cells_sent),
            percent(sensor.cells_delivered, sensor.cells_sent),
        ];
        (sensor.measured_misses > 0, row)
    });
    let headings = [
        "sensor",
        "mean pilot, dB",
        "lowest pilot, dB",
        "bound held",
        "rate",
        "cells sent",
        "delivered",
    ];
    page.judged_table(&headings, rows);
    let varies = |sensor: &usize| {
        let rates = run.sensors[*sensor].rate.whole();
        rates.low < rates.high
    };
    let adapts = charted.iter().any(varies);
    let panels = charted.iter().flat_map(|&sensor| {
        [charts::link(run, sensor)].into_iter().chain(adapts.then(|| charts::rate(run, sensor)))
    });
    page.figure(2, panels.collect());
    let antennas: Vec<_> = charted.iter().filter_map(|&one| charts::antennas(run, one)).collect();
    if !antennas.is_empty() {
        page.paragraph("The SNR above is the sum of the two antennas' SNRs, which are these.");
        page.figure(2, antennas);
    }
}

fn commands(page: &mut Html, run: &Digest) {
    let sensors = run.summary.sensors.iter();
    let commanded: Vec<_> =
        sensors.filter_map(|sensor| Some((&sensor.name, sensor.commands?))).collect();
    if commanded.is_empty() {
        return;
    }
    page.heading("Commands");
    page.paragraph(
        "A command is sent unless a newer one replaces it within the slot, and is repeated until one \
         does. Its age counts from the moment that the controller took it.",
    );
    let headings =
        ["sensor", "given", "too long", "sent", "arrived", "mean age, ms", "peak age, ms"];
    let rows = commanded.into_iter().map(|(name, one)| {
        let counts = [one.given, one.oversized, one.sent, one.arrived].map(count);
        let ages = [one.mean_age_ms, one.peak_age_ms]
            .map(|age| age.map_or("–".into(), |ms| format!("{ms:.1}")));
        (one.oversized > 0, [name.clone()].into_iter().chain(counts).chain(ages).collect())
    });
    page.judged_table(&headings, rows);
}

fn latency(page: &mut Html, run: &Digest) {
    page.heading("Latency against the budget");
    let budget_us = run.manifest.budget_us;
    page.paragraph(&format!(
        "The budget is {budget_us:.0} µs, for the total: from a slot's end until the frame that \
         answers it is with the radio.{}",
        match verdict::is_virtual(run) {
            true => " On the virtual clock, receive and total include the mock's own computing.",
            false => "",
        }
    ));
    run.stages.problem.iter().for_each(|problem| page.paragraph(problem));
    let is_sum = |stage: &Stage| matches!(stage, Stage::Control | Stage::Compute);
    let stages: Vec<Stage> = Stage::ALL.into_iter().filter(|stage| !is_sum(stage)).collect();
    let rows = stages.iter().filter_map(|stage| {
        let times = run.summary.timing.stages.get(stage.name())?;
        let mut row = vec![stage.name().to_owned()];
        let figures = [times.p50_us, times.p99_us, times.p999_us, times.max_us];
        row.extend(figures.map(|time| format!("{time:.1}")));
        row.push(format!("{}%", number(100.0 * times.p99_us / budget_us)));
        Some((*stage == Stage::Total && times.p99_us > budget_us && !verdict::is_virtual(run), row))
    });
    let rows: Vec<_> = rows.collect();
    if rows.is_empty() {
        return page.paragraph("No latency was logged.");
    }
    let headings = ["stage", "p50, µs", "p99, µs", "p99.9, µs", "max, µs", "p99 / budget"];
    page.judged_table(&headings, rows.into_iter());
    if run.stages.of(Stage::Total).is_some() {
        page.figure(1, vec![charts::latency(run, &stages)]);
    }
}

fn misses(page: &mut Html, run: &Digest) {
    page.heading("Misses and their causes");
    let (episodes, specs) = (&run.episodes, &run.manifest.sensors);
    if episodes.count == 0 {
        return page.paragraph("The log has no miss.");
    }
    page.paragraph(
        "A miss is a slot that a sensor ends over its deadline. Its cause is inferred from what \
         befell the sensor's stalest cell since that was last refreshed.",
    );
    let causes = episodes::ranked(&episodes.totals());
    let rows = causes.iter().map(|(cause, misses)| {
        let (name, meaning) = cause.words();
        vec![name.into(), count(*misses), meaning.into()]
    });
    page.worded_table(&["cause", "misses", "meaning"], rows.collect());

    let headings: Vec<&str> =
        ["sensor"].into_iter().chain(causes.iter().map(|one| one.0.words().0)).collect();
    let missing = specs.iter().zip(&episodes.by_sensor).filter(|one| one.1.iter().any(|n| *n > 0));
    let rows = missing.map(|(spec, misses)| {
        let counts = causes.iter().map(|one| count(misses[one.0 as usize]));
        [spec.name.clone()].into_iter().chain(counts).collect()
    });
    page.table(&headings, rows.collect());

    let listed = episodes.listed.len() as u64;
    page.paragraph(&match episodes.count - listed {
        0 => format!("Misses in a row are one episode. The log has {}:", count(listed)),
        unlisted => format!(
            "Misses in a row are one episode. These are the {listed} longest of {}; the other {} \
             are not listed singly, but are in the totals above.",
            count(episodes.count),
            count(unlisted)
        ),
    });
    let row = |episode: &Episode| {
        let spec = &specs[episode.sensor];
        vec![
            spec.name.clone(),
            episode.first_slot.to_string(),
            format!("{:.3}", episode.first_slot as f64 * run.manifest.slot_s()),
            count(episode.slots()),
            format!("{:.1}", episode.peak_ms),
            spec.deadline_ms.to_string(),
            episodes::describe(&episode.misses),
        ]
    };
    let headings =
        ["sensor", "first slot", "time, s", "misses", "peak, ms", "deadline, ms", "cause"];
    page.worded_table(&headings, episodes.listed.iter().map(row).collect());
}
