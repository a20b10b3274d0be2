//! Each kind of file in `tests/cases` gives its right values.

use std::io::Write;
use std::path::{Path, PathBuf};

use freshair_radio::Complex32;

use super::recording::{Datatype, Recording, Told};
use crate::Config;

const UNTOLD: Told = Told { sample_rate: None, datatype: None, names: ["rate", "type"] };

fn case(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/cases").join(name)
}

/// The SNRs as runs of (dB, ms), and the warnings.
type Played = (Vec<(f32, f64)>, String);

fn play(file: &Path, keys: &str) -> Result<Played, String> {
    let sensor = "[[sensor]]\nname = 'a'\ndeadline_ms = 90\n[sensor.channel]";
    let config = Config::from_toml(&format!("{sensor}\ntrace = '{}'\n{keys}", file.display()));
    let config = config.map_err(|error| error.to_string())?;
    let channel = config.wiring[0].channel.as_ref().unwrap();
    let runs = channel.trace_db.as_ref().unwrap().chunk_by(|a, b| a == b);
    let runs = runs.map(|run| (run[0], (run.len() as f64 * channel.trace_period_ms).round()));
    Ok((runs.collect(), config.traces[0].warnings.join("\n")))
}

fn play_bytes(bytes: impl AsRef<[u8]>, keys: &str) -> Result<Played, String> {
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(bytes.as_ref()).unwrap();
    play(file.path(), keys)
}

fn runs(expected: &[(i32, i32)]) -> Vec<(f32, f64)> {
    expected.iter().map(|&(db, ms)| (db as f32, ms.into())).collect()
}

#[test]
fn each_trace_plays_its_right_snrs_for_their_right_times() {
    let link = |src| format!("column = 'mean_rssi'\noffset_db = 95\nwhere = {{ src = {src} }}");
    let (snr, unit) = ("column = 'snr'", "unit of");
    type Case<'a> = (&'a str, &'a str, &'a [(i32, i32)], &'a [&'a str]);
    let cases: [Case; 19] = [
        ("timestamps-uneven.csv", "column = 'snr_db'", &[(20, 20), (8, 280), (20, 20)], &[]),
        ("timestamps-uneven.csv", "column = 2\nperiod_ms = 5", &[(20, 10), (8, 5), (20, 10)], &[]),
        ("links-interleaved.k7", &link(1), &[(25, 3000)], &[]),
        ("links-interleaved.k7.gz", &link(2), &[(8, 3000)], &[]),
        (
            "unattached.csv",
            "column = 'rsrp'\noffset_db = 90",
            &[(20, 20), (8, 10), (20, 10)],
            &["line 2: a 0", unit],
        ),
        ("units-and-total.csv", snr, &[(20, 10), (8, 10)], &["line 5"]),
        ("end-mark.csv", "column = 'dl_snr'", &[(20, 20), (8, 10), (20, 10)], &[unit]),
        (
            "end-mark.csv",
            "column = 'dl_snr'\ntime_unit = 'ms'",
            &[(20, 500), (8, 250), (20, 250)],
            &[],
        ),
        ("dash-missing.csv", "column = 'SNR'", &[(20, 2000), (8, 1000)], &[]),
        ("repeated-header.csv", snr, &[(8, 40), (20, 40)], &[unit]),
        ("repeated-header.csv", "column = 'snr'\ntime_unit = 's'", &[(8, 4000), (20, 4000)], &[]),
        ("minus-inf.txt", "", &[(20, 20), (-100, 20), (20, 10)], &[]),
        ("one-row.csv", "", &[(20, 40), (8, 40)], &[]),
        ("rows-are-links.csv", "row = 2", &[(15, 20), (25, 20)], &[]),
        (
            "headerless-columns.csv",
            "column = 1\noffset_db = 75",
            &[(20, 10), (8, 10), (20, 10)],
            &[],
        ),
        ("seq-space-level.txt", "column = 2", &[(20, 10), (21, 10), (8, 10), (20, 10)], &[]),
        ("savetxt-2col.txt", snr, &[(20, 20), (8, 20)], &[unit]),
        ("units.txt", "offset_db = 75", &[(20, 20), (8, 10)], &[]),
        ("levels.npy", "", &[(20, 20), (8, 20)], &[]),
    ];
    for (name, keys, expected, warned) in cases {
        let (played, warnings) = play(&case(&format!("traces/{name}")), keys).unwrap();
        assert_eq!(played, runs(expected), "{name}");
        assert_eq!(warnings.lines().count(), warned.len(), "{name}: {warnings}");
        assert!(warned.iter().all(|words| warnings.contains(words)), "{name}: {warnings}");
    }
}

