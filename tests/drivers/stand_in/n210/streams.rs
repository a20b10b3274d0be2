//! The receive and transmit streams, in VITA packets.

use std::collections::VecDeque;

use freshair_radio::Complex32;

use super::{N210, Port, bytes, join};

const FULL_SCALE: f32 = 32767.0;
/// So that catching up after a stall does not flood the host's socket.
const PACKETS_PER_PASS: usize = 24;

const OVERFLOW: u32 = 8;
const FLOW_CONTROL: u32 = 0;
const BURST_PLAYED: u32 = 1;
const UNDERFLOW: u32 = 2;
const OUT_OF_SEQUENCE: u32 = 4;
const LATE: u32 = 8;

pub(super) struct Receiver {
    pub port: Port,
    /// The tick of the next sample, while it streams.
    pub next: Option<i64>,
    pub count: u32,
    overflowed_at: Option<i64>,
}

impl Receiver {
    pub fn new(port: Port) -> Self {
        Self { port, next: None, count: 0, overflowed_at: None }
    }
}

pub(super) struct Transmitter {
    pub port: Port,
    queue: VecDeque<Vec<u32>>,
    /// The sequence word of the last packet that left the queue.
    taken: Option<u32>,
    /// Where the next packet goes, inside a burst.
    burst_at: Option<i64>,
    /// What was due before this tick has been played, or never will be.
    played_until: i64,
    reports: u32,
    /// The tick of the last flow control, and the packets since.
    acknowledged: (i64, u32),
}

impl Transmitter {
    pub fn new(port: Port) -> Self {
        Self {
            port,
            queue: VecDeque::new(),
            taken: None,
            burst_at: None,
            played_until: 0,
            reports: 0,
            acknowledged: (0, 0),
        }
    }

    pub fn reset(&mut self) {
        self.queue.clear();
        (self.taken, self.burst_at) = (None, None);
    }
}

impl N210 {
    /// Only a command with "reload" streams on. A single sample, as UHD asks for at opening, is not sent.
    pub(super) fn command_receiver(&mut self, command: u32) {
        let streams = command & 1 << 29 != 0 && self.settings[39] > 0;
        self.receiver.next = streams.then(|| self.now());
        if let Some(tick) = self.receiver.overflowed_at.take_if(|_| streams) {
            self.wire.truth.lost_samples += ((self.now() - tick) / self.step(50)) as u64;
        }
        self.cable.clear();
    }

    /// The receiver stays stopped afterwards.
    pub(super) fn overflow(&mut self) {
        let Some(tick) = self.receiver.next.take() else { return };
        self.receiver.overflowed_at = Some(tick);
        let ([high, low], header) = (self.stamp(tick), 0x5010_0005 | self.receiver.count << 16);
        self.wire.outbox.push_back(bytes(&[header, self.settings[37], high, low, OVERFLOW]));
    }

    pub(super) fn receive_until(&mut self, now: i64) {
        let (step, length) = (self.step(50), self.settings[39] as usize);
        for _ in 0..PACKETS_PER_PASS {
            let span = step * length as i64;
            let Some(tick) = self.receiver.next.filter(|tick| tick + span <= now) else { break };
            let header = 0x1410_0000 | self.receiver.count << 16 | (length as u32 + 5);
            let mut packet = [[header, self.settings[37]], self.stamp(tick)].concat();
            let level = |x: f32| u32::from((x * FULL_SCALE).round() as i16 as u16);
            let heard = self.cable.hear(tick, step, length);
            packet.extend(heard.iter().map(|x| level(x.re) << 16 | level(x.im)));
            packet.push(1 << 20);
            self.wire.send(bytes(&packet), length);
            (self.receiver.next, self.receiver.count) =
                (Some(tick + span), (self.receiver.count + 1) % 16);
        }
        for packet in self.wire.outbox.drain(..).filter(|_| !self.wire.mute) {
            self.receiver.port.send(&packet);
        }
    }

    pub(super) fn transmit_until(&mut self, now: i64) {
        while let Some(packet) = self.transmitter.port.take() {
            self.transmitter.queue.extend((self.settings[144] != 1).then_some(packet));
        }
        while self.wire.delivers_bursts() && self.take_packet(now) {}
        if self.transmitter.burst_at.take_if(|due| *due <= now).is_some() {
            self.wire.truth.cut_bursts += 1;
            self.report(UNDERFLOW, now);
        }
        self.transmitter.played_until = now;

        let period = |register: u32| (register >> 31 == 1).then_some(register & 0xFF_FFFF);
        let (last, packets) = self.transmitter.acknowledged;
        if period(self.settings[148]).is_some_and(|ticks| now - last >= ticks.into())
            || period(self.settings[149]).is_some_and(|count| packets >= count)
        {
            self.transmitter.acknowledged = (now, 0);
            self.report(FLOW_CONTROL, now);
        }
    }

    /// Plays or drops the first packet in the queue, unless it must wait.
    fn take_packet(&mut self, now: i64) -> bool {
        let (step, transmitter) = (self.step(162), &mut self.transmitter);
        let Some(packet) = transmitter.queue.front() else { return false };
        let (sequence, header) = (packet[0], packet[1]);
        let timed = header >> 20 & 3 != 0;
        let stamped = timed.then(|| join(packet[2], packet[3]) - self.clock_offset);
        let start = transmitter.burst_at.or(stamped).unwrap_or(now);
        if start > now {
            return false;
        }
        let packet = transmitter.queue.pop_front().unwrap();
        let follows = transmitter.taken.replace(sequence).is_none_or(|last| sequence == last + 1);
        transmitter.acknowledged.1 += 1;
        if !follows {
            self.wire.truth.cut_bursts += 2;
            transmitter.burst_at = None;
            self.report(OUT_OF_SEQUENCE, now);
        } else if start < transmitter.played_until {
            self.wire.truth.late_packets += 1;
            self.report(LATE, now);
        } else {
            let end = 1 + (header & 0xFFFF) as usize - (header >> 26 & 1) as usize;
            let level = |half: u32| f32::from(half as i16) / FULL_SCALE;
            let samples = packet[if timed { 4 } else { 2 }..end].iter();
            let samples: Vec<_> =
                samples.map(|word| Complex32::new(level(word >> 16), level(*word))).collect();
            let (ends, next) = (header & 1 << 24 != 0, start + step * samples.len() as i64);
            transmitter.burst_at = (!ends).then_some(next);
            self.wire.truth.played_packets += 1;
            self.cable.play(start, samples);
            if ends {
                self.report(BURST_PLAYED, next);
            }
        }
        true
    }

    fn report(&mut self, code: u32, tick: i64) {
        let [high, low] = self.stamp(tick);
        let Transmitter { port, taken, reports, .. } = &mut self.transmitter;
        if let Some(taken) = taken.filter(|_| !self.wire.mute) {
            let (header, code) = (0x5010_0006 | *reports << 16, code | (taken % 16) << 16);
            port.send(&bytes(&[header, self.settings[146], high, low, code, taken]));
            *reports = (*reports + 1) % 16;
        }
    }
}
