//! Two antennas at the controller.

use serde_json::Value;

use crate::common::{Bench, Folder, mean};
use crate::{PROFILES, cell, total};

const TWO: &str = "radio.antennas=2";
const NODES: &str = "sensor.*.remote=true";

fn mean_snr_db(run: &Folder) -> f64 {
    mean(run.rows.iter().filter_map(|row| row.snr_db))
}

fn lost(run: &Folder) -> u64 {
    run.rows.iter().map(|row| row.sent_cells - row.delivered).sum()
}

#[test]
fn every_profile_with_two_channels_gains_3_db_and_the_other_says_that_it_has_one() {
    for (profile, delay) in PROFILES {
        let (bench, sets) = (Bench::new(), [TWO, "sensor.*.channel.snr_db=10"]);
        bench.write("cell.toml", cell(profile, ""));
        if profile == "n210" {
            let (ended, _) = bench.try_run("cell.toml", 40, &sets);
            ended.expect(2).says(&["antennas 2", "only one channel"]);
            continue;
        }
        let run = bench.run_file("cell.toml", 40, &sets);
        assert!((mean_snr_db(&run) - 13.0).abs() < 0.3, "{profile}: {}", mean_snr_db(&run));
        assert_eq!((lost(&run), run.count("measured.misses")), (0, 0), "{profile}");
        for antenna in 0..2 {
            let key = format!("radio.antennas.{antenna}.loopback_delay_samples");
            assert_eq!(run.number(&key), delay, "{profile}");
        }
    }
}

#[test]
fn each_channel_has_its_own_gains_and_ports() {
    let bench = Bench::new();
    let own = "radio.second={ rx_gain_db = 33, rx_antenna = 'TX/RX' }";
    let run =
        bench.run(&cell("b200", ""), 1, &[TWO, "radio.rx_gain_db=40", "radio.tx_gain_db=60", own]);
    let gains = ["rx_gain_db", "second.rx_gain_db", "second.tx_gain_db"];
    assert_eq!(gains.map(|key| run.count(&format!("radio.device.{key}"))), [40, 33, 60]);
    let device = &run.summary["radio"]["device"];
    assert_eq!([&device["rx_antenna"], &device["second"]["rx_antenna"]], ["RX2", "TX/RX"]);
    let (ended, _) = bench.try_run("cell.toml", 1, &[TWO, "radio.second.rx_gain_db=99"]);
    ended.expect(2).says(&["second.rx_gain_db 99"]);
}

#[test]
fn both_channels_stay_in_step_through_faults() {
    let kinds = [
        "gap",
        "hidden-gap",
        "overflow",
        "dead-receiver",
        "time-reset",
        "swapped-packets",
        "stalled-writes",
        "dead-transmitter",
    ];
    let faults = kinds
        .iter()
        .zip(1..)
        .map(|(kind, n)| format!("{{ kind = '{kind}', at_ms = {} }},", 300 * n));
    let faults = faults.collect::<String>() + "{ kind = 'partial-writes' }";
    for profile in ["b200", "lime"] {
        let run = Bench::new().run(&cell(profile, &faults), 360, &[TWO]);
        assert!(run.count("radio.receive.restarts") >= 2, "{profile}");
        let last = run.rows.iter().filter(|row| row.slot >= 320 && row.delivered > 0);
        assert!((mean(last.filter_map(|row| row.snr_db)) - 22.6).abs() < 0.7, "{profile}");
    }
}

#[test]
fn a_dead_unplugged_or_jammed_antenna_leaves_the_other_and_is_named() {
    let troubles = [
        ("mock.fault=[{ kind = 'dead-antenna', antenna = 1, at_ms = 200 }]", 1, "dead", false),
        ("mock.fault=[{ kind = 'unplugged-antenna', antenna = 1 }]", 1, "unplugged", false),
        (
            "mock.fault=[{ kind = 'unplugged-antenna', antenna = 2, at_ms = 200 }]",
            2,
            "unplugged",
            true,
        ),
        ("mock.jammer=[{ antenna = 1, power_db = 40, duty = 1 }]", 1, "jammed", false),
    ];
    for (set, number, trouble, nodes) in troubles {
        let (bench, remote) = (Bench::new(), format!("sensor.*.remote={nodes}"));
        bench.write("cell.toml", cell("b200", ""));
        let (ended, out) =
            bench.try_run("cell.toml", 200, &[TWO, set, &remote, "sensor.*.channel.snr_db=7"]);
        ended.expect(0).says(&[&format!("antenna {number} "), trouble]);
        let run = Folder::open(&out);
        let antennas = &run.summary["radio"]["antennas"];
        assert_eq!(antennas[number - 1]["trouble"], trouble);
        assert!(antennas[2 - number]["trouble"].is_null(), "{set}");
        assert_eq!((lost(&run), run.count("timing.late_slots")), (0, 0), "{set}");
        assert!(total(&run, "cells_delivered") > 3000 && mean_snr_db(&run) > 6.8, "{set}");
    }
}

