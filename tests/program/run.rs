//! The main job.

use crate::common::policies::POLICIES;
use crate::common::{Bench, Folder, STEADY, eventually, in_repository, mean, read_rows};

#[test]
fn with_no_arguments_it_runs_the_built_in_cell_on_the_threads() {
    let bench = Bench::new();
    let ended = bench.freshair(&["run", "--slots", "150"]).expect(0);
    for word in ["arm", "peak measured age", "p99.9", "total", "run-0001"] {
        assert!(ended.stdout.contains(word), "{}", ended.stdout);
    }
    let run = Folder::open(&bench.path("runs/run-0001"));
    assert_eq!((run.count("slots"), run.count("model.unexplained_violations")), (150, 0));
    assert_eq!(run.summary["stopped"], "finished");
    assert_eq!(run.number("timing.stages.total.budget_us"), 5000.0);
    // However late the host is, a frame that was dropped delivers nothing.
    assert!(run.rows.iter().all(|row| row.late == 0 || row.delivered == 0));
    assert!(run.rows.iter().any(|row| row.delivered > 0));
}

#[test]
fn a_steady_cell_keeps_every_deadline_and_one_seed_gives_one_log() {
    let bench = Bench::new();
    let first = bench.run(STEADY, 600, &["seed=7"]);
    for key in
        ["model.violations", "model.infeasible_slots", "measured.misses", "timing.late_slots"]
    {
        assert_eq!(first.count(key), 0, "{key}");
    }
    assert_eq!(
        (first.count("feedback_delay_slots"), first.count("sensors.0.model_deadline_slots")),
        (2, 8)
    );
    assert!(
        mean(first.rows_of("d").map(|row| row.cells as f64)) > 12.0,
        "the heavy sensor should get most"
    );
    assert!((mean(first.rows.iter().map(|row| row.snr_db.unwrap())) - 20.0).abs() < 0.15);

    // The resolved config carries the seed.
    bench.run_file("run0/config.toml", 600, &[]);
    bench.run(STEADY, 600, &["seed=8"]);
    assert!(bench.read("run0/slots.csv") == bench.read("run1/slots.csv"));
    assert!(bench.read("run0/slots.csv") != bench.read("run2/slots.csv"));
}

#[test]
fn the_measured_margin_covers_jitter_that_no_margin_does_not() {
    let bench = Bench::new();
    let jitter = ["mock.jitter_samples=24", "scheduler.guard=false", "sensor.d.weight=50"];
    let covered = bench.run(STEADY, 1500, &jitter);
    assert_eq!(
        (covered.count("model.violations"), covered.number("estimator.jitter_samples")),
        (0, 24.0)
    );
    assert_eq!(covered.rows.last().unwrap().epsilon, 24.0 * 2.0 / (32.0 * 400.0));
    let bare = bench.run(STEADY, 1500, &[&jitter[..], &["scheduler.epsilon=0"]].concat());
    assert!(bare.count("model.violations") > 0);
    assert_eq!(bare.count("model.unexplained_violations"), 0);
}

#[test]
fn the_bound_holds_in_fading_and_is_tight_on_the_waterfall() {
    let sets =
        ["sensor.a.channel={snr_db=15,rician_k=6,doppler_hz=3}", "sensor.d.channel.snr_db=1.3"];
    let run = Bench::new().run(STEADY, 3000, &sets);
    let held = mean(run.rows.iter().map(|row| {
        f64::from(row.snr_db.map_or(row.service_lower == 0.0, |db| db >= row.snr_lower_db))
    }));
    assert!(held >= 0.985 && (held - run.number("estimator.coverage")).abs() < 1e-9, "{held}");
    assert!(run.count("model.infeasible_slots") < 300);
    let delivered = run.number("sensors.3.cells_delivered") / run.number("sensors.3.cells_sent");
    let bound = mean(run.rows_of("d").map(|row| row.service_lower));
    assert!(
        (0.85..0.95).contains(&delivered) && (0.0..0.2).contains(&(delivered - bound)),
        "{bound} of {delivered}"
    );
}

#[test]
fn every_policy_runs_with_and_without_the_shield() {
    let bench = Bench::new();
    for policy in POLICIES {
        let policy = format!("scheduler.policy={policy}");
        let shielded = bench.run(STEADY, 100, &[&policy]);
        assert_eq!(
            (shielded.count("model.violations"), shielded.count("measured.misses")),
            (0, 0),
            "{policy}"
        );
        let bare =
            bench.run(STEADY, 40, &[&policy, "scheduler.shield=false", "scheduler.guard=false"]);
        assert!(bare.rows.iter().all(|row| row.status == "unshielded"));
        assert!(
            bare.rows.iter().all(|row| (row.cells as f64 - 32.0 * row.proposal).abs() < 2.0),
            "{policy}"
        );
    }
}

