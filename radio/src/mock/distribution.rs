//! How a link's SNR is distributed over time, at one antenna or combined over two.

use super::ChannelSpec;
use super::fading::scattered_share;
use num_complex::Complex64;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;
use std::f64::consts::TAU;

impl ChannelSpec {
    /// The SNR that the link is below for a share `q` of the time, through fading and trace.
    /// Minus infinity if it is ever blocked.
    pub fn snr_quantile_db(&self, q: f64) -> f64 {
        self.snr_quantile_db_on(1, q)
    }

    /// The same for the sum of the SNRs at this many antennas, 1 or 2.
    pub fn snr_quantile_db_on(&self, antennas: usize, q: f64) -> f64 {
        if self.blocked_ms.iter().any(|(from, until)| until > from) {
            return f64::NEG_INFINITY;
        }
        let mut draws = self.draws_db(antennas > 1);
        let rank = ((q * draws.len() as f64) as usize).min(draws.len() - 1);
        *draws.select_nth_unstable_by(rank, f64::total_cmp).1
    }

    /// The mean over time of `value(snr_db)`, through fading and trace, while it is not blocked.
    pub fn mean_of(&self, value: impl Fn(f64) -> f64) -> f64 {
        self.mean_on(1, value)
    }

    /// The same for the sum of the SNRs at this many antennas, 1 or 2.
    pub fn mean_on(&self, antennas: usize, value: impl Fn(f64) -> f64) -> f64 {
        let draws = self.draws_db(antennas > 1);
        draws.iter().map(|&snr_db| value(snr_db)).sum::<f64>() / draws.len() as f64
    }

    fn draws_db(&self, two: bool) -> Vec<f64> {
        let levels: Vec<f64> = match self.trace() {
            Some(trace) => trace.iter().map(|&db| db.into()).collect(),
            None => vec![self.snr_db],
        };
        if self.rician_k.is_none() {
            let gain_db = if two { 10.0 * 2f64.log10() } else { 0.0 };
            return levels.into_iter().map(|level| level + gain_db).collect();
        }
        let fades = self.fades_db(levels.len() * (1usize << 16).div_ceil(levels.len()), two);
        fades.zip(levels.iter().cycle()).map(|(fade, level)| fade + level).collect()
    }

    /// Draws of the total power. The first path's cover its distribution evenly, which makes the
    /// lower tail far more exact than random draws would.
    fn fades_db(&self, count: usize, two: bool) -> impl Iterator<Item = f64> {
        let (paths, scattered) = (self.paths(), scattered_share(self.rician_k));
        let [common, own] = [self.correlation(), 1.0 - self.correlation()].map(f64::sqrt);
        let steady = (1.0 - scattered).sqrt();
        let mut random = Xoshiro256PlusPlus::seed_from_u64(0);
        let wave = move |rank: f64, turns: f64| {
            Complex64::from_polar((-scattered * rank.ln()).sqrt(), TAU * turns)
        };
        let mut any_wave = move || wave(1.0 - random.random::<f64>(), random.random());
        (0..count).map(move |draw| {
            let golden_turns = (draw as f64 * 0.618_033_988_749_895).fract();
            let powers = paths.iter().enumerate().map(|(index, path)| {
                let first = match index {
                    0 => wave((draw as f64 + 0.5) / count as f64, golden_turns),
                    _ => any_wave(),
                };
                let second = two.then(|| (common * first + own * any_wave() + steady).norm_sqr());
                path.1 * ((first + steady).norm_sqr() + second.unwrap_or(0.0))
            });
            10.0 * powers.sum::<f64>().log10()
        })
    }
}
