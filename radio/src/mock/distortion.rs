//! A transmitter's error floor, which no SNR cures: an IQ image, phase noise and compression.

use crate::Complex32;
use crate::phy::NOMINAL_POWER;
use rand::{RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

/// The bandwidth of the synthesiser's loop. Phase noise is flat inside it, and falls outside.
const LOOP_BANDWIDTH_HZ: f64 = 100e3;

/// How far a transmitter is from a perfect one, beside its IQ image.
#[derive(Clone, Copy, Debug)]
pub(super) struct Flaws {
    /// The oscillator's phase error, rms.
    pub phase_noise_deg: f64,
    /// How much gain the amplifier has lost at an amplitude of 1.
    pub compression_db: f64,
}

/// One transmit chain. Its output depends on the seed and the samples, not on how they are split between calls.
pub(super) struct Distortion {
    /// The gain falls as 1 / (1 + `squeeze` power).
    squeeze: f32,
    /// The share of the phase error that outlasts a sample, and the largest step that a sample adds.
    kept: f32,
    step: f32,
    phase: f32,
    random: Xoshiro256PlusPlus,
}

impl Distortion {
    pub fn new(flaws: Flaws, sample_rate: f64, seed: u64) -> Self {
        let kept = (-std::f64::consts::TAU * LOOP_BANDWIDTH_HZ / sample_rate).exp();
        Self {
            squeeze: super::amplitude(flaws.compression_db) - 1.0,
            kept: kept as f32,
            // Uniform steps are cheap, and the loop adds them up to nearly Gaussian noise.
            step: (flaws.phase_noise_deg.to_radians() * (3.0 * (1.0 - kept * kept)).sqrt()) as f32,
            phase: 0.0,
            random: Xoshiro256PlusPlus::seed_from_u64(seed),
        }
    }

    /// Distorts `samples`, which gain the share `image` of their conjugate. A burst of nominal power keeps its power.
    pub fn apply(&mut self, image: Complex32, samples: &mut [Complex32]) {
        if self.step > 0.0 || image != Complex32::ZERO {
            for sample in samples.iter_mut().filter(|sample| **sample != Complex32::ZERO) {
                let uniform = self.random.next_u32() as i32 as f32 / i32::MAX as f32;
                self.phase = self.kept * self.phase + self.step * uniform;
                let turn = Complex32::new(1.0 - 0.5 * self.phase * self.phase, self.phase);
                *sample = (*sample + image * sample.conj()) * turn;
            }
        }
        if self.squeeze > 0.0 {
            let makeup = 1.0 + 2.0 * self.squeeze * NOMINAL_POWER;
            for sample in samples {
                *sample *= makeup / (1.0 + self.squeeze * sample.norm_sqr());
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mock::{Profile, noise::Noise};

    /// The error against the power sent, in dB, and the ratio of the powers.
    fn floor_db(profile: Profile, sample_rate: f64) -> (f32, f32) {
        let mut clean = vec![Complex32::ZERO; 100_000];
        Noise::new(1).add(NOMINAL_POWER, &mut clean);
        let habits = profile.habits(sample_rate);
        let [whole, split] = [clean.len(), 357].map(|packet| {
            let mut chain = Distortion::new(habits.flaws, sample_rate, 2);
            let mut sent = clean.clone();
            sent.chunks_mut(packet).for_each(|packet| chain.apply(habits.image, packet));
            sent
        });
        assert!(whole == split);
        let energy = |samples: &[Complex32]| samples.iter().map(Complex32::norm_sqr).sum::<f32>();
        let errors: Vec<_> = whole.iter().zip(&clean).map(|(sent, clean)| sent - clean).collect();
        (10.0 * (energy(&errors) / energy(&clean)).log10(), energy(&whole) / energy(&clean))
    }

    #[test]
    fn each_profile_has_its_documented_floor_at_any_rate_and_keeps_its_power() {
        assert_eq!(floor_db(Profile::Ideal, 2.5e6), (f32::NEG_INFINITY, 1.0));
        for (profile, documented_db) in
            [(Profile::B200, -38.0), (Profile::X300, -34.0), (Profile::Lime, -28.0)]
        {
            for sample_rate in [1e6, 20e6] {
                let (floor_db, power) = floor_db(profile, sample_rate);
                assert!((floor_db - documented_db).abs() < 0.6, "{profile:?}: {floor_db} dB");
                assert!((power - 1.0).abs() < 0.005, "{profile:?}: {power}");
            }
        }
    }
}
