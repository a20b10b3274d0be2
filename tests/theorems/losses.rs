//! Each loss is convex, and gives a true subgradient.

use std::cell::RefCell;

use freshair::scheduler::{Canonical, Linear, Loss, Round, Situation, SoftMaximum};

use super::*;

/// Passes for a loss, to be shown each slot's situation, and examines the real one there.
struct Examiner<'a> {
    loss: &'a dyn Loss,
    random: RefCell<Random>,
}

impl Loss for Examiner<'_> {
    fn evaluate(&self, situation: &Situation, shares: &[f64], subgradient: &mut [f64]) -> f64 {
        let at = |point: &[f64]| self.loss.evaluate(situation, point, &mut [0.0; SENSORS]);
        let [from, to] = [(); 2].map(|()| any_shares(&mut self.random.borrow_mut()));
        let value = self.loss.evaluate(situation, &from, subgradient);
        let slope = dot(subgradient, &to) - dot(subgradient, &from);
        assert!(at(&to) >= value + slope - 1e-12);
        let along =
            |part: f64| at(&[0, 1, 2].map(|link| from[link] + part * (to[link] - from[link])));
        assert!(((along(1e-5) - along(-1e-5)) / 2e-5 - slope).abs() < 1e-6);
        // The paper's G.
        assert!(dot(subgradient, subgradient).sqrt() <= 3_f64.sqrt() * dot(&WEIGHTS, &DEADLINES));
        self.loss.evaluate(situation, shares, subgradient)
    }
}

/// Each slot's loss, and the weighted ages that it ended with.
fn examine(loss: &dyn Loss) -> Vec<(f64, [f64; SENSORS])> {
    let examiner = Examiner { loss, random: RefCell::new(seeded(8)) };
    let (mut scheduler, mut random) = (scheduler(|_| ()), seeded(9));
    let slot = |_| {
        let service = channel(&mut random);
        let step = scheduler.step(Round::new(Uncertainty::Nominal(&service), &examiner)).unwrap();
        (step.loss, [0, 1, 2].map(|item| WEIGHTS[item] * step.ages[item]))
    };
    (0..500).map(slot).collect()
}

#[test]
fn the_canonical_loss_is_the_weighted_age_and_has_its_subgradient() {
    assert!(
        examine(&Canonical)
            .iter()
            .all(|(loss, ages)| (loss - ages.iter().sum::<f64>()).abs() < 1e-12)
    );
}

#[test]
fn a_linear_loss_has_its_subgradient_even_with_costs_left_out() {
    assert!(examine(&Linear(&[2.0, -1.0])).iter().all(|(loss, _)| (-1.0..=2.0).contains(loss)));
}

#[test]
fn the_soft_maximum_is_just_over_the_maximum_and_has_its_subgradient() {
    for temperature in [0.1, 3.0] {
        for (loss, ages) in examine(&SoftMaximum::new(temperature)) {
            let over = loss - ages.into_iter().fold(0.0, f64::max);
            assert!((0.0..=temperature * 3_f64.ln()).contains(&over));
        }
    }
}
