//! The threads: what they ask of the system, and what a panic or a silent radio leaves.

use freshair::scheduler::{Policy, Situation};
use freshair::{Clock, Config, Run, Stopped};

use crate::cell;
use crate::common::{Bench, Folder};

/// Panics at its decision of this number.
struct Bomb(u32);

impl Policy for Bomb {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        self.0 -= 1;
        assert!(self.0 > 0, "the bomb went off");
        proposal.fill(0.25);
    }
}

#[test]
fn a_panic_ends_the_run_with_its_cause_and_a_complete_folder() {
    for clock in [Clock::Virtual, Clock::Real] {
        let (bench, config) = (Bench::new(), Config::from_toml(&cell("b200", "")).unwrap());
        let run = Run::new(config).policy(Bomb(20)).clock(clock).slots(1 << 20);
        let summary = run.out(bench.path("run")).execute().unwrap();
        assert_eq!(summary.stopped, Stopped::Fault);
        assert!(summary.errors[0].contains("the bomb went off"));
        let folder = Folder::open(&bench.path("run"));
        assert!(folder.count("slots") >= 17);
        // The mock USRP reports a burst that lacks its end mark as an underflow.
        assert_eq!(folder.count("radio.transmit.underflows"), 0);
    }
}

#[test]
fn the_threads_restart_a_transmitter_that_radiates_nothing() {
    let config = Config::from_toml(&cell("lime", "{ kind = 'dead-transmitter' }")).unwrap();
    let summary = Run::new(config).slots(5).execute().unwrap();
    // The warm-up cannot end without a beacon, and only a restart cures this fault.
    assert_eq!(summary.stopped, Stopped::Finished, "{:?}", summary.errors);
}

/// Each radio thread's name, scheduling policy, real-time priority and CPUs, as the kernel has them.
#[cfg(target_os = "linux")]
fn radio_threads() -> Vec<(String, [String; 3])> {
    let tasks = std::fs::read_dir("/proc/self/task").unwrap().flatten();
    let describe = |task: std::fs::DirEntry| {
        let read = |name| std::fs::read_to_string(task.path().join(name)).ok();
        let (stat, status) = (read("stat")?, read("status")?);
        let fields: Vec<&str> = stat.rsplit_once(") ")?.1.split(' ').collect();
        let cpus = status.lines().find_map(|line| line.strip_prefix("Cpus_allowed_list:"))?;
        Some((read("comm")?.trim().into(), [fields[38], fields[37], cpus.trim()].map(String::from)))
    };
    tasks.filter_map(describe).collect()
}

#[cfg(target_os = "linux")]
#[test]
fn what_is_reported_as_granted_is_what_the_kernel_has() {
    use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

    let allowed = rustix::thread::sched_getaffinity(None).unwrap();
    let cpu = (0..1024).rfind(|&cpu| allowed.is_set(cpu)).unwrap().to_string();
    let realtime = format!("realtime = {{ priority = 17, cpus = [{cpu}, {cpu}, 1023] }}\n");
    let config = Config::from_toml(&(realtime + &cell("ideal", ""))).unwrap();
    let (bench, stop) = (Bench::new(), std::sync::Arc::new(AtomicBool::new(false)));
    let run = Run::new(config).slots(1 << 20).out(bench.path("run")).stop_on(stop.clone());
    let running = std::thread::spawn(move || run.execute().unwrap());
    crate::common::eventually("a slot", || crate::common::read_rows(&bench.path("run")).pop());
    let threads = radio_threads();
    stop.store(true, Relaxed);
    running.join().unwrap();

    let report = Folder::open(&bench.path("run")).summary["realtime"].to_string();
    for name in ["receive", "control"] {
        assert!(report.contains(&format!("CPU {cpu} for the {name} thread: granted")), "{report}");
        assert!(threads.iter().any(|(one, [.., cpus])| one == name && *cpus == cpu));
        let is_fifo = threads.iter().any(|(one, has)| one == name && has[..2] == ["1", "17"]);
        let verdict = if is_fifo { "granted" } else { "refused" };
        assert!(
            report.contains(&format!("SCHED_FIFO 17 for the {name} thread: {verdict}")),
            "{report}"
        );
    }
    assert!(report.contains("CPU 1023 for the transmit thread: refused"), "{report}");
}
