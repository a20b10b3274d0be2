//! `freshair report`.

use std::fmt::Write;

use crate::common::{Bench, STEADY, eventually, read_rows};

const BLOCKED: &str = "sensor.a.channel.blocked_ms=[[500, 900], [1500, 1800]]";

fn report(bench: &Bench, folders: &[&str]) -> String {
    bench.freshair(&[&["report", "--out", "page.html"], folders].concat()).expect(0);
    bench.read("page.html")
}

/// The rows of the first table that has `heading`.
fn table(page: &str, heading: &str) -> Vec<Vec<String>> {
    let (_, rest) = page.split_once(&format!("<th>{heading}</th>")).expect(heading);
    let rows = rest.split("</table>").next().unwrap().split("<tr>").skip(1);
    let cell = |cell: &str| cell.split("</td>").next().unwrap().to_owned();
    rows.map(|row| row.split("<td>").skip(1).map(cell).collect()).collect()
}

fn count(cell: &str) -> u64 {
    cell.replace(',', "").parse().unwrap()
}

#[track_caller]
fn assert_says(page: &str, phrases: &[&str]) {
    for phrase in phrases {
        assert!(page.contains(phrase), "no `{phrase}` in: {}", page.split("<svg").next().unwrap());
    }
}

#[test]
fn the_verdict_comes_first_and_each_run_of_misses_is_one_episode() {
    let bench = Bench::new();
    let run = bench.run(STEADY, 250, &[BLOCKED]);
    let page = report(&bench, &["run0"]);
    let misses =
        format!("1 of 4 sensors missed a deadline, in {} of 1,000", run.count("measured.misses"));
    let verdict = page.split("<h2>").next().unwrap();
    assert_says(verdict, &[&misses, "the theorem held", "mock radio", "clock was virtual"]);
    assert!(!page.contains("disagree") && !page.contains("NaN"));
    assert!(!page.replace("xmlns=\"http:", "").contains("http") && !page.contains("src="));

    let missed: Vec<u64> =
        run.rows_of("a").filter(|row| row.measured_age_ms > 90.0).map(|row| row.slot).collect();
    let expected: Vec<_> = missed
        .chunk_by(|a, b| a + 1 == *b)
        .map(|run| (run[0], run.len() as u64, "link out"))
        .collect();
    let listed = table(&page, "first slot");
    let listed: Vec<_> =
        listed.iter().map(|row| (count(&row[1]), count(&row[3]), &*row[6])).collect();
    assert_eq!((listed.len(), listed), (2, expected));
}

#[test]
fn each_staged_trouble_is_named_as_the_commonest_cause() {
    let port = std::net::UdpSocket::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
    let silent_application = format!("sensor.a.listen={port}");
    let cases: [(&str, &[&str]); 8] = [
        ("weak link", &["sensor.a.channel.snr_db=-1"]),
        (
            "cells lost behind good pilots",
            &["mock.jammer=[{ kind = 'spares-pilots', power_db = 30, start_ms = 500 }]"],
        ),
        ("no fresh sample", &[&silent_application]),
        (
            "node absent",
            &["sensor.a.remote=true", "sensor.a.channel.snr_db=-60", "frame.join_wait_ms=100"],
        ),
        (
            "late slots",
            &["mock.fault=[{ kind = 'latency-spike', at_ms = 500, duration_ms = 300 }]"],
        ),
        (
            "samples lost",
            &[
                "mock.fault=[{ kind = 'gap', at_ms = 500, duration_ms = 15 }]",
                "sensor.*.deadline_ms=65",
            ],
        ),
        ("overload", &["sensor.*.deadline_ms=40"]),
        (
            "too few cells granted",
            &["scheduler.shield=false", "scheduler.guard=false", "sensor.d.weight=100"],
        ),
    ];
    let found = cases.map(|(_, sets)| {
        let bench = Bench::new();
        let run = bench.run(STEADY, 150, sets);
        let causes = table(&report(&bench, &["run0"]), "meaning");
        assert_eq!(
            causes.iter().map(|row| count(&row[1])).sum::<u64>(),
            run.count("measured.misses")
        );
        causes[0][0].clone()
    });
    assert_eq!(found, cases.map(|case| case.0));
}

#[test]
fn without_its_summary_a_run_gives_the_same_figures_from_its_logs() {
    let bench = Bench::new();
    bench.run(STEADY, 200, &[BLOCKED, "sensor.b.refreshes=['c']", "mock.jitter_samples=9"]);
    let whole = report(&bench, &["run0"]);
    std::fs::remove_file(bench.path("run0/summary.json")).unwrap();
    let killed = report(&bench, &["run0"]);
    assert_says(&killed, &["killed", "no summary.json"]);
    for heading in ["model violations", "bound held", "p99 / budget"] {
        assert_eq!(table(&killed, heading), table(&whole, heading));
    }
    let model =
        |page: &str| page.lines().find(|line| line.contains("Model age.")).map(str::to_owned);
    assert_eq!(model(&killed).unwrap(), model(&whole).unwrap());
}

