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
fn a_light_network_is_certified_down_to_each_lowest_snr() {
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
        "sensor.a.channel.snr_db=3",
        "sensor.a.outage_ms=60",
        "scheduler.guard=false",
    ] {
        let all = check(&[set], 0);
        assert_eq!(all["verdict"], "likely", "{set}");
        assert!(all["warnings"][0].is_string(), "{set} gives no reason");
    }
}

#[test]
fn what_a_radio_cannot_bear_is_not_certified() {
    for (sets, words) in [
        (["sensor.a.remote=true", "sensor.a.channel.snr_db=65"], "clip"),
        (["mock.profile=bladerf", "frame.cells=fill"], "idle samples"),
    ] {
        let all = check(&sets, 0);
        assert!(all["verdict"] == "likely" && all["warnings"].to_string().contains(words), "{all}");
    }
}

#[test]
fn the_most_outage_is_certified_and_a_slot_more_is_not() {
    for remote in ["sensor.*.remote=false", "sensor.*.remote=true"] {
        let most_ms = check(&[remote], 0)["sensors"][3]["most_outage_ms"].as_f64().unwrap();
        assert!(most_ms >= 80.0);
        let with = |outage_ms: f64| check(&[remote, &format!("sensor.d.outage_ms={outage_ms}")], 0);
        assert_eq!(
            (&with(most_ms)["verdict"], &with(most_ms + 1.0)["verdict"]),
            (&"certified".into(), &"likely".into())
        );
    }
}

#[test]
fn a_blockage_is_certified_only_if_the_sensor_rides_it_out() {
    let with = |spans: &str, more: &[&str]| {
        let blocked = format!("sensor.d.channel.blocked_ms={spans}");
        let all = check(&[&[blocked.as_str(), "sensor.d.outage_ms=50"], more].concat(), 0);
        (all["verdict"].as_str().unwrap().to_owned(), all["warnings"].to_string())
    };
    assert_eq!(with("[[100, 150], [400, 450]]", &[]), ("certified".into(), "[]".into()));
    let (verdict, warnings) = with("[[100, 150], [160, 210]]", &[]);
    assert!(verdict == "likely" && warnings.contains("too closely"), "{warnings}");
    let (verdict, warnings) = with("[[100, 900]]", &["sensor.d.min_snr_db=20"]);
    assert!(verdict == "certified" && warnings.contains("longer than its deadline"), "{warnings}");
}

#[test]
fn a_blockage_does_not_count_on_a_link_that_another_stands_in_for() {
    let blocked = ["sensor.d.channel={ snr_db = 2, blocked_ms = [[100, 900]] }"];
    assert!(check(&blocked, 0)["warnings"].to_string().contains("it is blocked for 800 ms"));
    let refreshed = [blocked[0], "sensor.a.refreshes=['d']"];
    let all = check(&refreshed, 0);
    assert!(
        all["verdict"] == "certified" && !all["warnings"].to_string().contains("blocked"),
        "{all}"
    );
    assert_eq!(Bench::new().run(STEADY, 100, &refreshed).count("measured.misses"), 0);
    let both = [&refreshed[..], &["sensor.a.channel.blocked_ms=[[100, 900]]"]].concat();
    assert_eq!(check(&both, 0)["verdict"], "likely");
}

const TIGHT: [&str; 3] =
    ["sensor.a.deadline_ms=30", "sensor.b.deadline_ms=40", "sensor.c.deadline_ms=50"];

/// The changes that a user would make on reading `fix`, for a network whose `check` gave `all`.
fn follow(fix: &str, all: &Value) -> Vec<String> {
    let each = |key: &str, times: f64| {
        let sensors = all["sensors"].as_array().unwrap().iter();
        let set = |one: &Value| {
            format!(
                "sensor.{}.{key}={}",
                one["name"].as_str().unwrap(),
                times * one[key].as_f64().unwrap()
            )
        };
        sensors.map(set).collect::<Vec<_>>()
    };
    match fix.split([' ', ',']).collect::<Vec<_>>()[..] {
        ["give", name, key, "=", value] => vec![format!("sensor.{name}.{key}={value}")],
        ["make", "every", "deadline", times, ..] => each("deadline_ms", times.parse().unwrap()),
        ["set", key, "=", value] => vec![format!("{key}={value}")],
        ["set", "frame.cells", "=", cells, ..] => {
            [each("update_cells", 1.0), vec![format!("frame.cells={cells}")]].concat()
        }
        ["raise", "the", "SNR", "of", name, "to", db, ..] => {
            vec![format!("sensor.{name}.channel.snr_db={db}")]
        }
        ["raise", "frame.ranging_samples", ..] => vec!["frame.ranging_samples=1900".into()],
        _ => panic!("how does one {fix}?"),
    }
}

#[test]
fn each_fix_for_an_overload_cures_it_by_itself() {
    let weak_node = [&TIGHT[..], &["sensor.d.remote=true", "sensor.d.channel.snr_db=2"]].concat();
    // A weak node is not offered more places, since it would lose their longer beacon.
    for (sets, count) in [
        (&TIGHT[..], 5),
        (&weak_node, 4),
        (&["sensor.b.channel.snr_db=-10"], 1),
        (&["sensor.a.remote=true", "sensor.a.channel.delay_samples=900"], 1),
    ] {
        let all = check(sets, 3);
        let fixes = all["fixes"].as_array().unwrap();
        assert!(fixes.len() == count && all["load"].is_number(), "{all}");
        for fix in fixes {
            let changes = follow(fix.as_str().unwrap(), &all);
            let changes: Vec<&str> = changes.iter().map(String::as_str).collect();
            check(&[sets, &changes].concat(), 0);
        }
    }
}

#[test]
fn an_overloaded_network_exits_with_3_and_still_runs() {
    assert_eq!(check(&TIGHT, 3)["verdict"], "overloaded");
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    bench.try_run("cell.toml", 20, &TIGHT).0.expect(0).says(&["overloaded"]);
}
