//! Holds the shield to Clarabel and to the optimality conditions, on seeded random problems.

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::reference::{self, Program};
use super::vertex::Vertex;
use super::working_set::WorkingSet;
use super::{Projection, Shield, Solver};
use crate::scheduler::{SafeSet, Service, simplex};

#[derive(Debug)]
struct Case {
    services: Vec<Service>,
    thresholds: Vec<f64>,
    limits: Option<(Vec<f64>, Vec<f64>)>,
    /// A point of the set, as first built.
    inside: Vec<f64>,
    proposal: Vec<f64>,
}

impl Case {
    /// Diagonal, sparse, dense or a finite list. `tight` is the chance that a row touches `inside`.
    fn random(random: &mut Random, sensors: usize, tight: f64) -> Self {
        let (shape, style) = (random.random_range(0..4), random.random_range(0..5));
        let entry = |random: &mut Random| match style {
            // Equal entries make rows and columns repeat.
            0 => f64::from(random.random_range(0..2)),
            1 => 32.0 * random.random::<f64>(),
            2 => 10_f64.powf(random.random_range(-4.0..0.0)),
            _ => random.random(),
        };
        let service = |random: &mut Random| {
            let mut pair = |_| (random.random_range(0..sensors), random.random_range(0..sensors));
            let pairs: Vec<_> =
                (0..if shape == 0 { 0 } else { 2 * sensors }).map(&mut pair).collect();
            let sparse = Service::sparse(sensors, &pairs).unwrap();
            let mut service = if shape == 1 { Service::dense(sensors) } else { sparse };
            let links: Vec<f64> = (0..sensors).map(|_| entry(random)).collect();
            service.fill(|_, link| if shape == 2 { links[link] } else { entry(random) });
            service
        };
        let services: Vec<_> =
            (0..if shape == 3 { 3 } else { 1 }).map(|_| service(random)).collect();
        let mut inside: Vec<f64> =
            (0..sensors).map(|_| 3.0 * random.random::<f64>() / sensors as f64).collect();
        simplex::project(&mut inside);
        let room = |random: &mut Random| match random.random_bool(tight) {
            true => 0.0,
            false => random.random::<f64>() / sensors as f64,
        };
        let rows =
            services.iter().flat_map(|service| (0..sensors).map(move |item| (service, item)));
        let thresholds = rows
            .map(|(service, item)| service.dot(item, |link| inside[link]) * (1.0 - room(random)))
            .collect();
        let limits = random.random_bool(0.4).then(|| {
            inside.iter().map(|x| ((x - room(random)).max(0.0), x + room(random))).unzip()
        });
        let reach = [0.1, 1.0, 200.0][random.random_range(0..3)];
        let proposal = inside.iter().map(|x| x - reach * random.random::<f64>()).collect();
        Self { services, thresholds, limits, inside, proposal }
    }

    fn set(&self) -> SafeSet<'_> {
        let limits = self.limits.as_ref().map(|(lower, upper)| (&lower[..], &upper[..]));
        SafeSet { services: &self.services, thresholds: &self.thresholds, limits }
    }

    fn project(&self, shield: &mut Shield) -> Result<Vec<f64>, Projection> {
        let mut action = vec![0.0; self.inside.len()];
        match shield.project(&self.set(), &self.proposal, &mut action) {
            Projection::Solved => {
                assert!(self.set().violation(&action) <= 1e-12, "{self:?}");
                Ok(action)
            }
            outcome => Err(outcome),
        }
    }

    /// The most that (z − x)·(u − x) can be over the set. It is 0 only at the projection.
    fn optimality_gap(&self, action: &[f64]) -> Option<f64> {
        let mut program = Program::on_simplex(action.len(), 0);
        program.limit(&self.set());
        for (service, item, least) in self.set().constraints() {
            program.at_least(service.row(item), least);
        }
        let cost: Vec<f64> = action.iter().zip(&self.proposal).map(|(x, z)| x - z).collect();
        let rival = program.minimise(false, &cost).ok()?;
        Some((0..action.len()).map(|link| cost[link] * (action[link] - rival[link])).sum())
    }
}

fn distance(a: &[f64], b: &[f64]) -> f64 {
    a.iter().zip(b).map(|(a, b)| (a - b).abs()).fold(0.0, f64::max)
}

