//! What users stored with a release opens in every later one. `tests/formats/N` holds files as format N
//! wrote them; they never change.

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
