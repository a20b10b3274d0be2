//! Runs the `freshair` program as a user would, and reads what it leaves.

// Each test binary uses its own part of this.
#![allow(dead_code)]

pub mod policies;

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use serde::Deserialize;
use serde_json::Value;
use tempfile::TempDir;

/// Four good links, of which the heavy one pulls airtime from the rest.
pub const STEADY: &str = r#"
sensor = [
  { name = "a", deadline_ms = 90 },
  { name = "b", deadline_ms = 110 },
  { name = "c", deadline_ms = 130 },
  { name = "d", deadline_ms = 170, weight = 8 },
]
"#;

/// What turns the scheduler into the baseline `policy`.
pub fn baseline(policy: &str) -> [String; 3] {
    [
        format!("scheduler.policy={policy}"),
        "scheduler.shield=false".into(),
        "scheduler.guard=false".into(),
    ]
}

/// A file of the repository.
pub fn in_repository(name: &str) -> String {
    format!("{}/{name}", env!("CARGO_MANIFEST_DIR"))
}

/// A file of the reference folder that FRESHAIR_SHARED names.
pub fn shared(name: &str) -> String {
    format!(
        "{}/{name}",
        std::env::var("FRESHAIR_SHARED").expect("FRESHAIR_SHARED names the folder")
    )
}

/// A scratch folder to run the program in.
pub struct Bench(TempDir);

impl Bench {
    pub fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        std::fs::write(self.path(name), contents).unwrap();
    }

    pub fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.path(name)).unwrap()
    }

    pub fn spawn(&self, args: &[impl AsRef<OsStr>]) -> Process {
        self.start(Command::new(env!("CARGO_BIN_EXE_freshair")).args(args))
    }

    pub fn start(&self, command: &mut Command) -> Process {
        command.current_dir(self.0.path());
        command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::piped());
        Process(Some(command.spawn().unwrap()))
    }

    pub fn freshair(&self, args: &[impl AsRef<OsStr>]) -> Ended {
        self.spawn(args).wait()
    }

    /// Runs the config file `config` on the virtual clock, with each of `sets` as a `--set`.
    pub fn try_run(&self, config: &str, slots: u64, sets: &[&str]) -> (Ended, PathBuf) {
        let out = (0..).map(|n| format!("run{n}")).find(|name| !self.path(name).exists()).unwrap();
        let slots = slots.to_string();
        let mut args = vec!["run", config, "--clock", "virtual", "--slots", &slots, "--out", &out];
        args.extend(sets.iter().flat_map(|set| ["--set", set]));
        (self.freshair(&args), self.path(&out))
    }

    /// As [`try_run`](Self::try_run), for a run that must finish and pass its audit.
    pub fn run_file(&self, config: &str, slots: u64, sets: &[&str]) -> Folder {
        let (ended, out) = self.try_run(config, slots, sets);
        ended.expect(0);
        self.freshair(&["audit".as_ref(), out.as_os_str()]).expect(0);
        Folder::open(&out)
    }

    /// Records a run of `cell.toml` on the virtual clock in `out`, with each of `sets` as a `--set`.
    pub fn record(&self, slots: u64, sets: &[&str]) {
        let slots = slots.to_string();
        let mut args = vec!["run", "cell.toml", "--clock", "virtual", "--slots", &slots];
        args.extend(["--record", "--out", "out"]);
        args.extend(sets.iter().flat_map(|set| ["--set", set]));
        self.freshair(&args).expect(0);
    }

    /// What `check --json` says of the config file `config`, with each of `sets` as a `--set`.
    pub fn check(&self, config: &str, sets: &[&str]) -> Value {
        let mut args = vec!["check", config, "--json"];
        args.extend(sets.iter().flat_map(|set| ["--set", set]));
        let ended = self.freshair(&args);
        let all: Value =
            serde_json::from_str(&ended.stdout).unwrap_or_else(|_| panic!("{ended:?}"));
        ended.expect(if all["verdict"] == "overloaded" { 3 } else { 0 });
        all
    }

    /// As [`run_file`](Self::run_file), for a config's text.
    pub fn run(&self, config: &str, slots: u64, sets: &[&str]) -> Folder {
        self.write("cell.toml", config);
        self.run_file("cell.toml", slots, sets)
    }
}

/// A running program, which is killed if the test ends first.
pub struct Process(Option<Child>);

impl From<Child> for Process {
    fn from(child: Child) -> Self {
        Self(Some(child))
    }
}

impl Process {
    pub fn id(&self) -> u32 {
        self.0.as_ref().unwrap().id()
    }