/// Runs `check` on `count` cases of each size. One shield meets them all, so most warm starts are wrong.
fn for_cases(solver: Solver, count: usize, tight: f64, mut check: impl FnMut(Case, &mut Shield)) {
    let mut random = Random::seed_from_u64(7);
    let mut shield = Shield::new(1, solver);
    for sensors in [1, 2, 3, 4, 7, 16, 40] {
        for _ in 0..count {
            check(Case::random(&mut random, sensors, tight), &mut shield);
        }
    }
    // These problems are far nastier than a closed loop's.
    assert!(shield.rescues() as usize <= 7 * count / 1000, "{} rescues", shield.rescues());
}

#[test]
fn projections_match_clarabel_and_meet_the_optimality_conditions() {
    for (solver, count) in [(Solver::Fast, 100), (Solver::Clarabel, 15)] {
        for_cases(solver, count, 0.0, |case, shield| {
            let action = case.project(shield).unwrap();
            let theirs = reference::project(&case.set(), &case.proposal).unwrap();
            assert!(distance(&action, &theirs) < 2e-4, "{action:?} {theirs:?} {case:?}");
            let gap = case.optimality_gap(&action).unwrap();
            assert!(gap < 1e-7, "{gap} {case:?}");
        });
    }
}

#[test]
fn degenerate_sets_are_solved_alike_from_warm_and_cold_starts() {
    for tight in [0.5, 1.0] {
        for_cases(Solver::Fast, 600, tight, |case, shield| {
            let warm = case.project(shield).unwrap_or_else(|end| panic!("{end:?} {case:?}"));
            let cold = case.project(&mut Shield::new(warm.len(), Solver::Fast)).unwrap();
            assert!(distance(&warm, &cold) < 1e-6, "{warm:?} {cold:?} {case:?}");
            let towards =
                |link: usize| (case.proposal[link] - warm[link]) * (case.inside[link] - warm[link]);
            assert!((0..warm.len()).map(towards).sum::<f64>() < 1e-7, "{case:?}");
        });
    }
}

/// Makes `inside` the only point: every row is tight, and with equal column sums none can gain
/// unless another loses. The dominant diagonal makes the matrix regular.
fn pinch(case: &mut Case) {
    case.services.truncate(1);
    let sensors = case.inside.len();
    let old = case.services[0].clone();
    let beside = |link: usize| -> f64 {
        (0..sensors).filter(|item| *item != link).map(|item| old.get(item, link)).sum()
    };
    let most = (0..sensors).map(beside).fold(1.0, f64::max);
    case.services[0].fill(|item, link| match item == link {
        true => 1.0 - 0.4 * beside(link) / most,
        false => 0.4 * old.get(item, link) / most,
    });
    let served = |item| case.services[0].dot(item, |link| case.inside[link]);
    case.thresholds = (0..sensors).map(served).collect();
}

#[test]
fn one_point_sets_are_solved_and_sets_empty_by_a_billionth_are_empty() {
    for (solver, count) in [(Solver::Fast, 300), (Solver::Clarabel, 10)] {
        for_cases(solver, count, 0.3, |mut case, shield| {
            pinch(&mut case);
            let action = case.project(shield).unwrap_or_else(|end| panic!("{end:?} {case:?}"));
            assert!(distance(&action, &case.inside) < 1e-9, "{case:?}");
            case.thresholds[0] += 1e-9;
            assert_eq!(case.project(shield), Err(Projection::Empty), "{case:?}");
        });
    }
}

#[test]
fn the_emergency_action_has_the_least_excess_that_clarabel_finds() {
    let mut random = Random::seed_from_u64(8);
    for (solver, count) in [(Solver::Fast, 150), (Solver::Clarabel, 10)] {
        for_cases(solver, count, 0.3, |mut case, shield| {
            let sensors = case.inside.len();
            let ages: Vec<f64> = (0..sensors).map(|_| random.random_range(1.0..50.0)).collect();
            let rise = [1e-6, 0.02, 1.0][random.random_range(0..3)];
            case.thresholds.iter_mut().for_each(|least| *least += rise * random.random::<f64>());
            let (set, mut action) = (case.set(), vec![0.0; sensors]);
            let outcome = shield.minimax(&set, &ages, &case.proposal, &mut action);
            assert_eq!(outcome, Projection::Solved, "{case:?}");
            let excesses = set.constraints().map(|(service, item, least)| {
                ages[item] * (least - service.dot(item, |link| action[link]))
            });
            let excess = excesses.fold(0.0, f64::max);
            let least = reference::least_excess(&set, &ages).unwrap();
            assert!((excess - least).abs() < 1e-6, "{excess} {least} {case:?}");
            let limits = SafeSet { thresholds: &vec![0.0; set.thresholds.len()], ..set };
            assert!(limits.violation(&action) <= 1e-12);
        });
    }
}

