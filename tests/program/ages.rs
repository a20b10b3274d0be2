//! The measured age: the guard, isolation, slow sensors, common observations and (m, k).

use crate::common::{Bench, STEADY};

const PAPER: [&str; 2] = ["scheduler.guard=false", "scheduler.fallback=minimax"];
const BLOCKED: &str = "sensor.a.channel.blocked_ms=[[1000, 3000]]";

#[test]
fn the_guard_keeps_measured_deadlines_that_the_shield_alone_misses() {
    let bench = Bench::new();
    let lossy = ["sensor.c.channel.snr_db=1.3", "sensor.d.weight=30"];
    let alone = bench.run(STEADY, 1000, &[&lossy[..], &PAPER].concat());
    assert!(alone.count("measured.misses") > 20);
    assert!(bench.run(STEADY, 1000, &lossy).count("measured.misses") <= 1);
}

#[test]
fn a_dead_link_takes_no_one_down_and_returns_at_once() {
    let bench = Bench::new();
    let run = bench.run(STEADY, 500, &[BLOCKED]);
    assert_eq!(run.count("measured.misses"), run.count("sensors.0.measured_misses"));
    let missed: Vec<u64> =
        run.rows_of("a").filter(|row| row.measured_age_ms > 90.0).map(|row| row.slot).collect();
    assert!(
        (100..110).contains(&missed[0]) && (300..320).contains(missed.last().unwrap()),
        "{missed:?}"
    );
    assert_eq!(run.count("sensors.0.longest_miss_run"), missed.len() as u64);
    assert!(
        run.rows_of("a").filter(|row| (110..300).contains(&row.slot)).all(|row| row.cells <= 1)
    );
    assert_eq!(run.count("model.unexplained_violations"), 0);
    assert!(run.number("model.queue.0") > 0.0 && run.number("model.queue.3") == 0.0);

    let minimax = bench.run(STEADY, 500, &[BLOCKED, PAPER[0], PAPER[1]]);
    assert!(minimax.count("sensors.1.measured_misses") > 100);
}

#[test]
fn weakly_hard_windows_are_judged_on_measured_ages() {
    let run = Bench::new().run(STEADY, 500, &[BLOCKED, "sensor.*.weakly_hard=[7, 10]"]);
    let in_time: Vec<bool> = run.rows_of("a").map(|row| row.measured_age_ms <= 90.0).collect();
    let broken =
        in_time.windows(10).filter(|window| window.iter().filter(|met| **met).count() < 7).count();
    assert!(broken > 150);
    assert_eq!(run.count("sensors.0.weakly_hard_violations"), broken as u64);
    assert_eq!(run.count("sensors.1.weakly_hard_violations"), 0);
}

#[test]
fn a_slow_sensor_gets_no_credit_for_a_sample_that_was_sent_already() {
    let run =
        Bench::new().run(STEADY, 400, &["sensor.c.sample_period_ms=50", "sensor.c.update_cells=1"]);
    assert_eq!(run.count("sensors.2.model_deadline_slots"), 13 - 1 - 5);
    assert_eq!((run.count("measured.misses"), run.count("model.violations")), (0, 0));
    // A sample is 20 ms old at the end of the first slot that can carry it, and the next is 50 ms later.
    assert!(run.number("sensors.2.measured_peak_ms") >= 60.0);
    let mut times: Vec<i64> = run.rows_of("c").filter_map(|row| row.sample_time).collect();
    times.dedup();
    assert!(
        times.len() > 30 && times.windows(2).all(|pair| (pair[1] - pair[0]) % 125_000 == 0),
        "{times:?}"
    );
    assert!(run.rows_of("c").filter(|row| row.executed_share > 0.0).count() <= times.len());
    assert!(run.rows_of("c").any(|row| row.service_lower == 0.0));
}

#[test]
fn a_common_observation_keeps_a_dead_sensor_fresh() {
    let run = Bench::new().run(
        STEADY,
        400,
        &["sensor.a.channel.blocked_ms=[[0, 1e6]]", "sensor.d.refreshes=['a']"],
    );
    assert_eq!(run.count("sensors.0.cells_delivered"), 0);
    assert_eq!((run.count("measured.misses"), run.count("model.violations")), (0, 0));
}

#[test]
fn a_slot_of_one_cell_goes_to_a_transmitter_that_is_safe_alone_or_is_flagged() {
    let bench = Bench::new();
    let two = "sensor = [{ name = 'a', deadline_ms = 40 }, { name = 'b', deadline_ms = 40 }]\n[frame]\ncells = 1";
    let roomy = bench.run(two, 100, &["scheduler.epsilon=0"]);
    assert!(roomy.rows.iter().all(|row| row.status == "safe" && row.cells <= 1));
    assert_eq!(roomy.count("model.violations"), 0);
    // With D = 1 both must be served in every slot.
    let tight = bench.run(two, 100, &["scheduler.epsilon=0", "sensor.*.deadline_ms=20"]);
    assert_eq!(tight.count("model.infeasible_slots"), 100);

    // In expectation a lossy link will do. Outcome-wise it never can.
    let lossy = ["sensor.*.deadline_ms=130", "sensor.a.channel.snr_db=1.5"];
    assert_eq!(bench.run(two, 100, &lossy).count("sensors.0.model_violations"), 0);
    let strict = bench.run(two, 100, &[lossy[0], lossy[1], "scheduler.outcome_wise=true"]);
    assert!(strict.count("model.infeasible_slots") > 80);
}
