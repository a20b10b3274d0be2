//! The paper's scheduler on fluid shares.

use std::sync::{Arc, Mutex, PoisonError};

use freshair::scheduler::{
    self, Canonical, Linear, Loss, Margin, Options, Round, Service, Uncertainty,
};
use numpy::PyArray1;
use numpy::ndarray::{ArrayViewD, Ix2};
use pyo3::prelude::*;
use pyo3::types::PyTuple;
use serde::de::DeserializeOwned;

use crate::errors::bad_input;
use crate::log;
use crate::policy::{Calls, Direct, Ending, read_array, read_shares};
use crate::situation::Array;

/// The paper's Algorithm 1 with no radio: a policy, the shield and the age model. Ages and deadlines
/// are in slots. `policy` is as for `run`. `ages` are those to start from; the default is 1.
#[pyclass(module = "freshair")]
pub(crate) struct Scheduler {
    /// It is never locked: Python only asks that it could be shared.
    scheduler: Mutex<scheduler::Scheduler>,
    ending: Arc<Ending>,
}

/// What happened in one slot.
#[pyclass(frozen, get_all, module = "freshair")]
pub(crate) struct Step {
    /// "safe", "infeasible" or "unshielded".
    status: &'static str,
    /// z.
    proposal: Py<PyArray1<f64>>,
    /// x: z behind the shield.
    action: Py<PyArray1<f64>>,
    /// What `execute` made of x.
    executed: Py<PyArray1<f64>>,
    /// The loss at x.
    loss: f64,
    /// The subgradient that the policy was given.
    subgradient: Py<PyArray1<f64>>,
    /// The ages at the slot's end.
    ages: Py<PyArray1<f64>>,
}

#[pymethods]
impl Step {
    fn __repr__(&self) -> String {
        format!("Step(status='{}', action={}, ages={}, ...)", self.status, self.action, self.ages)
    }
}

