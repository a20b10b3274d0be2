//! The receiver's noise power, from samples in which others may be on the air for part of the time.

use freshair_radio::Complex32;

/// Noise alone varies by 6% from one block of this many samples to the next.
const BLOCK_SAMPLES: usize = 256;
const MOST_BLOCKS: usize = 2048;
/// Noise alone stays under this multiple of its mean, by seven standard deviations in a block.
pub(super) const LOUD: f64 = 1.5;

/// The power of `samples` without their DC offset, which the modem ignores.
pub(super) fn variance(samples: &[Complex32]) -> f64 {
    let (mut real, mut imaginary, mut power) = (0.0, 0.0, 0.0);
    for sample in samples {
        real += f64::from(sample.re);
        imaginary += f64::from(sample.im);
        power += f64::from(sample.re).powi(2) + f64::from(sample.im).powi(2);
    }
    let count = samples.len().max(2) as f64;
    (power - (real * real + imaginary * imaginary) / count).max(0.0) / (count - 1.0)
}

pub(super) struct NoiseFloor {
    blocks: Vec<f64>,
    power: Option<f64>,
}

impl NoiseFloor {
    pub(super) fn new() -> Self {
        Self { blocks: Vec::with_capacity(MOST_BLOCKS), power: None }
    }

    pub(super) fn hear(&mut self, samples: &[Complex32]) {
        let room = MOST_BLOCKS - self.blocks.len();
        self.blocks.extend(samples.chunks_exact(BLOCK_SAMPLES).take(room).map(variance));
        self.blocks.sort_unstable_by(f64::total_cmp);
        // The lower quartile is noise unless the band is busy three quarters of the time.
        self.power = self.blocks.get(self.blocks.len() / 4).map(|quartile| {
            let quiet = self.blocks.partition_point(|power| *power <= LOUD * quartile).max(1);
            self.blocks[..quiet].iter().sum::<f64>() / quiet as f64
        });
    }

    /// Per sample.
    pub(super) fn power(&self) -> Option<f64> {
        self.power
    }
}

#[cfg(test)]
mod tests {
    use rand::{Rng, SeedableRng};
    use rand_distr::StandardNormal;

    use super::*;

    #[test]
    fn neither_a_neighbours_bursts_nor_a_drifting_offset_raise_the_floor() {
        let mut random = rand_xoshiro::Xoshiro256PlusPlus::seed_from_u64(1);
        let sample = |index: usize| {
            let deviation = if index % 10_000 < 6000 { 0.1 } else { 0.001 };
            let noise =
                Complex32::new(random.sample(StandardNormal), random.sample(StandardNormal));
            noise * deviation + index as f32 * 1e-7
        };
        let samples: Vec<Complex32> = (0..200_000).map(sample).collect();
        let mut floor = NoiseFloor::new();
        samples.chunks(25_000).for_each(|slot| floor.hear(slot));
        let error_db = 10.0 * (floor.power().unwrap() / 2e-6).log10();
        assert!(error_db.abs() < 0.05, "{error_db}");
    }
}
