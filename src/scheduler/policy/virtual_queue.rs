//! The long-term virtual queue: minimise V·f(x) + Σ Q·g(x), with f taken as linear at the last action.

use super::ranking::Ranking;
use super::{Feedback, Policy};
use crate::scheduler::Situation;

pub(super) struct VirtualQueue {
    ranking: Ranking,
    queue: Vec<f64>,
    last_action: Vec<f64>,
    gradient: Vec<f64>,
    horizon: Option<u64>,
}

impl VirtualQueue {
    pub(super) fn new(sensors: usize, horizon: Option<u64>) -> Self {
        let zeros = vec![0.0; sensors];
        Self {
            ranking: Ranking::new(sensors),
            queue: zeros.clone(),
            last_action: zeros.clone(),
            gradient: zeros,
            horizon,
        }
    }
}

impl Policy for VirtualQueue {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let penalty = (self.horizon.unwrap_or(situation.slot + 1) as f64).sqrt();
        situation.loss.evaluate(situation, &self.last_action, &mut self.gradient);
        situation
            .link_values(&mut self.ranking.scores, |item| self.queue[item] * situation.ages[item]);
        for (score, slope) in self.ranking.scores.iter_mut().zip(&self.gradient) {
            *score -= penalty * slope;
        }
        self.ranking.fill(situation, proposal);
    }

    fn learn(&mut self, situation: &Situation, feedback: &Feedback) {
        self.last_action.copy_from_slice(feedback.action);
        for (item, queue) in self.queue.iter_mut().enumerate() {
            let excess = situation.next_age(item, feedback.action) - situation.deadlines[item];
            *queue = (*queue + excess).max(0.0);
        }
    }
}
