//! Commands and keys, with the controller and its nodes in separate processes.

use std::net::UdpSocket;
use std::os::unix::fs::PermissionsExt;
use std::time::Duration;

use serde_json::Value;

use crate::common::{Bench, Folder, Process, eventually, in_repository, read_rows};

/// The application of one sensor, at both ends of its commands.
struct Application {
    port: u16,
    socket: UdpSocket,
}

impl Application {
    fn new() -> Self {
        let free = || UdpSocket::bind("127.0.0.1:0").unwrap();
        let (port, socket) = (free().local_addr().unwrap().port(), free());
        socket.set_read_timeout(Some(Duration::from_millis(100))).unwrap();
        Self { port, socket }
    }

    fn keys(&self) -> String {
        format!(
            "command = {{ listen = {}, forward = {} }}",
            self.port,
            self.socket.local_addr().unwrap().port()
        )
    }

    fn give(&self, command: &[u8]) {
        self.socket.send_to(command, ("127.0.0.1", self.port)).unwrap();
    }

    fn take(&self) -> Option<(Value, Vec<u8>)> {
        let mut buffer = [0; 1000];
        let length = self.socket.recv(&mut buffer).ok()?;
        let (header, bytes) =
            buffer[..length].split_at(buffer.iter().position(|byte| *byte == b'\n')? + 1);
        Some((serde_json::from_slice(header).unwrap(), bytes.to_vec()))
    }

    /// Gives a command, and returns its age when it comes out.
    fn round_trip(&self, command: &[u8]) -> f64 {
        self.give(command);
        let (header, bytes) = eventually("a command", || self.take());
        assert_eq!(bytes, command);
        header["age_ms"].as_f64().unwrap()
    }
}

/// An air with a key, a node `far` and a local sensor `near`.
fn air_with(far: &Application, near: &Application) -> (Bench, Process) {
    let bench = Bench::new();
    bench.freshair(&["keygen", "lab.key"]).expect(0);
    let text = format!(
        "radio.device = 'air=air.sock'\nframe = {{ key_file = 'lab.key', cells = 16, rates = 'adaptive' }}\n\
         sensor = [{{ name = 'far', deadline_ms = 110, remote = true, {} }}, {{ name = 'near', deadline_ms = 110, {} }}]",
        far.keys(),
        near.keys()
    );
    bench.write("cell.toml", text);
    let air = bench.spawn(&["air", "cell.toml", "--socket", "air.sock", "--clock", "virtual"]);
    eventually("the socket", || bench.path("air.sock").exists().then_some(()));
    (bench, air)
}

fn node(bench: &Bench, more: &[&str]) -> Process {
    bench.spawn(&[&["node", "cell.toml", "--sensor", "far"], more].concat())
}

fn logged_slots(bench: &Bench, out: &str) -> usize {
    read_rows(&bench.path(out)).len() / 2
}

fn stop(bench: &Bench, out: &str, controller: Process) -> (Folder, String) {
    controller.signal("INT");
    let ended = controller.wait().expect(0);
    bench.freshair(&["audit", out]).expect(0);
    (Folder::open(&bench.path(out)), ended.stdout + &ended.stderr)
}

#[test]
fn each_command_comes_out_once_unchanged_and_is_counted_across_a_restart() {
    let (far, near) = (Application::new(), Application::new());
    let (bench, _air) = air_with(&far, &near);
    let _node = node(&bench, &[]);
    for out in ["first", "second"] {
        let controller =
            bench.spawn(&["run", "cell.toml", "--out", out, "--set", "frame.join_wait_ms=1e6"]);
        eventually("slot 0", || (logged_slots(&bench, out) > 0).then_some(()));
        let ages = [&far, &near].map(|application| {
            application.give(&[0; 17]);
            let mut ages: Vec<f64> = (0..11)
                .map(|length| application.round_trip(&vec![length; length.into()]))
                .collect();
            assert!(application.take().is_none());
            ages.sort_by(f64::total_cmp);
            ages
        });
        let seen = logged_slots(&bench, out);
        eventually("the last receipt", || (logged_slots(&bench, out) > seen + 100).then_some(()));
        let (run, said) = stop(&bench, out, controller);
        assert!(said.contains("commands") && run.count("rejected_cells") == 0, "{said}");
        assert_eq!(
            (run.count("measured.misses"), run.count("measured.covered_slots")),
            (0, run.count("slots"))
        );
        for (sensor, ages) in ages.iter().enumerate() {
            let figure = |key: &str| run.number(&format!("sensors.{sensor}.commands.{key}"));
            assert_eq!(
                ["given", "oversized", "sent", "arrived"].map(figure),
                [11.0, 1.0, 11.0, 11.0]
            );
            // On the virtual clock these are the air's times, and no wall time.
            assert!(ages[5] <= 25.0, "{ages:?}");
            assert!((figure("mean_age_ms") - ages.iter().sum::<f64>() / 11.0).abs() < 0.1);
            assert!((0.0..=2.5).contains(&(figure("peak_age_ms") - ages[10])));
        }
    }
}

