//! The theorems about deadlines.

use freshair::scheduler::{Canonical, Linear, Margin, PolicyKind, Round, Status, safe_alone};

use super::*;

fn tempted(known: Uncertainty) -> Round {
    Round::new(known, &Linear(&TEMPTATION))
}

fn eager(change: impl FnOnce(&mut Options)) -> Scheduler {
    scheduler(|options| {
        options.gradient_bound = Some(2_f64.sqrt());
        change(options);
    })
}

/// The excess at each slot's end, and the largest entry that the queue reached.
fn run(mut scheduler: Scheduler, margin: f64) -> (Vec<f64>, f64) {
    let (mut random, mut excesses, mut queue) = (seeded(1), Vec::new(), 0_f64);
    for _ in 0..2000 {
        let service = channel(&mut random);
        let round = tempted(Uncertainty::Nominal(&service)).margin(Margin::Fixed(margin));
        let ages = scheduler.step(round).unwrap().ages;
        assert!(ages.iter().all(|age| *age >= 1.0));
        excesses.push(excess(ages));
        queue = scheduler.queue().iter().copied().fold(queue, f64::max);
    }
    (excesses, queue)
}

fn largest(values: &[f64]) -> f64 {
    values.iter().copied().fold(f64::NEG_INFINITY, f64::max)
}

#[test]
fn an_action_keeps_the_deadlines_exactly_when_it_meets_the_thresholds() {
    struct Fixed([f64; SENSORS], std::sync::mpsc::Sender<bool>);
    impl freshair::scheduler::Policy for Fixed {
        fn propose(&mut self, situation: &freshair::scheduler::Situation, proposal: &mut [f64]) {
            proposal.copy_from_slice(&self.0);
            self.1.send(situation.safe_set.violation(proposal) < 1e-12).unwrap();
        }
    }
    let (mut random, mut seen) = (seeded(2), [0; 2]);
    let (sender, verdicts) = std::sync::mpsc::channel();
    for _ in 0..2000 {
        let ages = DEADLINES.map(|due| random.random_range(due - 2.0..due));
        let policy = Fixed(any_shares(&mut random), sender.clone());
        let unshielded = scheduler(|options| options.shield = false).with_policy(policy);
        let (mut scheduler, service) = (unshielded.with_ages(&ages).unwrap(), channel(&mut random));
        let kept =
            excess(scheduler.step(tempted(Uncertainty::Nominal(&service))).unwrap().ages) <= 0.0;
        assert_eq!(verdicts.recv().unwrap(), kept);
        seen[usize::from(kept)] += 1;
    }
    assert!(seen.iter().all(|count| *count > 100), "{seen:?}");
}

#[test]
fn more_service_only_enlarges_the_safe_set_and_projection_never_moves_away_from_it() {
    let mut random = seeded(3);
    for _ in 0..500 {
        let (poor, least) = (channel(&mut random), thresholds(&DEADLINES, &DEADLINES));
        let mut rich = poor.clone();
        rich.fill(|item, link| poor.get(item, link) + 0.1 * random.random::<f64>());
        let set = SafeSet::new(Uncertainty::Nominal(&poor), &least).unwrap();
        let (outside, inside) = (any_shares(&mut random), project(&set, &any_shares(&mut random)));
        assert!(
            SafeSet::new(Uncertainty::Nominal(&rich), &least).unwrap().violation(&inside) < 1e-12
        );
        let nearest = project(&set, &outside);
        let legs = distance(&nearest, &inside).powi(2) + distance(&outside, &nearest).powi(2);
        assert!(legs <= distance(&outside, &inside).powi(2) + 1e-12);
    }
}

#[test]
fn the_shield_keeps_every_deadline_and_the_queue_at_zero() {
    for solver in [Solver::Fast, Solver::Clarabel] {
        let (excesses, queue) = run(eager(|options| options.solver = solver), 0.0);
        assert!(largest(&excesses).abs() <= 1e-12, "the deadlines must be reached, and kept");
        assert_eq!(queue, 0.0);
    }
    let (excesses, queue) = run(eager(|options| options.shield = false), 0.0);
    assert!(largest(&excesses) > 1.0 && queue > 1.0);
}

#[test]
fn a_margin_keeps_every_age_that_far_inside_its_deadline() {
    assert!((largest(&run(eager(|_| ()), 0.75).0) + 0.75).abs() <= 1e-12);
}

#[test]
fn every_window_is_firm_behind_the_shield_but_not_with_a_virtual_queue() {
    let fewest_kept = |shield: bool, window: usize| {
        let change = |options: &mut Options| {
            (options.policy, options.shield) = (PolicyKind::VirtualQueue, shield)
        };
        let kept = |slots: &[f64]| slots.iter().filter(|excess| **excess <= 1e-9).count();
        run(eager(change), 0.0).0.windows(window).map(kept).min().unwrap()
    };
    for window in [1, 2, 10, 100] {
        assert_eq!(fewest_kept(true, window), window);
        assert!(fewest_kept(false, window) < window);
    }
}

