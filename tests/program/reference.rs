//! The headline claims, on the networks in `configs/cells`. They are slow, and so ignored by default.

use freshair::{Clock, Config, Run, Summary};
use rayon::prelude::*;

use crate::common::{Bench, Folder, baseline, in_repository, mean, shared};

const PAPER: [&str; 2] = ["scheduler.guard=false", "scheduler.fallback=minimax"];
const NODES: &str = "sensor.*.remote=true";
const ADAPTIVE: &str = "frame.rates=adaptive";

fn scenario(name: &str) -> String {
    match name {
        "factory" => shared("scenarios/factory.toml"),
        _ => in_repository(&format!("configs/cells/{name}.toml")),
    }
}

/// Three seeds.
struct Runs(Vec<Summary>);

impl Runs {
    fn of(name: &str, slots: u64, sets: &[&str]) -> Self {
        let config = sets
            .iter()
            .fold(Config::load(scenario(name)).unwrap(), |config, set| config.set(set).unwrap());
        let run = |seed| {
            Run::new(config.clone())
                .clock(Clock::Virtual)
                .slots(slots)
                .seed(seed)
                .execute()
                .unwrap()
        };
        let runs = Self((1..4_u64).into_par_iter().map(run).collect());
        println!("{name} {sets:?}: {} misses, mean age {:.1} ms", runs.misses(), runs.age_ms());
        for run in &runs.0 {
            assert_eq!(
                (run.slots, run.model.unexplained_violations, run.measured.certified_misses),
                (slots, 0, 0)
            );
            assert!(run.estimator.coverage.unwrap() >= 0.985);
        }
        runs
    }

    fn misses(&self) -> u64 {
        self.0.iter().map(|run| run.measured.misses).sum()
    }

    fn age_ms(&self) -> f64 {
        mean(self.0.iter().map(|run| run.measured.weighted_mean_age_ms))
    }

    /// Whether these miss no more than `other`, but for noise.
    fn misses_no_more_than(&self, other: &Self) -> bool {
        self.misses() <= other.misses() + (other.misses() / 10).max(10)
    }
}

/// The default must miss no more than any of `policies`, and be no older than the first.
fn beats(policies: &[&str], name: &str, slots: u64, sets: &[&str]) -> Runs {
    let ours = Runs::of(name, slots, sets);
    for (index, policy) in policies.iter().enumerate() {
        let theirs = Runs::of(
            name,
            slots,
            &[sets, &baseline(policy).each_ref().map(String::as_str)].concat(),
        );
        assert!(ours.misses_no_more_than(&theirs), "{name} against {policy}");
        assert!(index > 0 || ours.age_ms() <= 1.05 * theirs.age_ms(), "{name} against {policy}");
    }
    ours
}

#[test]
#[ignore = "slow"]
fn steady_links_miss_nothing_and_jitter_needs_the_margin() {
    for sets in [&[][..], &["mock.jitter_samples=24"], &[NODES]] {
        let runs = Runs::of("steady", 1000, sets);
        assert!(
            runs.0
                .iter()
                .all(|run| run.measured.covered_slots == 1000 && run.model.violations == 0)
        );
    }
    let violations = |epsilon: &str| {
        let sets = ["mock.jitter_samples=24", PAPER[0], epsilon];
        Bench::new().run_file(&scenario("steady"), 5000, &sets).count("model.violations")
    };
    assert!(violations("scheduler.epsilon=measured") == 0 && violations("scheduler.epsilon=0") > 0);
}

#[test]
#[ignore = "slow"]
fn on_lossy_links_the_default_beats_the_baselines() {
    assert!(beats(&["static"], "lossy", 2000, &[]).misses() <= 4);
    beats(&["static"], "lossy", 700, &[NODES]);
}

#[test]
#[ignore = "slow"]
fn in_deep_fades_the_default_beats_the_baselines_and_rates_halve_its_misses() {
    let fixed = beats(&["static", "edf"], "rayleigh", 2000, &[]);
    let adaptive = beats(&["static"], "rayleigh", 2000, &[ADAPTIVE]);
    assert!(2 * adaptive.misses() <= fixed.misses() && adaptive.age_ms() <= 130.0);
    beats(&["static"], "rayleigh", 1000, &[NODES]);
}

#[test]
#[ignore = "slow"]
fn rates_carry_a_load_that_one_rate_cannot() {
    assert!(Runs::of("heavy", 1000, &[ADAPTIVE]).misses() <= 5);
    assert!(Runs::of("fading", 2000, &[ADAPTIVE]).age_ms() <= 65.0);
}

#[test]
#[ignore = "needs the measured trace in the folder that FRESHAIR_SHARED names"]
fn in_the_factory_the_default_beats_static_tdma_and_rates_cut_its_misses_tenfold() {
    let fixed = beats(&["static"], "factory", 8000, &[]);
    let adaptive = Runs::of("factory", 8000, &[ADAPTIVE]);
    assert!(10 * adaptive.misses() <= fixed.misses() && adaptive.age_ms() <= 55.0);
}

#[test]
#[ignore = "slow"]
fn a_blocked_link_costs_the_others_nothing() {
    for sets in [&[][..], &[NODES], &[ADAPTIVE]] {
        let run = Bench::new().run_file(&scenario("blocked"), 1000, sets);
        assert_eq!(run.count("measured.misses"), run.count("sensors.0.measured_misses"));
        let mut clear = run.rows_of("s0").filter(|row| (20..200).contains(&(row.slot % 400)));
        assert!(clear.all(|row| row.miss == 0));
    }
}

#[test]
#[ignore = "slow"]
fn a_crowd_does_as_well_as_static_and_no_one_starves() {
    let ours = beats(&["static"], "crowd", 1000, &[]);
    assert!(ours.0.iter().flat_map(|run| &run.sensors).all(|sensor| sensor.cells_delivered > 250));
}

#[test]
#[ignore = "needs the measured trace in the folder that FRESHAIR_SHARED names"]
fn on_the_threads_the_bounds_and_grants_follow_the_factory_s_shadows() {
    let bench = Bench::new();
    bench.freshair(&["run", &scenario("factory"), "--slots", "2000", "--out", "out"]).expect(0);
    let run = Folder::open(&bench.path("out"));
    assert_eq!(run.count("model.unexplained_violations"), 0);
    let decided = |from: u64| {
        run.rows_of("a_mmwave")
            .filter(move |row| (from..from + 120).contains(&row.slot) && row.late == 0)
    };
    assert!(
        mean(decided(500).map(|row| row.service_lower)) > 0.9
            && mean(decided(500).map(|row| row.cells as f64)) > 2.5
    );
    assert!(
        mean(decided(1385).map(|row| row.service_lower)) < 0.1
            && mean(decided(1385).map(|row| f64::from(row.cells <= 1))) > 0.8
    );
}
