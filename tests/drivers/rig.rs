//! A stand-in, the driver for it, and the shipped config that goes with them.

use std::cell::Cell;
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use crate::common::{Bench, Ended, Folder, Process, eventually, in_repository, read_rows};
use crate::sandbox::{unpacked, with_module};
use crate::stand_in::lime::{self, Lime, Model};
use crate::stand_in::n210::{self, N210};
use crate::stand_in::{Board, Fault, Truth};

const N210_DEVICE: &str = "type=usrp2,addr=127.0.0.1";
/// Clean links, and time enough for a busy host to send most frames.
pub const ROOMY: [&str; 3] =
    ["sensor.*.channel={ snr_db = 35 }", "sensor.*.deadline_ms=2000", "frame.compute_ms=40"];
/// It only keeps a failing test from hanging.
const PATIENCE: Duration = Duration::from_secs(30);

pub struct Rig {
    pub bench: Bench,
    pub device: String,
    pub delay_samples: i64,
    pub n210: Option<Arc<Mutex<N210>>>,
    pub lime: Option<Arc<Mutex<Lime>>>,
    pub server: Option<Process>,
    board: Arc<Mutex<dyn Board>>,
    pub config: &'static str,
    module: &'static str,
    runs: Cell<u32>,
}

impl Rig {
    fn new(board: Arc<Mutex<dyn Board>>, config: &'static str, module: &'static str) -> Self {
        Self {
            bench: Bench::new(),
            device: String::new(),
            delay_samples: 0,
            n210: None,
            lime: None,
            server: None,
            board,
            config,
            module,
            runs: Cell::new(0),
        }
    }

    pub fn uhd() -> Self {
        let board = n210::plug_in();
        Self {
            device: format!("driver=uhd,{N210_DEVICE}"),
            delay_samples: n210::DELAY_SAMPLES,
            n210: Some(board.clone()),
            ..Self::new(board, "n210", "uhd")
        }
    }

    fn limesuite(model: Model, config: &'static str) -> Self {
        let board = lime::plug_in(model);
        Self {
            device: "driver=lime".into(),
            delay_samples: lime::DELAY_SAMPLES[0],
            lime: Some(board.clone()),
            ..Self::new(board, config, "LMS7")
        }
    }

    pub fn lime() -> Self {
        Self::limesuite(Model::Usb, "limesdr")
    }

    pub fn mini() -> Self {
        Self::limesuite(Model::Mini, "limesdr-mini")
    }

    /// SoapyRemote, in front of the N210.
    pub fn remote() -> Self {
        let rig = Self::uhd();
        let device =
            "driver=remote,remote=tcp://127.0.0.1:55132,remote:driver=uhd,remote:timeout=2000000";
        Self {
            device: format!("{device},remote:{N210_DEVICE}"),
            server: Some(start_server()),
            module: "remote",
            ..rig
        }
    }

    pub fn inflict(&self, fault: Fault) {
        self.board.lock().unwrap().inflict(fault);
    }

    pub fn truth(&self) -> Truth {
        *self.board.lock().unwrap().truth()
    }

    pub fn forget_cuts(&self) {
        self.board.lock().unwrap().truth().cut_bursts = 0;
    }

    /// Starts a program that can reach the stand-in through the driver.
    pub fn start(&self, command: &mut Command) -> Process {
        if self.lime.is_some() {
            command.env("LD_PRELOAD", unpacked("libusb-stand-in.so"));
        }
        self.bench.start(with_module(command, self.module))
    }

    pub fn freshair(&self, args: &[&str]) -> Process {
        self.start(Command::new(env!("CARGO_BIN_EXE_freshair")).args(args))
    }

    /// Starts a command on the shipped config, with each of `sets` as a `--set`.
    pub fn on_config(&self, command: &str, args: &[&str], sets: &[&str]) -> Process {
        let config = in_repository(&format!("configs/{}.toml", self.config));
        let device = format!("radio.device={}", self.device);
        let sets = sets.iter().flat_map(|set| ["--set", set]);
        let all = [command, &config, "--set", &device].into_iter().chain(args.iter().copied());
        self.freshair(&all.chain(sets).collect::<Vec<_>>())
    }

