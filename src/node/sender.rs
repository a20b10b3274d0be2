//! A sensor's transmitter: its newest sample, cut into the cells that a plan asks for.

use freshair_radio::phy::{Modulator, Preamble, Rate};
use freshair_radio::{Complex32, SampleTime};

use crate::frame::{HEADER_BYTES, Network};
use crate::frame::{Header, OLDEST_SAMPLES, Stamp};

/// A sensor's newest reading. It keeps no other.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Sample<'a> {
    pub(crate) time: SampleTime,
    pub(crate) bytes: &'a [u8],
}

pub(crate) struct Sender {
    modulator: Modulator,
    cell_bytes: usize,
    cells: Vec<u8>,
}

impl Sender {
    pub(crate) fn new(network: &Network) -> Self {
        let layout = &network.layout;
        Self {
            modulator: Modulator::new(layout.format, Preamble::Sensor, network.identity.into()),
            cell_bytes: layout.cell_bytes,
            cells: Vec::with_capacity(layout.most_cells() * layout.format.bytes()),
        }
    }

    /// Modulates the pilot and these cells of `sample`, to be sent at about `now`, into the start of
    /// `out`. Returns the burst's length.
    pub(crate) fn modulate(
        &mut self,
        sensor: usize,
        (rate, indices): (Rate, &[u16]),
        sample: Option<Sample>,
        now: SampleTime,
        out: &mut [Complex32],
    ) -> usize {
        let sample = sample.filter(|sample| now.0 - sample.time.0 < OLDEST_SAMPLES);
        let stamp =
            sample.map(|one| Stamp { sample_time: one.time, update_bytes: one.bytes.len() });
        let update = sample.map_or(&[][..], |sample| sample.bytes);
        self.cells.clear();
        for &index in indices {
            let end = self.cells.len() + HEADER_BYTES + self.cell_bytes;
            self.cells.extend(Header { sensor, index, stamp }.to_bytes());
            self.cells.extend(update.chunks(self.cell_bytes).nth(index.into()).unwrap_or_default());
            self.cells.resize(end, 0);
        }
        self.modulator.modulate_at(rate, &self.cells, &mut [out])
    }
}
