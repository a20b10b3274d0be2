//! Which coded bits a rate sends, how often, and on which of a cell's carriers.
//!
//! A burst's data carriers are counted from the lowest frequency up, symbol after symbol. Each cell takes the next
//! [`CellFormat::carriers`] of them, wherever in a symbol that starts or ends.

use super::constellation::Constellation;
use super::format::CellFormat;
use super::ofdm::DATA_CARRIERS;
use super::rate::Rate;

/// Near the golden section of the band, so that any run of bits covers it evenly.
const HOP: usize = 19;

/// Where one copy of a coded bit goes on the air.
pub(super) struct Placement {
    pub coded_bit: usize,
    /// Among the cell's carriers.
    pub carrier: usize,
    /// Among that carrier's bits.
    pub bit: usize,
}

/// One placement for each bit of each of a cell's carriers, in the order of the coded bits.
pub(super) fn placements(format: CellFormat, rate: Rate) -> impl Iterator<Item = Placement> {
    let (carriers, bits) = (format.carriers(rate), rate.constellation().bits());
    let seats =
        if rate.constellation() == Constellation::Qpsk && carriers.is_multiple_of(DATA_CARRIERS) {
            across_symbols(carriers / DATA_CARRIERS)
        } else {
            across_carriers(carriers, bits)
        };
    let sent = sent_bits(2 * format.steps(), carriers * bits, rate.puncturing());
    sent.into_iter().zip(seats).map(|(coded_bit, (carrier, bit))| Placement {
        coded_bit,
        carrier,
        bit,
    })
}

/// The coded bits that fill `room`. Where all fit, evenly spaced ones repeat. Where they do not, those of the
/// puncturing pattern go, and evenly spaced others as far as there is room.
fn sent_bits(coded: usize, room: usize, puncturing: &[[bool; 2]]) -> Vec<usize> {
    if room >= coded {
        return (0..room).map(|sent| (sent as u64 * coded as u64 / room as u64) as usize).collect();
    }
    let pattern = puncturing.as_flattened();
    let (mut sent, punctured): (Vec<_>, Vec<_>) =
        (0..coded).partition(|bit| pattern[bit % pattern.len()]);
    let spare = room.saturating_sub(sent.len());
    sent.extend((0..spare).map(|index| punctured[index * punctured.len() / spare]));
    sent.sort_unstable();
    // The top rate can be two bits short, which the flush then loses.
    sent.truncate(room);
    sent
}

/// For whole symbols of QPSK: neighbouring bits land in different symbols and far apart in frequency.
fn across_symbols(symbols: usize) -> Vec<(usize, usize)> {
    const SEATS: usize = 2 * DATA_CARRIERS;
    let round_hop = coprime_from(HOP * symbols, SEATS);
    let seat = |sent| {
        let (round, symbol) = (sent / symbols, sent % symbols);
        let seat = (round * round_hop + symbol * HOP) % SEATS;
        (symbol * DATA_CARRIERS + seat % DATA_CARRIERS, seat / DATA_CARRIERS)
    };
    (0..symbols * SEATS).map(seat).collect()
}

/// For any run of carriers: neighbouring bits land far apart in it, and take turns at a carrier's strong and weak bits.
fn across_carriers(carriers: usize, bits: usize) -> Vec<(usize, usize)> {
    // A step that passes the cell's end wraps round, which moves it in frequency too. So choose the step by where
    // the bits of one decoding error, which are at most this far apart, really land.
    const ERROR_SPAN: usize = 12;
    let crowding = |step: usize| -> f64 {
        let nearness = |apart: usize, period: usize| {
            let distance = (apart % period).min(period - apart % period);
            1.0 / (0.02 + distance as f64 / period as f64)
        };
        let pair = |lag: usize| {
            let ahead = lag * step % carriers;
            let wrapping = ahead as f64 / carriers as f64;
            let in_frequency = (1.0 - wrapping) * nearness(ahead, DATA_CARRIERS)
                + wrapping * nearness(carriers - ahead, DATA_CARRIERS);
            (in_frequency + 0.5 * nearness(ahead, carriers)) / (lag + 2) as f64
        };
        (1..=ERROR_SPAN).map(pair).sum()
    };
    let steps = (carriers / 4..carriers).filter(|step| gcd(*step, carriers) == 1);
    let scored = steps.take(4 * DATA_CARRIERS).map(|step| ((crowding(step) * 1e3) as u64, step));
    let step = scored.min().map_or(1, |(_, step)| step);
    let seat = |sent| {
        let (round, index) = (sent / carriers, sent % carriers);
        (index * step % carriers, (index + round) % bits)
    };
    (0..carriers * bits).map(seat).collect()
}

/// The first number from `least` on whose multiples take each remainder of `modulus` once.
fn coprime_from(least: usize, modulus: usize) -> usize {
    (least..least + modulus).find(|number| gcd(*number, modulus) == 1).unwrap_or(1)
}

fn gcd(left: usize, right: usize) -> usize {
    if right == 0 { left } else { gcd(right, left % right) }
}
