//! Gaussian noise by the ziggurat method, with I and Q from one random word.

use crate::Complex32;
use rand::{Rng, RngCore, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::ops::Range;
use std::sync::{Arc, LazyLock};

const LAYERS: usize = 256;
/// Where the tail begins, and the area of each layer, for this many layers.
const TAIL: f64 = 3.654_152_885_361_009;
const AREA: f64 = 0.004_928_673_233_99;

/// The layers' half widths from the bottom up, and the density at each.
struct Ziggurat {
    width: [f32; LAYERS + 1],
    height: [f32; LAYERS + 1],
}

static ZIGGURAT: LazyLock<Ziggurat> = LazyLock::new(|| {
    let density = |x: f64| (-0.5 * x * x).exp();
    let mut width = [0.0; LAYERS + 1];
    (width[0], width[1]) = (AREA / density(TAIL), TAIL);
    for layer in 2..LAYERS {
        let below = width[layer - 1];
        width[layer] = (-2.0 * (AREA / below + density(below)).ln()).sqrt();
    }
    Ziggurat { width: width.map(|x| x as f32), height: width.map(|x| density(x) as f32) }
});

impl Ziggurat {
    /// A layer from the low 8 bits, and a point across it from the other 24.
    #[inline]
    fn point(&self, bits: u32) -> (usize, f32) {
        let layer = bits as usize % LAYERS;
        (layer, ((bits as i32 >> 7) | 1) as f32 / (1 << 24) as f32 * self.width[layer])
    }

    #[inline]
    fn normal(&self, bits: u32, spare: &mut Xoshiro256PlusPlus) -> f32 {
        let (layer, x) = self.point(bits);
        if x.abs() < self.width[layer + 1] { x } else { self.edge(layer, x, spare) }
    }

    #[cold]
    fn edge(&self, layer: usize, x: f32, spare: &mut Xoshiro256PlusPlus) -> f32 {
        if layer == 0 {
            loop {
                let mut exponential = || -(1.0 - spare.random::<f64>()).ln();
                let beyond = exponential() / TAIL;
                if 2.0 * exponential() > beyond * beyond {
                    return ((TAIL + beyond) as f32).copysign(x);
                }
            }
        }
        let (low, high) = (self.height[layer], self.height[layer + 1]);
        if low + (high - low) * spare.random::<f32>() < (-0.5 * x * x).exp() {
            return x;
        }
        self.normal(spare.next_u32(), spare)
    }
}

#[derive(Clone, Debug)]
pub(super) struct Noise {
    words: Xoshiro256PlusPlus,
    /// Serves the rare slow path, so that the main generator can stay in registers.
    spare: Xoshiro256PlusPlus,
}

impl Noise {
    pub fn new(seed: u64) -> Self {
        let mut words = Xoshiro256PlusPlus::seed_from_u64(seed);
        Self { spare: Xoshiro256PlusPlus::from_rng(&mut words), words }
    }

    /// Adds circular Gaussian noise of this power per sample.
    pub fn add(&mut self, power: f32, out: &mut [Complex32]) {
        let (ziggurat, scale) = (&*ZIGGURAT, (power / 2.0).sqrt());
        let mut words = self.words.clone();
        for sample in out {
            let word = words.next_u64();
            sample.re += scale * ziggurat.normal(word as u32, &mut self.spare);
            sample.im += scale * ziggurat.normal((word >> 32) as u32, &mut self.spare);
        }
        self.words = words;
    }
}

/// Samples in a pool, and in each run that is taken from it.
const POOL: usize = 1 << 16;
const RUN: usize = 200;

/// Noise that costs a copy: short runs from random places in one pool of Gaussian samples.
///
/// Nodes get this, because they throw away all that they hear but the beacon.
pub(super) struct PooledNoise {
    pool: Arc<[Complex32]>,
    places: Xoshiro256PlusPlus,
    run: Range<usize>,
}

impl PooledNoise {
    pub fn pool(power: f32, seed: u64) -> Arc<[Complex32]> {
        let mut pool = vec![Complex32::ZERO; POOL];
        Noise::new(seed).add(power, &mut pool);
        pool.into()
    }

    pub fn new(pool: Arc<[Complex32]>, seed: u64) -> Self {
        Self { pool, places: Xoshiro256PlusPlus::seed_from_u64(seed), run: 0..0 }
    }

    pub fn fill(&mut self, mut out: &mut [Complex32]) {
        while !out.is_empty() {
            if self.run.is_empty() {
                let start = self.places.random_range(0..=POOL - RUN);
                self.run = start..start + RUN;
            }
            let (head, rest) = out.split_at_mut(self.run.len().min(out.len()));
            head.copy_from_slice(&self.pool[self.run.start..][..head.len()]);
            self.run.start += head.len();
            out = rest;
        }
    }
}
