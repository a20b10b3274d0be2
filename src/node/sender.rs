//! A sensor's transmitter: its newest sample, cut into the cells that a plan asks for.

use freshair_radio::phy::{Modulator, Preamble, Rate};
use freshair_radio::{Complex32, SampleTime};

use crate::frame::{
    CellCodec, Header, Layout, Network, OLDEST_SAMPLES, Place, Receipt, Slot, Stamp,
};

/// A sensor's newest reading. It keeps no other.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub(crate) time: SampleTime,
    pub(crate) bytes: &'a [u8],
}

pub(crate) struct Sender {
    modulator: Modulator,
    layout: Layout,
    pub(super) codec: CellCodec,
    cells: Vec<u8>,
    /// A node's: the challenge that takes the place of its first cell, and its receipt for commands.
    pub(super) challenge: Option<u32>,
    pub(super) receipt: Receipt,
}

impl Sender {
    pub(crate) fn new(network: &Network) -> Self {
        let layout = &network.layout;
        Self {
            modulator: Modulator::new(layout.format, Preamble::Sensor, network.identity.into()),
            layout: *layout,
            codec: CellCodec::new(network),
            challenge: None,
            receipt: Receipt::default(),
            cells: Vec::with_capacity(layout.most_cells() * layout.format.bytes()),
        }
    }

    /// Modulates the pilot and these cells of `sample`, to be sent in `slot`, into the start of
    /// `out`. Returns the burst's length.
    pub(crate) fn modulate(
        &mut self,
        sensor: usize,
        (rate, indices): (Rate, &[u16]),
        sample: Option<Sample>,
        slot: Slot,
        out: &mut [Complex32],
    ) -> usize {
        let now = self.layout.start_of(slot);
        let sample = sample.filter(|sample| now.0 - sample.time.0 < OLDEST_SAMPLES);
        let stamp =
            sample.map(|one| Stamp { sample_time: one.time, update_bytes: one.bytes.len() });
        let update = sample.map_or(&[][..], |sample| sample.bytes);
        self.cells.clear();
        for (position, &index) in indices.iter().enumerate() {
            let stamp = self.challenge.filter(|_| position == 0).map(Stamp::of_challenge).or(stamp);
            let part = update.chunks(self.layout.cell_bytes).nth(index.into()).unwrap_or_default();
            let (place, header) =
                (Place { slot, sensor, position }, Header { sensor, index, stamp });
            self.codec.write(place, header, (part, self.receipt), &mut self.cells);
        }
        self.modulator.modulate_at(rate, &self.cells, &mut [out])
    }
}
