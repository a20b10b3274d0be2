//! Bad input exits with 2, and names the place, the cause and a value that would work.

use crate::common::{Bench, STEADY};

const ARM: &str = "[[sensor]]\nname = \"arm\"\n";

#[test]
fn each_mistake_in_a_config_is_named_with_its_line() {
    let sensor = |keys: &str| format!("{ARM}deadline_ms = 90\n{keys}");
    let cases: [(String, &[&str]); 20] = [
        (
            format!("{ARM}dedline_ms = 90"),
            &["cell.toml:3", "sensor.arm.dedline_ms", "did you mean `deadline_ms`"],
        ),
        (ARM.into(), &["cell.toml:1", "deadline_ms", "missing", "try deadline_ms = 90"]),
        (format!("{ARM}deadline_ms = nan"), &["cell.toml:3", "nan", "try deadline_ms = 90"]),
        (
            format!("{ARM}deadline_ms = 15"),
            &["cell.toml:3", "shorter than the pipeline", "deadline_ms = 20"],
        ),
        (format!("{ARM}deadline_ms = 90,5"), &["cell.toml:3", "not valid TOML"]),
        (sensor("weight = -1"), &["cell.toml:4", "-1", "try weight = 1"]),
        (sensor("update_cells = 1.5"), &["cell.toml:4", "whole number"]),
        (sensor(&sensor("")), &["cell.toml:5", "this name too", "arm-2"]),
        (sensor("refreshes = ['amr']"), &["cell.toml:4", "no sensor `amr`"]),
        (sensor("weakly_hard = [5, 3]"), &["cell.toml:4", "[9, 10]"]),
        (sensor("channel = { snr_db = inf }"), &["cell.toml:4", "sensor.arm.channel.snr_db"]),
        (sensor("channel = { blocked_ms = [[5, 1]] }"), &["cell.toml:4", "start < end"]),
        (sensor("channel = { trace = 'gone.csv' }"), &["cell.toml:4", "gone.csv", "No such file"]),
        (
            sensor("channel = { trace = 'a.csv', column = 'lefft' }"),
            &["a.csv", "did you mean `left`"],
        ),
        (sensor("[frame]\ncells = 200"), &["frame.slot_ms", "does not fit", "try slot_ms = 34.5"]),
        (sensor("[scheduler]\npolicy = 'best_safe'"), &["cell.toml:5", "did you mean `best-safe`"]),
        (sensor("[[mock.fault]]\nkind = 'gremlin'"), &["cell.toml:4", "gremlin"]),
        ("[[sensor]]\nname = '=1+1'\ndeadline_ms = 90".into(), &["cell.toml:2", "letter or digit"]),
        ("format = 2\nnovelty = 1".into(), &["cell.toml:1", "upgrade freshair"]),
        (String::new(), &["cell.toml", "add [[sensor]]"]),
    ];
    let bench = Bench::new();
    bench.write("a.csv", "left,right\n1,2\n");
    for (config, words) in cases {
        bench.write("cell.toml", config);
        let (ended, folder) = bench.try_run("cell.toml", 1, &[]);
        assert!(ended.expect(2).says(words).stdout.is_empty() && !folder.exists());
    }
}

#[test]
fn the_suggested_slot_and_deadline_work() {
    let bench = Bench::new();
    bench.run(&format!("{ARM}deadline_ms = 200\n[frame]\ncells = 200\nslot_ms = 34.5"), 2, &[]);
    assert_eq!(bench.run(&format!("{ARM}deadline_ms = 20"), 20, &[]).count("measured.misses"), 0);
}

#[test]
fn a_bad_set_is_blamed_on_the_flag() {
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    for (set, words) in [
        ("scheduler.gaurd=false", ["--set scheduler.gaurd", "did you mean `guard`"]),
        ("sensor.e.weight=2", ["--set sensor.e.weight", "no sensor `e`"]),
        ("sensor.a.weight=heavy", ["--set sensor.a.weight", "a number"]),
        ("frame.cells", ["--set frame.cells", "KEY=VALUE"]),
    ] {
        bench.try_run("cell.toml", 1, &[set]).0.expect(2).says(&words);
    }
    bench.freshair(&["run", "gone.toml"]).expect(2).says(&["gone.toml", "No such file"]);
}

#[test]
fn the_limit_on_sensors_is_far_out_and_refused_at_once() {
    let bench = Bench::new();
    let config = |count: usize| {
        let sensors = (0..count)
            .map(|n| format!("[[sensor]]\nname = 's{n}'\ndeadline_ms = 2000\nupdate_cells = 1\n"));
        format!(
            "[frame]\nslot_ms = 25\n[radio]\nsample_rate = 2e7\n{}",
            sensors.collect::<String>()
        )
    };
    let run = bench.run(&config(1024), 3, &[]);
    assert_eq!(run.rows.iter().map(|row| row.delivered).sum::<u64>(), 3 * 32);
    bench.write("cell.toml", config(1025));
    bench.freshair(&["check", "cell.toml"]).expect(2).says(&["1025 sensors", "1024"]);
}