    /// Starts a run, which without `slots` goes on until it is stopped.
    pub fn start_run(&self, slots: Option<u64>, sets: &[&str]) -> Running<'_> {
        let out = format!("run{}", self.runs.replace(self.runs.get() + 1));
        let slots = slots.unwrap_or(1 << 20).to_string();
        let process = self.on_config("run", &["--out", &out, "--slots", &slots], sets);
        self.running(process, &out)
    }

    /// The run that `process` writes to the folder `out`.
    pub fn running(&self, process: Process, out: &str) -> Running<'_> {
        Running { rig: self, process, out: self.bench.path(out) }
    }

    /// A run on clean links that has begun to deliver cells.
    pub fn flowing(&self, sets: &[&str]) -> Running<'_> {
        let mut running = self.start_run(None, &[&ROOMY, sets].concat());
        running.await_cells();
        running
    }
}

pub struct Running<'a> {
    rig: &'a Rig,
    pub process: Process,
    out: PathBuf,
}

impl Running<'_> {
    /// Waits until cells arrive in slots that lie well after all that are on the disk now.
    #[track_caller]
    pub fn await_cells(&mut self) {
        let from = read_rows(&self.out).last().map_or(0, |row| row.slot + 80);
        let flows = eventually("cells", || {
            std::thread::sleep(Duration::from_millis(50));
            let rows = read_rows(&self.out);
            let fresh = rows.iter().filter(|row| row.slot >= from && row.delivered > 0).count();
            let ended = self.process.has_ended();
            (fresh >= 10 || ended).then_some(!ended)
        });
        assert!(flows, "the run has ended: {:?}", self.process.take().wait());
    }

    /// Waits for the run to end with this status. Its folder must be whole, and its log short.
    #[track_caller]
    pub fn ends(self, status: i32) -> (Ended, Folder) {
        let ended = await_end(self.process).expect(status);
        let logged = ended.stderr.lines().filter(|line| !line.starts_with("slot "));
        assert!(logged.count() < 100);
        self.rig.bench.freshair(&["audit".as_ref(), self.out.as_os_str()]).expect(0);
        let folder = Folder::open(&self.out);
        println!("{} {:?}", folder.summary["radio"], self.rig.truth());
        (ended, folder)
    }

    #[track_caller]
    pub fn interrupt(self) -> (Ended, Folder) {
        self.process.signal("INT");
        self.ends(0)
    }
}

#[track_caller]
pub fn await_end(mut process: Process) -> Ended {
    let began = Instant::now();
    while !process.has_ended() && began.elapsed() < PATIENCE {
        std::thread::sleep(Duration::from_millis(10));
    }
    if !process.has_ended() {
        process.signal("KILL");
    }
    let ended = process.wait();
    println!("{}It ended after {:.1?}.", ended.stderr, began.elapsed());
    ended
}

/// Debian's server exits without Avahi, so it gets one, on a bus of the sandbox's own.
fn start_server() -> Process {
    std::fs::create_dir("/run/dbus").unwrap();
    let bus = "<busconfig><listen>unix:path=/run/dbus/system_bus_socket</listen><auth>EXTERNAL</auth>\
        <policy context='default'><allow own='*'/><allow send_destination='*'/>\
        <allow receive_sender='*'/></policy></busconfig>";
    let files = [
        ("bus.conf", bus),
        ("avahi.conf", "[server]\nuse-ipv6=no\n"),
        ("passwd", "root:x:0:0::/:\navahi:x:0:0::/:\n"),
        ("group", "root:x:0:\navahi:x:0:\n"),
    ];
    for (name, text) in files {
        std::fs::write(format!("/run/{name}"), text).unwrap();
    }
    // Avahi insists on a user of its name.
    for name in ["passwd", "group"] {
        let paths = [format!("/run/{name}"), format!("/etc/{name}")];
        assert!(Command::new("mount").arg("--bind").args(paths).status().unwrap().success());
    }
    let start = |program: &str, args: &str, ready: &str| {
        let log = std::fs::File::create("/run/started").unwrap();
        let mut command = Command::new(unpacked(program));
        with_module(&mut command, "uhd").args(args.split(' ')).stdin(Stdio::null());
        command.stdout(log.try_clone().unwrap()).stderr(log);
        let mut process = Process::from(command.spawn().unwrap());
        eventually(program, || {
            let said = std::fs::read_to_string("/run/started").unwrap();
            assert!(!process.has_ended(), "{said}");
            said.contains(ready).then_some(())
        });
        std::fs::remove_file("/run/started").unwrap();
        process
    };
    // These end with the sandbox.
    std::mem::forget([
        start("usr/bin/dbus-daemon", "--config-file=/run/bus.conf --print-address", "unix:"),
        start(
            "usr/sbin/avahi-daemon",
            "--file=/run/avahi.conf --no-drop-root --no-chroot --no-rlimits",
            "startup complete",
        ),
    ]);
    start("usr/bin/SoapySDRServer", "--bind=127.0.0.1:55132", "Press Ctrl+C")
}
