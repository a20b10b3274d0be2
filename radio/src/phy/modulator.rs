//! Cells to a burst of samples.

use super::channel::delay_factors;
use super::coding::Encoder;
use super::format::CellFormat;
use super::kernels::Kernel;
use super::ofdm::{
    BINS, Block, DATA_CARRIERS, DATA_RUNS, EMPTY, MAX_ANTENNAS, NOMINAL_POWER, PILOT_SAMPLES,
    PREFIX, Preamble, REFERENCE_BINS, SYMBOL, Transform, USED_CARRIERS, pseudo_random,
    reference_values,
};
use super::rate::Rate;
use crate::Complex32;

/// The limit on I and Q. It is 5.3 standard deviations out, so one value in ten million is clipped.
const PEAK: f32 = 0.75;
/// Each of two antennas' cyclic delay, in samples. They turn against each other once across the band, so the power
/// that arrives is the sum of both paths' whatever their phases, and either alone arrives close to the same time.
pub const CYCLIC_DELAYS: [f32; MAX_ANTENNAS] = [-0.6, 0.6];

/// What is particular to one transmit antenna.
struct Feed {
    /// The factor on each carrier, unless the antenna is the only one.
    delay: Option<Block>,
    pilot: [Complex32; PILOT_SAMPLES],
}

impl Feed {
    fn new(
        transform: &mut Transform<BINS>,
        preamble: Preamble,
        amplitude: f32,
        delay: Option<f32>,
    ) -> Self {
        let delay = delay.map(|samples| delay_factors(Kernel::best(), samples));
        let mut pilot = [Complex32::ZERO; PILOT_SAMPLES];
        for (out, sign) in pilot.as_chunks_mut().0.iter_mut().zip(preamble.signs()) {
            let spectrum = preamble.spectrum().map(|value| value * sign * amplitude);
            write_symbol(transform, spectrum, delay.as_ref(), out);
        }
        Self { delay, pilot }
    }
}

/// Turns cells into bursts.
pub struct Modulator {
    format: CellFormat,
    encoder: Encoder,
    transform: Transform<BINS>,
    carrier_amplitude: f32,
    lone: Feed,
    pair: [Feed; MAX_ANTENNAS],
    /// The data carriers that wait for their symbol.
    points: Vec<Complex32>,
}

impl Modulator {
    /// `key` seeds the CRC, so that a receiver with another key accepts none of these cells.
    pub fn new(format: CellFormat, preamble: Preamble, key: u32) -> Self {
        let carrier_amplitude = (NOMINAL_POWER / USED_CARRIERS as f32).sqrt();
        let mut transform = Transform::new();
        let mut feed = |delay| Feed::new(&mut transform, preamble, carrier_amplitude, delay);
        Self {
            format,
            encoder: Encoder::new(format, key),
            carrier_amplitude,
            lone: feed(None),
            pair: CYCLIC_DELAYS.map(Some).map(feed),
            transform,
            points: vec![Complex32::ZERO; format.carriers(Rate::LOWEST) + DATA_CARRIERS],
        }
    }

    /// [`modulate_at`](Self::modulate_at) [`Rate::BASE`], for one antenna.
    pub fn modulate(&mut self, cells: &[u8], out: &mut [Complex32]) -> usize {
        self.modulate_at(Rate::BASE, cells, &mut [out])
    }

    /// Writes one burst at the start of each antenna's samples. Returns its length: [`CellFormat::burst_samples`] of
    /// [`Rate::places_for`] the cells.
    ///
    /// `cells` holds the cells end to end, and may be empty. Bytes short of a whole cell are ignored. If the burst
    /// does not fit, or there are not one or two antennas, nothing is written and the length is 0.
    ///
    /// Two antennas each send at the nominal power, with a cyclic delay between them. A receiver takes them for two
    /// paths of one channel, and needs only one of them.
    pub fn modulate_at(
        &mut self,
        rate: Rate,
        cells: &[u8],
        antennas: &mut [&mut [Complex32]],
    ) -> usize {
        let cells = cells.chunks_exact(self.format.bytes());
        let length = self.format.burst_samples(rate.places_for(cells.len()));
        let feeds = if antennas.len() == 1 { std::slice::from_ref(&self.lone) } else { &self.pair };
        if antennas.len() != feeds.len() || antennas.iter().any(|out| out.len() < length) {
            return 0;
        }

        let (carriers, amplitude) = (self.format.carriers(rate), self.carrier_amplitude);
        let mut symbols = 0;
        let mut send = |points: &[Complex32; DATA_CARRIERS]| {
            let spectrum = spectrum(points, symbols, amplitude);
            for (feed, out) in feeds.iter().zip(antennas.iter_mut()) {
                let out = &mut out[PILOT_SAMPLES..].as_chunks_mut().0[symbols];
                write_symbol(&mut self.transform, spectrum, feed.delay.as_ref(), out);
            }
            symbols += 1;
        };
        let mut waiting = 0;
        for cell in cells {
            self.encoder.encode(rate, cell, amplitude, &mut self.points[waiting..][..carriers]);
            let end = waiting + carriers;
            self.points[..end].as_chunks().0.iter().for_each(&mut send);
            waiting = end % DATA_CARRIERS;
            self.points.copy_within(end - waiting..end, 0);
        }
        if waiting > 0 {
            // The receiver's trackers expect a point on every carrier.
            let constellation = rate.constellation();
            let levels = constellation.levels();
            let level = |index| {
                levels[usize::from(pseudo_random(index)) % levels.len()]
                    * constellation.unit()
                    * amplitude
            };
            let filler = |index| Complex32::new(level(2 * index), level(2 * index + 1));
            send(&std::array::from_fn(|index| {
                if index < waiting { self.points[index] } else { filler(index) }
            }));
        }

        for (feed, out) in feeds.iter().zip(antennas) {
            out[..PILOT_SAMPLES].copy_from_slice(&feed.pilot);
            out[PILOT_SAMPLES + symbols * SYMBOL..length].fill(Complex32::ZERO);
        }
        length
    }
}

/// The bins of the given symbol after the pilot.
fn spectrum(points: &[Complex32; DATA_CARRIERS], symbol: usize, amplitude: f32) -> Block {
    let (mut spectrum, mut next) = (EMPTY, 0);
    for run in DATA_RUNS {
        spectrum[run.clone()].copy_from_slice(&points[next..next + run.len()]);
        next += run.len();
    }
    for (bin, value) in REFERENCE_BINS.into_iter().zip(reference_values(symbol)) {
        spectrum[bin] = value * amplitude;
    }
    spectrum
}

fn write_symbol(
    transform: &mut Transform<BINS>,
    mut spectrum: Block,
    delay: Option<&Block>,
    out: &mut [Complex32; SYMBOL],
) {
    if let Some(delay) = delay {
        spectrum.iter_mut().zip(delay).for_each(|(value, factor)| *value *= factor);
    }
    transform.inverse(&mut spectrum);
    for (out, value) in out[PREFIX..].iter_mut().zip(&spectrum) {
        *out = Complex32::new(value.re.clamp(-PEAK, PEAK), value.im.clamp(-PEAK, PEAK));
    }
    out.copy_within(BINS.., 0);
}
