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
    /// The weights are alike and the steps full, so the binding constraints change in every slot.
    Restless,
    /// The learner steps gently and favours the sensors with tight deadlines.
    Light,
    /// It steps gently and favours the others, so the tight ones ride their deadlines.
    Binding,
    /// The links are so weak that no action is safe.
    Emergency,
    /// No link reaches the first item, so no action is safe and many tie for the least excess.
    DeadItem,
}

impl Load {
    pub fn is_emergency(self) -> bool {
        matches!(self, Self::Emergency | Self::DeadItem)
    }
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
    pub fn record(
        sensors: usize,
        coupled: bool,
        load: Load,
        slots: usize,
        network: usize,
    ) -> Outcome<Self> {
        let mut random = Xoshiro256PlusPlus::seed_from_u64((sensors + 1000 * network) as u64);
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
        let emergency = load.is_emergency();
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
        let weight = |item: usize| match load {
            Load::Restless => random.random_range(0.5..1.5),
            _ if item % 2 == favoured => 10.0,
            _ => 1.0,
        };
        let weights: Vec<f64> = (0..sensors).map(weight).collect();
        let phases: Vec<f64> = (0..sensors).map(|_| random.random_range(0.0..6.3)).collect();
        let strength = if load == Load::Emergency { 0.3 } else { 1.0 };

        let mut scheduler = Scheduler::new(&deadlines, &weights, Options::default())?
            .with_ages(&deadlines)?
            .with_policy(ConstantStep {
                next: vec![1.0 / sensors as f64; sensors],
                gentle: load != Load::Restless,
            });
        let mut instances = Vec::new();
        for slot in 0..100 * (slots + WARM_UP) {
            let fade = |phase: &f64| 0.75 + 0.25 * (slot as f64 / 30.0 + phase).sin();
            let mut success: Vec<f64> = (phases.iter().map(fade))
                .map(|mean| strength * (mean * random.random_range(0.95..1.05)).min(1.0))
                .collect();
            if load == Load::DeadItem {
                service.row(0).for_each(|(link, _)| success[link] = 0.0);
            }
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

/// Gradient descent on the canonical loss, with a step size of 0.5 / N. The paper's step is far
/// shorter at large N, which would flatter warm starts.
struct ConstantStep {
    next: Vec<f64>,
    /// Whether the gradient is first scaled so that its steepest entry is 1.
    gentle: bool,
}

impl Policy for ConstantStep {
    fn propose(&mut self, _: &Situation, proposal: &mut [f64]) {
        proposal.copy_from_slice(&self.next);
    }

    fn learn(&mut self, _: &Situation, feedback: &Feedback) {
        let steepest = feedback.subgradient.iter().fold(0.0, |most, slope| slope.abs().max(most));
        let step = 0.5 / (self.next.len() as f64 * if self.gentle { steepest } else { 1.0 });
        for (link, next) in self.next.iter_mut().enumerate() {
            *next = feedback.action[link] - step * feedback.subgradient[link];
        }
    }
}
