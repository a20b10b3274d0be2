//! A loopback: what was played comes back later and weaker, over noise.

use std::collections::VecDeque;

use freshair_radio::Complex32;
use rand::{Rng, SeedableRng};
use rand_distr::StandardNormal;
use rand_xoshiro::Xoshiro256PlusPlus;

const GAIN: f32 = 0.5;
/// Of I and of Q, for -60 dBFS in all.
const NOISE_DEVIATION: f32 = 7.07e-4;
const NOISE_SAMPLES: usize = 1 << 18;

/// Times are ticks since power-on, whatever the board's clock shows.
pub struct Cable {
    delay_samples: i64,
    played: VecDeque<(i64, Vec<Complex32>)>,
    noise: Vec<Complex32>,
    random: Xoshiro256PlusPlus,
}

impl Cable {
    pub fn new(delay_samples: i64) -> Self {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(delay_samples as u64);
        let mut draw = || NOISE_DEVIATION * random.sample::<f32, _>(StandardNormal);
        let noise = (0..NOISE_SAMPLES).map(|_| Complex32::new(draw(), draw())).collect();
        Self { delay_samples, played: VecDeque::new(), noise, random }
    }

    pub fn play(&mut self, tick: i64, samples: Vec<Complex32>) {
        self.played.push_back((tick, samples));
    }

    pub fn clear(&mut self) {
        self.played.clear();
    }

    /// The `count` samples from `tick` on, `step` ticks apart. Calls must come in order.
    pub fn hear(&mut self, tick: i64, step: i64, count: usize) -> Vec<Complex32> {
        let mut heard =
            self.noise[self.random.random_range(0..NOISE_SAMPLES - count)..][..count].to_vec();
        let place = |start: i64| (start - tick + step / 2).div_euclid(step) + self.delay_samples;
        while self
            .played
            .pop_front_if(|(start, old)| place(*start) + old.len() as i64 <= 0)
            .is_some()
        {}
        for (start, samples) in self.played.iter().take_while(|one| place(one.0) < count as i64) {
            let place = place(*start);
            let sent = samples.iter().skip((-place).max(0) as usize);
            for (heard, sent) in heard[place.max(0) as usize..].iter_mut().zip(sent) {
                *heard += sent * GAIN;
            }
        }
        heard
    }
}
