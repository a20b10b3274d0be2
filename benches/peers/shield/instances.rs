//! Shield problems recorded from the closed loop, so that every solver meets the same ones.

use freshair::scheduler::{
    Canonical, Feedback, Options, Policy, Round, Scheduler, Service, Situation, Status, Uncertainty,
};
use rand::seq::index::sample;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus;

use crate::Outcome;

/// Slots that are dropped while the ages climb to their deadlines.
const WARM_UP_PER_SENSOR: usize = 6;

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
    /// Links fade slowly, with 5% of fresh noise in each slot. Half of the deadlines are tight, and
    /// together they need 95% of a slot when every link is at its worst. For an emergency, the links
    /// are weakened until no action is safe.
    pub fn record(sensors: usize, coupled: bool, emergency: bool, slots: usize) -> Outcome<Self> {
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
        let needs: Vec<f64> = (0..sensors)
            .map(|item| random.random_range(0.8..1.2) * if item % 2 == 0 { 3.0 } else { 1.0 })
            .collect();
        let scale = needs.iter().sum::<f64>() / (0.95 * 0.475);
        let deadlines: Vec<f64> = needs.iter().map(|need| scale / need).collect();
        let phases: Vec<f64> = (0..sensors).map(|_| random.random_range(0.0..6.3)).collect();
        let strength = if emergency { 0.3 / (1 + others) as f64 } else { 1.0 };

        let mut scheduler = Scheduler::new(&deadlines, &vec![1.0; sensors], Options::default())?
            .with_policy(ConstantStep(vec![1.0 / sensors as f64; sensors]));
        let mut instances = Vec::new();
        for slot in 0..100 * (slots + WARM_UP_PER_SENSOR * sensors) {
            let fade = |phase: &f64| 0.75 + 0.25 * (slot as f64 / 30.0 + phase).sin();
            let success: Vec<f64> = (phases.iter().map(fade))
                .map(|mean| strength * (mean * random.random_range(0.95..1.05)).min(1.0))
                .collect();
            service.fill(|_, link| success[link]);
            let ages = scheduler.ages().to_vec();
            let step = scheduler.step(Round::new(Uncertainty::Nominal(&service), &Canonical))?;
            let wanted = (step.status == Status::Infeasible) == emergency;
            if wanted && slot >= WARM_UP_PER_SENSOR * sensors {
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