#[test]
fn killed_torn_gapped_and_empty_runs_open_and_say_so() {
    let bench = Bench::new();
    let process = bench.spawn(&["run", "--clock", "virtual", "--slots", "1000000", "--out", "out"]);
    let logged = |name: &str| std::fs::read_to_string(bench.path(name)).unwrap_or_default();
    eventually("some slots", || read_rows(&bench.path("out")).into_iter().nth(400));
    eventually("some latency", || logged("out/latency.hlog").find("Tag=total"));
    drop(process);
    assert_says(&report(&bench, &["out"]), &["killed"]);

    let (log, latency) = (bench.read("out/slots.csv"), bench.read("out/latency.hlog"));
    let lines: Vec<&str> = log.lines().collect();
    bench.write("out/slots.csv", [&lines[..41], &lines[161..403]].concat().join("\n"));
    bench.write("out/latency.hlog", &latency[..latency.len() - 20]);
    assert_says(&report(&bench, &["out"]), &["70 slots of 10 ms", "lacks 30 slots", "torn"]);

    bench.write("out/slots.csv", format!("{}\n", lines[0]));
    assert_says(&report(&bench, &["out"]), &["nothing to judge"]);
    assert_says(&report(&bench, &["out", "out"]), &["nothing to judge", "the same settings"]);

    bench.write("out/slots.csv", [&lines[..9], &lines[1..9]].concat().join("\n"));
    bench
        .freshair(&["report", "out", "--out", "page.html"])
        .expect(2)
        .says(&["slots.csv", "order"]);
}

#[test]
fn a_log_that_lost_rows_unknown_to_its_summary_is_no_good_verdict() {
    let bench = Bench::new();
    bench.run(STEADY, 20, &[]);
    assert_says(&report(&bench, &["run0"]), &["class=\"good\"", "No measured age passed"]);
    let log = bench.read("run0/slots.csv");
    bench.write("run0/slots.csv", log.lines().take(41).collect::<Vec<_>>().join("\n"));
    assert_says(&report(&bench, &["run0"]), &["class=\"bad\"", "disagree"]);
}

#[test]
fn a_long_run_gives_a_small_page_that_counts_every_miss_and_keeps_its_peak() {
    let bench = Bench::new();
    bench.run(STEADY, 10, &[]);
    let log = bench.read("run0/slots.csv");
    let lines: Vec<&str> = log.lines().collect();
    let mut long = format!("{}\n", lines[0]);
    for slot in 0..60_000 {
        for (sensor, line) in lines[1..5].iter().enumerate() {
            let mut fields: Vec<&str> = line.split(',').collect();
            fields[14] = match (sensor, slot % 10) {
                (0, _) if slot == 31_234 => "7777",
                (1, 0) => "120",
                _ => "30",
            };
            writeln!(long, "{slot},{}", fields[1..].join(",")).unwrap();
        }
    }
    bench.write("run0/slots.csv", long);
    std::fs::remove_file(bench.path("run0/summary.json")).unwrap();
    let page = report(&bench, &["run0"]);
    assert!(page.len() < 700_000, "{}", page.len());
    // Only the one peak can stretch an axis to 8000 ms.
    assert_says(
        &page,
        &["6,001 of 240,000", "other 5,701 are not listed", "7777.0", ">8000</text>"],
    );
}

#[test]
fn a_comparison_shows_what_differs_and_names_stay_text() {
    let bench = Bench::new();
    bench.run(STEADY, 30, &[]);
    let other = STEADY.replace("\"d\"", "\"d<script>&\"");
    let run = bench.run(&other, 30, &["scheduler.guard=false"]);
    std::fs::rename(run.path, bench.path("<img>")).unwrap();
    let page = report(&bench, &["run0", "<img>"]);
    assert!(!page.contains("<script") && !page.contains("<img"));
    let name = "d&lt;script&gt;&amp;";
    let expected = [
        ["scheduler.guard", "true", "false"],
        ["sensor.d.name", "d", "–"],
        [&format!("sensor.{name}.name"), "–", name],
    ];
    assert_eq!(table(&page, "2. &lt;img&gt;"), expected);
}

#[test]
fn a_report_never_overwrites_a_runs_files() {
    let bench = Bench::new();
    bench.run(STEADY, 10, &[]);
    let log = bench.read("run0/slots.csv");
    std::os::unix::fs::symlink("run0/slots.csv", bench.path("link.html")).unwrap();
    std::fs::remove_file(bench.path("run0/summary.json")).unwrap();
    for out in ["run0/slots.csv", "link.html", "run0/summary.json", "cell.toml", "run0"] {
        bench.freshair(&["report", "run0", "--out", out]).expect(2).says(&[out, "--out"]);
    }
    assert!(bench.read("run0/slots.csv") == log);
    bench.freshair(&["report", "run0", "--out", "run0/report.html"]).expect(0);
    bench.freshair(&["report", "nowhere", "--out", "page.html"]).expect(2).says(&["nowhere"]);
}

#[test]
fn a_comparison_starts_with_the_better_run_and_leaves_out_what_cannot_be_compared() {
    let bench = Bench::new();
    bench.run(STEADY, 100, &["sensor.c.channel.blocked_ms=[[100, 600]]", "scheduler.shield=false"]);
    bench.run(STEADY, 100, &["frame.rates=adaptive"]);
    let page = report(&bench, &["run0", "run1"]);
    assert!(page.split("<h3>").nth(1).unwrap().starts_with("Run 2 (run1) did better"));
    let figures = table(&page, "");
    assert!(figures.contains(&["infeasible slots", "–", "0"].map(String::from).into()));
    assert!(!page.contains("total latency at p99") && !page.contains("Total latency"));
    assert_says(&page, &["<tbody class=\"failed\"><tr><td>c</td>", "<th>rate</th>", "It covered"]);
    assert!(!report(&bench, &["run1"]).contains("class=\"failed\""));
}
