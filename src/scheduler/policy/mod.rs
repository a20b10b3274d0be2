//! Policies: who proposes each slot's shares.

mod best_safe;
mod edf;
mod max_deficit;
mod max_weight;
mod oco;
mod ranking;
mod round_robin;
mod static_shares;
mod virtual_queue;
mod whittle;

use serde::{Deserialize, Serialize};

use super::planner::Problem;
use super::{Options, Shield, Situation};
pub(crate) use oco::Schedule;
pub use oco::StepSize;
pub(crate) use static_shares::Static;

/// A link that is expected to deliver less than this is out.
pub(crate) const OUT_BELOW: f64 = 0.2;

/// Proposes shares. The shield makes any proposal safe for the model ages, and on the radio the guard
/// does so for the measured ones.
pub trait Policy: Send {
    /// Writes z, one share for each sensor, into `proposal`, which starts as zeros.
    /// A proposal outside the simplex is projected onto it.
    fn propose(&mut self, situation: &Situation, proposal: &mut [f64]);

    /// Hears how the same slot went.
    fn learn(&mut self, _situation: &Situation, _feedback: &Feedback) {}
}

/// What a policy is told after the action.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Feedback<'a> {
    /// x: the proposal after the shield. On the radio it is from before the age guard's floors and
    /// the rounding to whole places.
    pub action: &'a [f64],
    /// f(x).
    pub loss: f64,
    /// A subgradient of f at x.
    pub subgradient: &'a [f64],
}

/// The built-in policies.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum PolicyKind {
    /// The paper's online gradient descent, anchored at the shielded action.
    #[default]
    Oco,
    /// The least canonical loss over the safe set.
    BestSafe,
    /// The link with the most weighted age to remove.
    MaxWeight,
    /// The link with the highest Whittle index.
    Whittle,
    /// Drift plus penalty, with V = √T.
    VirtualQueue,
    /// The sensor nearest its deadline.
    MaxDeficit,
    /// Each sensor in turn.
    RoundRobin,
    /// Fixed shares, in proportion to the update's size over its deadline.
    Static,
    /// The cells whose measured deadlines are earliest, passing over links that are out.
    Edf,
    /// The fixed shares with the least weighted mean age that still meet each deadline.
    StaticWeighted,
}

/// What a built-in policy is made from.
pub(super) struct Context<'a> {
    pub(super) problem: &'a Problem,
    pub(super) options: &'a Options,
    pub(super) schedule: Schedule,
    pub(super) shield: &'a Shield,
}

impl PolicyKind {
    /// The name that configs use.
    pub fn name(self) -> &'static str {
        match self {
            Self::Oco => "oco",
            Self::BestSafe => "best-safe",
            Self::MaxWeight => "max-weight",
            Self::Whittle => "whittle",
            Self::VirtualQueue => "virtual-queue",
            Self::MaxDeficit => "max-deficit",
            Self::RoundRobin => "round-robin",
            Self::Static => "static",
            Self::Edf => "edf",
            Self::StaticWeighted => "static-weighted",
        }
    }

    pub(super) fn build(self, context: &Context) -> Box<dyn Policy> {
        let sensors = context.problem.deadlines.len();
        let ranking = ranking::Ranking::new(sensors);
        match self {
            Self::Oco => Box::new(oco::Oco::new(context)),
            Self::BestSafe => Box::new(best_safe::BestSafe::new(sensors, context.shield)),
            Self::MaxWeight => Box::new(max_weight::MaxWeight(ranking)),
            Self::Whittle => Box::new(whittle::Whittle(ranking)),
            Self::VirtualQueue => {
                Box::new(virtual_queue::VirtualQueue::new(sensors, context.options.horizon))
            }
            Self::MaxDeficit => Box::new(max_deficit::MaxDeficit(ranking)),
            Self::RoundRobin => Box::new(round_robin::RoundRobin::default()),
            Self::Static => Box::new(static_shares::Static::in_proportion(context.problem)),
            Self::Edf => Box::new(edf::Edf::new(sensors)),
            Self::StaticWeighted => {
                let Problem { useful_shares, deadlines, weights, .. } = context.problem;
                let least: Vec<f64> =
                    useful_shares.iter().zip(deadlines).map(|(size, due)| size / due).collect();
                Box::new(Static::weighted(useful_shares, &least, weights))
            }
        }
    }
}
