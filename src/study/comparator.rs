//! The best safe actions in hindsight.

use super::ledger::SAFE_ENOUGH;
use crate::scheduler::{Program, SafeSet, Service, Shield, Solver};

/// What hindsight needs of one slot.
pub(super) struct Slot {
    pub(super) services: Vec<Service>,
    pub(super) thresholds: Vec<f64>,
    /// At the slot's start.
    pub(super) ages: Vec<f64>,
    pub(super) action: Vec<f64>,
    pub(super) subgradient: Vec<f64>,
}

impl Slot {
    pub(super) fn safe_set(&self) -> SafeSet<'_> {
        SafeSet { services: &self.services, thresholds: &self.thresholds, limits: None }
    }
}

/// The action with the least `slopes`·u that is safe in every slot.
///
/// Few of the T·N constraints bind, so Clarabel gets only those that its earlier answers broke.
pub(super) fn best_static(slots: &[Slot], slopes: &[f64]) -> Option<Vec<f64>> {
    let steepest = slopes.iter().fold(f64::MIN_POSITIVE, |most, slope| slope.abs().max(most));
    let cost: Vec<f64> = slopes.iter().map(|slope| slope / steepest).collect();
    let mut rows: Vec<(&Service, usize, f64)> = slots
        .iter()
        .flat_map(|slot| slot.safe_set().constraints())
        .filter(|row| row.2 > 0.0)
        .collect();
    let mut taken = 0;
    loop {
        let mut program = Program::on_simplex(slopes.len(), 0);
        for &(service, item, least) in &rows[..taken] {
            program.at_least(service.row(item), least);
        }
        let best = program.minimise(false, &cost).ok()?;
        // The most broken row of each item.
        let mut worst = vec![(SAFE_ENOUGH / 2.0, None); slopes.len()];
        for (index, &(service, item, least)) in rows.iter().enumerate().skip(taken) {
            let short = least - service.dot(item, |link| best[link]);
            if short > worst[item].0 {
                worst[item] = (short, Some(index));
            }
        }
        let mut broken: Vec<usize> = worst.into_iter().filter_map(|row| row.1).collect();
        if broken.is_empty() {
            return Some(best);
        }
        broken.sort_unstable();
        for index in broken {
            rows.swap(taken, index);
            taken += 1;
        }
    }
}

/// For each slot, the safe action that is furthest down its subgradient.
pub(super) fn best_of_each(slots: &[Slot]) -> Option<Vec<Vec<f64>>> {
    let mut best = slots.first().map_or(Vec::new(), |slot| slot.action.clone());
    let mut shield = Shield::new(best.len(), Solver::Fast);
    let each = slots.iter().map(|slot| {
        let scores: Vec<f64> = slot.subgradient.iter().map(|slope| -slope).collect();
        // Starting from the last one keeps the path short where several are best.
        shield.climb(&slot.safe_set(), &scores, &mut best).then(|| best.clone())
    });
    each.collect()
}
