//! A Python policy as a Rust one, and what becomes of its exceptions.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use freshair::bindings::{self, Failure, Snapshot};
use freshair::scheduler::{self, Policy};
use numpy::ndarray::ArrayD;
use numpy::{AllowTypeChange, PyArrayDyn, PyArrayLikeDyn, PyArrayMethods, PyUntypedArrayMethods};
use pyo3::exceptions::PyException;
use pyo3::prelude::*;
use pyo3::types::{PyList, PyTuple};

use crate::errors::bad_input;
use crate::log;
use crate::situation::{Feedback, Situation};

/// What NumPy makes of `given`, as an array of its own. Another's may be packed in a way that Rust
/// cannot read, as a field of a record array is.
pub(crate) fn read_array(given: &Bound<PyAny>) -> PyResult<ArrayD<f64>> {
    let array = given.extract::<PyArrayLikeDyn<f64, AllowTypeChange>>()?.call_method0("copy")?;
    let array = array.cast::<PyArrayDyn<f64>>()?;
    if array.ndim() > 3 {
        return Err(bad_input(format!("an array has {} dimensions; 3 is the most", array.ndim())));
    }
    Ok(array.to_owned_array())
}

/// Writes `given` into `shares`, if it is as many numbers. `what` starts the message if it is not.
pub(crate) fn read_shares(what: &str, given: &Bound<PyAny>, shares: &mut [f64]) -> PyResult<()> {
    let sensors = shares.len();
    let refuse = |found: String| {
        bad_input(format!("{what} {found}; it needs one number for each of the {sensors} sensors"))
    };
    let not_numbers = || refuse(format!("is {:.80}", format!("{given:?}")));
    let mut copy = |numbers: &mut dyn ExactSizeIterator<Item = f64>| {
        if numbers.len() != sensors {
            return Err(refuse(format!("has length {}", numbers.len())));
        }
        shares.iter_mut().zip(numbers).for_each(|(share, number)| *share = number);
        Ok(())
    };
    if given.is_instance_of::<PyList>() || given.is_instance_of::<PyTuple>() {
        return copy(&mut given.extract::<Vec<f64>>().map_err(|_| not_numbers())?.into_iter());
    }
    // NumPy's own refusal says best why, say, a tensor is no array.
    let array = read_array(given).map_err(|cause| {
        let error = not_numbers();
        error.set_cause(given.py(), Some(cause));
        error
    })?;
    match array.shape() {
        [] => Err(not_numbers()),
        [_] => copy(&mut array.iter().copied()),
        shape => Err(refuse(format!("has shape {shape:?}"))),
    }
}

/// How an exception ends a run, and waits to be raised again by its caller.
#[derive(Default)]
pub(crate) struct Ending {
    pub(crate) stop: Arc<AtomicBool>,
    pub(crate) failure: Failure,
    raised: Mutex<Option<PyErr>>,
}

impl Ending {
    fn raised(&self) -> MutexGuard<'_, Option<PyErr>> {
        self.raised.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// For Ctrl-C and the like.
    pub(crate) fn interrupt(&self, error: PyErr) {
        self.raised().get_or_insert(error);
        self.stop.store(true, Relaxed);
    }

    /// For what a policy raised.
    pub(crate) fn fail(&self, py: Python, error: PyErr) {
        if !error.is_instance_of::<PyException>(py) {
            return self.interrupt(error);
        }
        self.failure.report(&error.to_string());
        self.raised().get_or_insert(error);
    }

    /// The first exception, if there was one.
    pub(crate) fn take(&self) -> PyResult<()> {
        self.raised().take().map_or(Ok(()), Err)
    }
}

/// A policy's `propose`, and its `learn` if it has one.
#[pyclass(frozen, get_all, module = "freshair._native")]
pub(crate) struct Calls {
    propose: Py<PyAny>,
    learn: Option<Py<PyAny>>,
}

#[pymethods]
impl Calls {
    #[new]
    pub(crate) fn new(policy: &Bound<PyAny>) -> PyResult<Self> {
        let propose = policy.getattr_opt("propose")?.unwrap_or_else(|| policy.clone());
        if !propose.is_callable() {
            return Err(bad_input(format!(
                "policy is {policy:?}; give a function, an object with a method `propose`, or a built-in policy's name"
            )));
        }
        let learn =
            policy.getattr_opt("learn")?.filter(|learn| !learn.is_none()).map(Bound::unbind);
        Ok(Self { propose: propose.unbind(), learn })
    }
}

