//! Arrival errors to δ, the bound on them.

/// The share of itself that δ loses in a slot: it halves in about 700 slots.
const DECAY: f64 = 1e-3;
/// An arrival is only known to a whole sample.
const LEAST_SAMPLES: f64 = 1.0;

/// δ. It rises at once to any larger error, and falls slowly.
#[derive(Debug, Clone, Copy)]
pub(crate) struct JitterBound {
    peak_samples: f64,
}

impl JitterBound {
    pub(crate) fn starting_at(samples: f64) -> Self {
        Self { peak_samples: samples }
    }

    /// Takes the largest arrival error of one slot.
    pub(crate) fn observe(&mut self, worst_samples: f64) {
        self.peak_samples = (self.peak_samples * (1.0 - DECAY)).max(worst_samples);
    }

    /// δ, in whole samples.
    pub(crate) fn samples(self) -> f64 {
        self.peak_samples.ceil().max(LEAST_SAMPLES)
    }
}
