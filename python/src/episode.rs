//! A run that Python steps.

use std::path::PathBuf;

use freshair::Run;
use freshair::bindings::{self, Heard, Turn};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::config::Config;
use crate::errors::{RunFailed, raise, to_json};
use crate::log::detached;
use crate::policy::{Answers, read_shares};
use crate::situation::Situation;

#[pyclass(module = "freshair._native")]
pub(crate) struct Episode {
    /// `None` once it is closed.
    episode: Option<bindings::Episode>,
    names: Py<PyTuple>,
    answers: Answers,
}

#[pymethods]
impl Episode {
    #[new]
    fn new(py: Python, config: &Config, seed: u64, out: Option<PathBuf>) -> PyResult<Self> {
        let mut run = Run::new(config.config.clone()).seed(seed);
        if let Some(out) = out {
            run = run.out(out);
        }
        let episode = bindings::Episode::start(run).map_err(raise)?;
        Ok(Self {
            episode: Some(episode),
            names: config.names.clone_ref(py),
            answers: Answers::default(),
        })
    }

    /// The first situation.
    fn begin(&mut self, py: Python) -> PyResult<Py<PyAny>> {
        Ok(self.advance(py, None)?.0)
    }

    /// The next situation or the summary's JSON; then the slots, misses and weighted age that were heard.
    fn step(&mut self, action: &Bound<PyAny>) -> PyResult<(Py<PyAny>, u64, u64, f64)> {
        let py = action.py();
        let mut proposal = vec![0.0; self.names.bind(py).len()];
        read_shares("the action", action, &mut proposal)?;
        self.answers.inspect(&proposal);
        let (next, heard) = self.advance(py, Some(proposal))?;
        Ok((next, heard.slots, heard.misses, heard.weighted_age_ms))
    }

    fn close(&mut self, py: Python) -> PyResult<()> {
        let episode = self.episode.take();
        detached(py, || drop(episode))
    }
}

impl Episode {
    fn advance(&mut self, py: Python, proposal: Option<Vec<f64>>) -> PyResult<(Py<PyAny>, Heard)> {
        let episode =
            self.episode.as_mut().ok_or_else(|| RunFailed::new_err("the episode is over"))?;
        let (turn, heard) = detached(py, || episode.step(proposal))?.map_err(raise)?;
        let next = match turn {
            Turn::Asks(snapshot) => {
                Situation { snapshot, names: self.names.clone_ref(py) }.into_py_any(py)
            }
            Turn::Ended(summary) => to_json(&summary)?.into_py_any(py),
        };
        Ok((next?, heard))
    }
}
