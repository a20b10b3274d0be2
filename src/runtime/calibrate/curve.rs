//! The cell-loss curve: known cells, sent ever louder through the radio's own noise.

use std::ops::ControlFlow;

use freshair_radio::Complex32;
use freshair_radio::phy::{Demodulator, Modulator, Pilot};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::bench::{Bench, Probe};
use super::decibels;
use crate::config::calibration::Curve;
use crate::frame::{Layout, Slot};
use crate::runtime::error::Halt;

const LOWEST_DB: f64 = -2.0;
/// Steps are fine where cells are being lost, and coarse once this many points in a row lost none.
const STEPS_DB: (f64, f64) = (0.5, 12.0);
const CLEAN_POINTS: usize = 3;
/// Nor are they fine far above the modem's waterfall, where only interference loses cells.
const FINE_UNTIL_DB: f64 = 12.0;
/// A point has this many cells; or, where a frame holds few, this many frames.
const POINT_CELLS: u64 = 1000;
const POINT_FRAMES: u64 = 100;
/// As in the built-in curve.
const BURST_CELLS: usize = 4;
/// Some point must deliver this share of its cells.
const USABLE: f64 = 0.9;

struct Point {
    modulator: Modulator,
    demodulator: Demodulator,
    amplitude: f32,
    starts: Vec<usize>,
    burst_cells: usize,
    bytes: Vec<u8>,
    frames: u64,
    sent: u64,
    delivered: u64,
    signal: f64,
    noise: f64,
}

impl Point {
    fn new(bench: &Bench, amplitude: f64) -> Self {
        let (layout, guard) = (bench.layout, Layout::guard_needed(0.0));
        let burst_cells = BURST_CELLS.min(layout.cells);
        let length = layout.format.burst_samples(burst_cells);
        let starts = bench.after_beacon() + guard..=bench.frame.len() - length;
        let (modulator, demodulator) = bench.modem(burst_cells);
        Self {
            modulator,
            demodulator,
            amplitude: amplitude as f32,
            starts: starts.step_by(length + guard).collect(),
            burst_cells,
            bytes: vec![0; burst_cells * layout.format.bytes()],
            frames: 0,
            sent: 0,
            delivered: 0,
            signal: 0.0,
            noise: 0.0,
        }
    }
}

fn contents_of(slot: Slot) -> Xoshiro256PlusPlus {
    Xoshiro256PlusPlus::seed_from_u64(slot.0 as u64)
}

impl Probe for Point {
    fn fill(&mut self, slot: Slot, frame: &mut [Complex32]) {
        let mut contents = contents_of(slot);
        for &start in &self.starts {
            contents.fill(&mut self.bytes[..]);
            let length = self.modulator.modulate(&self.bytes, &mut frame[start..]);
            frame[start..][..length].iter_mut().for_each(|sample| *sample *= self.amplitude);
        }
    }

    fn hear(&mut self, slot: Slot, _: &Pilot, samples: &[Complex32]) -> ControlFlow<()> {
        let (mut contents, cell_bytes) = (contents_of(slot), self.bytes.len() / self.burst_cells);
        for &start in &self.starts {
            contents.fill(&mut self.bytes[..]);
            self.sent += self.burst_cells as u64;
            let Some(pilot) = self.demodulator.find_pilot(samples, start - 32..start + 32) else {
                continue;
            };
            self.signal += f64::from(pilot.effective_power);
            self.noise += f64::from(pilot.noise_power);
            self.demodulator.queue(samples, &pilot, self.burst_cells);
            self.demodulator.decode(|position, cell| {
                self.delivered += u64::from(cell == self.bytes.chunks(cell_bytes).nth(position));
            });
        }
        self.frames += 1;
        if self.sent < POINT_CELLS && self.frames < POINT_FRAMES {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}

/// `full_snr` is that of a burst at full power. Each point is filed under the SNR that the modem
/// estimated, since that is all a run knows.
pub(super) fn measure(bench: &mut Bench, full_snr: f64) -> Result<Curve, Halt> {
    let full_db = 10.0 * full_snr.log10();
    let (mut curve, mut snr_db, mut clean) = (Curve::default(), LOWEST_DB, 0);
    loop {
        let mut point = Point::new(bench, 10_f64.powf((snr_db - full_db).min(0.0) / 20.0));
        bench.exchange(&mut point)?;
        if point.noise > 0.0 {
            curve.snr_db.push(decibels(point.signal / point.noise));
            curve.sent.push(point.sent);
            curve.lost.push(point.sent - point.delivered);
        }
        if snr_db >= full_db {
            break;
        }
        clean = if point.delivered == point.sent { clean + 1 } else { 0 };
        let fine = clean < CLEAN_POINTS && snr_db < FINE_UNTIL_DB;
        snr_db += if fine { STEPS_DB.0 } else { STEPS_DB.1 };
    }
    if curve.snr_db.is_empty() || curve.fit().snr_db_for(USABLE).is_none() {
        return Err(Halt::Fault(format!(
            "cells are lost even at full power, where the loopback gives {full_db:.1} dB. If that \
             is under 10 dB, raise radio.tx_gain_db, or check the cable and the antenna ports. If \
             not, the receiver is overdriven or something interferes: lower radio.rx_gain_db, or \
             try another radio.frequency"
        )));
    }
    Ok(curve)
}