#[pymethods]
impl Scheduler {
    #[new]
    #[pyo3(signature = (deadlines, weights=None, *, policy=None, shield=true, step_size="anytime",
        horizon=None, gradient_bound=None, ages=None))]
    #[expect(clippy::too_many_arguments, reason = "they are Python's keywords")]
    fn new(
        py: Python,
        deadlines: Vec<f64>,
        weights: Option<Vec<f64>>,
        policy: Option<Bound<PyAny>>,
        shield: bool,
        step_size: &str,
        horizon: Option<u64>,
        gradient_bound: Option<f64>,
        ages: Option<Vec<f64>>,
    ) -> PyResult<Self> {
        let mut options = Options::default();
        (options.shield, options.step_size) = (shield, named("step_size", step_size)?);
        (options.horizon, options.gradient_bound) = (horizon, gradient_bound);
        let name = policy.as_ref().and_then(|policy| policy.extract::<String>().ok());
        if let Some(name) = &name {
            options.policy = named("policy", name)?;
        }
        let weights = weights.unwrap_or_else(|| vec![1.0; deadlines.len()]);
        let mut scheduler =
            scheduler::Scheduler::new(&deadlines, &weights, options).map_err(bad_input)?;
        if let Some(ages) = ages {
            scheduler = scheduler.with_ages(&ages).map_err(bad_input)?;
        }
        let ending = Arc::<Ending>::default();
        if let Some(policy) = policy.filter(|_| name.is_none()) {
            let calls = Py::new(py, Calls::new(&policy)?)?;
            let names = PyTuple::new(py, (0..deadlines.len()).map(|index| index.to_string()))?;
            // Its warnings need the log.
            log::pass_on(py)?;
            scheduler = scheduler.with_policy(Direct::new(calls, names.unbind(), ending.clone()));
        }
        Ok(Self { scheduler: scheduler.into(), ending })
    }

    /// Runs one slot.
    ///
    /// `service` is C or a lower bound on it: its diagonal, the matrix, or a list of matrices of which
    /// one is true. The ages move by the worst of them, or by `realised`. The safe set is shrunk by
    /// `margin` slots, or enough for execution errors of length `epsilon`. `execute(x)` returns the
    /// shares that are really used. The loss is the weighted sum of the ages, or `costs @ x`.
    ///
    /// If the policy or `execute` raises, the slot is finished without it, and then this raises.
    #[pyo3(signature = (service, *, margin=None, epsilon=None, realised=None, execute=None, costs=None))]
    fn step(
        &mut self,
        service: Bound<PyAny>,
        margin: Option<f64>,
        epsilon: Option<f64>,
        realised: Option<Bound<PyAny>>,
        execute: Option<Bound<PyAny>>,
        costs: Option<Bound<PyAny>>,
    ) -> PyResult<Step> {
        let (py, ending) = (service.py(), self.ending.clone());
        let scheduler = self.scheduler();
        let mut linear = vec![0.0; scheduler.ages().len()];
        costs.as_ref().map_or(Ok(()), |costs| read_shares("costs", costs, &mut linear))?;
        if let Some(wrong) = linear.iter().find(|cost| !cost.is_finite()) {
            return Err(bad_input(format!("costs holds {wrong}; it must be finite")));
        }
        let loss: &dyn Loss = if costs.is_some() { &Linear(&linear) } else { &Canonical };
        let service = read_array(&service)?;
        let services = match service.ndim() {
            3 => service.outer_iter().map(|one| matrix("service", one)).collect::<PyResult<_>>()?,
            _ => vec![matrix("service", service.view())?],
        };
        let realised =
            realised.map(|one| matrix("realised", read_array(&one)?.view())).transpose()?;
        let mut execution = |shares: &mut [f64]| {
            let Some(execute) = &execute else { return };
            let executed = execute.call1((PyArray1::from_slice(py, shares),));
            if let Err(error) =
                executed.and_then(|made| read_shares("what execute returned", &made, shares))
            {
                ending.fail(py, error);
            }
        };
        let mut round = Round::new(Uncertainty::Finite(&services), loss).execution(&mut execution);
        round = match (margin, epsilon) {
            (Some(_), Some(_)) => return Err(bad_input("give margin or epsilon, not both")),
            (_, Some(epsilon)) => round.margin(Margin::Epsilon(epsilon)),
            _ => round.margin(Margin::Fixed(margin.unwrap_or(0.0))),
        };
        if let Some(realised) = &realised {
            round = round.realised(realised);
        }
        let step = scheduler.step(round).map_err(bad_input)?;
        ending.take()?;
        let array = |values| PyArray1::from_slice(py, values).unbind();
        Ok(Step {
            status: step.status.name(),
            proposal: array(step.proposal),
            action: array(step.action),
            executed: array(step.executed),
            loss: step.loss,
            subgradient: array(step.subgradient),
            ages: array(step.ages),
        })
    }

    /// A, in slots.
    #[getter]
    fn ages<'py>(&mut self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.scheduler().ages())
    }

    /// The certificate Q. It stays at 0 for as long as no deadline is missed.
    #[getter]
    fn queue<'py>(&mut self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.scheduler().queue())
    }
}

impl Scheduler {
    fn scheduler(&mut self) -> &mut scheduler::Scheduler {
        self.scheduler.get_mut().unwrap_or_else(PoisonError::into_inner)
    }
}

/// The choice that a config calls `name`.
fn named<T: DeserializeOwned>(what: &str, name: &str) -> PyResult<T> {
    serde_json::from_value(name.into()).map_err(|error| bad_input(format!("{what}: {error}")))
}

fn matrix(what: &str, numbers: ArrayViewD<f64>) -> PyResult<Service> {
    if let Some(wrong) = numbers.iter().find(|one| !(one.is_finite() && **one >= 0.0)) {
        return Err(bad_input(format!("{what} holds {wrong}; it must be finite and at least 0")));
    }
    if numbers.ndim() == 1 {
        return Ok(Service::diagonal(&numbers.iter().copied().collect::<Vec<_>>()));
    }
    let shape = numbers.shape().to_vec();
    let square = numbers.into_dimensionality::<Ix2>().ok().filter(|matrix| matrix.is_square());
    let square = square.ok_or_else(|| {
        bad_input(format!("{what} has shape {shape:?}; give a vector or a square matrix"))
    })?;
    let pairs: Vec<_> =
        square.indexed_iter().filter(|entry| *entry.1 > 0.0).map(|entry| entry.0).collect();
    let mut service = Service::sparse(square.nrows(), &pairs).map_err(bad_input)?;
    service.fill(|item, link| square[[item, link]]);
    Ok(service)
}
