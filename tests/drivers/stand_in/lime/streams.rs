//! The gateware's packets: a 16-byte header, then the channels' samples in turn, little-endian.

use std::collections::VecDeque;
use std::io::{Read, Write};
use std::time::Instant;

use freshair_radio::Complex32;

use super::Lime;
use crate::stand_in::Fault;

const HEADER: usize = 16;
const PAYLOAD: usize = 4080;
/// A payload this short ends before the gateware has learnt its length.
const WEDGING_PAYLOAD: usize = 16;
const FULL_SCALE: f32 = 2047.0;
/// Receive packets that wait for a slow host. A real board holds few, but has no stalls of its own.
const BACKLOG: usize = 4096;

/// Times are samples since the streams started, whatever the counter shows.
pub(super) struct Streams {
    started: Instant,
    sample_rate: f64,
    /// The counter, less the time.
    counter_offset: i64,
    channels: Vec<usize>,
    packed: bool,
    received_until: i64,
    /// What was due before this has been played, or never will be.
    played_until: i64,
    /// The end of the last packet that was played.
    burst_at: i64,
    inbox: VecDeque<u8>,
    dropped_packet: bool,
}

impl Streams {
    pub fn step_clock(&mut self, ms: i64) {
        self.counter_offset += (ms as f64 * self.sample_rate / 1e3).round() as i64;
    }

    fn sample_bytes(&self) -> usize {
        if self.packed { 3 } else { 4 }
    }

    fn encode(&self, sample: Complex32, packet: &mut Vec<u8>) {
        let level = |x: f32| (x.clamp(-1.0, 1.0) * FULL_SCALE).round() as i32 as u32 & 0xFFF;
        let (i, q) = (level(sample.re), level(sample.im));
        let word = if self.packed { i | q << 12 } else { i << 4 | q << 20 };
        packet.extend(&word.to_le_bytes()[..self.sample_bytes()]);
    }

    fn decode(&self, bytes: &[u8]) -> Complex32 {
        let word = bytes.iter().rfold(0, |word, byte| word << 8 | u32::from(*byte));
        let level = |bits: u32| ((bits << 20) as i32 >> 20) as f32 / FULL_SCALE;
        let (i, q) = if self.packed { (word, word >> 12) } else { (word >> 4, word >> 20) };
        Complex32::new(level(i), level(q))
    }
}

impl Lime {
    pub(super) fn start_streams(&mut self) {
        self.accept();
        self.cables.iter_mut().for_each(|cable| cable.clear());
        self.wire.outbox.clear();
        self.wire.wedged = false;
        self.streams = Some(Streams {
            started: Instant::now(),
            sample_rate: self.chip.sample_rate(),
            counter_offset: 0,
            channels: (0..2).filter(|channel| self.fpga(0x07) >> channel & 1 == 1).collect(),
            packed: self.fpga(0x08) & 3 == 2,
            received_until: 0,
            played_until: 0,
            burst_at: -1,
            inbox: VecDeque::new(),
            dropped_packet: false,
        });
    }

    /// The host connects anew whenever it resets its buffers.
    fn accept(&mut self) {
        while let Ok((link, _)) = self.listener.accept() {
            link.set_nonblocking(true).unwrap();
            self.link = Some(link);
        }
    }

    pub(super) fn stream(&mut self) {
        let runs = |streams: &mut Streams| !streams.channels.is_empty();
        let Some(mut streams) = self.streams.take_if(runs) else { return };
        let now = (streams.started.elapsed().as_secs_f64() * streams.sample_rate) as i64;
        if let Some(link) = self.link.as_mut().filter(|_| !self.wire.mute) {
            let mut bytes = [0; 1 << 14];
            while let Ok(count @ 1..) = link.read(&mut bytes) {
                streams.inbox.extend(&bytes[..count]);
            }
            while self.wire.delivers_bursts() && self.take_packet(&mut streams, now).is_some() {}
            streams.played_until = now;
            self.receive_until(&mut streams, now);
            self.deliver();
        }
        self.streams = Some(streams);
    }

    /// Plays or drops the first transmit packet, unless it must wait.
    fn take_packet(&mut self, streams: &mut Streams, now: i64) -> Option<()> {
        let header: Vec<u8> = streams.inbox.iter().take(HEADER).copied().collect();
        let stamp = i64::from_le_bytes(header.get(8..HEADER)?.try_into().ok()?);
        let length = match usize::from(u16::from_le_bytes([header[1], header[2]])) {
            0 => PAYLOAD,
            length => length,
        };
        let untimed = header[0] & 1 << 4 != 0;
        let start =
            if untimed { now.max(streams.burst_at) } else { stamp - streams.counter_offset };
        if start > now || streams.inbox.len() < HEADER + length {
            return None;
        }
        let packet: Vec<u8> = streams.inbox.drain(..HEADER + length).collect();
        if length <= WEDGING_PAYLOAD {
            self.wire.inflict(Fault::WedgeTransmitter);
        } else if start < streams.played_until.max(streams.burst_at) {
            streams.dropped_packet = true;
            self.wire.truth.late_packets += 1;
            self.wire.truth.cut_bursts += u64::from(start == streams.burst_at);
        } else {
            self.wire.truth.played_packets += 1;
            let (width, count) = (streams.sample_bytes(), streams.channels.len());
            for (place, &channel) in streams.channels.iter().enumerate() {
                if self.is_cabled(channel) {
                    let own = packet[HEADER..].chunks_exact(width).skip(place).step_by(count);
                    self.cables[channel].play(start, own.map(|x| streams.decode(x)).collect());
                }
            }
            streams.burst_at = start + (length / width / count) as i64;
        }
        Some(())
    }

    fn receive_until(&mut self, streams: &mut Streams, now: i64) {
        let length = PAYLOAD / streams.sample_bytes() / streams.channels.len();
        while streams.received_until + length as i64 <= now && self.wire.outbox.len() < BACKLOG {
            let start = streams.received_until;
            let mut packet = Vec::with_capacity(HEADER + PAYLOAD);
            packet.extend(
                (u64::from(std::mem::take(&mut streams.dropped_packet)) << 3).to_le_bytes(),
            );
            packet.extend((start + streams.counter_offset).to_le_bytes());
            let hear = |channel: &usize| self.cables[*channel].hear(start, 1, length);
            let heard: Vec<_> = streams.channels.iter().map(hear).collect();
            for index in 0..length {
                heard.iter().for_each(|channel| streams.encode(channel[index], &mut packet));
            }
            self.wire.send(packet, length);
            streams.received_until += length as i64;
        }
    }

    fn deliver(&mut self) {
        while let Some((packet, link)) = self.wire.outbox.front_mut().zip(self.link.as_mut())
            && let Ok(count) = link.write(packet)
        {
            packet.drain(..count);
            self.wire.outbox.pop_front_if(|packet| packet.is_empty());
        }
    }
}
