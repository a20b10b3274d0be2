//! The bytes of a cell: a header, one part of a sensor's update, and, where the network has them, a
//! receipt for commands and a tag.

use freshair_radio::SampleTime;

use super::key::TAG_BYTES;
use super::{Key, Layout, Network, Purpose, Receipt, Slot};

const VERSION: u32 = 1;
const HEADER_BYTES: usize = 9;
/// The length that says: this sensor has no data to send.
const NO_SAMPLE: u16 = u16::MAX;
/// The length that says: this cell holds no data, and its time is a node's challenge.
const CHALLENGE: usize = 0xfffe;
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

impl Stamp {
    pub(crate) fn of_challenge(number: u32) -> Self {
        Self { sample_time: SampleTime(number.into()), update_bytes: CHALLENGE }
    }

    pub(crate) fn challenge(self) -> Option<u32> {
        (self.update_bytes == CHALLENGE).then_some(self.sample_time.0 as u32)
    }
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

/// The bytes that the modem carries for a cell with this payload.
pub(super) fn coded_bytes(payload_bytes: usize, receipts: bool, keyed: bool) -> usize {
    HEADER_BYTES
        + payload_bytes
        + usize::from(receipts) * Receipt::BYTES
        + usize::from(keyed) * TAG_BYTES
}

/// Where on the air a cell belongs. Its tag holds nowhere else.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Place {
    pub(crate) slot: Slot,
    pub(crate) sensor: usize,
    /// Among the cells of its burst.
    pub(crate) position: usize,
}

/// Writes and checks one network's cells.
#[derive(Debug, Clone, Copy)]
pub(crate) struct CellCodec {
    layout: Layout,
    /// `None` in a network without a key, and for a reader that lacks it.
    key: Option<Key>,
    pub(crate) run_id: u64,
}

impl CellCodec {
    pub(crate) fn new(network: &Network) -> Self {
        Self { layout: network.layout, key: network.key, run_id: network.run_id }
    }

    fn tag(&self, place: Place, bytes: &[u8]) -> Option<u64> {
        let context =
            [self.run_id, place.slot.0 as u64, place.sensor as u64, place.position as u64];
        Some(self.key?.tag(Purpose::Cell, &context, bytes))
    }

    /// Appends a cell to `out`. `payload` is padded with zeros.
    pub(crate) fn write(
        &self,
        place: Place,
        header: Header,
        (payload, receipt): (&[u8], Receipt),
        out: &mut Vec<u8>,
    ) {
        let start = out.len();
        out.extend(header.to_bytes().iter().chain(payload));
        out.resize(start + HEADER_BYTES + self.layout.cell_bytes, 0);
        if self.layout.receipts {
            out.extend(receipt.to_bytes());
        }
        if self.layout.keyed {
            let tag = self.tag(place, &out[start..]).unwrap_or(0);
            out.extend(tag.to_be_bytes());
        }
    }

    /// Whether `cell` was made for `place` by someone who has the key.
    pub(crate) fn is_authentic(&self, place: Place, cell: &[u8]) -> bool {
        let holds = |(bytes, tag): (&[u8], &[u8; TAG_BYTES])| {
            self.tag(place, bytes) == Some(u64::from_be_bytes(*tag))
        };
        self.key.is_none() || cell.split_last_chunk().is_some_and(holds)
    }

    /// Splits a cell of `slot` into its header, its payload and its receipt.
    pub(crate) fn parse<'a>(
        &self,
        slot: Slot,
        cell: &'a [u8],
    ) -> Option<(Header, &'a [u8], Option<Receipt>)> {
        let (header, rest) = Header::parse(cell, self.layout.start_of(slot + 1))?;
        let (payload, rest) = rest.split_at_checked(self.layout.cell_bytes)?;
        Some((
            header,
            payload,
            rest.first_chunk().filter(|_| self.layout.receipts).map(Receipt::parse),
        ))
    }
}
