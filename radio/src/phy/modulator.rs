//! Cells to a burst of samples.

use std::f32::consts::FRAC_1_SQRT_2;

use super::coding::Encoder;
use super::format::CellFormat;
use super::ofdm::{
    BINS, Block, NOMINAL_POWER, PILOT_SAMPLES, PREFIX, Preamble, REFERENCE_BINS, SYMBOL,
    TAIL_SAMPLES, Transform, USED_CARRIERS, reference_values,
};
use crate::Complex32;

/// The limit on I and Q. It is 5.3 standard deviations out, so one value in ten million is clipped.
const PEAK: f32 = 0.75;

/// Turns cells into bursts.
pub struct Modulator {
    format: CellFormat,
    encoder: Encoder,
    transform: Transform<BINS>,
    carrier_amplitude: f32,
    pilot: [Complex32; PILOT_SAMPLES],
}

impl Modulator {
    /// `key` seeds the CRC, so that a receiver with another key accepts none of these cells.
    pub fn new(format: CellFormat, preamble: Preamble, key: u32) -> Self {
        let carrier_amplitude = (NOMINAL_POWER / USED_CARRIERS as f32).sqrt();
        let mut transform = Transform::new();
        let mut pilot = [Complex32::ZERO; PILOT_SAMPLES];
        for (out, sign) in pilot.as_chunks_mut().0.iter_mut().zip(preamble.signs()) {
            write_symbol(
                &mut transform,
                &mut preamble.spectrum().map(|value| value * sign * carrier_amplitude),
                out,
            );
        }
        let encoder = Encoder::new(format, key, carrier_amplitude * FRAC_1_SQRT_2);
        Self { format, encoder, transform, carrier_amplitude, pilot }
    }

    /// Writes one burst at the start of `out` and returns its length, [`CellFormat::burst_samples`].
    ///
    /// `cells` holds the cells end to end, and may be empty. Bytes short of a whole cell are ignored. If the burst
    /// does not fit in `out`, nothing is written and the length is 0.
    pub fn modulate(&mut self, cells: &[u8], out: &mut [Complex32]) -> usize {
        let cells = cells.chunks_exact(self.format.bytes());
        let length = self.format.burst_samples(cells.len());
        let Some(burst) = out.get_mut(..length) else { return 0 };
        burst[..PILOT_SAMPLES].copy_from_slice(&self.pilot);
        burst[length - TAIL_SAMPLES..].fill(Complex32::ZERO);

        let mut symbols = burst[PILOT_SAMPLES..].as_chunks_mut().0.iter_mut().enumerate();
        for cell in cells {
            for (mut spectrum, (index, out)) in self.encoder.encode(cell).zip(&mut symbols) {
                for (bin, value) in REFERENCE_BINS.into_iter().zip(reference_values(index)) {
                    spectrum[bin] = value * self.carrier_amplitude;
                }
                write_symbol(&mut self.transform, &mut spectrum, out);
            }
        }
        length
    }
}

fn write_symbol(
    transform: &mut Transform<BINS>,
    spectrum: &mut Block,
    out: &mut [Complex32; SYMBOL],
) {
    transform.inverse(spectrum);
    for (out, value) in out[PREFIX..].iter_mut().zip(spectrum) {
        *out = Complex32::new(value.re.clamp(-PEAK, PEAK), value.im.clamp(-PEAK, PEAK));
    }
    out.copy_within(BINS.., 0);
}
