//! A config, with changes that are given as Python values.

use std::path::PathBuf;

use freshair::{Clock, bindings};
use pyo3::prelude::*;
use pyo3::types::{PyBool, PyDict, PyList, PyString, PyTuple};
use toml::Value;

use crate::errors::{bad_input, raise, to_json};
use crate::log::detached;

/// No key takes a value that is nested deeper, and a list that holds itself has no end.
const DEEPEST: usize = 8;

#[pyclass(frozen, module = "freshair._native")]
pub(crate) struct Config {
    pub(crate) config: freshair::Config,
    pub(crate) path: Option<PathBuf>,
    #[pyo3(get)]
    pub(crate) names: Py<PyTuple>,
}

#[pymethods]
impl Config {
    #[new]
    fn new(
        py: Python,
        path: Option<PathBuf>,
        changes: Vec<(String, Bound<PyAny>)>,
    ) -> PyResult<Self> {
        let assignment = |(key, value): &(String, Bound<PyAny>)| match as_toml(value, DEEPEST) {
            Some(value) => Ok(format!("{key}={value}")),
            None => Err(bad_input(format!(
                "--set {key}: a config cannot hold {value:?}; give a number, a bool, a str, a list or a dict"
            ))),
        };
        let assignments = changes.iter().map(assignment).collect::<PyResult<Vec<_>>>()?;
        let config = detached(py, || bindings::load_config(path.as_deref(), &assignments))?
            .map_err(raise)?;
        Ok(Self { names: PyTuple::new(py, bindings::names(&config))?.unbind(), config, path })
    }

    fn check(&self, py: Python) -> PyResult<String> {
        to_json(&detached(py, || bindings::check(&self.config))?.map_err(raise)?)
    }

    /// Logs what a run on the virtual clock would warn of before it starts.
    fn warn(&self, py: Python) -> PyResult<()> {
        detached(py, || bindings::warn(&self.config, self.path.as_deref(), Clock::Virtual))
    }
}

fn as_toml(value: &Bound<PyAny>, depth: usize) -> Option<Value> {
    let depth = depth.checked_sub(1)?;
    // NumPy's arrays and scalars.
    if let Ok(plain) = value.call_method0("tolist") {
        return as_toml(&plain, depth);
    }
    if let Ok(table) = value.cast::<PyDict>() {
        let entries =
            table.iter().map(|(key, one)| Some((key.extract().ok()?, as_toml(&one, depth)?)));
        return entries.collect::<Option<_>>().map(Value::Table);
    }
    if value.is_instance_of::<PyList>() || value.is_instance_of::<PyTuple>() {
        let items = value.try_iter().ok()?.map(|one| as_toml(&one.ok()?, depth));
        return items.collect::<Option<_>>().map(Value::Array);
    }
    if value.is_instance_of::<PyBool>() {
        return value.extract().ok().map(Value::Boolean);
    }
    if value.is_instance_of::<PyString>() || value.hasattr("__fspath__").ok()? {
        return value.extract::<PathBuf>().ok()?.to_str().map(Value::from);
    }
    value.extract().map(Value::Integer).or_else(|_| value.extract().map(Value::Float)).ok()
}
