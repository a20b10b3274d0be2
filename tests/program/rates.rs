//! The ladder of rates.

use crate::common::{Bench, baseline, in_repository, mean};

const LADDER: &str = r#"
frame.rates = "adaptive"
sensor = [
  { name = "faint", deadline_ms = 300, update_cells = 4, channel = { snr_db = -4 } },
  { name = "fair", deadline_ms = 100, channel = { snr_db = 10 } },
  { name = "strong", deadline_ms = 100, update_cells = 128, channel = { snr_db = 26 } },
]
"#;

#[test]
fn each_link_goes_at_the_rate_that_it_can_carry_locally_and_as_a_node() {
    for remote in ["sensor.*.remote=false", "sensor.*.remote=true"] {
        let run = Bench::new().run(LADDER, 200, &[remote]);
        assert_eq!(run.count("measured.misses"), 0, "{remote}");
        let rate = |name| mean(run.rows_of(name).map(|row| row.rate));
        assert!(
            rate("faint") <= 0.25 && (1.4..=2.0).contains(&rate("fair")) && rate("strong") > 4.0
        );
        assert!(run.rows.iter().all(|row| row.sent_cells == (row.cells as f64 * row.rate) as u64));
    }
}

#[test]
fn the_baselines_get_the_same_rates() {
    for policy in ["static", "static-weighted", "edf"] {
        let run = Bench::new().run(LADDER, 200, &baseline(policy).each_ref().map(String::as_str));
        assert!(run.count("sensors.0.cells_delivered") > 10, "{policy}");
        assert!(run.rows_of("strong").all(|row| row.rate > 3.0), "{policy}");
    }
}

#[test]
fn with_no_guard_a_node_still_goes_round_its_whole_update() {
    let [policy, shield, guard] = baseline("static");
    let sets = [&policy, &shield, &guard, "sensor.*.remote=true"];
    let run = Bench::new().run_file(&in_repository("configs/cells/heavy.toml"), 200, &sets);
    // 96 cells at 4.4 a slot take 22 slots.
    assert!(run.rows_of("s7").all(|row| row.measured_age_ms < 260.0));
}

#[test]
fn a_link_that_is_slowed_eightfold_leaves_the_others_their_deadlines() {
    let run = Bench::new().run(
        LADDER,
        300,
        &[
            "sensor.faint.update_cells=32",
            "sensor.faint.deadline_ms=90",
            "sensor.faint.channel.snr_db=-5.5",
        ],
    );
    assert!(
        run.count("sensors.0.measured_misses") > 100
            && run.count("sensors.0.cells_delivered") > 100
    );
    assert_eq!(run.count("measured.misses"), run.count("sensors.0.measured_misses"));
}

#[test]
fn every_pinned_rate_is_delivered_and_replayed_with_or_without_the_recording_s_notes() {
    let sensor = |rate| {
        format!(
            "[[sensor]]\nname = 'r{rate}'\ndeadline_ms = 900\nupdate_cells = 4\nrate = {rate}\nchannel.snr_db = 24\n"
        )
    };
    let bench = Bench::new();
    bench.write("cell.toml", [0.125, 0.25, 0.5, 1.0, 1.5, 2.0, 3.0, 4.0, 4.5].map(sensor).concat());
    bench.record(40, &[]);
    let run = crate::common::Folder::open(&bench.path("out"));
    assert!(
        run.rows
            .iter()
            .all(|row| row.sensor == format!("r{}", row.rate) && row.delivered == row.sent_cells)
    );
    assert!((0..9).all(|sensor| run.count(&format!("sensors.{sensor}.cells_delivered")) > 0));

    std::fs::copy(bench.path("out/recording.sigmf-data"), bench.path("bare.sigmf-data")).unwrap();
    bench.write(
        "bare.sigmf-meta",
        r#"{"global": {"core:datatype": "cf32_le", "core:sample_rate": 2.5e6}}"#,
    );
    let cells = format!("{} cells", run.rows.iter().map(|row| row.delivered).sum::<u64>());
    for args in
        [&["out/recording", "--out", "a"][..], &["bare", "--config", "cell.toml", "--out", "b"]]
    {
        let replayed = bench.freshair(&[&["replay"], args].concat()).expect(0).stdout;
        assert!(replayed.contains(&cells), "no {cells} in {replayed}");
    }
}

#[test]
fn a_filled_frame_leaves_less_than_a_place_and_its_guard_times_idle() {
    let bench = Bench::new();
    bench.write("cell.toml", LADDER);
    for remote in ["sensor.*.remote=false", "sensor.*.remote=true"] {
        let all = bench.check("cell.toml", &["frame.cells=fill", remote]);
        assert!(all["frame"]["idle_samples"].as_u64().unwrap() < 800, "{all}");
        assert!(
            all["frame"]["places"].as_u64().unwrap() > 32
                && all["sensors"][1]["update_cells"] == 32
        );
        assert_eq!(
            bench.run_file("cell.toml", 50, &["frame.cells=fill", remote]).count("measured.misses"),
            0
        );
    }
}

#[test]
fn a_rate_that_the_modem_or_the_slot_lacks_is_refused() {
    let bench = Bench::new();
    bench.write("cell.toml", LADDER);
    for (sets, words) in [
        (&["sensor.fair.rate=0.3"][..], "one of 0.125"),
        (&["sensor.fair.rate=0.125", "frame.cells=4"], "takes 8 places"),
        (&["frame.cells=full"], "\"fill\""),
    ] {
        bench.try_run("cell.toml", 5, sets).0.expect(2).says(&[words]);
    }
}
