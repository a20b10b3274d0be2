//! The bytes of a cell: a header, then one part of a sensor's update.

use freshair_radio::SampleTime;

const VERSION: u32 = 1;
pub(crate) const HEADER_BYTES: usize = 9;
/// The length that says: this sensor has no data to send.
const NO_SAMPLE: u16 = u16::MAX;
/// The longest update that an application can send. It fits a datagram with its times.
pub(crate) const MOST_UPDATE_BYTES: usize = 32_768;
/// Only 32 bits of a sample time are sent, so data older than this many samples is not.
pub(crate) const OLDEST_SAMPLES: i64 = 1 << 30;

/// What a cell says of the data in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Stamp {
    pub(crate) sample_time: SampleTime,
    /// The length of the whole update that this is a part of.
    pub(crate) update_bytes: usize,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Header {
    pub(crate) sensor: usize,
    pub(crate) index: u16,
    pub(crate) stamp: Option<Stamp>,
}

impl Header {
    pub(crate) fn to_bytes(self) -> [u8; HEADER_BYTES] {
        let address = VERSION << 20 | (self.sensor as u32) << 10 | u32::from(self.index);
        let (length, time) = match self.stamp {
            Some(stamp) => (stamp.update_bytes as u16, stamp.sample_time.0 as u32),
            None => (NO_SAMPLE, 0),
        };
        let mut bytes = [0; HEADER_BYTES];
        bytes[..3].copy_from_slice(&address.to_be_bytes()[1..]);
        bytes[3..5].copy_from_slice(&length.to_be_bytes());
        bytes[5..].copy_from_slice(&time.to_be_bytes());
        bytes
    }

    /// Splits a cell that was received by `now` into its header and payload.
    pub(crate) fn parse(cell: &[u8], now: SampleTime) -> Option<(Self, &[u8])> {
        let (&[a, b, c, l0, l1, t0, t1, t2, t3], payload) = cell.split_first_chunk()?;
        let address = u32::from_be_bytes([0, a, b, c]);
        let length = u16::from_be_bytes([l0, l1]);
        let age = (now.0 as u32).wrapping_sub(u32::from_be_bytes([t0, t1, t2, t3]));
        let stamp = (length != NO_SAMPLE).then(|| Stamp {
            sample_time: SampleTime(now.0 - i64::from(age)),
            update_bytes: length.into(),
        });
        let (sensor, index) = ((address >> 10 & 0x3ff) as usize, (address & 0x3ff) as u16);
        (address >> 20 == VERSION).then_some((Self { sensor, index, stamp }, payload))
    }
}
