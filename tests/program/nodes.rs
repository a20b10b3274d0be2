//! A controller and its nodes as separate processes, on a hosted air.

use crate::common::{Bench, Folder, Process, eventually, read_rows};

const CONFIG: &str = r#"
sensor = [
  { name = "near", deadline_ms = 110 },
  { name = "left", deadline_ms = 110, remote = true, channel = { clock_ppm = 20, delay_samples = 30 } },
  { name = "right", deadline_ms = 130, remote = true, channel = { clock_ppm = -20, delay_samples = 7 } },
]
[radio]
device = "air=air.sock"
"#;

/// The air and the controller.
fn start(clock: &str) -> (Bench, Process, Process) {
    let bench = Bench::new();
    bench.write("cell.toml", CONFIG);
    let air = bench.spawn(&["air", "cell.toml", "--socket", "air.sock", "--clock", clock]);
    eventually("the socket", || bench.path("air.sock").exists().then_some(()));
    let controller = bench.spawn(&["run", "cell.toml", "--out", "out"]);
    (bench, air, controller)
}

fn node(bench: &Bench, name: &str, more: &[&str]) -> Process {
    bench.spawn(&[&["node", "cell.toml", "--sensor", name], more].concat())
}

fn wait_for_cells_of(bench: &Bench, name: &str) {
    eventually(name, || {
        read_rows(&bench.path("out"))
            .into_iter()
            .find(|row| row.sensor == name && row.delivered > 0)
    });
}

fn stop(bench: &Bench, controller: Process) -> Folder {
    controller.signal("INT");
    controller.wait().expect(0);
    bench.freshair(&["audit", "out"]).expect(0);
    Folder::open(&bench.path("out"))
}

#[test]
fn a_killed_node_rejoins_within_100_slots_and_no_one_else_misses() {
    let (bench, _air, controller) = start("virtual");
    let (left, _right) = (node(&bench, "left", &[]), node(&bench, "right", &[]));
    wait_for_cells_of(&bench, "left");
    drop(left);
    let is_gone = |row: &crate::common::Row| row.sensor == "left" && row.measured_age_ms > 500.0;
    let gone = eventually("the node's age to grow", || {
        read_rows(&bench.path("out")).into_iter().find(is_gone)
    });
    // It lives for only 100 slots, so whatever arrives later was sent within them.
    node(&bench, "left", &["--slots", "100"]).wait().expect(0).says(&["has joined"]);
    let run = stop(&bench, controller);
    assert!(
        run.rows_of("left")
            .filter(|row| row.slot > gone.slot && row.measured_age_ms <= 110.0)
            .count()
            > 50
    );
    assert_eq!(run.count("measured.misses"), run.count("sensors.1.measured_misses"));
    assert_eq!(run.count("model.unexplained_violations"), 0);
}

#[test]
fn on_the_real_clock_a_node_joins_and_a_stranger_stays_silent() {
    let (bench, air, controller) = start("real");
    let left = node(&bench, "left", &[]);
    wait_for_cells_of(&bench, "left");
    for (set, word) in
        [("frame.cell_id=9", "cell identity 1"), ("frame.cell_bytes=8", "another frame layout")]
    {
        let ended =
            node(&bench, "right", &["--set", set, "--slots", "60"]).wait().expect(0).says(&[word]);
        assert!(ended.stdout.contains(" 0 bursts sent"), "{}", ended.stdout);
    }
    assert!(stop(&bench, controller).rows_of("right").all(|row| row.snr_db.is_none()));
    // A node whose air has gone says so, and does not hang.
    drop(air);
    left.wait().expect(1).says(&["air"]);
}

#[test]
fn on_a_mock_of_its_own_the_run_plays_the_nodes_and_one_seed_gives_one_log() {
    let bench = Bench::new();
    let sets = ["radio.device=mock", "sensor.right.channel.blocked_ms=[[500, 1500]]"];
    let run = bench.run(CONFIG, 250, &sets);
    assert_eq!(run.count("feedback_delay_slots"), 3);
    assert_eq!(run.count("measured.misses"), run.count("sensors.2.measured_misses"));
    let last_miss = run.rows_of("right").filter(|row| row.measured_age_ms > 130.0).last().unwrap();
    assert!((150..190).contains(&last_miss.slot), "{last_miss:?}");
    bench.run(CONFIG, 250, &sets);
    assert!(bench.read("run0/slots.csv") == bench.read("run1/slots.csv"));
}

#[test]
fn a_node_needs_a_remote_sensor_and_an_air() {
    let bench = Bench::new();
    bench.write("cell.toml", CONFIG);
    node(&bench, "near", &[]).wait().expect(2).says(&["sensor.near.remote", "remote = true"]);
    node(&bench, "lefft", &[]).wait().expect(2).says(&["did you mean `left`"]);
    node(&bench, "left", &["--set", "radio.device=mock"]).wait().expect(2).says(&["freshair air"]);
}
