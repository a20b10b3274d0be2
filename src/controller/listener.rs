//! The controller's receiver: one slot of samples and its plan, to pilots and cells.

use std::ops::Range;

use freshair_radio::Complex32;
use freshair_radio::phy::{Demodulator, MAX_ANTENNAS, Pilot, Preamble};

use crate::frame::{ANY_INDEX, BEACON_START, Layout, Network, Plan};
use crate::frame::{CellCodec, Place, Receipt, Stamp};
use crate::link::PilotPower;

/// A pilot is looked for this far beyond the half of the guard time that is its own, so that
/// jitter which outgrows the guard is still measured.
const SEARCH_BEYOND_GUARD: usize = 40;

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct HeardPilot {
    /// e: how long after its planned start it came.
    pub(crate) error_samples: f64,
    pub(crate) power: PilotPower,
    /// With two antennas, what each had of it.
    pub(crate) antennas: Option<[AntennaPower; MAX_ANTENNAS]>,
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) struct AntennaPower {
    /// 0 if this antenna did not hear the pilot.
    pub(crate) signal: f32,
    /// 0 if it gives only zeros.
    pub(crate) noise: f32,
}

impl AntennaPower {
    pub(crate) fn snr_db(self) -> Option<f32> {
        Some(10.0 * (self.signal / self.noise).log10()).filter(|db| db.is_finite())
    }
}

impl HeardPilot {
    fn of(pilot: &Pilot, planned_start: usize) -> Self {
        let antennas = pilot.antennas().first_chunk().map(|each| {
            each.each_ref()
                .map(|one| AntennaPower { signal: one.signal_power, noise: one.noise_power })
        });
        Self {
            error_samples: pilot.start - planned_start as f64,
            power: PilotPower::of(pilot),
            antennas,
        }
    }
}

/// What became of one granted cell.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum HeardCell {
    Lost,
    /// Its CRC held, and it is the cell that the plan asked for. A sensor with no data sends no stamp.
    Delivered(Option<Stamp>),
}

/// One slot, as it was received.
#[derive(Debug, Clone)]
pub(crate) struct Heard {
    pub(crate) pilots: Vec<Option<HeardPilot>>,
    /// Bursts that fell among samples which the radio lost.
    pub(crate) unobserved: Vec<bool>,
    /// One for each of the plan's indices.
    pub(crate) cells: Vec<HeardCell>,
    /// The index and the payload of each of them that was delivered.
    pub(crate) indices: Vec<u16>,
    pub(crate) payloads: Vec<u8>,
    /// Of each sensor: the challenge that it sent in place of a cell, and its receipt for commands.
    pub(crate) challenges: Vec<Option<u32>>,
    pub(crate) receipts: Vec<Option<Receipt>>,
    /// Cells whose CRC held and whose tag did not.
    pub(crate) rejected: u64,
    /// The pilot in the ranging window.
    pub(crate) ranging: Option<HeardPilot>,
}

impl Heard {
    pub(crate) fn new(layout: &Layout) -> Self {
        Self {
            pilots: vec![None; layout.sensors],
            unobserved: vec![false; layout.sensors],
            cells: Vec::with_capacity(layout.most_cells()),
            indices: vec![0; layout.most_cells()],
            payloads: vec![0; layout.most_cells() * layout.cell_bytes],
            challenges: vec![None; layout.sensors],
            receipts: vec![None; layout.sensors],
            rejected: 0,
            ranging: None,
        }
    }
}

pub(crate) struct Listener {
    layout: Layout,
    demodulator: Demodulator,
    codec: CellCodec,
    /// Where each cell that is queued for decoding belongs, on the air and among the plan's indices.
    queued: Vec<(Place, usize)>,
    pub(crate) heard: Heard,
}

impl Listener {
    pub(crate) fn new(network: &Network) -> Self {
        let layout = network.layout;
        let key = network.identity.into();
        Self {
            demodulator: Demodulator::new(
                layout.format,
                Preamble::Sensor,
                key,
                layout.most_cells(),
            ),
            codec: CellCodec::new(network),
            queued: Vec::with_capacity(layout.most_cells()),
            heard: Heard::new(&layout),
            layout,
        }
    }

    /// Fills [`heard`](Self::heard) from the slot of `plan`. `lost` spans the samples that are missing.
    pub(crate) fn listen(
        &mut self,
        antennas: &[&[Complex32]],
        plan: &Plan,
        lost: Option<&Range<usize>>,
    ) {
        let Self { layout, demodulator, codec, queued, heard } = self;
        let reach = plan.guard / 2 + SEARCH_BEYOND_GUARD;
        queued.clear();
        for burst in plan.bursts(layout) {
            let end = burst.start + layout.format.burst_samples(burst.places);
            heard.unobserved[burst.sensor] =
                lost.is_some_and(|lost| lost.start < end && burst.start < lost.end);
            let pilot =
                demodulator.find_pilot_on(antennas, burst.start - reach..burst.start + reach + 1);
            heard.pilots[burst.sensor] = pilot.map(|pilot| HeardPilot::of(&pilot, burst.start));
            if let Some(pilot) = pilot.filter(|_| !burst.cells.is_empty()) {
                demodulator.queue_at(antennas, &pilot, burst.rate, burst.cells.len());
                let place = |position| Place { slot: plan.slot, sensor: burst.sensor, position };
                queued.extend((0..).map(place).zip(burst.cells));
            }
        }

        heard.ranging = plan.ranging.and_then(|_| {
            let start = layout.ranging_start();
            let window = start - BEACON_START..start + layout.ranging_samples;
            demodulator.find_pilot_on(antennas, window).map(|pilot| HeardPilot::of(&pilot, start))
        });

        heard.cells.clear();
        heard.cells.resize(plan.indices.len(), HeardCell::Lost);
        heard.challenges.fill(None);
        heard.receipts.fill(None);
        heard.rejected = 0;
        demodulator.decode(|position, cell| {
            let (Some(cell), (place, planned)) = (cell, queued[position]) else { return };
            if !codec.is_authentic(place, cell) {
                heard.rejected += 1;
                return;
            }
            let Some((header, payload, receipt)) = codec.parse(plan.slot, cell) else { return };
            if header.sensor != place.sensor
                || ![header.index, ANY_INDEX].contains(&plan.indices[planned])
            {
                return;
            }
            heard.receipts[place.sensor] = receipt;
            if let Some(challenge) = header.stamp.and_then(Stamp::challenge) {
                heard.challenges[place.sensor] = Some(challenge);
                return;
            }
            (heard.cells[planned], heard.indices[planned]) =
                (HeardCell::Delivered(header.stamp), header.index);
            heard.payloads[planned * payload.len()..][..payload.len()].copy_from_slice(payload);
        });
    }
}