#[test]
fn each_refusal_is_short_and_names_its_cause() {
    let wide = format!("{0}\n{0}", "20,".repeat(10_000));
    let refusals = [
        (play(&case("traces/links-interleaved.k7"), "column = 'mean_rssi'"), "where = { src = 1 }"),
        (
            play(&case("traces/links-interleaved.k7.gz"), "column = 5\nwhere.src = 9"),
            "no row with src = 9",
        ),
        (
            play(&case("traces/short-row.csv"), "column = 'snr'"),
            "line 3: the row has 2 of 3 fields",
        ),
        (play(&case("traces/levels.json"), ""), "is JSON; export a table"),
        (play(&case("traces/levels.json"), "column = 'snr'"), "is JSON; export a table"),
        (play(&case("traces/levels.mat"), ""), "MATLAB file; export a table"),
        (play(&case("traces/rows-are-links.csv"), "row = 3"), "has 2 rows"),
        (play_bytes(wide, ""), "row = N"),
        (play_bytes(",snr\n0,17\n1,24\n", ""), "column = \"snr\""),
        (play_bytes("t;snr\n750;1\n1.250;2", "column = 2\ntime_unit = 'ms'"), "thousands mark"),
        (play_bytes("t,snr\n0,1\n\"1,000\",2", "column = 2\ntime_unit = 'ms'"), "thousands mark"),
        (play_bytes("node,snr\na,1\na,2\nb,3\n", "column = 'snr'"), "node = \"a\""),
        (play_bytes("t,ch,snr\n0,11,1\n0,12,2\n1,11,3\n1,12,4", "column = 'snr'"), "ch = 11"),
        (
            play_bytes("t,snr\n01/02/2024,1\n02/02/2024,2", "column = 2\ntime_column = 1"),
            "day and month",
        ),
        (play_bytes("a,snr\n\"0,1\n1,2\n", "column = 'snr'"), "never closed"),
    ];
    for (result, words) in refusals {
        let error = result.unwrap_err();
        assert!(error.contains(words) && error.len() < 500, "{words}: {error}");
    }
}

#[test]
fn times_in_any_common_form_give_the_same_trace() {
    for (name, [a, b, c]) in [
        ("Time (ms)", ["500", "1500", "3500"]),
        ("time (min)", ["0", "0.016666667", "0.05"]),
        ("timestamp", ["1600000000", "1600000001", "1600000003"]),
        ("ts", ["1600000000000000000", "1600000001000000000", "1600000003000000000"]),
        ("time", ["0 s", "1s", "3.0 s"]),
        ("time", ["23:59:58", "23:59:59", "00:00:01"]),
        ("time", ["11:59:58 AM", "11:59:59 AM", "12:00:01 PM"]),
        ("datetime", ["2024-02-29T23:59:58Z", "2024-03-01T00:59:59+01:00", "2024-03-01 00:00:01"]),
        ("Zeit", ["31.12.2023 23:59:58,5", "31.12.2023 23:59:59,5", "01.01.2024 00:00:01,5"]),
        ("date", ["1/31/2024 23:59:58", "1/31/2024 23:59:59", "2/1/2024 0:00:01"]),
    ] {
        let rows = [format!("{a};20"), format!("{b};8"), format!("{c};15")];
        let played = play_bytes(format!("{name};snr\n{}", rows.join("\n")), "column = 'snr'");
        let expected = (runs(&[(20, 1000), (8, 2000), (15, 1000)]), String::new());
        assert_eq!(played.unwrap(), expected, "{a}");
    }
    for (rows, expected) in [
        ("2,15\n1,8\n0,20", [(20, 1000), (8, 1000), (15, 1000)]),
        ("NaN,20\n5,8\n6,15\n-,15", [(20, 500), (8, 500), (15, 1000)]),
        ("s,-\n0,20\n1,8\n2,15", [(20, 1000), (8, 1000), (15, 1000)]),
        ("\"0\",\"20\",\"\n\"\n1,\"8,0\"\n\"2\",15", [(20, 1000), (8, 1000), (15, 1000)]),
        ("0,20\n0,8\n1,15\n1,15", [(20, 500), (8, 500), (15, 1000)]),
        ("0,20\n1,20\n3,15\n2,8\n4,15", [(20, 2000), (8, 1000), (15, 2000)]),
        ("0,20\n0.9873,8\n2.0141,15", [(20, 987), (8, 1027), (15, 987)]),
    ] {
        let (played, _) = play_bytes(format!("time_s,snr\n{rows}"), "column = 'snr'").unwrap();
        assert_eq!(played, runs(&expected), "{rows}");
    }
}

