//! The theorems about regret and the competitive ratios.

use std::f64::consts::SQRT_2;

use freshair::scheduler::{
    Canonical, Feedback, Linear, Policy, PolicyKind, Round, Situation, StepSize,
};
use freshair::study::Ledger;

use super::*;

const SLOTS: usize = 2500;
/// R·G·√T for costs no longer than 1.
const UNIT: f64 = SQRT_2 * 50.0;

fn learner(step_size: StepSize) -> Scheduler {
    scheduler(|options| {
        (options.step_size, options.horizon) = (step_size, Some(SLOTS as u64));
        options.gradient_bound = Some(1.0);
    })
}

/// Noisy costs of length at most 1, which favour `link`.
fn favouring(link: usize, random: &mut Random) -> [f64; SENSORS] {
    [0, 1, 2].map(|other| random.random_range(-0.3..0.3) + if other == link { -0.25 } else { 0.25 })
}

struct Played {
    ages: Vec<f64>,
    service: Service,
    costs: [f64; SENSORS],
    loss: f64,
}

impl Played {
    fn with_set<T>(&self, work: impl FnOnce(&SafeSet) -> T) -> T {
        let least = thresholds(&self.ages, &DEADLINES);
        work(&SafeSet::new(Uncertainty::Nominal(&self.service), &least).unwrap())
    }
}

/// Plays linear losses that favour `favourite(slot)`, and checks that no deadline is missed.
fn play(scheduler: Scheduler, favourite: impl Fn(usize) -> usize) -> (Ledger, Vec<Played>) {
    let (mut ledger, mut random, mut ages) =
        (Ledger::new(scheduler), seeded(6), vec![1.0; SENSORS]);
    let slot = |slot| {
        let (service, costs) = (channel(&mut random), favouring(favourite(slot), &mut random));
        let step =
            ledger.step(Round::new(Uncertainty::Nominal(&service), &Linear(&costs))).unwrap();
        assert!(excess(step.ages) <= 1e-12);
        Played {
            ages: std::mem::replace(&mut ages, step.ages.to_vec()),
            service,
            costs,
            loss: step.loss,
        }
    };
    let played = (0..SLOTS).map(slot).collect();
    (ledger, played)
}

#[test]
fn static_regret_is_within_its_bound_for_both_step_sizes() {
    for (step_size, factor) in [(StepSize::Horizon, 1.0), (StepSize::Anytime, 1.5)] {
        for favourite in 0..SENSORS {
            let regret = play(learner(step_size), |_| favourite).0.static_regret().unwrap();
            assert!((regret.bound - factor * UNIT).abs() < 1e-9 && regret.path_length == 0.0);
            assert!(regret.value <= regret.bound, "{regret:?}");
        }
    }
    let stubborn = scheduler(|options| {
        (options.policy, options.gradient_bound) = (PolicyKind::Static, Some(1.0))
    });
    let regret = play(stubborn, |_| 2).0.static_regret().unwrap();
    assert!(regret.value > regret.bound, "the bound must not hold without learning: {regret:?}");
}

#[test]
fn the_static_comparator_is_the_best_of_a_fine_grid_of_safe_actions() {
    let (ledger, played) = play(learner(StepSize::Anytime), |_| 0);
    let grid = (0..=200).flat_map(|a| (0..=200 - a).map(move |b| [a, b, 200 - a - b]));
    let safe = grid.map(|parts| parts.map(|part| f64::from(part) / 200.0)).filter(|rival| {
        played.iter().all(|slot| slot.with_set(|set| set.violation(rival) < 1e-12))
    });
    let regrets =
        safe.map(|rival| played.iter().map(|slot| slot.loss - dot(&slot.costs, &rival)).sum());
    let on_grid = regrets.fold(f64::NEG_INFINITY, f64::max);
    // A step of the grid changes the total cost by about 0.5·T / 200.
    let lead = ledger.static_regret().unwrap().value - on_grid;
    assert!((-1e-6..13.0).contains(&lead), "{lead}");
}

#[test]
fn dynamic_regret_is_within_its_bound_for_a_comparator_that_moves() {
    let favourite = |slot| if slot < SLOTS / 2 { 2 } else { 0 };
    let (ledger, played) = play(learner(StepSize::Horizon), favourite);
    let follow = |(slot, played): (usize, &Played)| {
        played
            .with_set(|set| project(set, &[0, 1, 2].map(|link| f64::from(link == favourite(slot)))))
    };
    let rivals: Vec<_> = played.iter().enumerate().map(follow).collect();
    let value: f64 =
        played.iter().zip(&rivals).map(|(slot, u)| slot.loss - dot(&slot.costs, u)).sum();
    let path: f64 = rivals.windows(2).map(|pair| distance(&pair[0], &pair[1])).sum();
    let regret = ledger.regret_against(&rivals).unwrap();
    assert!((regret.value - value).abs() < 1e-8 && (regret.path_length - path).abs() < 1e-8);
    assert!((regret.bound - (UNIT + 50.0 * path)).abs() < 1e-6 && value <= regret.bound);
    let best = ledger.dynamic_regret().unwrap();
    assert!(value < best.value && best.value <= best.bound);
    assert_eq!(ledger.regret_against(&[[1.0, 0.0, 0.0]; SLOTS]), None);
}

