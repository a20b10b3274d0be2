//! `freshair sweep`.

use std::collections::HashMap;

use crate::common::{Bench, Ended, STEADY, eventually};

type Row = HashMap<String, String>;

fn bench() -> Bench {
    let bench = Bench::new();
    bench.write("cell.toml", STEADY);
    bench
}

fn sweep(bench: &Bench, args: &[&str]) -> Ended {
    bench.freshair(&[&["sweep", "cell.toml", "--out", "out"], args].concat())
}

fn rows(bench: &Bench, name: &str) -> Vec<Row> {
    let mut reader = csv::Reader::from_path(bench.path("out").join(name)).unwrap();
    reader.deserialize().map(Result::unwrap).collect()
}

#[track_caller]
fn assert_near(cell: &str, expected: f64) {
    let found: f64 = cell.parse().unwrap();
    assert!((found - expected).abs() <= 1e-6 * expected.abs(), "{found} against {expected}");
}

#[test]
fn a_point_has_the_mean_and_the_interval_of_the_same_runs_made_one_by_one() {
    let (bench, key) = (bench(), "sensor.a.channel.snr_db");
    let vary = ["--vary", &format!("{key}=20,0.5"), "--vary", "scheduler.guard=true,false"];
    sweep(&bench, &[&vary[..], &["--seeds", "3", "--slots", "80", "--set", "seed=7"]].concat())
        .expect(0);
    let (points, seeds) = (rows(&bench, "sweep.csv"), rows(&bench, "runs.csv"));
    let grid: Vec<_> = points.iter().map(|row| [&row[key], &row["scheduler.guard"]]).collect();
    assert_eq!(grid, [["20", "true"], ["20", "false"], ["0.5", "true"], ["0.5", "false"]]);
    assert_eq!((seeds.len(), &*points[3]["seeds"], &*points[3]["slots"]), (12, "3", "80"));

    let runs = [7, 8, 9].map(|seed| {
        let sets = [&format!("{key}=0.5"), "scheduler.guard=false", &format!("seed={seed}")];
        let run = bench.run_file("cell.toml", 80, &sets);
        let total =
            |cells: fn(&crate::common::Row) -> u64| run.rows.iter().map(cells).sum::<u64>() as f64;
        [
            ("miss_rate", run.number("measured.misses") / 320.0),
            ("weighted_mean_age_ms", run.number("measured.weighted_mean_age_ms")),
            ("model_violation_rate", run.number("model.violations") / 320.0),
            ("infeasible_share", run.number("model.infeasible_slots") / 80.0),
            ("coverage", run.number("estimator.coverage")),
            ("delivered_share", total(|row| row.delivered) / total(|row| row.cells)),
        ]
    });
    for (metric, (column, _)) in runs[0].into_iter().enumerate() {
        let [a, b, c] = runs.map(|run| run[metric].1);
        seeds[9..].iter().zip([a, b, c]).for_each(|(row, value)| assert_near(&row[column], value));
        assert_near(&points[3][column], (a + b + c) / 3.0);
        let variance = ((a - b).powi(2) + (b - c).powi(2) + (a - c).powi(2)) / 6.0;
        assert_near(&points[3][&format!("{column}_ci95")], 4.302_653 * (variance / 3.0).sqrt());
        assert!(bench.read(&format!("out/{column}.svg")).contains("guard off"));
    }
    assert_ne!(points[3]["weighted_mean_age_ms_ci95"], "0");
    assert!(bench.read("out/sweep.json").contains("\"format\": 1"));
}

#[test]
fn values_may_hold_commas_one_seed_has_no_interval_and_text_is_no_formula() {
    let bench = bench();
    bench.write("=1+1.csv", "20\n21\n");
    let outages = "sensor.a.channel={ blocked_ms = [[0, 100], [100, 900]] },{ snr_db = 20 }";
    let more =
        ["--vary", "sensor.b.channel.trace==1+1.csv", "--vary", "sensor.c.channel.cfo_hz=-5"];
    sweep(&bench, &[&["--vary", outages, "--seeds", "1", "--slots", "40"], &more[..]].concat())
        .expect(0);
    let [blocked, clear] = &rows(&bench, "sweep.csv")[..] else { panic!("two points") };
    assert_eq!(blocked["sensor.a.channel"], "{ blocked_ms = [[0, 100], [100, 900]] }");
    assert!(blocked["miss_rate"] != "0" && clear["miss_rate"] == "0");
    assert_eq!(blocked["miss_rate_ci95"], "");
    assert_eq!(
        [&clear["sensor.b.channel.trace"], &clear["sensor.c.channel.cfo_hz"]],
        ["'=1+1.csv", "-5"]
    );

    let table = bench.read("out/sweep.csv");
    sweep(&bench, &["--vary", "frame.cells=8"]).expect(2).says(&["never overwrites"]);
    assert_eq!(bench.read("out/sweep.csv"), table);
}

#[test]
fn one_bad_point_is_refused_before_anything_runs() {
    let bench = bench();
    for (vary, words) in [
        ("frame.cells=32,16,0", "at frame.cells=0"),
        ("scheduler.gaurd=true", "did you mean `guard`"),
        ("frame.cells", "KEY=V1,V2"),
        ("frame.cells=8,,16", "value 2 is empty"),
        ("frame.cells=8,8", "twice"),
        ("sensor.a.weakly_hard=[1,2", "no partner"),
        ("slots=10,20", "another flag"),
        ("radio.device=mock,air=air.sock", "a mock of its own"),
        ("sensor.a.listen=9000", "UDP port"),
    ] {
        sweep(&bench, &["--vary", vary, "--slots", "1000000000"]).expect(2).says(&[words]);
        assert!(!bench.path("out").exists());
    }
}

#[test]
fn a_run_that_faults_is_named_and_left_out() {
    let bench = bench();
    let vary = "mock.fault=[],[{ kind = 'dead-receiver', at_ms = 100, duration_ms = 1000000 }]";
    sweep(&bench, &["--vary", vary, "--seeds", "1", "--slots", "5000"])
        .expect(1)
        .says(&["dead-receiver"]);
    let points = rows(&bench, "sweep.csv");
    assert_eq!(points.iter().map(|row| &row["mock.fault"]).collect::<Vec<_>>(), ["[]"]);
}

#[test]
fn ctrl_c_keeps_the_finished_runs_and_no_half_one() {
    use std::io::{BufRead, BufReader};
    use std::process::{Command, Stdio};

    // The first progress line shows that a run has finished, however slow the host is.
    let bench = bench();
    let mut child = Command::new(env!("CARGO_BIN_EXE_freshair"))
        .args([
            "sweep",
            "cell.toml",
            "--vary",
            "slots=100,1000000000",
            "--seeds",
            "10000",
            "--out",
            "out",
        ])
        .current_dir(bench.path(""))
        .stdout(Stdio::null())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    let mut progress = BufReader::new(child.stderr.take().unwrap()).lines();
    let line = progress.find_map(|line| line.ok().filter(|line| line.contains("of 20000 runs")));
    Command::new("sh").args(["-c", &format!("kill -INT {}", child.id())]).status().unwrap();
    assert!(eventually("the end", || child.try_wait().unwrap()).success());

    let seen: usize = line.unwrap().split(' ').next().unwrap().parse().unwrap();
    let (points, runs) = (rows(&bench, "sweep.csv"), rows(&bench, "runs.csv"));
    assert!(runs.len() >= seen && runs.iter().all(|row| row["slots"] == "100"));
    assert_eq!((points.len(), &points[0]["seeds"]), (1, &runs.len().to_string()));
}
