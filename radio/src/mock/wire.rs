//! The hosted air's protocol.
//!
//! A message is a tag byte, three 64-bit numbers, a 32-bit length and that many bytes, all little
//! endian. The first one each way is a greeting: its first number is the version, its bytes JSON.

use super::port::{Order, Terms};
use crate::Complex32;
use serde::{Deserialize, Serialize};
use std::io::{self, Read, Write};
use std::time::SystemTime;

pub(super) const VERSION: i64 = 1;
/// The most samples in one message.
pub(super) const MAX_SAMPLES: usize = 1 << 20;
/// Times beyond this are nonsense, and sums of them could overflow.
const MAX_NUMBER: u64 = 1 << 60;
const HEADER: usize = 29;

pub(super) mod tag {
    pub const GREETING: u8 = b'G';
    pub const LISTEN: u8 = b'L';
    /// With two antennas. The answer holds the first one's samples, and then the second's.
    pub const LISTEN_TWICE: u8 = b'B';
    pub const HEARD: u8 = b'H';
    pub const PAUSED: u8 = b'P';
    pub const SEND: u8 = b'S';
    pub const CUT: u8 = b'C';
    pub const SHIFT: u8 = b'M';
    pub const ORIGIN: u8 = b'O';
    pub const TIMELINE: u8 = b'T';
}

#[derive(Serialize, Deserialize)]
pub(super) struct Hello {
    pub node: Option<String>,
    pub sample_rate: f64,
}

#[derive(Serialize, Deserialize)]
pub(super) enum Answer {
    /// `started` is when the real clock read zero.
    Welcome {
        terms: Terms,
        started: SystemTime,
    },
    Refused(String),
}

pub(super) fn invalid(what: impl ToString) -> io::Error {
    io::Error::new(io::ErrorKind::InvalidData, what.to_string())
}

/// One direction of a connection, with a buffer that is reused.
pub(super) struct Wire<S> {
    pub stream: S,
    bytes: Vec<u8>,
}

impl<S> Wire<S> {
    pub fn new(stream: S) -> Self {
        Self { stream, bytes: Vec::new() }
    }
}

impl<S: Write> Wire<S> {
    fn begin(&mut self, tag: u8, numbers: [i64; 3], length: usize) {
        self.bytes.clear();
        self.bytes.push(tag);
        self.bytes.extend(numbers.iter().flat_map(|number| number.to_le_bytes()));
        self.bytes.extend((length as u32).to_le_bytes());
    }

    pub fn put(&mut self, tag: u8, numbers: [i64; 3], samples: &[Complex32]) -> io::Result<()> {
        self.begin(tag, numbers, 8 * samples.len());
        self.bytes.resize(HEADER + 8 * samples.len(), 0);
        for (bytes, sample) in self.bytes[HEADER..].chunks_exact_mut(8).zip(samples) {
            bytes[..4].copy_from_slice(&sample.re.to_le_bytes());
            bytes[4..].copy_from_slice(&sample.im.to_le_bytes());
        }
        self.stream.write_all(&self.bytes)
    }

    pub fn put_greeting(&mut self, greeting: &impl Serialize) -> io::Result<()> {
        let json = serde_json::to_vec(greeting)?;
        self.begin(tag::GREETING, [VERSION, 0, 0], json.len());
        self.bytes.extend(json);
        self.stream.write_all(&self.bytes)
    }

    pub fn put_order(&mut self, order: Order) -> io::Result<()> {
        match order {
            Order::Send(antenna, at, samples) => (at..)
                .step_by(MAX_SAMPLES)
                .zip(samples.chunks(MAX_SAMPLES))
                .try_for_each(|(at, chunk)| self.put(tag::SEND, [at, antenna as i64, 0], chunk)),
            Order::Cut(from) => self.put(tag::CUT, [from, 0, 0], &[]),
            Order::Shift(from, by) => self.put(tag::SHIFT, [from, by, 0], &[]),
            Order::Origin(at) => self.put(tag::ORIGIN, [at, 0, 0], &[]),
            Order::Timeline(start) => self.put(tag::TIMELINE, [start, 0, 0], &[]),
        }
    }
}

impl<S: Read> Wire<S> {
    /// Reads a message, and keeps its bytes for [`Self::samples`].
    pub fn take(&mut self) -> io::Result<(u8, [i64; 3])> {
        let mut header = [0; HEADER];
        self.stream.read_exact(&mut header)?;
        let numbers: [i64; 3] = std::array::from_fn(|n| {
            i64::from_le_bytes(std::array::from_fn(|i| header[1 + 8 * n + i]))
        });
        let length = u32::from_le_bytes(std::array::from_fn(|i| header[25 + i])) as usize;
        if length > 8 * MAX_SAMPLES
            || numbers.iter().any(|number| number.unsigned_abs() > MAX_NUMBER)
        {
            return Err(invalid("the peer does not speak the air's protocol"));
        }
        self.bytes.resize(length, 0);
        self.stream.read_exact(&mut self.bytes)?;
        Ok((header[0], numbers))
    }

    pub fn samples(&self) -> impl ExactSizeIterator<Item = Complex32> {
        self.bytes.as_chunks().0.iter().map(|&[a, b, c, d, e, f, g, h]| {
            Complex32::new(f32::from_le_bytes([a, b, c, d]), f32::from_le_bytes([e, f, g, h]))
        })
    }

    pub fn take_greeting<T: serde::de::DeserializeOwned>(&mut self) -> io::Result<T> {
        match self.take()? {
            (tag::GREETING, [VERSION, ..]) => serde_json::from_slice(&self.bytes).map_err(invalid),
            (tag::GREETING, [version, ..]) => Err(invalid(format!(
                "one end speaks version {version} of the air's protocol and the other version {VERSION}; use one build of freshair for both"
            ))),
            _ => Err(invalid("the peer does not speak the air's protocol")),
        }
    }
}
