//! Whole slots on the virtual clock: the time per slot, the control step, speed and memory.
//!
//! The stages are timed by the wall clock on one thread, which is at least their CPU time.

use std::process::{Command, Stdio};
use std::time::Duration;

use freshair::{Clock, Config, Run, Summary};

use crate::Outcome;
use crate::timing::{Percentiles, timed};

const STEADY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/cells/steady.toml");
const ONE_MILLISECOND: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/configs/one-millisecond.toml");

fn run_for(config: Config, slots: u64) -> Outcome<Summary> {
    Ok(Run::new(config).clock(Clock::Virtual).slots(slots).execute()?)
}

fn print_stage(label: &str, summary: &Summary, stage: &str) {
    let times = summary.timing.stages[stage];
    let times = Percentiles {
        p50: times.p50_us,
        p99: times.p99_us,
        p999: times.p999_us,
        max: times.max_us,
    };
    println!("{label:<44}{times}");
}

/// Fading links at a load of about a half. With `coupled`, each also carries three others.
fn crowd(sensors: usize, update_cells: usize, coupled: bool) -> Outcome<Config> {
    let deadline_ms = 10 * (sensors * update_cells / 16).max(8);
    let table = |index: usize| {
        let others =
            (1..4).filter(|_| coupled).map(|step| format!("s{}", (index + 7 * step) % sensors));
        format!(
            "[[sensor]]\nname = 's{index}'\ndeadline_ms = {}\nupdate_cells = {update_cells}\nrefreshes = {:?}\n\
             channel = {{ snr_db = 17, rician_k = 6, doppler_hz = 3 }}\n",
            deadline_ms + 10 * (index % 8),
            others.collect::<Vec<_>>()
        )
    };
    let tables: String = (0..sensors).map(table).collect();
    Ok(Config::from_toml(&format!(
        "[radio]\nsample_rate = {}\n{tables}",
        60_000 * sensors + 2_000_000
    ))?)
}

pub fn run() -> Outcome {
    println!("{:<44}{}", "1 ms slots at 20 MS/s, µs", Percentiles::HEADER);
    let summary = run_for(Config::load(ONE_MILLISECOND)?, 20_000)?;
    for stage in ["decode", "control", "modulate", "compute"] {
        print_stage(stage, &summary, stage);
    }

    println!("\n{:<44}{}", "Control step, estimate to grant, µs", Percentiles::HEADER);
    for sensors in [64, 256] {
        for (update_cells, coupled) in [(1, false), (32, false), (4, true)] {
            let summary = run_for(crowd(sensors, update_cells, coupled)?, 1500)?;
            let kind = if coupled { "coupled" } else { "independent" };
            let label = format!(
                "N = {sensors}, M = {update_cells}, {kind}, {} rescues",
                summary.model.solver_rescues
            );
            print_stage(&label, &summary, "control");
        }
    }

    println!("\nThe steady cell as a process, with its run folder");
    for slots in [20_000, 200_000] {
        let (peak_mb, microseconds) = timed(|| peak_memory_mb(slots));
        let speed = slots as f64 * 10_000.0 / microseconds;
        println!("{slots:>7} slots: {speed:.1} times real time, peak memory {:.1} MB", peak_mb?);
    }
    Ok(())
}

/// Runs the program, and watches its resident set's high-water mark. NaN where there is no /proc.
fn peak_memory_mb(slots: u64) -> Outcome<f64> {
    let folder = tempfile::tempdir()?;
    let mut command = Command::new(env!("CARGO_BIN_EXE_freshair"));
    command
        .args(["run", STEADY, "--clock", "virtual", "--slots", &slots.to_string(), "--out"])
        .arg(folder.path());
    let mut child = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn()?;
    let mut peak_kb = f64::NAN;
    while child.try_wait()?.is_none() {
        let status =
            std::fs::read_to_string(format!("/proc/{}/status", child.id())).unwrap_or_default();
        let mark = status
            .lines()
            .find_map(|line| line.strip_prefix("VmHWM:")?.split_whitespace().next()?.parse().ok());
        peak_kb = mark.unwrap_or(peak_kb);
        std::thread::sleep(Duration::from_millis(10));
    }
    if !child.wait()?.success() {
        return Err("the run failed".into());
    }
    Ok(peak_kb / 1e3)
}