#[test]
fn a_channel_that_falls_out_of_step_does_not_cut_a_node_off() {
    for fault in [
        "'delay', samples = 20, antenna = 1",
        "'delay', samples = 20, antenna = 2",
        "'swapped-iq', antenna = 2",
    ] {
        let bench = Bench::new();
        bench.write(
            "cell.toml",
            "sensor = [{ name = 'a', deadline_ms = 100, update_cells = 4, remote = true }]",
        );
        let fault = format!("mock.fault=[{{ at_ms = 200, kind = {fault} }}]");
        let (ended, out) = bench.try_run("cell.toml", 200, &[TWO, &fault]);
        ended.expect(0).says(&["the beacon goes from channel"]);
        assert!(Folder::open(&out).count("measured.misses") < 10, "{fault}");
    }
}

#[test]
fn nodes_in_fades_lose_far_less_and_no_fade_is_taken_for_a_trouble() {
    let fading = "sensor.*.channel={ snr_db = 12, rician_k = 0 }";
    let [one, two] = ["radio.antennas=1", TWO]
        .map(|antennas| Bench::new().run(&cell("ideal", ""), 300, &[antennas, NODES, fading]));
    let silent = |run: &Folder| run.rows.iter().filter(|row| row.snr_db.is_none()).count();
    assert!(4 * silent(&two) < silent(&one), "{} against {}", silent(&two), silent(&one));
    assert!((0..2).all(|antenna| two.summary["radio"]["antennas"][antenna]["trouble"].is_null()));
}

#[test]
fn check_counts_the_gain() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("ideal", ""));
    let gain_db = |channel: &str| {
        let channel = format!("sensor.*.channel={{ {channel} }}");
        let [one, two] = ["radio.antennas=1", TWO].map(|antennas| {
            bench.check("cell.toml", &[antennas, &channel])["sensors"][0]["min_snr_db"]
                .as_f64()
                .unwrap()
        });
        two - one
    };
    assert!((gain_db("snr_db = 9") - 3.01).abs() < 0.01);
    assert!((gain_db("rician_k = 0, antenna_correlation = 1") - 3.01).abs() < 0.01);
    // The 1% points of one exponential and of the sum of two are 0.01005 and 0.1486.
    assert!((gain_db("rician_k = 0") - 11.7).abs() < 0.4);
}

#[test]
fn calibrate_finds_the_delay_between_the_channels_and_a_run_makes_up_for_it() {
    let faults = "{ kind = 'delay', antenna = 2, samples = 25 }, { kind = 'wrong-antenna', antenna = 2, level_db = -6 }";
    let bench = Bench::new();
    let run = bench.run(&cell("b200", faults), 40, &[TWO]);
    assert!(lost(&run) == 0 && (mean_snr_db(&run) - 22.9).abs() < 0.3, "{}", mean_snr_db(&run));
    let args =
        ["calibrate", "cell.toml", "--out", "radio.toml", "--clock", "virtual", "--set", TWO];
    bench.freshair(&args).expect(0).says(&["delays differ"]);
    let profile: toml::Table = bench.read("radio.toml").parse().unwrap();
    let number = |value: &toml::Value| value.as_float().unwrap();
    assert!((number(&profile["second"]["delay_after_first_samples"]) - 25.0).abs() < 0.2);
    assert!((number(&profile["second"]["levels"]["loopback_snr_db"]) - 40.0).abs() < 0.3);
    bench.check("cell.toml", &[TWO, "radio.calibration=radio.toml"]);
}

#[test]
fn a_recording_holds_both_and_replays_and_the_report_shows_each() {
    let bench = Bench::new();
    bench.write("cell.toml", cell("b200", ""));
    // One antenna alone would deliver under half of these cells.
    let sets = ["--set", TWO, "--set", "sensor.*.channel.snr_db=0"];
    let args =
        ["run", "cell.toml", "--clock", "virtual", "--slots", "30", "--record", "--out", "run"];
    bench.freshair(&[&args[..], &sets].concat()).expect(0);
    let metadata: Value = serde_json::from_str(&bench.read("run/recording.sigmf-meta")).unwrap();
    assert_eq!(metadata["global"]["core:num_channels"], 2);
    let delivered = total(&Folder::open(&bench.path("run")), "cells_delivered");
    bench.freshair(&["replay", "run", "--out", "again"]).expect(0);
    let replayed = bench.read("again/cells.csv").lines().count() as u64 - 1;
    assert!(delivered > 500 && replayed == delivered, "{replayed} of {delivered}");
    bench.freshair(&["report", "run", "--out", "report.html"]).expect(0);
    assert!(bench.read("report.html").contains("antenna 2"));
}
