//! `freshair audit`, and what is left of a run that is killed or runs out of disk.
//!
//! Every other test's run is audited too, which shows that true logs pass.

use std::process::Command;

use serde_json::Value;

use crate::common::{Bench, STEADY, eventually, read_rows};

const TROUBLES: [&str; 4] = [
    "sensor.a.channel.blocked_ms=[[500, 900]]",
    "sensor.b.channel.snr_db=1.3",
    "sensor.a.weakly_hard=[9, 10]",
    "mock.jitter_samples=9",
];

#[test]
fn a_log_with_any_one_figure_changed_fails_at_that_slot() {
    let bench = Bench::new();
    bench.run(STEADY, 150, &TROUBLES);
    let log = bench.read("run0/slots.csv");
    let lines: Vec<&str> = log.lines().collect();
    let columns = [
        "planned_age",
        "model_age",
        "service_lower",
        "epsilon",
        "margin",
        "proposal",
        "cells",
        "executed_share",
        "delivered",
        "measured_age_ms",
        "status",
    ];
    // A safe slot, an infeasible one, and the last.
    for (slot, name) in [20, 75, 149].into_iter().flat_map(|slot| columns.map(|name| (slot, name)))
    {
        let column = lines[0].split(',').position(|heading| heading == name).unwrap();
        let mut changed: Vec<String> = lines.iter().map(ToString::to_string).collect();
        for line in &mut changed[1 + 4 * slot..][if name == "status" { 0..4 } else { 2..3 }] {
            let mut fields: Vec<String> = line.split(',').map(String::from).collect();
            fields[column] = match (fields[column].as_str(), fields[column].parse::<i64>()) {
                ("safe", _) => "infeasible".into(),
                ("infeasible", _) => "safe".into(),
                (_, Ok(count)) => (count + 1).to_string(),
                (number, _) => (number.parse::<f64>().unwrap() - 1e-4).to_string(),
            };
            *line = fields.join(",");
        }
        bench.write("run0/slots.csv", changed.join("\n"));
        let ended = bench.freshair(&["audit", "run0"]);
        assert!(
            ended.code == Some(3) && ended.stdout.contains(&format!("slot {slot},")),
            "{name}: {ended:?}"
        );
    }
    for cut in [
        [&lines[..41], &lines[45..]].concat(),
        lines[..lines.len() - 4].to_vec(),
        lines[..lines.len() - 1].to_vec(),
    ] {
        bench.write("run0/slots.csv", cut.join("\n"));
        bench.freshair(&["audit", "run0"]).expect(3);
    }
    bench.write("run0/slots.csv", log.replacen(",1.0,", ",one,", 1));
    bench.freshair(&["audit", "run0"]).expect(2).says(&["slots.csv:2", "planned_age is `one`"]);
    bench.write("run0/slots.csv", format!("\u{feff}{}", log.replace('\n', "\r\n")));
    bench.freshair(&["audit", "run0"]).expect(0);
}

#[test]
fn a_summary_with_any_one_count_changed_fails() {
    let bench = Bench::new();
    let run = bench.run(STEADY, 150, &TROUBLES);
    for key in [
        "/slots",
        "/model/violations",
        "/model/unexplained_violations",
        "/model/infeasible_slots",
        "/model/perturbed_slots",
        "/model/queue/0",
        "/measured/misses",
        "/measured/weighted_mean_age_ms",
        "/estimator/coverage",
        "/timing/late_slots",
        "/timing/stale_proposals",
        "/sensors/0/measured_misses",
        "/sensors/0/longest_miss_run",
        "/sensors/0/weakly_hard_violations",
        "/sensors/1/measured_peak_ms",
        "/sensors/1/cells_sent",
        "/sensors/1/cells_delivered",
        "/sensors/3/model_violations",
    ] {
        let mut summary = run.summary.clone();
        let figure = summary.pointer_mut(key).unwrap();
        *figure = figure.as_u64().map_or_else(
            || Value::from(figure.as_f64().unwrap() + 0.01),
            |count| (count + 1).into(),
        );
        bench.write("run0/summary.json", summary.to_string());
        assert!(
            bench.freshair(&["audit", "run0"]).expect(3).stdout.contains("summary.json"),
            "{key}"
        );
    }
    let mut summary: Value = serde_json::from_str(&bench.read("run0/summary.json")).unwrap();
    summary["measured"]["misses"] = u64::MAX.into();
    bench.write("run0/summary.json", summary.to_string());
    bench.freshair(&["report", "run0", "--out", "page.html"]).expect(2).says(&["damaged"]);
    bench.write("run0/manifest.json", r#"{ "format": 99 }"#);
    bench.freshair(&["audit", "run0"]).expect(2).says(&["manifest.json", "upgrade freshair"]);
    bench.freshair(&["audit", "nowhere"]).expect(2).says(&["nowhere", "manifest.json"]);
}

#[test]
fn a_killed_run_opens_up_to_its_last_whole_slot() {
    let bench = Bench::new();
    let process = bench.spawn(&["run", "--slots", "1000000", "--record", "--out", "out"]);
    eventually("some slots", || read_rows(&bench.path("out")).into_iter().nth(200));
    drop(process);
    let slots = read_rows(&bench.path("out")).len() / 4;
    assert!(
        bench.freshair(&["audit", "out"]).expect(0).stdout.contains(&format!("all {slots} slots"))
    );
    bench.freshair(&["replay", "out", "--out", "replayed"]).expect(0);
    // As if the kill had come in the middle of a write.
    let log = bench.read("out/slots.csv");
    bench.write("out/slots.csv", &log[..log.rfind(",cart,").unwrap() + 30]);
    assert!(bench.freshair(&["audit", "out"]).expect(0).stdout.contains("killed"));
}

#[test]
fn on_a_full_disk_the_run_finishes_says_what_is_missing_and_exits_with_1() {
    let bench = Bench::new();
    // A limit on the size of files fails writes as a full disk does.
    let script = "ulimit -f 200; exec \"$0\" run --clock virtual --slots 1000 --record --out out";
    let mut command = Command::new("sh");
    let ended = command
        .args(["-c", script, env!("CARGO_BIN_EXE_freshair")])
        .current_dir(bench.path(""))
        .output()
        .unwrap();
    let (said, complained) =
        (String::from_utf8_lossy(&ended.stdout), String::from_utf8_lossy(&ended.stderr));
    assert_eq!(ended.status.code(), Some(1), "{complained}");
    assert!(said.contains("Finished 1000 slots"), "{said}");
    assert!(
        complained.contains("could not write out/slots.csv")
            && complained.contains("recording.sigmf-data")
    );
    assert!(bench.freshair(&["audit", "out"]).expect(0).stdout.contains("could not write all"));
}