#[test]
fn without_a_static_safe_action_only_dynamic_regret_is_defined() {
    let mut ledger =
        Ledger::new(Scheduler::new(&[1.0, 1.0], &[1.0, 1.0], Options::default()).unwrap());
    let mut service = Service::dense(2);
    for slot in 0..5 {
        service.fill(|_, link| f64::from(link == slot % 2));
        ledger.step(Round::new(Uncertainty::Nominal(&service), &Canonical)).unwrap();
    }
    assert_eq!((ledger.static_regret(), ledger.ratios().trace_bound), (None, None));
    let regret = ledger.dynamic_regret().unwrap();
    assert!(regret.value.abs() < 1e-9 && (regret.path_length - 4.0 * SQRT_2).abs() < 1e-9);
    service.fill(|_, _| 0.0);
    ledger.step(Round::new(Uncertainty::Nominal(&service), &Canonical)).unwrap();
    assert_eq!(ledger.dynamic_regret(), None);
}

/// The paper's learner with an oracle that returns a safe point up to `error` from the projection.
struct Approximate {
    next: [f64; SENSORS],
    error: f64,
}

impl Policy for Approximate {
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]) {
        let exact = project(&situation.safe_set, &self.next);
        let worse = project(&situation.safe_set, &[1.0, 0.0, 0.0]);
        let along = (self.error / distance(&exact, &worse)).min(1.0);
        proposal.copy_from_slice(
            &[0, 1, 2].map(|link| exact[link] + along * (worse[link] - exact[link])),
        );
    }

    fn learn(&mut self, _: &Situation, feedback: &Feedback) {
        let step = |link: usize| feedback.action[link] - SQRT_2 / 50.0 * feedback.subgradient[link];
        self.next = project_on_simplex(&[0, 1, 2].map(step));
    }
}

#[test]
fn an_approximate_projection_stays_safe_and_within_its_wider_bound() {
    let regrets = [0.0, 0.002, 0.02].map(|error| {
        // With the shield off, only the oracle keeps the deadlines.
        let unshielded = scheduler(|options| options.shield = false);
        let (ledger, _) = play(unshielded.with_policy(Approximate { next: REFUGE, error }), |_| 2);
        let regret = ledger.static_regret().unwrap().value;
        let penalty = SLOTS as f64 * (2.0 * SQRT_2 * error + error * error) / (2.0 * SQRT_2 / 50.0);
        assert!(regret <= UNIT + penalty, "{error}: {regret}");
        regret
    });
    assert!(regrets[2] > UNIT, "the largest error must need the wider bound: {regrets:?}");
}

#[test]
fn random_signs_force_a_regret_of_root_t_on_every_policy() {
    // All 2^T sequences, so the expectation is exact: half the mean distance of a random walk.
    let service = Service::diagonal(&[1.0, 1.0]);
    for (slots, walk) in [(2, 1.0), (4, 1.5), (8, 35.0 / 16.0)] {
        for policy in [PolicyKind::Oco, PolicyKind::MaxWeight, PolicyKind::RoundRobin] {
            let regret = |signs: u32| {
                let mut options = Options::default();
                (options.policy, options.gradient_bound) = (policy, Some(1.0));
                let deadlines = [f64::from(slots) + 2.0; 2];
                let mut ledger =
                    Ledger::new(Scheduler::new(&deadlines, &[1.0; 2], options).unwrap());
                for slot in 0..slots {
                    let costs = [if signs >> slot & 1 == 1 { 1.0 } else { -1.0 }];
                    ledger
                        .step(Round::new(Uncertainty::Nominal(&service), &Linear(&costs)))
                        .unwrap();
                }
                ledger.static_regret().unwrap().value
            };
            let expected = (0..1 << slots).map(regret).sum::<f64>() / f64::from(1 << slots);
            assert!((expected - walk / 2.0).abs() < 1e-7, "{policy:?} {slots}: {expected}");
            assert!(expected >= f64::from(slots).sqrt() / (24.0 * SQRT_2));
        }
    }
}

#[test]
fn both_competitive_ratios_hold_and_no_policy_beats_the_offline_bound() {
    let [paper, greedy] = [PolicyKind::Oco, PolicyKind::BestSafe].map(|policy| {
        let mut ledger = Ledger::new(scheduler(|options| {
            (options.policy, options.step_size) = (policy, StepSize::Horizon);
            options.horizon = Some(SLOTS as u64);
        }));
        let (mut random, mut cost) = (seeded(7), 0.0);
        for _ in 0..SLOTS {
            let service = channel(&mut random);
            cost +=
                ledger.step(Round::new(Uncertainty::Nominal(&service), &Canonical)).unwrap().loss;
        }
        let (ratios, regret) = (ledger.ratios(), ledger.static_regret().unwrap());
        assert!((ratios.cost / cost - 1.0).abs() < 1e-12);
        assert_eq!(ratios.deadline_bound, 21.0 / 3.5);
        // α is the static comparator's cost over the same offline bound.
        let alpha = (cost - regret.value) * ratios.value / cost;
        assert!(
            (ratios.trace_bound.unwrap() - alpha - SQRT_2 * 3_f64.sqrt() * 21.0 / (3.5 * 50.0))
                .abs()
                < 1e-8
        );
        ratios
    });
    assert!(paper.value <= paper.trace_bound.unwrap() && paper.value <= paper.deadline_bound);
    assert!(1.0 <= greedy.value && greedy.value < paper.value);
}
