//! Forecasts a link's amplitude, the square root of its SNR, a feedback delay ahead.
//!
//! Pilot noise and fading both add to the amplitude, so their sizes do not depend on its level.
//! Several smoothers run side by side and the one that has lately been best speaks: a steady link
//! gets a long average, and a fading one its trend.

/// Each smoother's gains on its level and on its trend.
const GAINS: [(f64, f64); 6] =
    [(0.02, 0.0), (0.1, 0.0), (0.4, 0.0), (1.0, 0.0), (0.7, 0.4), (1.0, 0.9)];
/// A trend is trusted this much less for each slot ahead.
const TREND_DAMPING: f64 = 0.9;
/// The weight of one slot in a smoother's record.
const RECORD_GAIN: f64 = 0.04;

#[derive(Debug, Clone, Copy, Default)]
struct Smoother {
    level: f64,
    trend: f64,
    squared_error: f64,
}

#[derive(Debug, Clone)]
pub(super) struct Forecaster {
    smoothers: [Smoother; GAINS.len()],
    /// What each smoother said of each slot in flight.
    pending: Vec<[f64; GAINS.len()]>,
    next: usize,
    seen: u64,
    /// How many slots of trend a forecast adds.
    reach: f64,
}

impl Forecaster {
    pub(super) fn new(delay_slots: usize) -> Self {
        Self {
            smoothers: Default::default(),
            pending: vec![Default::default(); delay_slots],
            next: 0,
            seen: 0,
            reach: (1..=delay_slots as i32).map(|ahead| TREND_DAMPING.powi(ahead)).sum(),
        }
    }

    /// Moves on by one slot. `None` is a slot that says nothing of the link's amplitude.
    pub(super) fn observe(&mut self, amplitude: Option<f64>) {
        let said = &mut self.pending[self.next];
        for (index, smoother) in self.smoothers.iter_mut().enumerate() {
            smoother.trend *= TREND_DAMPING;
            smoother.level += smoother.trend;
            if let Some(amplitude) = amplitude {
                let (level_gain, trend_gain) = GAINS[index];
                let surprise = amplitude - smoother.level;
                // Until a long average is full, it is the mean of what there is.
                smoother.level += level_gain.max(1.0 / (self.seen + 1) as f64) * surprise;
                if self.seen > 0 {
                    smoother.trend += level_gain * trend_gain * surprise;
                }
                if said[index] > 0.0 || self.seen > 8 {
                    let error = (amplitude - said[index]).powi(2);
                    smoother.squared_error += RECORD_GAIN * (error - smoother.squared_error);
                }
            }
            said[index] = (smoother.level + self.reach * smoother.trend).max(0.0);
        }
        self.seen += u64::from(amplitude.is_some());
        self.next = (self.next + 1) % self.pending.len();
    }

    /// Forgets the past, as when a link returns from an outage.
    pub(super) fn restart(&mut self) {
        self.smoothers.iter_mut().for_each(|smoother| smoother.trend = 0.0);
        self.pending.fill(Default::default());
        self.seen = 0;
    }

    pub(super) fn forecast(&self) -> f64 {
        let best = self.smoothers.iter().min_by(|a, b| a.squared_error.total_cmp(&b.squared_error));
        best.map_or(0.0, |best| (best.level + self.reach * best.trend).max(0.0))
    }
}