#[test]
fn both_solvers_and_both_step_rules_keep_coupled_sensors_safe() {
    let bench = Bench::new();
    for (solver, step) in [("fast", "anytime"), ("clarabel", "horizon")] {
        let (solver, step) =
            (format!("scheduler.solver={solver}"), format!("scheduler.step_size={step}"));
        let run = bench.run(
            STEADY,
            200,
            &[&solver, &step, "sensor.b.refreshes=['a','c']", "scheduler.guard=false"],
        );
        assert_eq!((run.count("model.violations"), run.count("model.infeasible_slots")), (0, 0));
    }
}

#[test]
fn ctrl_c_and_sigterm_leave_a_complete_folder() {
    for signal in ["INT", "TERM"] {
        let bench = Bench::new();
        let process = bench.spawn(&["run", "--slots", "1000000", "--out", "out"]);
        eventually("the first slots", || read_rows(&bench.path("out")).pop());
        process.signal(signal);
        process.wait().expect(0);
        assert_eq!(Folder::open(&bench.path("out")).summary["stopped"], "interrupted");
    }
}

#[test]
fn slots_lost_to_a_stalled_host_are_counted_and_the_run_carries_on() {
    let bench = Bench::new();
    let process = bench.spawn(&["run", "--slots", "1000000", "--out", "out"]);
    eventually("the first slots", || read_rows(&bench.path("out")).pop());
    process.signal("STOP");
    std::thread::sleep(std::time::Duration::from_millis(150));
    process.signal("CONT");
    eventually("cells after a skipped slot", || {
        let rows = read_rows(&bench.path("out"));
        rows.into_iter().skip_while(|row| row.status != "skipped").find(|row| row.delivered > 0)
    });
    process.signal("INT");
    process.wait().expect(0);
    bench.freshair(&["audit", "out"]).expect(0);
    let run = Folder::open(&bench.path("out"));
    assert_eq!(
        run.count("timing.late_slots"),
        run.rows_of("arm").filter(|row| row.late == 1).count() as u64
    );
    let mut skipped = run.rows.iter().filter(|row| row.status == "skipped");
    assert!(skipped.all(|row| row.late == 1 && row.snr_db.is_none() && row.executed_share == 0.0));
    assert_eq!(run.count("model.unexplained_violations"), 0);
}

#[test]
fn a_run_never_overwrites_another() {
    let bench = Bench::new();
    bench.run(STEADY, 5, &[]);
    let before = bench.read("run0/slots.csv");
    bench
        .freshair(&["run", "--clock", "virtual", "--out", "run0"])
        .expect(2)
        .says(&["run0", "never overwrites"]);
    assert_eq!(bench.read("run0/slots.csv"), before);
}

#[test]
fn every_shipped_config_runs() {
    let bench = Bench::new();
    let mut folders = vec![std::path::PathBuf::from(in_repository("configs"))];
    let mut ran = 0;
    while let Some(folder) = folders.pop() {
        for path in std::fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
            if path.is_dir() {
                folders.push(path);
            } else if path.extension().is_some_and(|ending| ending == "toml") {
                let config = path.to_str().unwrap();
                bench.freshair(&["check", config]).expect(0);
                let run = bench.run_file(config, 30, &["radio.device=mock"]);
                assert!(run.rows.iter().any(|row| row.delivered > 0), "{config}");
                ran += 1;
            }
        }
    }
    assert!(ran >= 8);
}

#[test]
fn init_writes_a_config_that_runs_and_overwrites_nothing() {
    let bench = Bench::new();
    bench.freshair(&["init"]).expect(0);
    assert_eq!(bench.run_file("freshair.toml", 20, &[]).count("measured.misses"), 0);
    bench.write("mine.toml", "mine");
    bench.freshair(&["init", "mine.toml"]).expect(2).says(&["mine.toml", "exists"]);
    assert_eq!(bench.read("mine.toml"), "mine");
}

#[test]
fn help_has_examples_and_completions_know_the_flags() {
    let bench = Bench::new();
    assert!(bench.freshair(&["--help"]).expect(0).stdout.contains("Examples:"));
    for shell in ["bash", "zsh", "fish"] {
        assert!(bench.freshair(&["completions", shell]).expect(0).stdout.contains("socket"));
    }
}
