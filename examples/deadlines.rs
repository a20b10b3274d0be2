//! Counts a config's measured misses and its weighted mean age over three seeds: under freshair,
//! under the baselines, and with one of freshair's parts left out.
//!
//! `cargo run --release --example deadlines -- CONFIG SLOTS [SCHEDULER]... [KEY=VALUE]...`

use std::error::Error;

use freshair::{Clock, Config, Run, Summary};
use rayon::prelude::*;

const SEEDS: [u64; 3] = [1, 2, 3];
/// Each scheduler's name, and its policy, shield, guard and fallback.
const SCHEDULERS: [(&str, &str, bool, bool, &str); 8] = [
    ("freshair", "oco", true, true, "isolate"),
    ("static", "static", false, false, "isolate"),
    ("static-weighted", "static-weighted", false, false, "isolate"),
    ("edf", "edf", false, false, "isolate"),
    ("no-shield", "oco", false, true, "isolate"),
    ("no-guard", "oco", true, false, "isolate"),
    ("no-learner", "static", true, true, "isolate"),
    ("paper", "oco", true, false, "minimax"),
];

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [path, slots, rest @ ..] = arguments.as_slice() else {
        return Err("usage: deadlines CONFIG SLOTS [SCHEDULER]... [KEY=VALUE]...".into());
    };
    let (changes, names): (Vec<_>, Vec<_>) = rest.iter().partition(|word| word.contains('='));
    if let Some(name) = names.iter().find(|name| SCHEDULERS.iter().all(|known| known.0 != **name)) {
        return Err(format!("`{name}` is none of {:?}", SCHEDULERS.map(|known| known.0)).into());
    }
    let slots: u64 = slots.parse()?;
    let base = changes.iter().try_fold(Config::load(path)?, |config, change| config.set(change))?;
    println!(
        "scheduler          misses  of sensor-slots  mean age, ms  infeasible slots  coverage"
    );
    for (name, policy, shield, guard, fallback) in SCHEDULERS {
        if !names.is_empty() && names.iter().all(|chosen| *chosen != name) {
            continue;
        }
        let config = (base.set(&format!("scheduler.policy={policy}"))?)
            .set(&format!("scheduler.shield={shield}"))?
            .set(&format!("scheduler.guard={guard}"))?
            .set(&format!("scheduler.fallback={fallback}"))?;
        let run = |&seed: &u64| {
            Run::new(config.clone()).clock(Clock::Virtual).slots(slots).seed(seed).execute()
        };
        let runs = SEEDS.par_iter().map(run).collect::<Result<Vec<Summary>, _>>()?;
        if let Some(error) = runs.iter().flat_map(|run| &run.errors).next() {
            return Err(error.as_str().into());
        }
        let sum = |figure: fn(&Summary) -> f64| runs.iter().map(figure).sum::<f64>();
        let misses = sum(|run| run.measured.misses as f64);
        println!(
            "{name:<15} {misses:>9} {:>15.4}% {:>13.1} {:>16.2}% {:>9.4}",
            100.0 * misses / sum(|run| run.slots as f64 * run.sensors.len() as f64),
            sum(|run| run.measured.weighted_mean_age_ms) / SEEDS.len() as f64,
            100.0 * sum(|run| run.model.infeasible_slots as f64) / sum(|run| run.slots as f64),
            sum(|run| run.estimator.coverage.unwrap_or(0.0)) / SEEDS.len() as f64,
        );
    }
    Ok(())
}
