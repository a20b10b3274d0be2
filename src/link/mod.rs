//! Pilots and cell outcomes to a lower bound on service; arrival errors to a bound on jitter.

mod curve;
mod delivery;
mod estimator;
mod forecast;
mod jitter;

pub(crate) use curve::LossCurve;
pub(crate) use estimator::{Evidence, Link, Outlook, PilotPower};
pub(crate) use jitter::JitterBound;