#[test]
fn a_node_with_another_key_or_none_is_named_at_both_ends_and_the_right_one_joins() {
    let (far, near) = (Application::new(), Application::new());
    let (bench, _air) = air_with(&far, &near);
    bench.freshair(&["keygen", "other.key"]).expect(0);
    bench.write("keyless.toml", bench.read("cell.toml").replace("key_file = 'lab.key', ", ""));
    let controller =
        bench.spawn(&["run", "cell.toml", "--out", "out", "--set", "frame.join_wait_ms=0"]);
    eventually("slot 0", || (logged_slots(&bench, "out") > 0).then_some(()));
    far.give(b"open");
    let wrong = node(&bench, &["--slots", "40", "--set", "frame.key_file=other.key"]);
    assert!(wrong.wait().expect(0).says(&["tag does not hold"]).stdout.contains(" 0 bursts sent"));
    let none =
        bench.freshair(&["node", "keyless.toml", "--sensor", "far", "--slots", "40"]).expect(0);
    let none = none.says(&["`far` finds beacons, and can decode none", "frame.key_file"]);
    assert!(
        none.stdout.contains(" 0 bursts sent") && !none.stdout.contains("heard no beacon"),
        "{none:?}"
    );
    assert!(far.take().is_none());

    node(&bench, &["--slots", "100"]).wait().expect(0).says(&["has joined"]);
    assert_eq!(far.take().unwrap().1, b"open");
    let (run, said) = stop(&bench, "out", controller);
    assert!(
        said.contains("without the node of `far`")
            && said.contains("another config, cell_id or key"),
        "{said}"
    );
    assert!(run.rows_of("far").filter(|row| row.delivered > 0).count() > 40);
}

const KEYED: &str =
    "frame.key_file = 'lab.key'\nsensor = [{ name = 'a', deadline_ms = 90, remote = true }]";

#[test]
fn the_key_is_its_owner_s_alone_and_reaches_no_output() {
    let bench = Bench::new();
    bench.write("cell.toml", KEYED);
    bench.freshair(&["check", "cell.toml"]).expect(2).says(&["frame.key_file", "freshair keygen"]);
    bench.freshair(&["keygen", "lab.key"]).expect(0);
    let key = bench.read("lab.key");
    bench.freshair(&["keygen", "lab.key"]).expect(2).says(&["left as it is"]);
    assert_eq!(
        (
            bench.read("lab.key"),
            bench.path("lab.key").metadata().unwrap().permissions().mode() & 0o777
        ),
        (key.clone(), 0o600)
    );

    let args = [
        "-v",
        "run",
        "cell.toml",
        "--clock",
        "virtual",
        "--slots",
        "20",
        "--record",
        "--out",
        "out",
    ];
    let ended = bench.freshair(&args).expect(0);
    bench.freshair(&["report", "out", "--out", "out/report.html"]).expect(0);
    let digits = key.split_whitespace().last().unwrap();
    let files = std::fs::read_dir(bench.path("out"))
        .unwrap()
        .map(|file| std::fs::read(file.unwrap().path()).unwrap());
    for bytes in files.chain([(ended.stdout + &ended.stderr).into_bytes()]) {
        assert!(!String::from_utf8_lossy(&bytes).contains(digits));
    }

    bench.write("lab.key", key.replace(&digits[..2], "zz"));
    assert!(
        !bench
            .freshair(&["check", "cell.toml"])
            .expect(2)
            .says(&["damaged"])
            .stderr
            .contains(&digits[2..])
    );
    std::fs::remove_file(bench.path("lab.key")).unwrap();
    let replayed = bench.freshair(&["replay", "out", "--out", "replayed"]).expect(0);
    assert!(
        replayed.stdout.contains("640 cells") && replayed.stdout.contains("No tag was checked"),
        "{replayed:?}"
    );
}

#[test]
fn a_recording_of_an_earlier_run_is_no_more_than_a_jammer() {
    let bench = Bench::new();
    bench.write("cell.toml", KEYED);
    bench.write("lab.key", std::fs::read(in_repository("tests/formats/2/sample.key")).unwrap());
    bench.record(60, &[]);
    // The node's link is cut, so that whatever is delivered then can only be the recording's.
    let (cut, when) = (
        "sensor.a.channel.blocked_ms=[[200, 1400]]",
        "start_ms = 200, stop_ms = 1400, power_db = 20",
    );
    let played = format!("mock.jammer=[{{ recording = 'out/recording', {when} }}]");
    let replayed = bench.run_file("cell.toml", 200, &[cut, &played]);
    let jammed =
        bench.run_file("cell.toml", 200, &[cut, &format!("mock.jammer=[{{ duty = 1, {when} }}]")]);
    assert!(replayed.count("rejected_cells") > 0);
    assert!(replayed.rows.iter().all(|row| row.delivered == 0 || !(20..140).contains(&row.slot)));
    assert!(replayed.count("measured.misses") <= jammed.count("measured.misses") + 10);
}
