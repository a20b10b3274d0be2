//! What one radio has put on the air, and is about to.

use crate::Complex32;
use std::collections::VecDeque;
use std::ops::Range;

/// This many zeros in a row separate two bursts.
const SILENCE: usize = 8;

/// A run of signal, in its sender's samples.
pub(super) struct Burst {
    pub start: i64,
    pub samples: Vec<Complex32>,
    pub collided: bool,
}

impl Burst {
    pub fn end(&self) -> i64 {
        self.start + self.samples.len() as i64
    }
}

/// Bursts in order of time. Silence is not stored, so it costs nothing to hear.
#[derive(Default)]
pub(super) struct Tape {
    pub bursts: VecDeque<Burst>,
    spare: Vec<Vec<Complex32>>,
}

impl Tape {
    /// Records `samples` from `at` on, in place of whatever was there or later.
    pub fn record(&mut self, at: i64, samples: &[Complex32]) {
        self.cut(at);
        let mut index = 0;
        while let Some(zeros) = samples[index..].iter().position(|x| *x != Complex32::ZERO) {
            index += zeros;
            let rest = &samples[index..];
            let run =
                &rest[..rest.iter().position(|x| *x == Complex32::ZERO).unwrap_or(rest.len())];
            self.append(at + index as i64, run);
            index += run.len();
        }
    }

    fn append(&mut self, start: i64, run: &[Complex32]) {
        if self.bursts.back().is_none_or(|last| start - last.end() >= SILENCE as i64) {
            let mut samples = self.spare.pop().unwrap_or_default();
            samples.clear();
            self.bursts.push_back(Burst { start, samples, collided: false });
        }
        if let Some(last) = self.bursts.back_mut() {
            last.samples.resize((start - last.start) as usize, Complex32::ZERO);
            last.samples.extend_from_slice(run);
        }
    }

    /// Forgets everything from `from` on.
    pub fn cut(&mut self, from: i64) {
        while let Some(burst) = self.bursts.pop_back_if(|burst| burst.start >= from) {
            self.spare.push(burst.samples);
        }
        if let Some(last) = self.bursts.back_mut() {
            last.samples.truncate((from - last.start) as usize);
        }
    }

    /// Moves the bursts that start from `from` on. Those that this makes late are dropped.
    pub fn shift(&mut self, from: i64, by: i64) {
        let mut free_from = from;
        self.bursts.retain_mut(|burst| {
            if burst.start < from {
                free_from = free_from.max(burst.end());
                return true;
            }
            burst.start += by;
            burst.start >= free_from
        });
    }

    pub fn forget_before(&mut self, time: i64) {
        while let Some(burst) = self.bursts.pop_front_if(|burst| burst.end() < time) {
            self.spare.push(burst.samples);
        }
    }

    /// The positions in `bursts` of those that reach into `window`.
    pub fn within(&self, window: &Range<i64>) -> Range<usize> {
        let first = self.bursts.partition_point(|burst| burst.end() <= window.start);
        first..self.bursts.partition_point(|burst| burst.start < window.end).max(first)
    }

    /// Adds the signal from `from` on to `out`.
    pub fn play(&self, from: i64, out: &mut [Complex32]) {
        for burst in self.bursts.range(self.within(&(from..from + out.len() as i64))) {
            let start = burst.start.max(from);
            let source = &burst.samples[(start - burst.start) as usize..];
            for (sum, sample) in out[(start - from) as usize..].iter_mut().zip(source) {
                *sum += sample;
            }
        }
    }
}
