//! What a run offers to scripts, and what it tells someone who was not watching.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};

use freshair::scheduler::{Policy, Situation};
use freshair::{Clock, Config, Run};
use serde_json::Value;

use crate::common::{Bench, STEADY, eventually, in_repository};

const BLOCKED: &str = "sensor.a.channel.blocked_ms=[[100, 400]]";

#[test]
fn a_run_that_is_worse_than_expected_exits_with_3_and_says_how() {
    let bench = Bench::new();
    let limits = ["expect.miss_rate=0", "expect.late_rate=0", "expect.total_p99_ms=1e6"];
    bench.run(STEADY, 50, &limits);
    let (ended, _) = bench.try_run("cell.toml", 50, &[&limits[..], &[BLOCKED]].concat());
    let ended = ended.expect(3).says(&["expect.miss_rate is 0", "of 200 sensor-slots"]);
    assert!(!ended.stderr.contains("late_rate"));
    let spike = "mock.fault=[{ kind = 'latency-spike', at_ms = 100, duration_ms = 100 }]";
    let (ended, _) = bench.try_run("cell.toml", 50, &[spike, limits[1], "expect.total_p99_ms=0"]);
    ended.expect(3).says(&["expect.late_rate is 0", "expect.total_p99_ms is 0"]);
}

#[test]
fn json_is_the_summary_and_nothing_else() {
    let bench = Bench::new();
    let trace = format!("sensor.a.channel.trace={}", in_repository("tests/cases/traces/units.txt"));
    bench.write("cell.toml", STEADY);
    let run = ["run", "cell.toml", "--clock", "virtual", "--slots", "5", "--json", "--out", "out"];
    let ended = bench.freshair(&[&run[..], &["--set", &trace]].concat()).expect(0);
    assert_eq!(ended.stdout, bench.read("out/summary.json"));
    ended.says(&["3 readings over 30.0 ms", "SNR -67.0 to -55.0 dB", "offset_db"]);

    let checked = bench.freshair(&["check", "cell.toml", "--json", "--set", &trace]);
    let checked: Value = serde_json::from_str(&checked.stdout).unwrap();
    assert_eq!(checked["traces"][0]["readings"], 3);
    assert!(checked["warnings"].to_string().contains("offset_db"));
}

#[test]
fn metrics_are_served_past_a_client_that_stalls() {
    let bench = Bench::new();
    bench.write("cell.toml", STEADY.replace("\"b\"", r#"'b"\'"#));
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, port) =
        (taken.local_addr().unwrap(), taken.local_addr().unwrap().port().to_string());
    let run = ["run", "cell.toml", "--clock", "virtual", "--slots", "100000000", "--set", BLOCKED];
    let run = [&run[..], &["--metrics", &port]].concat();
    bench.freshair(&run).expect(2).says(&["--metrics", "another port"]);
    drop(taken);

    let process = bench.spawn(&run);
    let mut stalled = eventually("the server", || TcpStream::connect(address).ok());
    stalled.write_all(b"GET /met").unwrap();
    let ask = |request: &str| {
        let (mut stream, mut answer) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "{request}\r\n\r\n").unwrap();
        stream.read_to_string(&mut answer).unwrap();
        answer
    };
    let value = |page: &str, name: &str| {
        let line = page.lines().find_map(|line| line.strip_prefix(&format!("freshair_{name} ")));
        line.expect(name).parse::<f64>().unwrap()
    };
    let page = eventually("the outage's end", || {
        Some(ask("GET /metrics HTTP/1.1")).filter(|page| value(page, "slots_total") > 100.0)
    });
    assert!(ask("GET / HTTP/1.1").contains(" 404 ") && ask("no request").contains(" 400 "));
    process.signal("TERM");
    process.wait().expect(0);

    let summary: Value = serde_json::from_str(&bench.read("runs/run-0001/summary.json")).unwrap();
    let misses = value(&page, "misses_total{sensor=\"a\"}");
    assert!(misses > 0.0 && summary["sensors"][0]["measured_misses"].as_f64() == Some(misses));
    assert!((value(&page, r#"snr_db{sensor="b\"\\"}"#) - 20.0).abs() < 2.0);
    assert!((0.001..=0.13).contains(&value(&page, "age_seconds{sensor=\"c\"}")));
    let all = value(&page, "stage_seconds_bucket{stage=\"decode\",le=\"+Inf\"}");
    assert_eq!(all, value(&page, "slots_total"));
}

#[test]
fn a_run_with_a_policy_of_the_users_own_is_not_repeated_with_another() {
    struct First;
    impl Policy for First {
        fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
            proposal[0] = 1.0;
        }
    }
    let bench = Bench::new();
    let run = |config, out| Run::new(config).clock(Clock::Virtual).slots(20).out(bench.path(out));
    run(Config::from_toml(STEADY).unwrap(), "own").policy(First).execute().unwrap();
    bench
        .try_run("own/config.toml", 20, &[])
        .0
        .expect(2)
        .says(&["scheduler.policy", "Run::policy"]);
    bench.run_file("own/config.toml", 20, &["scheduler.policy=oco"]);
    let saved = Config::load(bench.path("own/config.toml")).unwrap();
    run(saved, "again").policy(First).execute().unwrap();
    assert!(bench.read("again/slots.csv") == bench.read("own/slots.csv"));
}

#[test]
fn what_cannot_work_is_said_beforehand() {
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    let port = UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let (ended, _) = bench.try_run("cell.toml", 5, &[&format!("sensor.a.listen={port}")]);
    ended.expect(0).says(&["`a` listens", "--clock real"]);
    let long = ["--set", "frame.slot_ms=1600", "--set", "sensor.*.deadline_ms=30000"];
    let checked = bench.freshair(&[&["check", "cell.toml"], &long[..]].concat());
    checked.expect(2).says(&["frame.slot_ms", "ahead"]);
}
