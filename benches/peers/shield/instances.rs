//! Shield problems recorded from the closed loop, so that every solver meets the same ones.

use freshair::scheduler::{
    Canonical, Feedback, Options, Policy, Round, Scheduler, Service, Situation, Status, Uncertainty,
};
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Outcome;

/// Slots that are dropped while the loop settles.
const WARM_UP: usize = 300;

/// How hard the deadlines press.
#[derive(Clone, Copy, PartialEq)]
pub enum Load {
    /// The learner favours the sensors with tight deadlines, so few constraints bind.
    Light,
    /// It favours the others, so the tight ones ride their deadlines.
    Binding,
    /// The links are so weak that no action is safe.
    Emergency,
}

/// One slot: C is the pattern with `success` in each column.
pub struct Instance {
    pub success: Vec<f64>,
    pub thresholds: Vec<f64>,
    pub proposal: Vec<f64>,
    pub ages: Vec<f64>,
}

pub struct Sequence {
    pub pattern: Service,
    /// Whether the safe sets are empty, and the emergency action is wanted.
    pub emergency: bool,
    pub instances: Vec<Instance>,
}

impl Sequence {
    /// Links fade slowly, with 5% of fresh noise in each slot. With every link at its worst (or typical), some
    /// 95% of a slot just keeps half of the deadlines, and the others are twice as far off.
    pub fn record(sensors: usize, coupled: bool, load: Load, slots: usize) -> Outcome<Self> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64(sensors as u64);
        let others = if !coupled {
            0
        } else if sensors == 4 {
            1
        } else {
            3
        };
        let mut pairs = Vec::new();
        for item in 0..sensors {
            let offsets = sample(&mut random, sensors - 1, others);
            pairs.extend(offsets.iter().map(|offset| (item, (item + 1 + offset) % sensors)));
        }
        let mut service = Service::sparse(sensors, &pairs)?;
        let emergency = load == Load::Emergency;
        let shares: Vec<f64> = (0..sensors).map(|_| random.random_range(0.5..1.5)).collect();
        // Coupled links leave so much choice that their deadlines bind only when set for a typical link.
        let quality = if coupled && load == Load::Binding { 0.75 } else { 0.475 };
        let worst = 0.95 * quality / shares.iter().sum::<f64>();
        let deadline = |item: usize| {
            let refresh: f64 = service.row(item).map(|(link, _)| worst * shares[link]).sum();
            (1 + item % 2) as f64 / refresh
        };
        let deadlines: Vec<f64> = (0..sensors).map(deadline).collect();
        let favoured = usize::from(load != Load::Light);
        let weights: Vec<f64> =
            (0..sensors).map(|item| if item % 2 == favoured { 10.0 } else { 1.0 }).collect();
        let phases: Vec<f64> = (0..sensors).map(|_| random.random_range(0.0..6.3)).collect();
        let strength = if emergency { 0.3 } else { 1.0 };

        let mut scheduler = Scheduler::new(&deadlines, &weights, Options::default())?
            .with_ages(&deadlines)?
            .with_policy(ConstantStep(vec![1.0 / sensors as f64; sensors]));
        let mut instances = Vec::new();
        for slot in 0..100 * (slots + WARM_UP) {
            let fade = |phase: &f64| 0.75 + 0.25 * (slot as f64 / 30.0 + phase).sin();
            let success: Vec<f64> = (phases.iter().map(fade))
                .map(|mean| strength * (mean * random.random_range(0.95..1.05)).min(1.0))
                .collect();
            service.fill(|_, link| success[link]);
            let ages = scheduler.ages().to_vec();
            let step = scheduler.step(Round::new(Uncertainty::Nominal(&service), &Canonical))?;
            let wanted = (step.status == Status::Infeasible) == emergency;
            if wanted && slot >= WARM_UP {
                let thresholds =
                    ages.iter().zip(&deadlines).map(|(a, d)| (a + 1.0 - d) / a).collect();
                instances.push(Instance {
                    success,
                    thresholds,
                    proposal: step.proposal.to_vec(),
                    ages,
                });
            }
            if instances.len() == slots {
                return Ok(Self { pattern: service, emergency, instances });
            }
        }
        Err("the closed loop gave too few instances".into())
    }

    /// How far each sensor ends the slot over its deadline.
    pub fn excesses(&self, instance: &Instance, shares: &[f64]) -> impl Iterator<Item = f64> {
        (0..shares.len()).map(move |item| {
            let served: f64 =
                self.pattern.row(item).map(|(link, _)| instance.success[link] * shares[link]).sum();
            instance.ages[item] * (instance.thresholds[item] - served)
        })
    }

    /// The doubles that `shield_daqp.c` reads.
    pub fn to_bytes(&self) -> Vec<u8> {
        let sensors = self.pattern.sensors();
        let entries: Vec<usize> = (0..sensors)
            .flat_map(|item| self.pattern.row(item).flat_map(move |(link, _)| [item, link]))
            .collect();
        let header = [sensors, entries.len() / 2, self.instances.len(), self.emergency.into()];
        let data = (self.instances.iter())
            .flat_map(|slot| [&slot.success, &slot.thresholds, &slot.proposal, &slot.ages]);
        let counts = header.into_iter().chain(entries).map(|count| count as f64);
        counts.chain(data.flatten().copied()).flat_map(f64::to_ne_bytes).collect()
    }
}

/// Gradient descent on the canonical loss, with steps of 0.5 / N in the steepest share. The paper's
/// step is far shorter at large N, which would flatter warm starts.
struct ConstantStep(Vec<f64>);

impl Policy for ConstantStep {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        proposal.copy_from_slice(&self.0);
    }

    fn learn(&mut self, _: &Situation, feedback: &Feedback) {
        let steepest = feedback.subgradient.iter().fold(0.0, |most, slope| slope.abs().max(most));
        let step = 0.5 / (self.0.len() as f64 * steepest);
        for (link, next) in self.0.iter_mut().enumerate() {
            *next = feedback.action[link] - step * feedback.subgradient[link];
        }
    }
}
