//! `freshair check`.

use serde_json::Value;

use crate::common::{Bench, STEADY};

fn check(sets: &[&str], code: i32) -> Value {
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    let mut args = vec!["check", "cell.toml", "--json"];
    args.extend(sets.iter().flat_map(|set| ["--set", set]));
    serde_json::from_str(&bench.freshair(&args).expect(code).stdout).unwrap()
}

#[test]
fn a_light_cell_is_certified_down_to_each_lowest_snr() {
    let all = check(&[], 0);
    assert_eq!(all["verdict"], "certified");
    let load = 1.0 / 8.0 + 1.0 / 10.0 + 1.0 / 12.0 + 1.0 / 16.0;
    assert!((all["load"].as_f64().unwrap() - load).abs() < 1e-9);
    assert_eq!(
        (&all["timing"]["feedback_delay_slots"], &all["timing"]["budget_ms"]),
        (&2.into(), &5.0.into())
    );
    let lowest = all["sensors"][0]["lowest_snr_db"].as_f64().unwrap();
    assert_eq!(check(&[&format!("sensor.a.min_snr_db={lowest}")], 0)["verdict"], "certified");
    assert_eq!(check(&[&format!("sensor.a.min_snr_db={}", lowest - 0.03)], 0)["verdict"], "likely");
}

#[test]
fn what_no_single_grant_covers_is_only_likely() {
    for set in [
        "sensor.a.channel={ snr_db = 15, rician_k = 0 }",
        "sensor.a.channel.blocked_ms=[[0, 10]]",
        "sensor.d.sample_period_ms=50",
        "frame.cells=3",
    ] {
        assert_eq!(check(&[set], 0)["verdict"], "likely", "{set}");
    }
}

#[test]
fn an_overloaded_cell_exits_with_3_says_what_would_fix_it_and_still_runs() {
    let tight = ["sensor.a.deadline_ms=30", "sensor.b.deadline_ms=40", "sensor.c.deadline_ms=50"];
    let all = check(&tight, 3);
    assert_eq!(all["verdict"], "overloaded");
    let fixes = all["fixes"]
        .as_array()
        .unwrap()
        .iter()
        .filter_map(|fix| fix.as_str()?.strip_prefix("give a "));
    let fixes: Vec<String> =
        fixes.map(|fix| format!("sensor.a.{}", fix.replace(' ', ""))).collect();
    assert_eq!(fixes.len(), 2, "{all}");
    for fix in &fixes {
        check(&[&tight[..], &[fix]].concat(), 0);
    }
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    bench.try_run("cell.toml", 20, &tight).0.expect(0).says(&["overloaded"]);

    let dead = check(&["sensor.b.channel.snr_db=-10"], 3);
    assert!(
        dead["load"].is_number()
            && dead["fixes"][0].as_str().unwrap().contains("raise the SNR of b"),
        "{dead}"
    );
}
