//! The figures that the reference scenarios must reach.

use freshair::{Clock, Config, Run, Summary};
use rayon::prelude::*;

use crate::common::{Bench, Folder, mean, shared};

const STATIC: [&str; 3] =
    ["scheduler.policy=static", "scheduler.shield=false", "scheduler.guard=false"];
const PAPER: [&str; 2] = ["scheduler.guard=false", "scheduler.fallback=minimax"];

fn scenario(name: &str) -> String {
    shared(&format!("scenarios/{name}.toml"))
}

/// The slots of a scenario that names no length. CI asks for fewer, to keep to its time.
fn length() -> u64 {
    std::env::var("FRESHAIR_SLOTS").map_or(20_000, |slots| slots.parse().unwrap())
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
        let runs: Vec<Summary> = (1..4_u64).into_par_iter().map(run).collect();
        assert!(runs.iter().all(|run| run.slots == slots && run.model.unexplained_violations == 0));
        let runs = Self(runs);
        println!("{name} {sets:?}: {} misses, mean age {:.1} ms", runs.misses(), runs.age_ms());
        runs
    }

    fn misses(&self) -> u64 {
        self.0.iter().map(|run| run.measured.misses).sum()
    }

    fn age_ms(&self) -> f64 {
        mean(self.0.iter().map(|run| run.measured.weighted_mean_age_ms))
    }
}

#[test]
#[ignore = "needs the scenarios in the folder that FRESHAIR_SHARED names"]
fn steady_and_jitter_miss_nothing() {
    for name in ["steady", "jitter"] {
        let runs = Runs::of(name, length(), &[]);
        assert_eq!(runs.misses(), 0);
        assert!(
            runs.0.iter().all(|run| run.model.violations == 0 && run.model.infeasible_slots == 0)
        );
    }
    let violations = |sets: &[&str]| {
        Bench::new().run_file(&scenario("jitter"), 5000, sets).count("model.violations")
    };
    assert_eq!(violations(&[PAPER[0]]), 0);
    assert!(violations(&[PAPER[0], "scheduler.epsilon=0"]) > 0);
}

#[test]
#[ignore = "needs the scenarios in the folder that FRESHAIR_SHARED names"]
fn lossy_links_miss_under_one_slot_in_10000() {
    let waterfall = [
        "sensor.s2.channel.snr_db=1.3",
        "sensor.s4.channel.snr_db=1.3",
        "sensor.s6.channel.snr_db=1.3",
    ];
    let (ours, fixed) = (
        Runs::of("lossy", length(), &waterfall),
        Runs::of("lossy", length(), &[waterfall, STATIC].concat()),
    );
    let link = &ours.0[0].sensors[2];
    assert!((0.85..0.93).contains(&(link.cells_delivered as f64 / link.cells_sent as f64)));
    assert!(10_000 * ours.misses() <= 3 * 8 * length() && ours.misses() <= fixed.misses());
}

#[test]
#[ignore = "needs the scenarios in the folder that FRESHAIR_SHARED names"]
fn in_fading_and_in_the_factory_the_guard_beats_static_and_the_paper() {
    for (name, slots) in [("fading", length()), ("factory", 8000)] {
        let [ours, fixed, paper] =
            [&[][..], &STATIC, &PAPER].map(|sets| Runs::of(name, slots, sets));
        assert!(ours.misses() <= fixed.misses() && 4 * ours.misses() <= paper.misses(), "{name}");
        assert!(ours.age_ms() <= 0.85 * fixed.age_ms(), "{name}");
        for run in &ours.0 {
            assert!(
                run.model.infeasible_slots < slots / 10 && run.estimator.coverage.unwrap() >= 0.985,
                "{name}"
            );
        }
    }
}

#[test]
#[ignore = "needs the scenarios in the folder that FRESHAIR_SHARED names"]
fn a_blocked_link_costs_the_others_nothing() {
    for seed in ["seed=1", "seed=2", "seed=3"] {
        let run = Bench::new().run_file(&scenario("blocked"), 2000, &[seed]);
        assert_eq!(run.count("measured.misses"), run.count("sensors.0.measured_misses"));
        let mut clear = run.rows_of("s0").filter(|row| (20..200).contains(&(row.slot % 400)));
        assert!(clear.all(|row| row.measured_age_ms <= 90.0));
    }
}

#[test]
#[ignore = "needs the scenarios in the folder that FRESHAIR_SHARED names"]
fn a_crowd_does_as_well_as_static_and_no_one_starves() {
    let (ours, fixed) = (Runs::of("crowd", length(), &[]), Runs::of("crowd", length(), &STATIC));
    assert!(2 * ours.misses() <= 3 * fixed.misses());
    assert!(
        ours.0
            .iter()
            .flat_map(|run| &run.sensors)
            .all(|sensor| sensor.cells_delivered > length() / 4)
    );
}

#[test]
#[ignore = "needs the scenarios in the folder that FRESHAIR_SHARED names"]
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
