//! A driver that hangs, and the signals that end a run.

use std::process::Command;
use std::time::Duration;

use crate::cell;
use crate::common::{Bench, Folder, Process, eventually, read_rows};

const RUN: [&str; 6] = ["run", "cell.toml", "--slots", "1000000", "--out", "run"];

fn hanging(bench: &Bench) -> Process {
    bench.write("cell.toml", cell("b200", "{ kind = 'hung-driver', at_ms = 100 }"));
    bench.spawn(&RUN)
}

#[test]
fn a_driver_that_never_returns_ends_the_run_with_its_cause_and_a_complete_folder() {
    let bench = Bench::new();
    hanging(&bench).wait().expect(1).says(&["driver hung"]);
    let run = Folder::open(&bench.path("run"));
    assert!(run.summary["errors"][0].as_str().unwrap().contains("driver hung"));
    assert_eq!(run.summary["stopped"], "fault");
}

#[test]
fn it_ends_a_calibration_too() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("b200", "{ kind = 'hung-driver' }"));
    let ended = bench.freshair(&["calibrate", "cell.toml", "--out", "radio.toml"]);
    ended.expect(1).says(&["driver hung"]);
}

#[test]
fn a_second_ctrl_c_does_not_wait_for_the_driver() {
    let bench = Bench::new();
    let mut process = hanging(&bench);
    eventually("the first slots", || read_rows(&bench.path("run")).pop());
    std::thread::sleep(Duration::from_millis(300));
    while !process.has_ended() {
        process.signal("INT");
        std::thread::sleep(Duration::from_millis(200));
    }
    assert_eq!(process.wait().code, None);
}

#[cfg(target_os = "linux")]
#[test]
fn a_hang_up_ends_a_run_unless_it_was_ignored_at_the_start() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("ideal", ""));
    let mut process =
        bench.start(Command::new("nohup").arg(env!("CARGO_BIN_EXE_freshair")).args(RUN));
    let last_slot = || read_rows(&bench.path("run")).pop().map(|row| row.slot);
    let before = eventually("the first slots", last_slot);
    process.signal("HUP");
    eventually("more slots", || {
        assert!(!process.has_ended());
        last_slot().filter(|slot| *slot > before + 100)
    });
    process.signal("TERM");
    process.wait().expect(0);

    std::fs::remove_dir_all(bench.path("run")).unwrap();
    let caught = ["--default-signal=HUP", env!("CARGO_BIN_EXE_freshair")];
    let process = bench.start(Command::new("env").args(caught).args(RUN));
    eventually("the first slots", last_slot);
    process.signal("HUP");
    process.wait().expect(0);
    assert_eq!(Folder::open(&bench.path("run")).summary["stopped"], "interrupted");
}
