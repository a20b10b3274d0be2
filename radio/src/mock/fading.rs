//! Clarke's fading model as a sum of sinusoids, so that the gain is a function of time alone.

use crate::Complex32;
use rand::Rng;
use std::f64::consts::{PI, TAU};

const SCATTERERS: usize = 64;

/// One path's complex gain, of mean power 1.
#[derive(Clone, Debug)]
pub(super) struct Fading {
    steady: Complex32,
    /// Each scatterer's Doppler shift in turns per sample, its phase in turns, and its amplitude.
    scatterers: Vec<(f64, f64, f32)>,
}

impl Fading {
    /// `doppler` is the largest shift, in turns per sample. `phase` is the steady part's, in radians.
    pub fn new(rician_k: Option<f64>, doppler: f64, phase: f32, random: &mut impl Rng) -> Self {
        let scattered = scattered_share(rician_k);
        // One angle from each sector of a half circle. No two shifts are then equal, so the averages
        // over one run are those over all seeds.
        let scatterer = |sector: usize| {
            let angle = PI * (sector as f64 + random.random_range(0.1..0.9)) / SCATTERERS as f64;
            (doppler * angle.cos(), random.random(), (scattered / SCATTERERS as f64).sqrt() as f32)
        };
        Self {
            steady: Complex32::from_polar((1.0 - scattered).sqrt() as f32, phase),
            scatterers: (0..if scattered > 0.0 { SCATTERERS } else { 0 }).map(scatterer).collect(),
        }
    }

    /// The same path at another antenna, `turns` further on. What fades is this one's in part, and for
    /// the rest that of `other`, so that the two powers have this `correlation`.
    pub fn nearby(&self, other: &Self, correlation: f64, turns: f64) -> Self {
        let parts = [(self, correlation), (other, 1.0 - correlation)];
        let scatterers =
            parts.into_iter().filter(|part| part.1 > 0.0).flat_map(|(fading, share)| {
                let scale = share.sqrt() as f32;
                fading.scatterers.iter().map(move |wave| (wave.0, wave.1 + turns, wave.2 * scale))
            });
        Self { steady: self.steady * phasor(turns), scatterers: scatterers.collect() }
    }

    pub fn gain(&self, time: i64) -> Complex32 {
        let waves = self.scatterers.iter();
        let wave = |&(shift, phase, amplitude): &(f64, f64, f32)| {
            phasor(shift * time as f64 + phase) * amplitude
        };
        self.steady + waves.map(wave).sum::<Complex32>()
    }
}

/// The share of a path's power that fades.
pub(super) fn scattered_share(rician_k: Option<f64>) -> f64 {
    rician_k.map_or(0.0, |k| 1.0 / (1.0 + k.max(0.0)))
}

/// Whole turns go first, so that single precision is enough however long the run.
pub(super) fn phasor(turns: f64) -> Complex32 {
    Complex32::cis((TAU * (turns - turns as i64 as f64)) as f32)
}
