//! Changes a recording's sample rate by any ratio, as it is read.

use std::io;

use freshair_radio::Complex32;

use super::samples::Samples;

/// Input samples on each side of an output sample, at the lower of the two rates.
const LOBES: f64 = 6.0;
const CHUNK: usize = 1 << 14;

pub(super) struct Resampler {
    /// Input samples per output sample.
    step: f64,
    next: u64,
    count: u64,
    /// The input from sample `first` on.
    input: Vec<Complex32>,
    first: usize,
    ended: bool,
}

impl Resampler {
    pub(super) fn new(step: f64, input_samples: u64) -> Self {
        let count = (input_samples as f64 / step) as u64;
        Self { step, next: 0, count, input: Vec::new(), first: 0, ended: false }
    }

    pub(super) fn read(
        &mut self,
        source: &mut Samples,
        out: &mut [Complex32],
    ) -> io::Result<usize> {
        let stretch = self.step.max(1.0);
        let count = (self.count - self.next).min(out.len() as u64) as usize;
        for sample in &mut out[..count] {
            let position = self.next as f64 * self.step;
            let from = (position - LOBES * stretch).ceil().max(0.0) as usize;
            let end = (position + LOBES * stretch) as usize + 1;
            while !self.ended && self.first + self.input.len() < end {
                let passed = (from - self.first).min(self.input.len());
                self.input.drain(..passed);
                self.first += passed;
                let kept = self.input.len();
                self.input.resize(kept + CHUNK, Complex32::ZERO);
                let read = source.read(&mut self.input[kept..])?;
                self.input.truncate(kept + read);
                self.ended = read < CHUNK;
            }
            let weighted = (from..end.min(self.first + self.input.len())).map(|index| {
                self.input[index - self.first] * lanczos((index as f64 - position) / stretch)
            });
            *sample = weighted.sum::<Complex32>() / stretch as f32;
            self.next += 1;
        }
        Ok(count)
    }
}

fn lanczos(distance: f64) -> f32 {
    let sinc = |x: f32| if x == 0.0 { 1.0 } else { x.sin() / x };
    let angle = (std::f64::consts::PI * distance) as f32;
    sinc(angle) * sinc(angle / LOBES as f32)
}
