//! The paper's theorems, run on the public scheduler. `docs/paper.md` maps each to its test.

mod losses;
mod regret;
mod safety;

use freshair::scheduler::{
    Options, Projection, SafeSet, Scheduler, Service, Shield, Solver, Uncertainty,
};
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

const SENSORS: usize = 3;
const DEADLINES: [f64; SENSORS] = [5.0, 6.0, 8.0];
const WEIGHTS: [f64; SENSORS] = [1.0, 2.0, 0.5];
/// Safe in every slot of [`channel`].
const REFUGE: [f64; SENSORS] = [0.0, 0.0, 1.0];
/// Costs that pull a learner away from the refuge.
const TEMPTATION: [f64; SENSORS] = [-1.0, 0.0, 1.0];

fn seeded(seed: u64) -> Random {
    Random::seed_from_u64(seed)
}

fn scheduler(change: impl FnOnce(&mut Options)) -> Scheduler {
    let mut options = Options::default();
    change(&mut options);
    Scheduler::new(&DEADLINES, &WEIGHTS, options).unwrap()
}

/// The last link serves every item enough. The others are erratic, and mostly poor.
fn channel(random: &mut Random) -> Service {
    let mut service = Service::dense(SENSORS);
    service.fill(|_, link| match link {
        2 => random.random_range(0.3..0.4),
        _ => random.random::<f64>().powi(8),
    });
    service
}

fn any_shares(random: &mut Random) -> [f64; SENSORS] {
    let parts = [(); SENSORS].map(|()| random.random_range(0.01..1.0));
    parts.map(|part| part / parts.iter().sum::<f64>())
}

/// The paper's θ, without a margin.
fn thresholds(ages: &[f64], deadlines: &[f64]) -> Vec<f64> {
    ages.iter().zip(deadlines).map(|(age, due)| (age + 1.0 - due) / age).collect()
}

fn dot(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum::<f64>().sqrt()
}

fn excess(ages: &[f64]) -> f64 {
    ages.iter().zip(DEADLINES).map(|(age, due)| age - due).fold(f64::NEG_INFINITY, f64::max)
}

fn project(set: &SafeSet, point: &[f64]) -> [f64; SENSORS] {
    let mut nearest = [0.0; SENSORS];
    let outcome = Shield::new(SENSORS, Solver::Fast).project(set, point, &mut nearest);
    assert_eq!(outcome, Projection::Solved);
    nearest
}

fn project_on_simplex(point: &[f64]) -> [f64; SENSORS] {
    let service = Service::diagonal(&[1.0; SENSORS]);
    project(&SafeSet::new(Uncertainty::Nominal(&service), &[0.0; SENSORS]).unwrap(), point)
}
