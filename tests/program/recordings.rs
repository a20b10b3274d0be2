//! `run --record` and `freshair replay`.

use freshair_radio::Complex32;
use freshair_radio::dsp::Resampler;
use serde_json::{Value, json};

use crate::common::{Bench, STEADY, shared};

/// Records a run in `out`, and returns its delivered cells as `slot,sensor,index,sample_time`.
fn record(bench: &Bench, config: &str) -> Vec<String> {
    bench.write("cell.toml", config);
    bench.record(40, &[]);
    let mut log = csv::Reader::from_path(bench.path("out/slots.csv")).unwrap();
    let rows = log.deserialize::<std::collections::HashMap<String, String>>().map(Result::unwrap);
    let cells = rows.flat_map(|row| {
        let cell =
            |index| format!("{},{},{index},{}", row["slot"], row["sensor"], row["sample_time"]);
        row["delivered_cells"].split_whitespace().map(cell).collect::<Vec<_>>()
    });
    cells.collect()
}

fn replayed(bench: &Bench, folder: &str) -> Vec<String> {
    let cells = bench.read(&format!("{folder}/cells.csv"));
    cells
        .lines()
        .skip(1)
        .map(|line| line.split(',').take(4).collect::<Vec<_>>().join(","))
        .collect()
}

#[test]
fn a_replay_decodes_the_very_cells_of_the_run_through_loss_gaps_and_jammed_beacons() {
    let bench = Bench::new();
    let config = r#"
        sensor = [
          { name = "weak", deadline_ms = 130, channel = { snr_db = 1 } },
          { name = "node", deadline_ms = 130, remote = true, channel = { clock_ppm = 15 } },
        ]
        [[mock.fault]]
        kind = "overflow"
        at_ms = 100
        [[mock.jammer]]
        power_db = 60
        start_ms = 200
        period_ms = 20
        duty = 0.02
    "#;
    let delivered = record(&bench, config);
    assert!((500..1270).contains(&delivered.len()), "{}", delivered.len());
    std::fs::remove_file(bench.path("cell.toml")).unwrap();
    bench.freshair(&["replay", "out/recording.sigmf-meta", "--out", "again"]).expect(0);
    assert_eq!(replayed(&bench, "again"), delivered);
    bench.freshair(&["replay", "out", "--out", "again"]).expect(2).says(&["already holds"]);

    let metadata: Value = serde_json::from_str(&bench.read("out/recording.sigmf-meta")).unwrap();
    let labels: Vec<&str> = metadata["annotations"]
        .as_array()
        .unwrap()
        .iter()
        .map(|note| note["core:label"].as_str().unwrap())
        .collect();
    assert!(["gap", "beacon", "weak", "node", "slot 0"].iter().all(|label| labels.contains(label)));
}

#[test]
fn other_people_s_recordings_decode_in_every_common_sample_type() {
    let bench = Bench::new();
    let delivered = record(&bench, &STEADY.replace(" }", ", channel = { snr_db = 35 } }"));
    let samples = std::fs::read(bench.path("out/recording.sigmf-data")).unwrap();
    // As a sniffer would have it: from any moment on, and with none of our metadata.
    let numbers = samples[8 * 1_234_567..]
        .chunks(4)
        .map(|bytes| f32::from_le_bytes(bytes.try_into().unwrap()));
    type Encode = fn(f32) -> Vec<u8>;
    let types: [(&str, Encode); 7] = [
        ("cf32_be", |x| x.to_be_bytes().into()),
        ("cf64_le", |x| f64::from(x).to_le_bytes().into()),
        ("ci32_le", |x| ((x * 2e9) as i32).to_le_bytes().into()),
        ("ci16_le", |x| ((x * 32_000.0) as i16).to_le_bytes().into()),
        ("cu16_be", |x| ((x * 32_000.0 + 32_768.0) as u16).to_be_bytes().into()),
        ("ci8", |x| ((x * 127.0).round() as i8).to_le_bytes().into()),
        ("cu8", |x| vec![(x * 127.0 + 128.0) as u8]),
    ];
    let which = |cells: &[String]| {
        cells.iter().map(|cell| cell.split(',').skip(1).take(2).collect()).collect::<Vec<String>>()
    };
    for (datatype, encode) in types {
        bench.write("theirs.sigmf-data", numbers.clone().flat_map(encode).collect::<Vec<u8>>());
        bench.write(
            "theirs.sigmf-meta",
            json!({ "global": { "core:datatype": datatype } }).to_string(),
        );
        bench
            .freshair(&["replay", "theirs.sigmf-data", "--config", "cell.toml", "--out", datatype])
            .expect(0);
        assert!(which(&replayed(&bench, datatype)) == which(&delivered), "{datatype}");
    }
    bench
        .freshair(&["replay", "theirs", "--out", "wrong"])
        .expect(0)
        .says(&["another frame layout"]);
    bench.write(
        "theirs.sigmf-meta",
        json!({ "global": { "core:datatype": "rf32_le" } }).to_string(),
    );
    bench
        .freshair(&["replay", "theirs", "--out", "real"])
        .expect(2)
        .says(&["theirs.sigmf-meta", "must be complex"]);
}