#[test]
fn the_simplex_method_follows_a_fading_overload_to_clarabels_least_excess() {
    let mut random = Random::seed_from_u64(9);
    let (mut slots, mut proven) = (0, 0);
    for_cases(Solver::Fast, 8, 0.3, |mut case, _| {
        let sensors = case.inside.len();
        let ages: Vec<f64> = (0..sensors).map(|_| random.random_range(1.0..2.0)).collect();
        let (mut vertex, mut held) = (Vertex::new(sensors), WorkingSet::new(sensors));
        held.gives = ages.iter().map(|age| 1.0 / age).collect();
        let (means, mut action) = (case.services.clone(), vec![0.0; sensors]);
        // With these thresholds every row would end at the same excess if it got no service.
        case.thresholds
            .iter_mut()
            .zip(ages.iter().cycle())
            .for_each(|(least, age)| *least = 40.0 / age);
        for _ in 0..6 {
            for (service, mean) in case.services.iter_mut().zip(&means) {
                service.fill(|item, link| {
                    (0.1 + mean.get(item, link).min(1.0)) * random.random_range(0.9..1.1)
                });
            }
            let set = case.set();
            slots += 1;
            if vertex.solve(&set, &mut held, &mut action) {
                proven += 1;
                let least = reference::least_excess(&set, &ages).unwrap();
                assert!((held.excess - least).abs() < 1e-6, "{} {least} {case:?}", held.excess);
                let relaxed: Vec<f64> = set
                    .constraints()
                    .map(|(_, item, due)| due - held.excess / ages[item])
                    .collect();
                assert!(SafeSet { thresholds: &relaxed, ..set }.violation(&action) <= 1e-12);
            }
        }
    });
    assert!(proven > slots * 3 / 4, "{proven} of {slots}");
}

#[test]
fn of_the_actions_that_tie_for_the_least_excess_the_nearest_is_taken() {
    // Links 0 and 1 both serve items 0 and 1, so only their sum is decided.
    let mut service = Service::sparse(3, &[(0, 1), (1, 0)]).unwrap();
    service.fill(|_, _| 0.5);
    let set = SafeSet { services: &[service], thresholds: &[0.9, 0.1, 0.8], limits: None };
    let (mut shield, mut action) = (Shield::new(3, Solver::Fast), [0.0; 3]);
    for (proposal, nearest) in
        [([0.4, 0.2, 0.4], [0.4, 0.2, 0.4]), ([0.0, 0.2, 0.8], [0.2, 0.4, 0.4])]
    {
        assert_eq!(shield.minimax(&set, &[2.0; 3], &proposal, &mut action), Projection::Solved);
        assert!(distance(&action, &nearest) < 1e-6, "{action:?}");
    }
}

#[test]
fn a_siblings_rescue_is_counted_by_the_shield_it_came_from() {
    let shield = Shield::new(2, Solver::Fast);
    let mut service = Service::dense(2);
    // The squares of these overflow.
    service.fill(|item, link| if item == link { 1e200 } else { 1.0 });
    let set = SafeSet { services: &[service], thresholds: &[0.7e200, 0.0], limits: None };
    shield.sibling(0).project(&set, &[0.5, 0.5], &mut [0.0; 2]);
    assert_eq!(shield.rescues(), 1);
}

#[test]
fn climbing_ends_at_the_linear_programs_optimum() {
    for_cases(Solver::Fast, 40, 0.0, |mut case, shield| {
        let mut shares = case.inside.clone();
        assert!(shield.climb(&case.set(), &case.proposal, &mut shares));
        let spread = case.proposal.iter().map(|z| z.abs()).fold(0.0, f64::max);
        // The optimality gap of x for the proposal x + c is the gap of the linear program in c.
        case.proposal.iter_mut().zip(&shares).for_each(|(z, x)| *z = *z / spread + x);
        assert!(case.optimality_gap(&shares).unwrap() < 1e-3, "{case:?}");
    });
}

#[test]
fn limits_that_leave_no_action_make_the_set_empty() {
    for_cases(Solver::Fast, 10, 0.0, |mut case, shield| {
        let scaled = |factor: f64| case.inside.iter().map(|x| x * factor).collect::<Vec<_>>();
        for limits in [(scaled(1.001), scaled(2.0)), (scaled(0.0), scaled(0.999))] {
            case.limits = Some(limits);
            assert_eq!(case.project(shield), Err(Projection::Empty));
        }
    });
}
