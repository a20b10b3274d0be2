//! Counts a config's measured misses under freshair, static TDMA and the paper's algorithm alone,
//! beside those that no scheduler could avoid.
//!
//! `cargo run --release --example deadlines -- CONFIG SLOTS [KEY=VALUE]...`

use std::collections::VecDeque;
use std::error::Error;
use std::path::Path;

use freshair::{Clock, Config, Run, Summary};
use rayon::prelude::*;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

const SEEDS: [u64; 3] = [1, 2, 3];
const SCHEDULERS: [(&str, &[&str]); 3] = [
    ("freshair", &[]),
    ("static", &["scheduler.policy=static", "scheduler.shield=false", "scheduler.guard=false"]),
    ("paper", &["scheduler.guard=false", "scheduler.fallback=minimax"]),
];
/// The modem's loss curve, and the size in it of a cell with 16 bytes of payload.
const CURVE: &str = include_str!("../calibration/modem-loss.csv");
const CELL_BYTES: f64 = 25.0;

#[derive(serde::Deserialize)]
struct Row {
    slot: u64,
    snr_db: Option<f64>,
    measured_age_ms: f64,
}

/// The share of cells that arrive at the first measured SNR above `snr_db`: a generous figure.
fn success(curve: &[Vec<f64>], snr_db: f64) -> f64 {
    curve.iter().find(|point| point[2] >= snr_db).map_or(1.0, |point| 1.0 - point[4] / point[3])
}

/// Misses at which the link, given every cell of every slot since the deadline began to run, could
/// not have been expected to deliver one update. It assumes 16-byte cells and independent sensors.
fn unavoidable(folder: &Path, summary: &Summary) -> Outcome<u64> {
    let numbers =
        |line: &str| line.split(',').map(|field| field.parse().ok()).collect::<Option<Vec<f64>>>();
    let curve: Vec<Vec<f64>> =
        CURVE.lines().filter_map(numbers).filter(|row| row[0] == CELL_BYTES).collect();
    let manifest: serde_json::Value =
        serde_json::from_slice(&std::fs::read(folder.join("manifest.json"))?)?;
    let cells = manifest["cells"].as_f64().ok_or("no cells in the manifest")?;
    let mut windows = vec![VecDeque::new(); summary.sensors.len()];
    let mut count = 0;
    for (index, row) in
        csv::Reader::from_path(folder.join("slots.csv"))?.deserialize::<Row>().enumerate()
    {
        let (row, link) = (row?, index % windows.len());
        let (sensor, window) = (&summary.sensors[link], &mut windows[link]);
        window.push_back(cells * row.snr_db.map_or(0.0, |snr_db| success(&curve, snr_db)));
        if row.slot as i64 >= sensor.model_deadline_slots {
            window.pop_front();
        }
        let update = manifest["sensors"][link]["update_cells"]
            .as_f64()
            .ok_or("no update_cells in the manifest")?;
        count += u64::from(
            row.measured_age_ms > sensor.deadline_ms && window.iter().sum::<f64>() < update,
        );
    }
    Ok(count)
}

fn main() -> Outcome<()> {
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let [path, slots, changes @ ..] = arguments.as_slice() else {
        return Err("usage: deadlines CONFIG SLOTS [KEY=VALUE]...".into());
    };
    let slots: u64 = slots.parse()?;
    let base = changes.iter().try_fold(Config::load(path)?, |config, change| config.set(change))?;
    println!("scheduler    misses  of sensor-slots  unavoidable  mean age, ms  infeasible slots");
    for (name, changes) in SCHEDULERS {
        let config = changes.iter().try_fold(base.clone(), |config, change| config.set(change))?;
        let run = |&seed: &u64| -> Outcome<(Summary, u64)> {
            let folder = tempfile::tempdir()?;
            let summary = Run::new(config.clone())
                .clock(Clock::Virtual)
                .slots(slots)
                .seed(seed)
                .out(&folder)
                .execute()?;
            let unavoidable = unavoidable(folder.path(), &summary)?;
            Ok((summary, unavoidable))
        };
        let runs = SEEDS.par_iter().map(run).collect::<Outcome<Vec<_>>>()?;
        let sum = |figure: fn(&Summary) -> f64| runs.iter().map(|run| figure(&run.0)).sum::<f64>();
        let misses = sum(|run| run.measured.misses as f64);
        println!(
            "{name:<9} {misses:>9} {:>15.4}% {:>12} {:>13.1} {:>16.2}%",
            100.0 * misses / sum(|run| run.slots as f64 * run.sensors.len() as f64),
            runs.iter().map(|run| run.1).sum::<u64>(),
            sum(|run| run.measured.weighted_mean_age_ms) / SEEDS.len() as f64,
            100.0 * sum(|run| run.model.infeasible_slots as f64) / sum(|run| run.slots as f64),
        );
    }
    Ok(())
}
