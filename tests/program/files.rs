//! Configs and traces as people really save them give the same run as clean ones.

use crate::common::Bench;

const CONFIG: &str = "[[sensor]]\nname = \"Tür\"\ndeadline_ms = 90\n\
    channel = { trace = \"t.csv\", column = \"left\", offset_db = 80 }\n";
const CLEAN: &str = "time,left\n0,-60.5\n1,-60.5\n2,-70.25\n3,-65\n";

fn utf16(text: &str, bytes_of: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes_of).collect()
}

fn latin1(text: &str) -> Vec<u8> {
    text.chars().map(|c| c as u8).collect()
}

fn log_of(config: impl AsRef<[u8]>, trace: impl AsRef<[u8]>) -> String {
    let bench = Bench::new();
    bench.write("cell.toml", config);
    bench.write("t.csv", trace);
    bench.run_file("cell.toml", 8, &[]);
    bench.read("run0/slots.csv")
}

#[test]
fn a_trace_is_the_snr_of_each_slot_and_repeats() {
    let bench = Bench::new();
    bench.write("t.csv", CLEAN);
    for (row, snr_db) in
        bench.run(CONFIG, 8, &[]).rows.iter().zip([19.5, 19.5, 9.75, 15.0].iter().cycle())
    {
        assert!((row.snr_db.unwrap() - snr_db).abs() < 0.5, "{row:?}");
    }
}

#[test]
fn any_encoding_and_line_ending_gives_the_same_run() {
    let clean = log_of(CONFIG, CLEAN);
    let forms: [fn(&str) -> Vec<u8>; 7] = [
        |text| format!("\u{feff}{text}").into(),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
        |text| utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
        |text| utf16(text, u16::to_le_bytes),
        |text| text.replace('\n', "\r\n").into(),
        |text| text.replace('\n', "\r").into(),
        latin1,
    ];
    for form in forms {
        assert_eq!(log_of(form(CONFIG), form(CLEAN)), clean);
    }
}

#[test]
fn any_common_table_gives_the_same_run() {
    let clean = log_of(CONFIG, CLEAN);
    for trace in [
        "time\tleft\n0\t-60.5\n1\t-60.5\n2\t-70.25\n3\t-65",
        "sep=;\ntime;left\n0;-60,5\n1;-60,5\n2;-70,25\n3;-65\n",
        "Hall 3, second shift\n\nTime , LEFT\n0, -60.5\n\n1,-60.5\n,\n2,-70.25\n3,\u{2212}65\n",
        "\"time\",\"left\"\n0,\"-60,5\"\n1,\n2,\"-70,25\"\n3,-65\n",
        "left\nleft,time\n-60.5,0\nNaN,1\n-70.25,2\n-65,3\n",
        "left\n-60,5\n-60,5\n-70,25\n-65\n",
    ] {
        assert_eq!(log_of(CONFIG, trace), clean, "{trace}");
    }
    let unnamed = CONFIG.replace("column = \"left\", ", "");
    for trace in ["-60.5\n-60.5\n\n-70.25\n-65\n\n", "Hall 3\nlevel\n-60.5\nnan\n-70.25\n-65"] {
        assert_eq!(log_of(&unnamed, trace), clean, "{trace}");
    }
}

#[test]
fn an_ambiguous_or_damaged_table_is_refused_with_its_line() {
    let (bench, unnamed) = (Bench::new(), CONFIG.replace("column = \"left\", ", ""));
    for (config, trace, words) in [
        (CONFIG, "time,left\n0,-60\n\n1,loud\n", ["t.csv, line 4", "`loud`"]),
        (CONFIG, "time,left\n0,-60,5\n", ["t.csv, line 2", "semicolons"]),
        (CONFIG, "time,left\n0,-60\nend of data\n", ["t.csv, line 3", "`end of data`"]),
        (CONFIG, "left,left\n1,2\n", ["two columns", "line 1"]),
        (CONFIG, "time,left\n", ["t.csv", "no readings"]),
        (CONFIG, "-60\n-61\n", ["no header", "leave `column` out"]),
        (&unnamed, CLEAN, ["several columns", "column = \"left\""]),
        (&unnamed, "-60,5\n-61,5\n", ["line 1", "decimal comma"]),
    ] {
        bench.write("cell.toml", config);
        bench.write("t.csv", trace);
        bench.freshair(&["check", "cell.toml"]).expect(2).says(&words);
    }
}

#[test]
fn a_name_stays_text_in_the_log_and_on_the_terminal() {
    let (bench, name) = (Bench::new(), "arm, \"left\" <b>.1");
    let run = bench.run(
        &format!("[[sensor]]\nname = '{name}'\ndeadline_ms = 90"),
        3,
        &[&format!("sensor.{name}.weight=2")],
    );
    assert!(run.rows.iter().all(|row| row.sensor == name));
    bench.write("cell.toml", "[[sensor]]\nname = \"a\\u001b[2J\"\ndeadline_ms = 90");
    assert!(!bench.freshair(&["check", "cell.toml"]).expect(2).stderr.contains('\u{1b}'));
}