    pub fn has_ended(&mut self) -> bool {
        self.0.as_mut().unwrap().try_wait().unwrap().is_some()
    }

    pub fn take(&mut self) -> Self {
        Self(self.0.take())
    }

    /// Sends a signal by its name, such as `INT`.
    pub fn signal(&self, name: &str) {
        let id = self.id();
        let sent = Command::new("sh").args(["-c", &format!("kill -{name} {id}")]).status();
        assert!(sent.unwrap().success());
    }

    pub fn wait(mut self) -> Ended {
        let Output { status, stdout, stderr } = self.0.take().unwrap().wait_with_output().unwrap();
        let text = |bytes: Vec<u8>| String::from_utf8(bytes).unwrap();
        Ended { code: status.code(), stdout: text(stdout), stderr: text(stderr) }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        if let Some(mut child) = self.0.take() {
            let _ = child.kill();
            let _ = child.wait();
        }
    }
}

#[derive(Debug)]
pub struct Ended {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

impl Ended {
    #[track_caller]
    pub fn expect(self, code: i32) -> Self {
        assert_eq!(self.code, Some(code), "{}\n{}", self.stdout, self.stderr);
        self
    }

    /// Standard error must hold each of `words`.
    #[track_caller]
    pub fn says(self, words: &[&str]) -> Self {
        for word in words {
            assert!(self.stderr.contains(word), "no `{word}` in: {}", self.stderr);
        }
        self
    }
}

/// Polls for something that must come. The limit only keeps a failing test from hanging.
#[track_caller]
pub fn eventually<T>(what: &str, mut poll: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = poll() {
            return value;
        }
        assert!(start.elapsed() < Duration::from_secs(120), "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(10));
    }
}

/// A row of `slots.csv`.
#[derive(Debug, Clone, Deserialize)]
pub struct Row {
    pub slot: u64,
    pub sensor: String,
    pub status: String,
    pub planned_age: f64,
    pub model_age: f64,
    pub service_lower: f64,
    pub epsilon: f64,
    pub margin: f64,
    pub proposal: f64,
    pub cells: u64,
    pub executed_share: f64,
    pub snr_db: Option<f64>,
    pub snr_lower_db: f64,
    pub delivered: u64,
    pub measured_age_ms: f64,
    pub late: u8,
    pub sent: u8,
    pub arrival_error_samples: Option<i64>,
    pub sample_time: Option<i64>,
    pub rate: f64,
    pub sent_cells: u64,
    pub miss: u8,
    pub covered: u8,
}

/// The whole rows of a run's log, even while it is being written.
pub fn read_rows(folder: &Path) -> Vec<Row> {
    let text = std::fs::read_to_string(folder.join("slots.csv")).unwrap_or_default();
    let whole = &text[..text.rfind('\n').unwrap_or(0)];
    csv::Reader::from_reader(whole.as_bytes()).deserialize().map(Result::unwrap).collect()
}

/// A complete run folder.
pub struct Folder {
    pub path: PathBuf,
    pub summary: Value,
    pub rows: Vec<Row>,
}

impl Folder {
    #[track_caller]
    pub fn open(path: &Path) -> Self {
        for name in ["config.toml", "manifest.json", "latency.hlog", "latency-total.hgrm"] {
            assert!(path.join(name).is_file(), "{name} is missing");
        }
        let summary = std::fs::read_to_string(path.join("summary.json")).unwrap();
        let folder = Self {
            path: path.into(),
            summary: serde_json::from_str(&summary).unwrap(),
            rows: read_rows(path),
        };
        let sensors = folder.summary["sensors"].as_array().unwrap().len();
        assert_eq!(folder.rows.len() as u64, folder.count("slots") * sensors as u64);
        folder
    }

    /// A figure of the summary, by its keys with dots between, such as `sensors.0.cells_sent`.
    #[track_caller]
    pub fn number(&self, key: &str) -> f64 {
        let value = self.summary.pointer(&format!("/{}", key.replace('.', "/")));
        value.and_then(Value::as_f64).unwrap_or_else(|| panic!("the summary has no number {key}"))
    }

    #[track_caller]
    pub fn count(&self, key: &str) -> u64 {
        self.number(key) as u64
    }

    pub fn rows_of<'a>(&'a self, sensor: &'a str) -> impl Iterator<Item = &'a Row> + Clone {
        self.rows.iter().filter(move |row| row.sensor == sensor)
    }
}

pub fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0), |(sum, count), value| (sum + value, count + 1));
    assert!(count > 0, "the mean of nothing");
    sum / f64::from(count)
}