#[test]
fn a_line_ending_or_a_character_may_straddle_two_reads() {
    for padding in 0..8 {
        let comment = "#".repeat((1 << 18) - 50 + padding);
        let text =
            format!("snr\r\n{}{comment}\r\n{}", "5\n".repeat(2), "\u{2212}5\r\r\n".repeat(20));
        assert_eq!(play_bytes(&text, "").unwrap().0, runs(&[(5, 20), (-5, 200)]));
        assert!(play_bytes(text + "loud", "").unwrap_err().contains("line 25"));
    }
}

#[test]
fn a_gzip_file_that_says_it_swells_past_the_limit_is_refused_unread() {
    let mut bytes = b"\x1f\x8b".repeat(2 << 20);
    bytes.extend((3_u32 << 30).to_le_bytes());
    assert!(play_bytes(bytes, "").unwrap_err().contains("limit of 2048 MiB"));
}

fn samples(name: &str, told: Told, rate: f64) -> Result<Vec<Complex32>, String> {
    let recording = Recording::open(&case(&format!("recordings/{name}")), told);
    recording.and_then(|one| one.read_all_at(rate, 1e6)).map_err(|error| error.to_string())
}

#[test]
fn each_recording_gives_the_tone() {
    let tone = |n: f32| Complex32::from_polar(0.1, std::f32::consts::TAU * n / 8.0);
    let is_tone = |samples: &[Complex32]| {
        samples.len() == 64 && (0..64).all(|n| (samples[n] - tone(n as f32)).norm() < 1e-5)
    };
    for name in ["tone", "header-bytes", "dataset.sigmf-meta", "dataset.dat", "archive.sigmf"] {
        assert!(is_tone(&samples(name, UNTOLD, 2.5e6).unwrap()), "{name}");
    }
    let told = Told { sample_rate: Some(2.5e6), ..UNTOLD };
    assert!(is_tone(&samples("raw.cfile", told, 2.5e6).unwrap()));
    let datatype = Datatype::parse("cf32_le").ok();
    assert!(is_tone(&samples("no-endian", Told { datatype, ..UNTOLD }, 2.5e6).unwrap()));

    let mut parted = samples("two-captures", UNTOLD, 2.5e6).unwrap();
    assert!(parted.drain(32..1032).all(|sample| sample == Complex32::ZERO) && is_tone(&parted));
    let faster = samples("tone", UNTOLD, 4e6).unwrap();
    assert!((12..90).all(|n| (faster[n] - tone(n as f32 / 1.6)).norm() < 1e-3));

    for (name, words) in [("ci12", "12 bits"), ("no-endian", "_le"), ("raw.cfile", "give rate")] {
        let error = samples(name, UNTOLD, 2.5e6).unwrap_err();
        assert!(error.contains(words), "{error}");
    }
}
