//! The cell-loss curve of each rate: known cells, sent ever louder through the radio's own noise.

use std::ops::ControlFlow;

use freshair_radio::Complex32;
use freshair_radio::phy::{Demodulator, Modulator, Pilot, Rate};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use super::bench::{Bench, Probe};
use super::decibels;
use crate::config::calibration::{Curve, RateCurve};
use crate::frame::{Layout, Slot};
use crate::runtime::error::Halt;

/// A curve starts this far under the SNR at which the modem alone delivers half of its cells.
const START_UNDER_DB: f64 = 2.0;
/// Steps are fine where cells are being lost, and coarse once this many points in a row lost none.
const STEPS_DB: (f64, f64) = (0.5, 12.0);
const CLEAN_POINTS: usize = 3;
/// Nor are they fine this far above the start, where only interference and distortion lose cells.
const FINE_FOR_DB: f64 = 12.0;
/// A point has this many cells; or, where a frame holds few, this many frames.
const POINT_CELLS: u64 = 1000;
const POINT_FRAMES: u64 = 25;
/// As in the built-in curve.
const BURST_PLACES: usize = 4;
/// Some point must deliver this share of its cells.
const USABLE: f64 = 0.9;
/// The radio carries a rate at which it delivers this share at full power.
const CARRIED: f64 = 0.99;

struct Point {
    modulator: Modulator,
    demodulator: Demodulator,
    rate: Rate,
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
    fn new(bench: &Bench, rate: Rate, amplitude: f64) -> Self {
        let (layout, guard) = (bench.layout, Layout::guard_needed(0.0));
        let burst_cells = rate.cells_in(BURST_PLACES.min(layout.cells)).max(1);
        let length = layout.format.burst_samples(rate.places_for(burst_cells));
        let starts = bench.after_beacon() + guard..=bench.frame.len() - length;
        let (modulator, demodulator) = bench.modem(burst_cells);
        Self {
            modulator,
            demodulator,
            rate,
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
            let length =
                self.modulator.modulate_at(self.rate, &self.bytes, &mut [&mut frame[start..]]);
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
            self.signal += f64::from(pilot.effective_power_at(self.rate));
            self.noise += f64::from(pilot.noise_power);
            self.demodulator.queue_at(&[samples], &pilot, self.rate, self.burst_cells);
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

/// A rate that the frame does not use is tried at full power only.
fn is_used(bench: &Bench, rate: Rate) -> bool {
    rate == Rate::BASE || bench.layout.graded
}

/// Each point is filed under the SNR that the modem estimated, since that is all a run knows. Also
/// returns the share delivered at full power, which is `full_db`.
fn sweep(bench: &mut Bench, rate: Rate, full_db: f64) -> Result<(Curve, f64), Halt> {
    let middle_db = bench.config.network.ladder[rate].snr_db_for(0.5).unwrap_or(0.0);
    let start_db =
        if is_used(bench, rate) { (middle_db - START_UNDER_DB).floor() } else { full_db };
    let (mut curve, mut snr_db, mut clean) = (Curve::default(), start_db, 0);
    loop {
        let mut point = Point::new(bench, rate, 10_f64.powf((snr_db - full_db).min(0.0) / 20.0));
        bench.exchange(&mut point)?;
        if point.noise > 0.0 {
            curve.snr_db.push(decibels(point.signal / point.noise).max(Curve::LEAST_DB));
            curve.sent.push(point.sent);
            curve.lost.push(point.sent - point.delivered);
        }
        if snr_db >= full_db {
            return Ok((curve, point.delivered as f64 / point.sent.max(1) as f64));
        }
        clean = if point.delivered == point.sent { clean + 1 } else { 0 };
        snr_db += match clean < CLEAN_POINTS && snr_db < start_db + FINE_FOR_DB {
            true => STEPS_DB.0,
            // What would lose a slow rate's cells further up shows at the base rate.
            false if rate < Rate::BASE => f64::INFINITY,
            false => STEPS_DB.1,
        };
    }
}

/// The base rate's curve, those of the others that the frame uses, and the highest rate that the radio
/// carries. `full_snr` is that of a burst at full power.
pub(super) fn measure(
    bench: &mut Bench,
    full_snr: f64,
) -> Result<(Curve, Vec<RateCurve>, Rate), Halt> {
    let full_db = 10.0 * full_snr.log10();
    let (curve, _) = sweep(bench, Rate::BASE, full_db)?;
    if curve.snr_db.is_empty() || curve.fit().snr_db_for(USABLE).is_none() {
        return Err(Halt::Fault(format!(
            "cells are lost even at full power, where the loopback gives {full_db:.1} dB. If that \
             is under 10 dB, raise radio.tx_gain_db, or check the cable and the antenna ports. If \
             not, the receiver is overdriven or something interferes: lower radio.rx_gain_db, or \
             try another radio.frequency"
        )));
    }
    let (mut others, mut highest, places) = (Vec::new(), Rate::BASE, bench.layout.cells);
    for rate in
        Rate::ALL.into_iter().filter(|&rate| rate != Rate::BASE && rate.cells_in(places) > 0)
    {
        let (curve, at_full_power) = sweep(bench, rate, full_db)?;
        if rate.index() == highest.index() + 1 && at_full_power >= CARRIED {
            highest = rate;
        }
        if is_used(bench, rate) && !curve.snr_db.is_empty() {
            others.push(RateCurve { rate: rate.value(), curve });
        }
    }
    Ok((curve, others, highest))
}