/// Reads a policy's answers. A policy that has diverged must not pass for one that works.
#[derive(Default)]
pub(crate) struct Answers {
    has_warned: bool,
}

impl Answers {
    fn read(&mut self, answer: &Bound<PyAny>, proposal: &mut [f64]) -> PyResult<()> {
        read_shares("the policy's proposal", answer, proposal).map(|()| self.inspect(proposal))
    }

    pub(crate) fn inspect(&mut self, proposal: &[f64]) {
        if !self.has_warned && proposal.iter().any(|share| share.is_nan()) {
            self.has_warned = true;
            tracing::warn!("the policy proposed NaN, which counts as 0");
        }
    }
}

/// Calls a Python policy on the thread that decides.
pub(crate) struct Direct {
    calls: Py<Calls>,
    names: Py<PyTuple>,
    ending: Arc<Ending>,
    answers: Answers,
    /// For `learn`, which gets the very object that `propose` got.
    situation: Option<Py<Situation>>,
}

impl Direct {
    pub(crate) fn new(calls: Py<Calls>, names: Py<PyTuple>, ending: Arc<Ending>) -> Self {
        Self { calls, names, ending, answers: Answers::default(), situation: None }
    }

    fn ask(&mut self, py: Python, snapshot: Snapshot, proposal: &mut [f64]) -> PyResult<()> {
        let calls = self.calls.get();
        let situation = Bound::new(py, Situation { snapshot, names: self.names.clone_ref(py) })?;
        self.answers.read(&calls.propose.bind(py).call1((&situation,))?, proposal)?;
        self.situation = calls.learn.is_some().then(|| situation.unbind());
        Ok(())
    }
}

impl Policy for Direct {
    fn propose(&mut self, situation: &scheduler::Situation, proposal: &mut [f64]) {
        let snapshot = Snapshot::of(situation);
        Python::attach(|py| {
            if let Err(error) = self.ask(py, snapshot, proposal) {
                self.ending.fail(py, error);
            } else if let Err(error) = log::pass_on(py).and_then(|()| py.check_signals()) {
                self.ending.interrupt(error);
            }
        });
    }

    fn learn(&mut self, _: &scheduler::Situation, feedback: &scheduler::Feedback) {
        let Some((learn, situation)) = self.calls.get().learn.as_ref().zip(self.situation.take())
        else {
            return;
        };
        Python::attach(|py| {
            if let Err(error) = learn.call1(py, (situation, Feedback::of(py, feedback))) {
                self.ending.fail(py, error);
            }
        });
    }
}

/// The end of a slow policy's mailbox, for the Python thread that answers it.
#[pyclass(module = "freshair._native")]
pub(crate) struct Mailbox {
    /// `None` once it is closed.
    mailbox: Option<bindings::Mailbox>,
    names: Py<PyTuple>,
    /// It is gone once the run's caller no longer waits.
    ending: std::sync::Weak<Ending>,
    answers: Answers,
}

impl Mailbox {
    pub(crate) fn new(
        mailbox: bindings::Mailbox,
        names: Py<PyTuple>,
        ending: &Arc<Ending>,
    ) -> Self {
        let ending = Arc::downgrade(ending);
        Self { mailbox: Some(mailbox), names, ending, answers: Answers::default() }
    }
}

#[pymethods]
impl Mailbox {
    fn wait(&mut self, py: Python) -> Option<(Situation, Feedback)> {
        let mailbox = self.mailbox.as_mut()?;
        py.detach(|| mailbox.wait()).then(|| {
            let (snapshot, names) = (mailbox.snapshot().clone(), self.names.clone_ref(py));
            (Situation { snapshot, names }, Feedback::of(py, &mailbox.feedback()))
        })
    }

    fn answer(&mut self, answer: &Bound<PyAny>) -> PyResult<()> {
        let mut proposal = vec![0.0; self.names.bind(answer.py()).len()];
        self.answers.read(answer, &mut proposal)?;
        self.mailbox.iter().for_each(|mailbox| mailbox.answer(&proposal));
        Ok(())
    }

    /// Returns whether the run's caller will hear of it.
    fn fail(&self, error: Bound<PyAny>) -> bool {
        self.ending
            .upgrade()
            .map(|ending| ending.fail(error.py(), PyErr::from_value(error)))
            .is_some()
    }

    fn close(&mut self) {
        self.mailbox = None;
    }
}