#[test]
fn a_margin_of_l_times_epsilon_survives_the_worst_execution_error_and_less_does_not() {
    const EPSILON: f64 = 0.02;
    let worst_excess = |covered: f64| {
        let (mut scheduler, mut random) = (eager(|_| ()), seeded(4));
        let mut worst = f64::NEG_INFINITY;
        for slot in 0..3000 {
            let service = channel(&mut random);
            // Straight against one item's row, which is where Cauchy and Schwarz are tight.
            let row = [0, 1, 2].map(|link| service.get(slot % SENSORS, link));
            let mut execute = |shares: &mut [f64]| {
                let scale = EPSILON / dot(&row, &row).sqrt();
                shares.iter_mut().zip(row).for_each(|(share, entry)| *share -= scale * entry);
            };
            let round = tempted(Uncertainty::Nominal(&service)).margin(Margin::Epsilon(covered));
            let step = scheduler.step(round.execution(&mut execute)).unwrap();
            assert!((distance(step.action, step.executed) - EPSILON).abs() < 1e-12);
            worst = worst.max(excess(step.ages));
        }
        worst
    };
    assert!(worst_excess(EPSILON).abs() <= 1e-12);
    assert!(worst_excess(0.95 * EPSILON) > 1e-4);
}

#[test]
fn the_robust_safe_set_is_safe_whichever_service_comes() {
    let mut random = seeded(5);
    let mut schedulers = [(); 3].map(|()| eager(|_| ()));
    let mut worst = [f64::NEG_INFINITY; 3];
    for _ in 0..2000 {
        let list = [(); 3].map(|()| channel(&mut random));
        let mut corner = Service::dense(SENSORS);
        corner.fill(|item, link| list.iter().map(|one| one.get(item, link)).fold(1.0, f64::min));
        let realised = &list[random.random_range(0..3)];
        let beliefs = [
            Uncertainty::Finite(&list),
            Uncertainty::Rectangular(&corner),
            Uncertainty::Nominal(&list[0]),
        ];
        for ((scheduler, known), worst) in schedulers.iter_mut().zip(beliefs).zip(&mut worst) {
            *worst =
                worst.max(excess(scheduler.step(tempted(known).realised(realised)).unwrap().ages));
        }
    }
    let [finite, rectangular, guessed] = worst;
    assert!(finite.abs() <= 1e-12 && rectangular <= 1e-12 && guessed > 0.1, "{worst:?}");
}

#[test]
fn two_sensors_can_share_a_slot_safely_though_neither_can_have_it_alone() {
    let (service, both) = (Service::diagonal(&[1.0, 1.0]), [2.0, 2.0]);
    let least = thresholds(&both, &both);
    assert_eq!(
        safe_alone(&SafeSet::new(Uncertainty::Nominal(&service), &least).unwrap()).count(),
        0
    );
    for (rounded, ages) in
        [(None, both), (Some([1.0, 0.0]), [1.0, 3.0]), (Some([0.0, 1.0]), [3.0, 1.0])]
    {
        let scheduler = Scheduler::new(&both, &[1.0, 1.0], Options::default()).unwrap();
        let mut scheduler = scheduler.with_ages(&both).unwrap();
        let mut execute = |shares: &mut [f64]| {
            rounded.into_iter().for_each(|whole| shares.copy_from_slice(&whole))
        };
        let round = Round::new(Uncertainty::Nominal(&service), &Canonical);
        let step = scheduler.step(round.execution(&mut execute)).unwrap();
        assert_eq!(
            (step.status, step.action, step.ages),
            (Status::Safe, &[0.5, 0.5][..], &ages[..])
        );
    }
}

#[test]
fn a_link_that_is_safe_on_average_need_not_be_safe_in_every_outcome() {
    // Both links refresh both items. The first always gets through, the second with chance 0.8.
    let [mean, heard, lost] = [0.8, 1.0, 0.0].map(|second| {
        let mut service = Service::dense(2);
        service.fill(|_, link| [1.0, second][link]);
        service
    });
    let safe = |known, least| safe_alone(&SafeSet::new(known, least).unwrap()).collect::<Vec<_>>();
    let outcomes = [heard, lost];
    assert_eq!(safe(Uncertainty::Nominal(&mean), &[0.5; 2]), [0, 1]);
    assert_eq!(safe(Uncertainty::Finite(&outcomes), &[0.5; 4]), [0]);
}

#[test]
fn an_empty_safe_set_is_flagged_and_the_largest_excess_is_least() {
    for mut service in [Service::diagonal(&[0.0; 2]), Service::dense(2)] {
        service.fill(|item, link| if item == link { 0.25 } else { 0.0 });
        let scheduler = Scheduler::new(&[4.0, 2.0], &[1.0, 1.0], Options::default()).unwrap();
        let mut scheduler = scheduler.with_ages(&[4.0, 2.0]).unwrap();
        let step = scheduler.step(Round::new(Uncertainty::Nominal(&service), &Canonical)).unwrap();
        // The excesses are 1 − x and 1 − (1 − x) / 2, which meet at x = 1/3.
        assert_eq!(step.status, Status::Infeasible);
        assert!(distance(step.action, &[1.0 / 3.0, 2.0 / 3.0]) < 1e-7);
    }
}