#[test]
fn numbers_in_metadata_may_have_a_point_but_no_quotes() {
    let bench = Bench::new();
    let delivered = record(&bench, STEADY);
    let metadata = bench.read("out/recording.sigmf-meta");
    let pointed = (metadata.replace("format\": 2", "format\": 2.0"))
        .replace("000,\"freshair:origin", "000.0,\"freshair:origin");
    assert_eq!(pointed.len(), metadata.len() + 4);
    bench.write("out/recording.sigmf-meta", pointed);
    bench.freshair(&["replay", "out", "--out", "again"]).expect(0);
    assert_eq!(replayed(&bench, "again"), delivered);

    for (key, value) in [("core:sample_rate", json!("1e6")), ("core:num_channels", json!(3.0))] {
        let global = json!({ "global": { "core:datatype": "cf32_le", key: value } });
        bench.write("out/recording.sigmf-meta", global.to_string());
        bench.freshair(&["replay", "out", "--out", "bad"]).expect(2).says(&["sigmf-meta", key]);
    }
}

#[test]
#[ignore = "needs a real recording from the folder that FRESHAIR_SHARED names"]
fn a_real_recording_of_something_else_holds_no_cell() {
    let bench = Bench::new();
    let ended = bench
        .freshair(&["replay", &shared("data/V16-beacon-NB-IoT-uplink.sigmf-meta"), "--out", "out"])
        .expect(0);
    assert!(ended.stdout.contains("512000 samples: 0 beacons, 0 cells"), "{}", ended.stdout);
}

#[test]
fn a_raw_file_at_another_rate_decodes_and_a_wrong_guess_is_explained() {
    let bench = Bench::new();
    let delivered = record(&bench, STEADY).len();
    let bytes = std::fs::read(bench.path("out/recording.sigmf-data")).unwrap();
    let numbers: Vec<f32> =
        bytes.as_chunks().0.iter().map(|one| f32::from_le_bytes(*one)).collect();
    let (samples, _) = numbers[numbers.len() - 2 * 45 * 25_000..].as_chunks::<2>();
    let samples: Vec<Complex32> = samples.iter().map(|&[re, im]| Complex32::new(re, im)).collect();
    let mut faster = vec![Complex32::ZERO; samples.len() * 8 / 5];
    Resampler::new().resample(&samples, 0.3, 1.6, &mut faster);
    let parts = faster.iter().flat_map(|sample| [sample.re, sample.im]);
    bench.write("x.iq", parts.flat_map(|x| ((x * 32e3) as i16).to_le_bytes()).collect::<Vec<u8>>());
    let replay = |out: &str, flags: &[&str]| {
        bench
            .freshair(&[&["replay", "x.iq", "--config", "cell.toml", "--out", out], flags].concat())
    };
    replay("a", &[]).expect(2).says(&["--sample-rate", "--datatype"]);
    replay("b", &["--sample-rate", "4e6", "--datatype", "ci16_le"]).expect(0);
    assert_eq!(replayed(&bench, "b").len(), delivered);
    let wrong = replay("c", &["--sample-rate", "2.5e6", "--datatype", "cf32_be"]);
    wrong.expect(0).says(&["no beacon was found", "byte order"]);
}
