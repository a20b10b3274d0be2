//! Pilots and cell outcomes to a lower bound on service; arrival errors to a bound on jitter.

mod curve;
mod delivery;
mod erasure;
mod estimator;
mod forecast;
mod jitter;
mod ladder;
mod noise;
#[cfg(test)]
mod tests;

pub(crate) use curve::LossCurve;
pub(crate) use estimator::{Evidence, Forecast, Link, Outlook, PilotPower};
pub(crate) use jitter::JitterBound;
pub(crate) use ladder::Ladder;
