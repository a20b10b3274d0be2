//! Which of several runs did best: by the miss rate, and then by the weighted mean age.

use super::digest::Digest;
use super::html::{Html, Tone, percent};
use super::verdict;

/// Mean ages that are closer than this share count as the same.
const SAME_AGE: f64 = 0.005;

fn miss_rate(run: &Digest) -> f64 {
    run.summary.measured.misses as f64 / run.sensor_slots() as f64
}

fn age_ms(run: &Digest) -> f64 {
    run.summary.measured.weighted_mean_age_ms
}

/// The runs that have slots, with their labels, from the best down.
fn ranked(runs: &[Digest]) -> Vec<(String, &Digest)> {
    let judged = runs.iter().enumerate().filter(|(_, run)| run.summary.slots > 0);
    let mut ranked: Vec<_> =
        judged.map(|(index, run)| (format!("{} ({})", index + 1, run.name), run)).collect();
    ranked.sort_by(|(_, a), (_, b)| {
        miss_rate(a).total_cmp(&miss_rate(b)).then(age_ms(a).total_cmp(&age_ms(b)))
    });
    ranked
}

pub(super) fn headline(runs: &[Digest]) -> String {
    let ranked = ranked(runs);
    let [(name, best), (other, next), rest @ ..] = ranked.as_slice() else {
        return "Fewer than two runs have slots, so there is nothing to compare.".into();
    };
    let rate = |run: &Digest| percent(run.summary.measured.misses, run.sensor_slots());
    let ages = format!("weighted mean age was {:.1} ms against {:.1}", age_ms(best), age_ms(next));
    let (better, than) = if rest.is_empty() {
        ("better", String::new())
    } else {
        ("best", format!(" for run {other}"))
    };
    if miss_rate(best) < miss_rate(next) {
        let (own, theirs) = (rate(best), rate(next));
        format!(
            "Run {name} did {better}: its miss rate was {own} against {theirs}{than}. Its {ages}."
        )
    } else if age_ms(next) - age_ms(best) > SAME_AGE * age_ms(best) {
        format!("Run {name} did {better}: at the same miss rate, {}, its {ages}{than}.", rate(best))
    } else {
        format!("Runs {name} and {other} did equally well, in miss rate and in mean age.")
    }
}

pub(super) fn write(page: &mut Html, runs: &[Digest]) {
    let task = |run: &Digest| {
        let sensors = run.manifest.sensors.iter();
        sensors.map(|one| (one.name.clone(), one.deadline_ms, one.weight)).collect::<Vec<_>>()
    };
    let caveats = [
        (
            runs.iter().any(|run| task(run) != task(&runs[0])),
            "The runs have different sensors, deadlines or weights, so they did not face one task.",
        ),
        (runs.iter().any(|run| verdict::ending(run) != "finished"), "Not every run finished."),
        (true, "Each is one run with one seed; freshair sweep gives confidence intervals."),
    ];
    let caveats: Vec<&str> = caveats.iter().filter(|one| one.0).map(|one| one.1).collect();
    page.verdict(Tone::Unsure, &headline(runs), &[("Take care.", caveats.join(" "))]);
}
