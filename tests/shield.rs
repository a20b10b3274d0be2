//! The shield as its users meet it: in a closed loop, at full size, and on bad input.

use freshair::scheduler::{
    Canonical, Options, PolicyKind, Projection, Round, SafeSet, Scheduler, Service, Shield, Solver,
    Status, Uncertainty,
};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

/// Each item is also refreshed by `others` links.
fn pattern(sensors: usize, others: usize, random: &mut Random) -> Service {
    let pair = |index| (index % sensors, random.random_range(0..sensors));
    Service::sparse(sensors, &(0..others * sensors).map(pair).collect::<Vec<_>>()).unwrap()
}

/// Links fade, and now and then all sink or one all but dies.
fn fade(service: &mut Service, slot: usize, random: &mut Random) {
    let depth = if slot % 400 < 320 { 1.0 } else { 0.1 };
    let success = |link: usize| {
        let mean = depth * (0.7 + 0.25 * (slot as f64 / 30.0 + 2.4 * link as f64).sin());
        let dead = (slot / 20 + 3 * link).is_multiple_of(37);
        let exponent = if dead { random.random_range(-16..0) } else { 0 };
        mean * random.random_range(0.95..1.05) * 10_f64.powi(exponent)
    };
    let links: Vec<f64> = (0..service.sensors()).map(success).collect();
    service.fill(|_, link| links[link]);
}

/// Runs the closed loop, and solves each of its problems again on a shield that can be watched.
/// Returns the numbers of safe and of empty sets.
fn watch(policy: PolicyKind, [sensors, others, matrices, slots]: [usize; 4]) -> [usize; 2] {
    let mut random = Random::seed_from_u64(sensors as u64);
    let mut services = vec![pattern(sensors, others, &mut random); matrices];
    let deadline = |_| 1.0 + sensors as f64 * random.random_range(1.5..4.0) / (1 + others) as f64;
    let deadlines: Vec<f64> = (0..sensors).map(deadline).collect();
    let mut options = Options::default();
    options.policy = policy;
    let mut scheduler = Scheduler::new(&deadlines, &vec![1.0; sensors], options).unwrap();
    let (mut shield, mut action) = (Shield::new(sensors, Solver::Fast), vec![0.0; sensors]);
    let (mut proposal, mut counts, mut allocating_slots) = (action.clone(), [0; 2], 0);
    for slot in 0..slots {
        services.iter_mut().for_each(|service| fade(service, slot, &mut random));
        let ages = scheduler.ages().to_vec();
        let least = ages.iter().zip(&deadlines).map(|(age, due)| (age + 1.0 - due) / age);
        let thresholds: Vec<f64> = least.cycle().take(sensors * matrices).collect();
        let known = Uncertainty::Finite(&services);
        let set = SafeSet::new(known, &thresholds).unwrap();
        let mut empty = false;
        let allocations = allocation_counter::measure(|| {
            let step = scheduler.step(Round::new(known, &Canonical)).unwrap();
            proposal.copy_from_slice(step.proposal);
            let outcome = shield.project(&set, &proposal, &mut action);
            empty = outcome != Projection::Solved;
            if empty {
                assert_eq!((outcome, step.status), (Projection::Empty, Status::Infeasible));
                let outcome = shield.minimax(&set, &ages, &proposal, &mut action);
                assert_eq!(outcome, Projection::Solved, "slot {slot}");
            } else {
                assert!(set.violation(&action) <= 1e-12 && step.status == Status::Safe);
            }
        });
        // A list of matrices may grow the storage on its first safe set and its first empty one.
        let first_use = matrices > 1 && counts[usize::from(empty)] == 0;
        allocating_slots += usize::from(allocations.count_total > 0 && !first_use);
        counts[usize::from(empty)] += 1;
    }
    assert_eq!((shield.rescues(), allocating_slots), (0, 0), "{policy:?}, {sensors} sensors");
    counts
}

#[test]
fn closed_loops_need_no_rescue_and_no_allocation_even_in_emergencies() {
    // Sensors, other links in a row, matrices and slots.
    let loops = [
        [4, 1, 1, 10_000],
        [4, 0, 3, 4000],
        [16, 0, 1, 2000],
        [16, 3, 1, 4000],
        [16, 2, 2, 1000],
        [64, 3, 1, 800],
    ];
    for policy in [PolicyKind::Oco, PolicyKind::BestSafe, PolicyKind::RoundRobin] {
        for shape in loops {
            let counts = watch(policy, shape);
            assert!(counts.iter().all(|count| *count > shape[3] / 50), "{shape:?}: {counts:?}");
        }
    }
}

#[test]
fn a_thousand_sensors_are_solved_from_far_away() {
    const SENSORS: usize = 1024;
    let mut random = Random::seed_from_u64(3);
    for others in [0, 3] {
        let mut service = pattern(SENSORS, others, &mut random);
        service.fill(|_, _| random.random_range(0.5..1.0));
        let least = |_| random.random_range(-0.4..0.4) / SENSORS as f64;
        let thresholds: Vec<f64> = (0..SENSORS).map(least).collect();
        let set = SafeSet::new(Uncertainty::Nominal(&service), &thresholds).unwrap();
        let (mut shield, mut action) = (Shield::new(SENSORS, Solver::Fast), [0.0; SENSORS]);
        let far: Vec<f64> = (0..SENSORS).map(|_| -200.0 + random.random::<f64>() / 500.0).collect();
        assert_eq!(shield.project(&set, &far, &mut action), Projection::Solved);
        assert!(set.violation(&action) <= 1e-12);
        assert_eq!(shield.rescues(), 0);
    }
}

#[test]
fn a_worked_example_gives_its_exact_answer() {
    let mut service = Service::sparse(3, &[(0, 1)]).unwrap();
    service.fill(|_, _| 0.5);
    let set = SafeSet::new(Uncertainty::Nominal(&service), &[0.3, -1.0, -1.0]).unwrap();
    for solver in [Solver::Fast, Solver::Clarabel] {
        let mut action = [0.0; 3];
        let outcome = Shield::new(3, solver).project(&set, &[0.2, 0.0, 0.8], &mut action);
        assert_eq!(outcome, Projection::Solved);
        assert!(action.iter().zip([0.4, 0.2, 0.4]).all(|(a, b)| (a - b).abs() < 1e-14));
    }
}

#[test]
fn bad_numbers_are_never_called_solved_and_leave_the_shield_usable() {
    for solver in [Solver::Fast, Solver::Clarabel] {
        for mut service in [Service::diagonal(&[0.0; 2]), Service::dense(2)] {
            service.fill(|item, link| if item == link { 0.9 } else { 0.1 });
            let mut shield = Shield::new(0, solver);
            let mut project = |thresholds: [f64; 2], proposal: &[f64]| {
                let set = SafeSet::new(Uncertainty::Nominal(&service), &thresholds).unwrap();
                shield.minimax(&set, &[2.0, 2.0 + thresholds[0]], proposal, &mut [0.0; 2]);
                shield.project(&set, proposal, &mut [0.0; 2])
            };
            for bad in [f64::NAN, f64::INFINITY] {
                assert_ne!(project([bad, 0.1], &[0.5, 0.5]), Projection::Solved);
                assert_ne!(project([0.1, bad], &[0.5, 0.5]), Projection::Solved);
                assert_ne!(project([0.1, 0.1], &[bad, 0.5]), Projection::Solved);
            }
            assert_eq!(project([0.1, 0.1], &[1.0]), Projection::GaveUp);
            assert_eq!(project([0.4, f64::NEG_INFINITY], &[0.0, 1.0]), Projection::Solved);
        }
    }
}
