//! A radio under measurement: frames go out, and come back through the loopback.

use std::collections::VecDeque;
use std::ops::ControlFlow;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use freshair_radio::device::{Radio, Reception, Submitted};
use freshair_radio::phy::{Demodulator, Modulator, Pilot, Preamble};
use freshair_radio::{Complex32, SampleTime};

use crate::config::Config;
use crate::controller::Loopback;
use crate::frame::{BEACON_START, BeaconReader, BeaconWriter, Layout, Slot};
use crate::runtime::error::Halt;
use crate::runtime::warm_up::{
    GAIN_BEACONS, LOSING_SAMPLES, NOISE_SAMPLES, SETTLING_S, Silence, restart_streams, unheard,
};

/// A lead that any working radio can keep, unless the config asks for more.
const AMPLE_LEAD_S: f64 = 0.05;
/// A measurement is given up when no frame has been of use for this long, and this many slots.
const PATIENCE: (f64, usize) = (5.0, 50);

pub(super) const NOTHING_ARRIVES: &str = "our frames no longer come back whole. Either the host is \
    too slow for this radio.sample_rate, or the radio loses samples, or the loopback is too weak or \
    has come loose. Try a lower rate, a longer frame.lead_ms, or a higher radio.tx_gain_db";

/// One measurement's part in an exchange of frames.
pub(super) trait Probe {
    /// Adds to a frame, which has its beacon and is otherwise zeros.
    fn fill(&mut self, slot: Slot, frame: &mut [Complex32]);
    /// Takes the slot of a frame that was sent and whose `beacon` came back. `Break` ends the exchange.
    fn hear(&mut self, slot: Slot, beacon: &Pilot, samples: &[Complex32]) -> ControlFlow<()>;
}

pub(super) struct Bench<'a> {
    pub(super) config: &'a Config,
    pub(super) layout: &'a Layout,
    pub(super) radio: Radio,
    /// The channel that is measured. The other sends nothing, and what it hears goes to `unused`.
    pub(super) antenna: usize,
    unused: Vec<Complex32>,
    stop: &'a AtomicBool,
    writer: BeaconWriter,
    reader: BeaconReader,
    /// The end of what has been received.
    pub(super) position: i64,
    /// How early frames are sent: the loopback's delay, once that is known.
    pub(super) advance_samples: i64,
    pub(super) frame: Vec<Complex32>,
    pub(super) samples: Vec<Complex32>,
    /// The slots in flight, and how early each was sent, if it was.
    in_flight: VecDeque<(Slot, Option<i64>)>,
}

impl<'a> Bench<'a> {
    pub(super) fn new(config: &'a Config, radio: Radio, stop: &'a AtomicBool) -> Self {
        let network = &config.network;
        Self {
            config,
            layout: &network.layout,
            radio,
            antenna: 0,
            unused: vec![Complex32::ZERO; network.layout.slot_samples],
            stop,
            writer: BeaconWriter::new(network),
            reader: BeaconReader::new(network),
            position: 0,
            advance_samples: 0,
            frame: vec![Complex32::ZERO; network.layout.usable_samples()],
            samples: vec![Complex32::ZERO; network.layout.slot_samples],
            in_flight: VecDeque::new(),
        }
    }

    pub(super) fn samples_in(&self, seconds: f64) -> i64 {
        (seconds * self.layout.sample_rate).ceil() as i64
    }

    pub(super) fn slots_in(&self, seconds: f64) -> usize {
        (self.samples_in(seconds) as usize).div_ceil(self.layout.slot_samples)
    }

    pub(super) fn ample_lead_samples(&self) -> i64 {
        let pipeline = &self.config.network.pipeline;
        let packets = 4 * self.radio.info.packet_samples;
        let planned = pipeline.lead_samples + pipeline.receive_samples + pipeline.compute_samples;
        self.samples_in(AMPLE_LEAD_S).max(planned.max(packets) as i64)
    }

    /// The first sample of a frame after its beacon.
    pub(super) fn after_beacon(&self) -> usize {
        BEACON_START + self.layout.beacon_samples
    }

    /// The two ends of a sensor's link, for bursts of up to `cells`.
    pub(super) fn modem(&self, cells: usize) -> (Modulator, Demodulator) {
        let (format, key) = (self.layout.format, self.config.network.identity.into());
        (
            Modulator::new(format, Preamble::Sensor, key),
            Demodulator::new(format, Preamble::Sensor, key, cells),
        )
    }

    /// Receives `count` samples, a slot's at the most, into the start of `samples`.
    pub(super) fn receive(&mut self, count: usize) -> Result<Reception, Halt> {
        if self.stop.load(Relaxed) {
            return Err(Halt::Interrupted);
        }
        self.position += count as i64;
        let mut buffers = [&mut self.unused[..count], &mut self.samples[..count]];
        Ok(self.radio.receiver.receive_on(&mut buffers[1 - self.antenna..])?)
    }

