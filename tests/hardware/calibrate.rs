//! `freshair calibrate`, and what `run` and `check` make of its profile.

use serde_json::Value;

use crate::common::{Bench, Ended, in_repository};
use crate::{PROFILES, cell};

fn try_calibrate(bench: &Bench, config: &str, more: &[&str]) -> Ended {
    bench.write("cell.toml", config);
    bench.freshair(&[&["calibrate", "cell.toml", "--out", "radio.toml"], more].concat())
}

fn calibrate(bench: &Bench, config: &str, more: &[&str]) -> toml::Table {
    try_calibrate(bench, config, more).expect(0);
    bench.read("radio.toml").parse().unwrap()
}

#[track_caller]
fn number(profile: &toml::Table, table: &str, key: &str) -> f64 {
    profile[table][key].as_float().unwrap()
}

const VIRTUAL: &[&str] = &["--clock", "virtual"];

#[test]
fn it_finds_each_profiles_delay_and_levels() {
    for (name, delay) in PROFILES {
        let profile = calibrate(&Bench::new(), &cell(name, ""), VIRTUAL);
        let near = |table, key, truth: f64, within: f64| {
            let found = number(&profile, table, key);
            assert!((found - truth).abs() <= within, "{name}: {key} is {found}, not {truth}");
        };
        near("timing", "loopback_delay_samples", delay, 0.5);
        near("timing", "jitter_samples", 0.0, 0.0);
        // The mock's noise is at -60 dBFS, and the modem sends at -14.
        near("levels", "noise_floor_dbfs", -60.0, 0.1);
        near("levels", "loopback_snr_db", 46.0, 0.3);
        near("levels", "clipped_share", 0.0, 0.0);
        // A frame must leave its delay and 16 samples of padding early, and cross the network.
        let transport_ms = if name == "remote" { 0.3 } else { 0.0 };
        near("timing", "shortest_lead_ms", transport_ms + (delay + 16.0) / 2500.0 + 0.01, 0.015);
        assert!(!profile.contains_key("host"), "the virtual clock cannot measure a host");
    }
}

#[test]
fn it_finds_a_delay_a_loss_and_a_jitter_that_no_profile_has() {
    let faults = "{ kind = 'delay', samples = 1234 }, { kind = 'wrong-antenna', level_db = -25 }, \
        { kind = 'dead-transmitter' }";
    let more = [VIRTUAL, &["--set", "mock.jitter_samples=20"]].concat();
    let bench = Bench::new();
    let ended = try_calibrate(&bench, &cell("lime", faults), &more).expect(0).says(&["gives only"]);
    assert!(ended.stdout.contains("not measured"));
    let profile: toml::Table = bench.read("radio.toml").parse().unwrap();
    assert!((number(&profile, "timing", "loopback_delay_samples") - 1269.0).abs() < 0.5);
    assert!((number(&profile, "levels", "loopback_snr_db") - 21.0).abs() < 0.5);
    assert_eq!(number(&profile, "timing", "jitter_samples"), 20.0);
    assert!(profile["command"].as_str().unwrap().ends_with("--set mock.jitter_samples=20"));

    // The run starts from that jitter, though nothing jitters now: ε = δ·√N / (K·S), δ ≥ 19.
    let sets = ["radio.calibration=radio.toml"];
    let (plain, calibrated) =
        (bench.run(&cell("lime", ""), 1, &[]), bench.run_file("cell.toml", 1, &sets));
    assert!((19.0..=20.001).contains(&(calibrated.rows[0].epsilon / plain.rows[0].epsilon)));
}

#[test]
fn it_warns_of_a_receiver_that_clips() {
    // A carrier leak and an image this strong drive the peaks to full scale.
    let (bench, config) =
        (Bench::new(), cell("ideal", "{ kind = 'bad-calibration', level_db = -4 }"));
    try_calibrate(&bench, &config, VIRTUAL).expect(0).says(&["clips", "radio.rx_gain_db"]);
    assert!(number(&bench.read("radio.toml").parse().unwrap(), "levels", "clipped_share") > 0.0);
}

