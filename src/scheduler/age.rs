//! The fluid age model and its certificate queue.

use super::Service;

/// An age may pass its deadline by this many slots, as rounding error, without being a violation.
pub(crate) const VIOLATION_TOLERANCE: f64 = 1e-9;

/// The paper's age update, 1 + (1 − refresh)·A, with the refresh held between 0 and 1.
pub(crate) fn next_age(age: f64, refresh: f64) -> f64 {
    1.0 + (1.0 - refresh.clamp(0.0, 1.0)) * age
}

/// (C x)ᵢ, counting only the useful part of each share.
pub(crate) fn refresh(service: &Service, item: usize, shares: &[f64], useful: &[f64]) -> f64 {
    service.dot(item, |link| shares[link].min(useful[link]))
}

/// The model ages A and the certificate Q.
#[derive(Debug, Clone)]
pub(crate) struct AgeModel {
    pub(crate) ages: Vec<f64>,
    pub(crate) queue: Vec<f64>,
}

impl AgeModel {
    pub(crate) fn fresh(sensors: usize) -> Self {
        Self { ages: vec![1.0; sensors], queue: vec![0.0; sensors] }
    }

    /// Moves on by one slot in which each item got `refresh(item)`.
    pub(crate) fn advance(&mut self, deadlines: &[f64], refresh: impl Fn(usize) -> f64) {
        for (item, (age, queue)) in self.ages.iter_mut().zip(&mut self.queue).enumerate() {
            *age = next_age(*age, refresh(item));
            let backlog = *queue + *age - deadlines[item];
            // Without this, rounding error would pile up while an age rests on its deadline.
            *queue = if backlog > VIOLATION_TOLERANCE { backlog } else { 0.0 };
        }
    }
}