    pub(super) fn skip_to(&mut self, time: i64) -> Result<(), Halt> {
        while self.position < time {
            self.receive(self.samples.len().min((time - self.position) as usize))?;
        }
        Ok(())
    }

    /// Makes `frame` the beacon of `slot`, and zeros.
    pub(super) fn start_frame(&mut self, slot: Slot) {
        self.frame.fill(Complex32::ZERO);
        self.writer.modulate(slot, None, &mut [&mut self.frame[BEACON_START..]]);
    }

    /// Sends `frame` so that it comes back at `time`. Returns whether the driver took it.
    pub(super) fn send(&mut self, time: i64) -> Result<bool, Halt> {
        let at = SampleTime(time - self.advance_samples);
        let frames = [&[][..], &self.frame];
        Ok(self.radio.transmitter.transmit_on(at, &frames[1 - self.antenna..])? == Submitted::Sent)
    }

    /// The beacon in `samples`, if it is where it belongs.
    pub(super) fn find_beacon(&mut self) -> Option<Pilot> {
        self.reader.find(&self.samples, BEACON_START / 2..BEACON_START * 3 / 2)
    }

    /// Sends a frame for a later slot, and receives the next one. Returns that slot if it is whole,
    /// with how early its frame was sent, if it was.
    fn turn(
        &mut self,
        fill: impl FnOnce(Slot, &mut [Complex32]),
    ) -> Result<Option<(Slot, Option<i64>)>, Halt> {
        let length = self.layout.slot_samples;
        let slot = Slot((self.position as usize).div_ceil(length) as i64);
        self.skip_to(self.layout.start_of(slot).0)?;
        let later = slot + (self.ample_lead_samples() as usize).div_ceil(length);
        self.start_frame(later);
        fill(later, &mut self.frame);
        let sent = self.send(self.layout.start_of(later).0)?;
        self.in_flight.push_back((later, sent.then_some(self.advance_samples)));
        let whole = self.receive(length)?.lost.is_none();
        let advance =
            self.in_flight.pop_front_if(|frame| frame.0 == slot).and_then(|frame| frame.1);
        Ok(whole.then_some((slot, advance)))
    }

    /// Lets the frames in flight pass.
    fn drain(&mut self) -> Result<(), Halt> {
        let end = self.in_flight.back().map_or(0, |frame| self.layout.start_of(frame.0 + 1).0);
        self.in_flight.clear();
        self.skip_to(end)
    }

    fn patience_slots(&self) -> usize {
        self.slots_in(PATIENCE.0).max(PATIENCE.1)
    }

    /// Does what a run's warm-up does. Returns the noise floor, and the SNR at full power.
    pub(super) fn find_loopback(&mut self) -> Result<(f64, f64), Halt> {
        let mut loopback = Loopback::new(&self.config.network);
        self.skip_to(self.samples_in(SETTLING_S))?;
        let (length, mut spoilt) = (self.layout.slot_samples, 0);
        while (loopback.silences() as usize) * length < NOISE_SAMPLES {
            match self.receive(length)?.lost {
                None => loopback.hear_silence(&self.samples),
                Some(_) if spoilt < self.patience_slots() => spoilt += 1,
                Some(_) => return Err(Halt::Fault(LOSING_SAMPLES.into())),
            }
        }
        let mut silence = Silence::new(self.layout);
        for _ in 0..2 * self.patience_slots() {
            let Some((slot, Some(advance))) = self.turn(|_, _| ())? else { continue };
            loopback.hear(slot, &self.samples, advance, true);
            self.advance_samples = loopback.delay_samples().unwrap_or(0);
            if let Some(found) = loopback.noise_floor().zip(loopback.snr())
                && loopback.measured() >= GAIN_BEACONS
            {
                return self.drain().map(|()| found);
            }
            silence.note(loopback.missing() > 0);
            if silence.is_hopeless() {
                return Err(Halt::Fault(unheard(&loopback).into()));
            }
            if silence.take_restart() {
                restart_streams(&mut self.radio.receiver);
            }
        }
        Err(Halt::Fault(NOTHING_ARRIVES.into()))
    }

    /// Sends a frame in every slot until `probe` has heard enough. A frame that was late, or whose
    /// slot lacks samples, says nothing of the link and is left out.
    pub(super) fn exchange(&mut self, probe: &mut impl Probe) -> Result<(), Halt> {
        let mut useless = 0;
        while useless < self.patience_slots() {
            useless += 1;
            let Some((slot, Some(_))) = self.turn(|slot, frame| probe.fill(slot, frame))? else {
                continue;
            };
            let Some(beacon) = self.find_beacon() else { continue };
            useless = 0;
            if probe.hear(slot, &beacon, &self.samples).is_break() {
                return self.drain();
            }
        }
        Err(Halt::Fault(NOTHING_ARRIVES.into()))
    }
}
