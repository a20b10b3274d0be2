//! What users stored with a release opens in every later one. `tests/formats/N` holds files as format N
//! wrote them; they never change.

use std::net::UdpSocket;
use std::time::Duration;

use serde_json::Value;

use crate::common::{Bench, in_repository};

#[test]
fn format_1_still_opens() {
    let (bench, stored) =
        (Bench::new(), |name: &str| in_repository(&format!("tests/formats/1/{name}")));
    assert!(bench.freshair(&["audit", &stored("run")]).expect(0).stdout.contains("all 3 slots"));
    bench.freshair(&["report", &stored("run"), "--out", "report.html"]).expect(0);
    for config in ["cell.toml", "run/config.toml"] {
        let run = bench.run_file(
            &stored(config),
            20,
            &[&format!("radio.calibration={}", stored("radio.toml"))],
        );
        assert_eq!(run.count("sensors.0.cells_delivered"), 40);
    }

    // The recording's warm-up is left out of the repository, for its size.
    let counted = std::fs::read(stored("last-3-slots.cf32")).unwrap();
    bench.write("old.sigmf-data", [vec![0; 8 * 405000], counted].concat());
    bench.write("old.sigmf-meta", std::fs::read(stored("run/recording.sigmf-meta")).unwrap());
    assert!(
        bench
            .freshair(&["replay", "old", "--out", "replayed"])
            .expect(0)
            .stdout
            .contains("3 beacons, 6 cells")
    );
}

#[test]
fn a_profile_of_format_2_still_loads() {
    let profile = format!("radio.calibration={}", in_repository("tests/formats/2/radio.toml"));
    let sets = [&profile, "radio.antennas=2", "frame.rates=adaptive"];
    let run = Bench::new().run_file(&in_repository("tests/formats/1/cell.toml"), 20, &sets);
    assert_eq!(run.count("measured.misses"), 0);
}

#[test]
fn format_2_still_opens() {
    let (bench, stored) =
        (Bench::new(), |name: &str| in_repository(&format!("tests/formats/2/{name}")));
    let audited = bench.freshair(&["audit", &stored("run")]).expect(0).stdout;
    assert!(audited.contains("all 2 slots") && audited.contains("measured age 2"), "{audited}");
    bench.freshair(&["report", &stored("run"), "--out", "report.html"]).expect(0);
    for config in ["cell.toml", "run/config.toml"] {
        let calibrated = format!("radio.calibration={}", stored("two-antennas.toml"));
        assert_ne!(bench.check(&stored(config), &[&calibrated])["verdict"], "overloaded");
    }

    let audited = bench.freshair(&["audit", &stored("slow-policy")]).expect(0).stdout;
    assert!(audited.contains("summary.json agrees"), "{audited}");

    let counted = std::fs::read(stored("last-2-slots.cf32")).unwrap();
    bench.write("old.sigmf-data", [vec![0; 10176000], counted].concat());
    bench.write("old.sigmf-meta", std::fs::read(stored("run/recording.sigmf-meta")).unwrap());
    let replayed = bench.freshair(&["replay", "old", "--out", "replayed"]).expect(0).stdout;
    assert!(replayed.contains("2 beacons, 8 cells"), "{replayed}");
}

/// Whether `now` has each key of `stored`, with a value of the same kind.
fn keeps_keys(stored: &Value, now: &Value) -> bool {
    match (stored, now) {
        (Value::Object(stored), Value::Object(now)) => {
            stored.iter().all(|(key, one)| now.get(key).is_some_and(|now| keeps_keys(one, now)))
        }
        (Value::Array(stored), Value::Array(now)) => {
            stored.len() == now.len() && stored.iter().zip(now).all(|(a, b)| keeps_keys(a, b))
        }
        _ => std::mem::discriminant(stored) == std::mem::discriminant(now),
    }
}

#[test]
fn what_only_other_programs_read_keeps_its_keys_and_columns() {
    let (bench, consumer) = (Bench::new(), UdpSocket::bind("127.0.0.1:0").unwrap());
    let stored = |name: &str| std::fs::read(in_repository(&format!("tests/formats/1/{name}")));
    bench.write("cell.toml", stored("cell.toml").unwrap());
    let forward = format!("sensor.arm.forward={}", consumer.local_addr().unwrap());
    for line in [
        &format!("run cell.toml --clock virtual --slots 3 --record --set {forward} --out run"),
        "replay run/recording --out out",
        "sweep cell.toml --vary frame.cell_bytes=16,24 --seeds 2 --slots 5 --out out",
        "study safety --seeds 1 --out out",
        "study regret --seeds 1 --out out",
        "study margin --seeds 1 --out out",
    ] {
        bench.freshair(&line.split(' ').collect::<Vec<_>>()).expect(0);
    }
    bench.write("out/check.json", bench.check("cell.toml", &[]).to_string());
    let mut datagram = [0; 1000];
    consumer.set_read_timeout(Some(Duration::from_secs(30))).unwrap();
    let length = consumer.recv(&mut datagram).unwrap();
    bench.write("out/datagram", &datagram[..length]);

    for entry in std::fs::read_dir(in_repository("tests/formats/1/outputs")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        let old = String::from_utf8(stored(&format!("outputs/{name}")).unwrap()).unwrap();
        let new = bench.read(&format!("out/{name}"));
        if name.ends_with(".csv") {
            assert!(new.starts_with(old.lines().next().unwrap()), "{name}: {new}");
        } else {
            let json = |text| serde_json::Deserializer::from_str(text).into_iter().next().unwrap();
            assert!(keeps_keys(&json(&old).unwrap(), &json(&new).unwrap()), "{name}: {new}");
        }
    }
}
