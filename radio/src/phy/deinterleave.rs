//! Cuts a burst's soft symbols into cells, and puts each cell's soft bits in the encoder's order.

use super::coding::{SoftSymbol, soft_blocks};
use super::format::CellFormat;
use super::interleave::placements;
use super::kernels::SoftBlock;
use super::ofdm::DATA_CARRIERS;
use super::rate::Rate;

/// Where one rate's soft bits go.
struct Route {
    carriers: usize,
    /// For each of a carrier's bits, each carrier's place among the layers.
    places: Vec<u32>,
    /// The length of the layers that the rate fills.
    length: usize,
}

pub(super) struct Deinterleaver {
    routes: [Route; Rate::ALL.len()],
    rate: Rate,
    /// For each of a carrier's bits, room for a cell and for the rest of the symbol that it ends in.
    planes: Vec<i8>,
    /// The carriers in each plane.
    held: usize,
    /// Each layer has one copy of each coded bit, or zero for a copy that is not sent. The whole length is a power of
    /// two, so that a mask does for a bounds check.
    layers: Vec<i8>,
}

impl Deinterleaver {
    pub fn new(format: CellFormat) -> Self {
        let layer = soft_blocks(format) * size_of::<SoftBlock>();
        let routes = Rate::ALL.map(|rate| {
            let carriers = format.carriers(rate);
            let (mut places, mut copies) =
                (vec![0; carriers * rate.constellation().bits()], vec![0; layer]);
            for place in placements(format, rate) {
                places[place.bit * carriers + place.carrier] =
                    (copies[place.coded_bit] * layer + place.coded_bit) as u32;
                copies[place.coded_bit] += 1;
            }
            Route { carriers, places, length: copies.into_iter().fold(0, usize::max) * layer }
        });
        let most = |size: fn(&Route) -> usize| routes.iter().map(size).fold(0, usize::max);
        Self {
            planes: vec![0; most(|route| route.places.len()) + size_of::<SoftSymbol>()],
            layers: vec![0; most(|route| route.length).next_power_of_two()],
            routes,
            rate: Rate::BASE,
            held: 0,
        }
    }

    /// Starts a burst.
    pub fn restart(&mut self, rate: Rate) {
        if rate != self.rate {
            self.layers[..self.routes[rate.index()].length].fill(0);
        }
        (self.rate, self.held) = (rate, 0);
    }

    /// Whether the next cell takes another symbol.
    pub fn wants_symbol(&self) -> bool {
        self.held < self.routes[self.rate.index()].carriers
    }

    pub fn push(&mut self, symbol: &SoftSymbol) {
        let planes =
            self.planes.chunks_exact_mut(self.routes[self.rate.index()].carriers + DATA_CARRIERS);
        for (plane, soft) in planes.zip(&symbol[..self.rate.constellation().bits()]) {
            plane[self.held..][..DATA_CARRIERS].copy_from_slice(soft);
        }
        self.held += DATA_CARRIERS;
    }

    /// Takes out the next cell, which must want no symbol, and adds up the copies of each coded bit.
    pub fn pop(&mut self, soft: &mut [i8]) {
        let Route { carriers, ref places, length } = self.routes[self.rate.index()];
        let mask = self.layers.len() - 1;
        let layers = &mut self.layers[..=mask];
        for (plane, places) in self
            .planes
            .chunks_exact_mut(carriers + DATA_CARRIERS)
            .zip(places.chunks_exact(carriers))
        {
            let mut scatter = |values: &[i8], places: &[u32]| {
                values
                    .iter()
                    .zip(places)
                    .for_each(|(value, place)| layers[*place as usize & mask] = *value);
            };
            // The compiler unrolls only the groups.
            let ((values, last_values), (places, last_places)) =
                (plane[..carriers].as_chunks::<8>(), places.as_chunks::<8>());
            values.iter().zip(places).for_each(|(values, places)| scatter(values, places));
            scatter(last_values, last_places);
            plane.copy_within(carriers..carriers + DATA_CARRIERS, 0);
        }
        self.held -= carriers;

        let (first, further) = layers[..length].split_at(soft.len());
        soft.copy_from_slice(first);
        for layer in further.chunks_exact(soft.len()) {
            soft.iter_mut().zip(layer).for_each(|(sum, copy)| *sum = sum.saturating_add(*copy));
        }
    }
}
