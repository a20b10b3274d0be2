//! The `[scheduler]` and `[estimator]` tables.

use toml::Value;

use super::section::{Result, Section};
use crate::frame::{Epsilon, Rules};
use crate::scheduler::grant::Fallback;
use crate::scheduler::{Options, PolicyKind, Solver, StepSize};

const KEYS: &[&str] =
    &["policy", "shield", "guard", "fallback", "solver", "epsilon", "step_size", "outcome_wise"];

/// What a run saves as `policy` when the caller gave one.
pub(super) const OWN_POLICY: &str = "own";

pub(super) fn read(root: &mut Section) -> Result<Rules> {
    let risk =
        root.table("estimator", &["risk"], |section| section.number("risk", 1e-6..=0.5, 0.01))?;
    root.table("scheduler", KEYS, |section| {
        Ok(Rules {
            options: Options {
                policy: read_policy(section)?,
                shield: section.flag("shield", true)?,
                solver: section.choice("solver", Solver::Fast)?,
                step_size: section.choice("step_size", StepSize::Anytime)?,
                ..Options::default()
            },
            guard: section.flag("guard", true)?,
            fallback: section.choice("fallback", Fallback::Isolate)?,
            epsilon: read_epsilon(section)?,
            outcome_wise: section.flag("outcome_wise", false)?,
            risk,
        })
    })
}

fn read_policy(section: &mut Section) -> Result<PolicyKind> {
    if section.raw("policy").and_then(Value::as_str) == Some(OWN_POLICY) {
        section.resolve("policy", OWN_POLICY);
        return Ok(PolicyKind::Oco);
    }
    section.choice("policy", PolicyKind::Oco)
}

fn read_epsilon(section: &mut Section) -> Result<Epsilon> {
    if section.raw("epsilon").is_none_or(|value| *value == Value::from("measured")) {
        section.resolve("epsilon", "measured");
        return Ok(Epsilon::Measured);
    }
    let wanted = ("\"measured\" or a number from 0 to 1", "0.005");
    let epsilon = section.optional("epsilon", wanted, |epsilon| (0.0..=1.0).contains(epsilon))?;
    Ok(epsilon.map_or(Epsilon::Measured, Epsilon::Fixed))
}
