//! A second radio on the air, which no fault touches. It says what the controller really sent, and when.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use freshair_radio::Complex32;
use freshair_radio::device::{self, ClockKind, Settings};
use freshair_radio::mock::{Air, AirSpec, ChannelSpec};
use freshair_radio::phy::{CellFormat, Demodulator, PILOT_SAMPLES, Preamble};
use serde_json::Value;

use crate::DEVICE;
use crate::common::{Bench, Ended, Folder, Row, eventually};

/// The default frame, and the four sensors of `common::STEADY`.
const SLOT: usize = 25_000;
const CELLS: usize = 32;
const CELL_BYTES: usize = 9 + 16;
const CELL_ID: u32 = 1;
const SENSORS: usize = 4;
/// Half of the least guard time: a burst that is no further off stays in its own window.
const TOLERANCE: f64 = 16.0;

/// Runs `config` on a hosted air. Returns how it ended, its folder, and all that the witness heard.
pub fn run(bench: &Bench, config: &str, slots: u64) -> (Ended, Folder, Vec<Complex32>) {
    let (mut spec, mut link) = (AirSpec::new(2.5e6), ChannelSpec::default());
    link.snr_db = 46.0;
    (spec.clock, spec.links) = (ClockKind::Virtual, vec![("witness".into(), link)]);
    // However busy the host is, time must wait for both radios.
    spec.patience = std::time::Duration::from_secs(120);
    let (air, stop) = (Air::new(spec), Arc::new(AtomicBool::new(false)));
    let mut settings = Settings::new("mock", 2.5e6);
    (settings.node, settings.air) = (Some("witness".into()), Some(air.clone()));
    settings.stop = Arc::clone(&stop);
    let mut radio = device::open(&settings).unwrap();

    let (socket, host_stop) = (bench.path("air.sock"), Arc::clone(&stop));
    let host = std::thread::spawn(move || air.host(&socket, &host_stop).unwrap());
    let witness = std::thread::spawn(move || {
        let (mut heard, mut buffer) = (Vec::new(), [Complex32::ZERO; 1000]);
        while let Ok(reception) = radio.receiver.receive(&mut buffer) {
            assert_eq!(reception.lost_samples, 0);
            heard.extend(buffer);
        }
        heard
    });
    eventually("the air", || bench.path("air.sock").exists().then_some(()));
    bench.write("cell.toml", config);
    let driver = if DEVICE == "mock" { String::new() } else { format!("{DEVICE},") };
    let (ended, out) =
        bench.try_run("cell.toml", slots, &[&format!("radio.device={driver}air=air.sock")]);
    stop.store(true, Relaxed);
    host.join().unwrap();
    (ended, Folder::open(&out), witness.join().unwrap())
}

struct Burst {
    start: f64,
    /// The sender and the sample time of each cell whose CRC held.
    cells: Vec<(usize, u32)>,
}

fn format() -> CellFormat {
    CellFormat::new(CELL_BYTES).unwrap()
}

fn bursts_in(heard: &[Complex32]) -> Vec<Burst> {
    let mut receiver = Demodulator::new(format(), Preamble::Sensor, CELL_ID, CELLS);
    let (mut pilots, mut from) = (Vec::new(), 0);
    while let Some(pilot) = receiver.find_pilot(heard, from..heard.len()) {
        from = pilot.start as usize + PILOT_SAMPLES;
        pilots.push(pilot);
    }
    let ends = pilots.iter().skip(1).map(|next| next.start).chain([heard.len() as f64]);
    let bursts = pilots.iter().zip(ends).map(|(pilot, end)| {
        let room =
            ((end - pilot.start) as usize).saturating_sub(PILOT_SAMPLES) / format().samples();
        let mut cells = Vec::new();
        receiver.queue(heard, pilot, room.min(CELLS));
        receiver.decode(|_, cell| {
            cells.extend(cell.map(|cell| {
                let sensor = usize::from(cell[0] & 0x0f) << 6 | usize::from(cell[1] >> 2);
                (sensor, u32::from_be_bytes(cell[5..9].try_into().unwrap()))
            }));
        });
        Burst { start: pilot.start, cells }
    });
    bursts.collect()
}

/// Where each sensor's window starts, counted from the end of the slot's beacon.
fn windows(slot: &[Row]) -> impl Iterator<Item = f64> {
    let jitter = slot[0].epsilon * (CELLS * format().samples()) as f64 / (SENSORS as f64).sqrt();
    let guard = 32.0 + 2.0 * jitter.round();
    slot.iter().scan(0.0, move |end, row| {
        let start = *end + guard;
        *end = start + format().burst_samples(row.cells as usize) as f64;
        Some(start)
    })
}

/// Holds the log against the air: from slot 0 on, every burst lay in its sender's window, and every
/// cell that counts as delivered was sent, with the sample time that the log gives it.
#[track_caller]
pub fn confirm(run: &Folder, heard: &[Complex32]) {
    let bursts = bursts_in(heard);
    // The warm-up has only pilots, so the first cells on the air are slot 0's.
    let Some(first) = bursts.iter().find(|burst| !burst.cells.is_empty()) else {
        assert!(
            run.rows.iter().all(|row| row.delivered == 0),
            "cells were counted, and none was sent"
        );
        return;
    };
    let slots: Vec<&[Row]> = run.rows.chunks(SENSORS).collect();
    let (sensor, first_time) = first.cells[0];
    let origin = first.start - windows(slots[0]).nth(sensor).unwrap();
    let manifest: Value =
        serde_json::from_slice(&std::fs::read(run.path.join("manifest.json")).unwrap()).unwrap();
    let taken_ahead = (manifest["feedback_delay_slots"].as_i64().unwrap() - 1) * SLOT as i64;

    let mut sent = HashMap::new();
    for burst in bursts.iter().filter(|burst| burst.start >= origin) {
        let slot = (burst.start - origin) as usize / SLOT;
        // A run that stops on a fault has frames in flight that it never logs.
        let Some(rows) = slots.get(slot) else { break };
        let offset = burst.start - origin - (slot * SLOT) as f64;
        let owner = windows(rows).position(|start| (offset - start).abs() <= TOLERANCE);
        let owner = owner.unwrap_or_else(|| panic!("slot {slot}: a stray burst at {offset:.0}"));
        for &(sender, time) in &burst.cells {
            assert_eq!(sender, owner, "slot {slot}: a cell in another sensor's window");
            assert_eq!(time - first_time, (slot * SLOT) as u32, "slot {slot}: another slot's cell");
        }
        sent.insert((slot, owner), burst.cells.len() as u64);
    }
    for (index, row) in run.rows.iter().enumerate().filter(|(_, row)| row.delivered > 0) {
        let on_air = sent.get(&(index / SENSORS, index % SENSORS)).copied().unwrap_or(0);
        assert!(row.delivered <= on_air, "only {on_air} cells were on the air for {row:?}");
        assert_eq!(row.sample_time, Some(row.slot as i64 * SLOT as i64 - taken_ahead), "{row:?}");
    }
}