#[test]
fn its_curve_agrees_with_the_modems_own() {
    let bench = Bench::new();
    let adaptive = [VIRTUAL, &["--set", "frame.rates=adaptive"]].concat();
    let profile = calibrate(&bench, &cell("b200", ""), &adaptive);
    let others = profile["rates"].as_array().unwrap();
    assert_eq!(others.len(), 8);
    // Where the modem alone loses 1% at each of those rates.
    for (other, own_db) in others.iter().zip([-6.0, -3.4, -0.6, 5.0, 8.1, 11.1, 15.2, 16.8]) {
        let column = |key: &str| other["curve"][key].clone().try_into::<Vec<f64>>().unwrap();
        let (snr_db, sent, lost) = (column("snr_db"), column("sent"), column("lost"));
        let first = (0..sent.len()).find(|&point| lost[point] <= 0.01 * sent[point]).unwrap();
        assert!((snr_db[first] - own_db).abs() < 1.0, "{other}");
    }
    let waterfall = |sets: &[&str]| {
        let manifest =
            std::fs::read(bench.run_file("cell.toml", 1, sets).path.join("manifest.json"));
        let manifest: Value = serde_json::from_slice(&manifest.unwrap()).unwrap();
        manifest["waterfall_db"][1].as_f64().unwrap()
    };
    let (built_in, measured) = (waterfall(&[]), waterfall(&["radio.calibration=radio.toml"]));
    assert!(built_in != measured && (built_in - measured).abs() < 0.5, "{built_in} {measured}");
}

#[test]
fn it_names_the_highest_rate_that_a_distorting_radio_carries_and_runs_keep_to_it() {
    let sets = [
        "radio.calibration=radio.toml",
        "frame.rates=adaptive",
        "frame.cells=fill",
        "sensor.*.channel.snr_db=35",
    ];
    // An image at -12 dB leaves room for 16-QAM at the most.
    for (faults, expected) in
        [("", 4.5..=4.5), ("{ kind = 'bad-calibration', level_db = -12 }", 1.5..=3.0)]
    {
        let bench = Bench::new();
        let profile = calibrate(&bench, &cell("b200", faults), VIRTUAL);
        let highest = profile["highest_rate"].as_float().unwrap();
        assert!(expected.contains(&highest), "{highest}");
        let run = bench.run_file("cell.toml", 60, &sets);
        assert!(
            run.rows.iter().all(|row| row.rate <= highest)
                && run.rows.iter().any(|row| row.rate > 1.0)
        );
    }
}

#[test]
fn on_the_real_clock_it_measures_the_host_and_check_takes_its_lead() {
    let bench = Bench::new();
    let profile = calibrate(&bench, &cell("remote", ""), &[]);
    let lead_ms = number(&profile, "host", "lead_ms");
    assert!((number(&profile, "timing", "loopback_delay_samples") - 58.0).abs() < 0.5);
    assert!(lead_ms >= number(&profile, "timing", "shortest_lead_ms") && lead_ms > 0.3);

    let timing = |set: &str| {
        let sets = ["radio.calibration=radio.toml", "sensor.*.deadline_ms=9000", set];
        let args = sets.into_iter().flat_map(|set| ["--set", set]);
        let args: Vec<&str> = ["check", "cell.toml", "--json"].into_iter().chain(args).collect();
        let all: Value = serde_json::from_str(&bench.freshair(&args).expect(0).stdout).unwrap();
        ["lead_ms", "receive_latency_ms"].map(|key| all["timing"][key].as_f64().unwrap())
    };
    let [lead, receive] = timing("seed=1");
    assert!((lead - lead_ms).abs() < 1e-3);
    assert!((receive - number(&profile, "host", "receive_latency_ms")).abs() < 1e-3);
    assert_eq!(timing("frame.lead_ms=7"), [7.0, receive]);
}

