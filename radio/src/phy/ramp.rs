//! The filter behind each of the receiver's trackers.

use std::f32::consts::TAU;
use std::ops::Add;

use crate::Complex32;

/// How fast fading changes a gain in a symbol, before anything is measured: about 30 Hz of Doppler at 2.5 MS/s.
const FADE_SPREAD: f32 = 0.004;
/// The variance that a symbol of fading adds to each part of a gain, and to its rate.
const FADE_WANDER: [f32; 2] = [2e-6, 3e-7];
/// A gain stays within 26 dB of the pilot's.
const MAX_LEVEL: f32 = 3.0;

/// A Kalman filter for a value that changes at a nearly steady rate.
pub(super) struct Ramp {
    pub value: f32,
    pub rate: f32,
    pub value_variance: f32,
    covariance: f32,
    rate_variance: f32,
}

impl Ramp {
    pub fn new(value_variance: f32, rate_variance: f32) -> Self {
        Self { value: 0.0, rate: 0.0, value_variance, covariance: 0.0, rate_variance }
    }

    pub fn advance(&mut self, wander: [f32; 2]) {
        self.value += self.rate;
        self.value_variance += 2.0 * self.covariance + self.rate_variance + wander[0];
        self.covariance += self.rate_variance;
        self.rate_variance += wander[1];
    }

    /// Allows that `value` may be off by `error`, which built up over about `steps`.
    pub fn doubt(&mut self, error: f32, steps: f32) {
        self.value_variance += error * error;
        self.rate_variance += (error / steps).powi(2);
    }

    /// Takes in the slope and the curvature of a log-likelihood at `value`. Returns how far `value` moved.
    pub fn observe(&mut self, score: f32, information: f32) -> f32 {
        let kept = (1.0 + self.value_variance * information).recip();
        self.rate_variance -= self.covariance * self.covariance * information * kept;
        self.value_variance *= kept;
        self.covariance *= kept;
        self.value += self.value_variance * score;
        self.rate += self.covariance * score;
        self.value_variance * score
    }
}

/// The slope and the curvature of a log-likelihood, if every point sent were known.
#[derive(Clone, Copy, Default)]
pub(super) struct Lesson<T> {
    pub score: T,
    pub information: f32,
}

impl<T: Add<Output = T>> Add for Lesson<T> {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { score: self.score + other.score, information: self.information + other.information }
    }
}

/// A complex gain, as the two parts of its logarithm. It advances by a symbol.
pub(super) struct Gain {
    pub level: Ramp,
    /// In radians.
    pub phase: Ramp,
}

impl Gain {
    /// A gain of one, whose parts are known to within `variance`.
    pub fn new(variance: f32) -> Self {
        let part = || Ramp::new(variance, FADE_SPREAD * FADE_SPREAD);
        Self { level: part(), phase: part() }
    }

    /// `jitter` is the variance that oscillators add to the phase.
    pub fn advance(&mut self, jitter: f32) {
        self.level.advance(FADE_WANDER);
        self.level.value = self.level.value.clamp(-MAX_LEVEL, MAX_LEVEL);
        self.phase.advance([FADE_WANDER[0] + jitter, FADE_WANDER[1]]);
        self.phase.value -= TAU * (self.phase.value / TAU) as i32 as f32;
    }

    /// Takes in a lesson of which the level and the phase get the shares `efficiency`. Returns how far each moved.
    pub fn observe(&mut self, lesson: Lesson<Complex32>, efficiency: [f32; 2]) -> Complex32 {
        Complex32::new(
            self.level.observe(lesson.score.re, lesson.information * efficiency[0]),
            self.phase.observe(lesson.score.im, lesson.information * efficiency[1]),
        )
    }
}
