//! Bursts at full power: when they arrive, and how clean.

use std::ops::{ControlFlow, Range};

use freshair_radio::Complex32;
use freshair_radio::phy::{Demodulator, Modulator, Pilot};

use super::bench::{Bench, NOTHING_ARRIVES, Probe};
use crate::frame::{BEACON_START, Slot};
use crate::runtime::error::Halt;
use crate::runtime::source::Jitter;

const SECONDS: f64 = 2.0;
const FRAMES: (usize, usize) = (30, 200);
/// A converter's limit is rounded off by the filters behind it, so anything this near counts.
const CLIPPING_LEVEL: f32 = 0.95;

pub(super) struct Arrivals {
    pub(super) delay_samples: f64,
    pub(super) worst_error_samples: f64,
    pub(super) rms_error_samples: f64,
    /// As the modem estimates it from the pilots, with any noise that a burst brings along.
    pub(super) modem_snr: f64,
    pub(super) peaks: Peaks,
}

/// How near I and Q come to full scale.
#[derive(Default)]
pub(super) struct Peaks {
    pub(super) highest: f32,
    clipped: u64,
    samples: u64,
}

impl Peaks {
    fn hear(&mut self, samples: &[Complex32]) {
        for peak in samples.iter().map(|sample| sample.re.abs().max(sample.im.abs())) {
            self.highest = self.highest.max(peak);
            self.clipped += u64::from(peak >= CLIPPING_LEVEL);
        }
        self.samples += samples.len() as u64;
    }

    pub(super) fn clipped_share(&self) -> f64 {
        self.clipped as f64 / self.samples.max(1) as f64
    }
}

/// Each frame has one sensor's pilot, in the middle of the room behind the beacon.
struct Pilots {
    modulator: Modulator,
    demodulator: Demodulator,
    jitter: Jitter,
    /// The starts that the frame has room for.
    starts: Range<usize>,
    frames: usize,
    beacon_starts: Vec<f64>,
    errors: Vec<f64>,
    signal: f64,
    noise: f64,
    peaks: Peaks,
}

impl Probe for Pilots {
    fn fill(&mut self, _: Slot, frame: &mut [Complex32]) {
        let Range { start, end } = self.starts;
        let shifted =
            start.midpoint(end).saturating_add_signed(self.jitter.next_samples() as isize);
        self.modulator.modulate(&[], &mut frame[shifted.clamp(start, end - 1)..]);
    }

    fn hear(&mut self, _: Slot, beacon: &Pilot, samples: &[Complex32]) -> ControlFlow<()> {
        let Range { start, end } = self.starts;
        self.beacon_starts.push(beacon.start);
        self.peaks.hear(&samples[BEACON_START..start]);
        if let Some(pilot) = self.demodulator.find_pilot(samples, start - 8..end + 8) {
            self.errors.push(pilot.start - start.midpoint(end) as f64);
            self.signal += f64::from(pilot.effective_power);
            self.noise += f64::from(pilot.noise_power);
        }
        if self.beacon_starts.len() < self.frames {
            ControlFlow::Continue(())
        } else {
            ControlFlow::Break(())
        }
    }
}

pub(super) fn measure(bench: &mut Bench) -> Result<Arrivals, Halt> {
    let (modulator, demodulator) = bench.modem(0);
    let mut pilots = Pilots {
        modulator,
        demodulator,
        jitter: Jitter::new(bench.config, 0),
        starts: bench.after_beacon()..bench.frame.len() - bench.layout.pilot_samples(),
        frames: bench.slots_in(SECONDS).clamp(FRAMES.0, FRAMES.1),
        beacon_starts: Vec::new(),
        errors: Vec::new(),
        signal: 0.0,
        noise: 0.0,
        peaks: Peaks::default(),
    };
    bench.exchange(&mut pilots)?;
    let Pilots { mut beacon_starts, errors, signal, noise, peaks, frames, .. } = pilots;
    if 2 * errors.len() < frames {
        return Err(Halt::Fault(NOTHING_ARRIVES.into()));
    }
    beacon_starts.sort_by(f64::total_cmp);
    let squares: f64 = errors.iter().map(|error| error * error).sum();
    Ok(Arrivals {
        delay_samples: bench.advance_samples as f64 + beacon_starts[frames / 2]
            - BEACON_START as f64,
        worst_error_samples: errors.iter().map(|error| error.abs().round()).fold(0.0, f64::max),
        rms_error_samples: (squares / errors.len() as f64).sqrt(),
        modem_snr: signal / noise,
        peaks,
    })
}
