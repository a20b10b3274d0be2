//! Small networks that are easy to judge or to schedule wrongly. They are in `tests/cases/cells`.

use crate::common::{Bench, baseline, in_repository, mean};

fn case(name: &str) -> String {
    in_repository(&format!("tests/cases/cells/{name}.toml"))
}

#[test]
fn links_that_the_modem_cannot_follow_are_named() {
    let all = Bench::new().check(&case("beyond-the-modem"), &[]);
    assert_eq!(all["verdict"], "overloaded");
    let causes = [
        "crystal: with a carrier offset of 73.5",
        "carrier: with a carrier offset",
        "echo: with an echo 30",
    ];
    for (index, cause) in causes.iter().enumerate() {
        assert!(all["warnings"][index].as_str().unwrap().starts_with(cause), "{all}");
    }
}

#[test]
fn the_load_counts_the_real_sampling_lead_and_shared_views() {
    let bench = Bench::new();
    for (name, verdict, load) in
        [("long-pipeline", "overloaded", 1.5), ("shared-view", "certified", 0.5)]
    {
        let all = bench.check(&case(name), &[]);
        assert!(
            all["verdict"] == verdict && (all["load"].as_f64().unwrap() - load).abs() < 1e-6,
            "{all}"
        );
    }
    let run = bench.run_file(&case("shared-view"), 200, &[]);
    assert_eq!((run.count("measured.misses"), run.count("measured.covered_slots")), (0, 200));
}

#[test]
fn fading_that_cannot_be_forecast_still_has_a_bound() {
    let run = Bench::new().run_file(&case("long-slots"), 400, &[]);
    assert!(mean(run.rows_of("belt").map(|row| row.service_lower)) > 0.9);
    assert!(mean(run.rows_of("belt").map(|row| f64::from(row.snr_lower_db > 0.0))) > 0.95);
    assert_eq!((run.count("model.infeasible_slots"), run.count("measured.misses")), (0, 0));
}

#[test]
fn a_slow_sensor_perturbs_no_slot_and_passes_the_audit_when_blocked() {
    let bench = Bench::new();
    for remote in ["sensor.*.remote=false", "sensor.*.remote=true"] {
        let run = bench.run_file(&case("slow-sensor"), 200, &[remote]);
        assert_eq!(
            (run.count("model.covered_slots"), run.count("measured.covered_slots")),
            (200, 200)
        );
    }
    assert!(bench.run_file(&case("slow-and-blocked"), 400, &[]).count("measured.misses") > 50);
}

#[test]
fn nodes_that_miss_beacons_are_not_certified_and_not_starved() {
    let (bench, config) = (Bench::new(), case("weak-nodes"));
    let all = bench.check(&config, &[]);
    assert_eq!(all["verdict"], "likely");
    assert!((0.55..0.75).contains(&all["sensors"][2]["service"].as_f64().unwrap()), "{all}");
    let ours = bench.run_file(&config, 600, &[]);
    let fixed = bench.run_file(&config, 600, &baseline("static").each_ref().map(String::as_str));
    assert!(2 * ours.count("measured.misses") < fixed.count("measured.misses"));
    assert!(mean(ours.rows_of("s2").map(|row| row.service_lower)) > 0.3);
}
