//! A steady cell on each kind of device, and the configs that are shipped for them.

use crate::common::{Bench, Folder, in_repository};
use crate::{DEVICE, PROFILES, cell, total};

#[test]
fn a_steady_cell_delivers_its_cells_on_every_profile() {
    for (profile, delay) in PROFILES {
        let bench = Bench::new();
        let run = bench.run(&cell(profile, ""), 1000, &[]);
        let granted: u64 = run.rows.iter().map(|row| row.cells).sum();
        assert!(granted >= 1000 * 30, "{profile}: {granted}");
        assert!(total(&run, "cells_delivered") as f64 >= 0.999 * granted as f64, "{profile}");
        assert_eq!(run.count("model.violations"), 0, "{profile}");
        assert_eq!(run.count("timing.late_slots"), 0, "{profile}");
        assert_eq!(run.number("radio.loopback_delay_samples"), delay, "{profile}");
    }
}

#[test]
fn the_threads_deliver_what_they_send_on_every_profile() {
    std::thread::scope(|scope| {
        for (profile, delay) in PROFILES {
            scope.spawn(move || run_on_the_threads(profile, delay));
        }
    });
}

/// A busy host makes slots late, so each claim is made only of what the host did in time.
fn run_on_the_threads(profile: &str, delay: f64) {
    let bench = Bench::new();
    bench.write("cell.toml", cell(profile, ""));
    let roomy = ["--set", "frame.compute_ms=60", "--set", "sensor.*.deadline_ms=200"];
    let args = [&["run", "cell.toml", "--slots", "1000", "--out", "run"][..], &roomy].concat();
    bench.freshair(&args).expect(0);

    let run = Folder::open(&bench.path("run"));
    let none = |keys: &[&str]| keys.iter().all(|key| run.count(key) == 0);
    assert_eq!(run.count("slots"), 1000, "{profile}");
    assert_eq!(run.count("model.unexplained_violations"), 0, "{profile}");
    if none(&["radio.receive.time_jumps"]) && profile != "bladerf" {
        assert_eq!(run.number("radio.loopback_delay_samples"), delay, "{profile}");
    }
    // These two do not report what was late.
    if ["bladerf", "limesuiteng"].contains(&profile) {
        return assert!(total(&run, "cells_delivered") > 0, "{profile}");
    }
    if none(&["radio.receive.gaps", "radio.transmit.late"]) {
        let punctual = run.rows.iter().filter(|row| row.late == 0);
        let lost: u64 = punctual.clone().map(|row| row.cells - row.delivered).sum();
        assert!(1000 * lost <= punctual.map(|row| row.cells).sum(), "{profile}: {lost} were lost");
    }
    if none(&["radio.receive.gaps", "radio.transmit.late", "timing.late_slots"]) {
        assert_eq!(run.count("model.violations"), 0, "{profile}");
    }
}

#[test]
fn each_hardware_config_passes_check_and_runs_on_its_mock() {
    let configs = [
        ("b2xx", "B200"),
        ("x3xx", "X300"),
        ("limesdr", "LimeSDR"),
        ("limesdr-mini", "LimeSDR"),
        ("n210", "N210"),
        ("bladerf", "bladerf2"),
        ("limesuiteng", "LimeSuiteNG"),
    ];
    for (name, hardware) in configs {
        let (bench, config) = (Bench::new(), in_repository(&format!("configs/{name}.toml")));
        bench.freshair(&["check", &config]).expect(0);
        let run = bench.run_file(&config, 100, &[&format!("radio.device={DEVICE}")]);
        assert_eq!(run.summary["radio"]["device"]["hardware"], format!("mock {hardware}"));
        assert_eq!(run.count("measured.misses"), 0, "{name}");
    }
}
