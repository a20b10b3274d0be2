//! The paper's scheduler: numbers in, numbers out.
//!
//! This is Zhang and Mo's "Real-Time Hard Peak Age-of-Information Safety with No-Regret
//! Learning". [`Scheduler::step`] is its Algorithm 1. Ages and deadlines are in slots, and a
//! share is a fraction of one slot's airtime. Nothing here needs a radio:
//!
//! ```
//! use freshair::scheduler::{Canonical, Margin, Options, Round, Scheduler, Service, Uncertainty};
//!
//! let mut scheduler = Scheduler::new(&[4.0, 9.0], &[1.0, 8.0], Options::default())?;
//! let service = Service::diagonal(&[0.9, 0.7]);
//! for _ in 0..100 {
//!     let round = Round::new(Uncertainty::Nominal(&service), &Canonical);
//!     scheduler.step(round.margin(Margin::Epsilon(0.01)))?;
//!     assert!(scheduler.ages()[0] <= 4.0);
//! }
//! # Ok::<(), freshair::scheduler::SchedulerError>(())
//! ```

pub(crate) mod admission;
pub(crate) mod age;
mod algorithm;
pub(crate) mod grant;
mod integral;
mod loss;
pub(crate) mod planner;
mod policy;
mod safe_set;
mod service;
mod shield;
pub(crate) mod simplex;
mod situation;
pub(crate) mod snapshot;

pub use algorithm::{Round, Scheduler, Step};
pub use integral::safe_alone;
pub use loss::{Canonical, Linear, Loss, SoftMaximum};
pub use planner::{Options, Status};
pub use policy::{Feedback, Policy, PolicyKind, StepSize};
pub(crate) use policy::{OUT_BELOW, Static};
pub use safe_set::{Margin, SafeSet};
pub use service::{Service, Uncertainty};
pub(crate) use shield::reference::Program;
pub use shield::{Projection, Shield, Solver};
pub(crate) use situation::CellAges;
pub use situation::Situation;

/// Numbers that do not describe a scheduling problem.
#[derive(Debug, Clone, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum SchedulerError {
    /// Two things that need one entry for each sensor differ in length.
    #[error("{what} has {found} entries; it needs {expected}")]
    #[non_exhaustive]
    Length {
        /// The argument at fault.
        what: &'static str,
        /// Its length.
        found: usize,
        /// The length it needs.
        expected: usize,
    },
    /// A number is out of its range.
    #[error("{what} is {found}; it must be {expected}")]
    #[non_exhaustive]
    Range {
        /// The argument at fault.
        what: &'static str,
        /// Its value.
        found: f64,
        /// The values that work.
        expected: &'static str,
    },
}

impl SchedulerError {
    #[inline]
    fn check_length(what: &'static str, found: usize, expected: usize) -> Result<(), Self> {
        if found == expected { Ok(()) } else { Err(Self::Length { what, found, expected }) }
    }

    /// Refuses the first value that is not finite or is under `least`.
    fn check_at_least(
        what: &'static str,
        values: &[f64],
        least: f64,
        expected: &'static str,
    ) -> Result<(), Self> {
        match values.iter().find(|value| !(value.is_finite() && **value >= least)) {
            Some(&found) => Err(Self::Range { what, found, expected }),
            None => Ok(()),
        }
    }
}
