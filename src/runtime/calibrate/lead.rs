//! How late a frame may be handed over, and how late the host can be.

use std::time::Instant;

use freshair_radio::phy::{Demodulator, Modulator};

use super::bench::{Bench, NOTHING_ARRIVES};
use super::rounded;
use crate::config::calibration::{Host, Percentiles};
use crate::frame::Slot;
use crate::runtime::error::Halt;

/// A lead is long enough for the radio if no more than 2 of 8 frames are late. The host's rare
/// stalls must not steer the search; they are measured apart.
const SEARCH: Trial = Trial { frames: 8, may_be_late: 2 };
/// The lead that is advised must pass this.
const PROOF: Trial = Trial { frames: 100, may_be_late: 1 };
const RESOLUTION_S: f64 = 20e-6;
/// How long the packets' arrivals are timed.
const WAKE_S: f64 = 3.0;
/// No lead beyond this is tried. The transmitter refuses what is a second ahead.
const LONGEST_LEAD_S: f64 = 0.8;

#[derive(Clone, Copy)]
struct Trial {
    frames: u32,
    may_be_late: u32,
}

/// Sends lone frames at a chosen lead. Each starts with a beacon and ends with a pilot, because a
/// device drops only the packets that are late.
struct Prober<'a, 'b> {
    bench: &'a mut Bench<'b>,
    modulator: Modulator,
    demodulator: Demodulator,
    submit_ms: Vec<f64>,
}

impl<'a, 'b> Prober<'a, 'b> {
    fn new(bench: &'a mut Bench<'b>) -> Self {
        let (modulator, demodulator) = bench.modem(0);
        Self { bench, modulator, demodulator, submit_ms: Vec::new() }
    }

    /// Whether a frame that is submitted `lead` samples before its time comes back whole.
    fn arrives(&mut self, lead: i64) -> Result<bool, Halt> {
        let bench = &mut *self.bench;
        let last = bench.frame.len() - bench.layout.pilot_samples();
        bench.start_frame(Slot(0));
        self.modulator.modulate(&[], &mut bench.frame[last..]);
        catch_up(bench)?;
        let (time, began) = (bench.radio.clock.now().0 + lead, Instant::now());
        if !bench.send(time)? {
            return Ok(false);
        }
        self.submit_ms.push(began.elapsed().as_secs_f64() * 1e3);
        bench.skip_to(time)?;
        bench.receive(bench.samples.len())?;
        let end = self.demodulator.find_pilot(&bench.samples, last - 16..last + 16);
        Ok(end.is_some() && bench.find_beacon().is_some())
    }

    /// The number of late frames, if `lead` passes `trial`.
    fn passes(&mut self, lead: i64, trial: Trial) -> Result<Option<u32>, Halt> {
        let mut late = 0;
        for _ in 0..trial.frames {
            late += u32::from(!self.arrives(lead)?);
            if late > trial.may_be_late {
                return Ok(None);
            }
        }
        Ok(Some(late))
    }

    /// The first lead, from `lead` up, that passes `trial`, and its late frames.
    fn raise(&mut self, mut lead: i64, trial: Trial) -> Result<(i64, u32), Halt> {
        loop {
            if let Some(late) = self.passes(lead, trial)? {
                return Ok((lead, late));
            }
            lead += lead / 2 + 1;
            if lead > self.bench.samples_in(LONGEST_LEAD_S) {
                return Err(Halt::Fault(NOTHING_ARRIVES.into()));
            }
        }
    }
}

/// Reads to the end of the next packet. Returns how long ago that was.
fn next_packet(bench: &mut Bench) -> Result<i64, Halt> {
    let packet = bench.radio.info.packet_samples as i64;
    bench.skip_to((bench.position / packet + 1) * packet)?;
    Ok(bench.radio.clock.now().0 - bench.position)
}

/// Reads what has piled up, and on to the end of a packet.
fn catch_up(bench: &mut Bench) -> Result<(), Halt> {
    bench.skip_to(bench.radio.clock.now().0)?;
    next_packet(bench).map(drop)
}

/// The shortest lead, in samples, at which frames usually arrive.
pub(super) fn shortest(bench: &mut Bench) -> Result<i64, Halt> {
    let resolution = bench.samples_in(RESOLUTION_S);
    let mut prober = Prober::new(bench);
    let (mut enough, _) = prober.raise(8 * resolution, SEARCH)?;
    let mut too_short = 0;
    while enough - too_short > resolution.max(enough / 20) {
        let lead = enough.midpoint(too_short);
        match prober.passes(lead, SEARCH)? {
            Some(_) => enough = lead,
            None => too_short = lead,
        }
    }
    Ok(enough)
}

/// Times the host, adds its tail to the `shortest` lead, and tries the result.
pub(super) fn measure_host(bench: &mut Bench, shortest: i64) -> Result<Host, Halt> {
    let layout = bench.layout;
    catch_up(bench)?;
    let (end, mut wake_ms) = (bench.position + bench.samples_in(WAKE_S), Vec::new());
    while bench.position < end {
        wake_ms.push(layout.milliseconds(next_packet(bench)?));
    }
    let wake_ms = percentiles(wake_ms);
    // The threads that carry a frame to the device are woken no more promptly than this one.
    let lead = shortest + bench.samples_in(wake_ms.p999 / 1e3);
    let mut prober = Prober::new(bench);
    let (lead, frames_late) = prober.raise(lead, PROOF)?;
    let submit_ms = percentiles(prober.submit_ms);
    let packet_ms = layout.milliseconds(bench.radio.info.packet_samples as i64);
    Ok(Host {
        lead_ms: rounded(layout.milliseconds(lead)),
        frames_tried: PROOF.frames,
        frames_late,
        // A slot that ends just after a packet has begun waits for all of it.
        receive_latency_ms: rounded(packet_ms + wake_ms.p999),
        wake_ms,
        submit_ms,
    })
}

fn percentiles(mut values: Vec<f64>) -> Percentiles {
    values.sort_by(f64::total_cmp);
    let at = |share: f64| {
        let rank = (share * values.len() as f64).ceil() as usize;
        values.get(rank.saturating_sub(1)).map_or(0.0, |value| rounded(*value))
    };
    Percentiles { count: values.len(), p50: at(0.5), p99: at(0.99), p999: at(0.999), max: at(1.0) }
}