#[test]
fn it_writes_nothing_over_a_file_or_after_a_failure() {
    let bench = Bench::new();
    let silent = cell("lime", "{ kind = 'wrong-antenna' }");
    try_calibrate(&bench, &silent, VIRTUAL).expect(1).says(&["loopback is silent", "cable"]);
    let weak = cell("lime", "{ kind = 'wrong-antenna', level_db = -45.3 }");
    try_calibrate(&bench, &weak, VIRTUAL).expect(1).says(&["radio.tx_gain_db"]);
    assert!(!bench.path("radio.toml").exists());
    bench.write("radio.toml", "mine");
    try_calibrate(&bench, &cell("lime", ""), VIRTUAL).expect(2).says(&["radio.toml", "it exists"]);
    assert_eq!(bench.read("radio.toml"), "mine");
}

#[test]
fn ctrl_c_leaves_no_profile() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("b200", ""));
    let process = bench.spawn(&["calibrate", "cell.toml", "--out", "profiles/radio.toml"]);
    // The folder is made once Ctrl-C is being caught.
    crate::common::eventually("the folder", || bench.path("profiles").exists().then_some(()));
    process.signal("INT");
    process.wait().expect(1).says(&["interrupted"]);
    assert!(!bench.path("profiles/radio.toml").exists());
}

#[test]
fn a_profile_that_does_not_fit_or_is_damaged_is_refused() {
    let bench = Bench::new();
    bench.write(
        "cell.toml",
        format!("radio.calibration = 'radio.toml'\nframe.cells = 'fill'\n{}", cell("b200", "")),
    );
    let good = std::fs::read_to_string(in_repository("calibration/mock-b200.toml")).unwrap();
    let refused = |profile: &str, set: &str, cause: &str| {
        bench.write("radio.toml", profile);
        for command in ["check", "run"] {
            let ended = bench.freshair(&[command, "cell.toml", "--set", set]).expect(2);
            ended.says(&["cell.toml:1: radio.calibration", cause, "freshair calibrate"]);
        }
    };
    refused(&good, "radio.sample_rate=5e6", "made for sample_rate = 2500000");
    refused(&good, "frame.cell_bytes=8", "cell_bytes = 16");
    refused(&good, "frame.cells=8", "cells = 8");
    refused(&good.replace("rate = 1.5", "rate = 1.7"), "seed=1", "no rate 1.7");
    refused(&good, "frame.slot_ms=12", "slot_ms = 10");
    refused(&good.replace("format = 2", "format = 3\nnew = 1"), "seed=1", "upgrade");
    refused(
        &good.replace("jitter_samples = 0.0", "jitter_samples = nan"),
        "seed=1",
        "timing.jitter_samples",
    );
    refused(&good.replace("lost = [", "lost = [1, "), "seed=1", "equally long");
    refused(&good.replace("cell_bytes = 16", "cell_bytes = 'x'"), "seed=1", "radio.toml:");
    for kept in (0..good.trim_end().len()).step_by(199) {
        refused(&good[..kept], "seed=1", "damaged");
    }
    let hardware = "radio={ device = 'driver=absent', frequency = 1e9, tx_gain_db = 0, rx_gain_db = 0, calibration = 'radio.toml' }";
    bench.write("radio.toml", &good);
    bench
        .freshair(&["check", "cell.toml", "--set", hardware])
        .expect(2)
        .says(&["measured on the mock"]);

    // Calibrating is how such a config is mended, so it must not need the profile.
    std::fs::remove_file(bench.path("radio.toml")).unwrap();
    bench
        .freshair(&["calibrate", "cell.toml", "--out", "radio.toml", "--clock", "virtual"])
        .expect(0);
    bench.freshair(&["check", "cell.toml"]).expect(0);
}

#[test]
fn each_shipped_profile_runs_its_config() {
    let alike = ["n210", "bladerf", "limesuiteng"].map(|name| (name, name));
    for (profile, config) in
        [("b200", "b2xx"), ("x300", "x3xx"), ("lime", "limesdr")].into_iter().chain(alike)
    {
        let profile = in_repository(&format!("calibration/mock-{profile}.toml"));
        let sets = ["radio.device=mock", &format!("radio.calibration={profile}")];
        let run =
            Bench::new().run_file(&in_repository(&format!("configs/{config}.toml")), 50, &sets);
        assert_eq!(run.count("measured.misses"), 0);
    }
}
