//! A run folder's columns, as arrays.

use std::path::PathBuf;

use freshair::bindings::{Column, Loaded};
use numpy::{IntoPyArray, PyArray1};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;

use crate::errors::{bad_input, to_json};
use crate::log::detached;

/// A column's name, its kind, and what pandas makes that kind from.
type Parts = (&'static str, &'static str, Py<PyAny>);

/// Returns the manifest and the summary as JSON, and the columns.
#[pyfunction]
pub(crate) fn load(py: Python, folder: PathBuf) -> PyResult<(String, String, Vec<Parts>)> {
    let Loaded { manifest, summary, columns } =
        detached(py, || Loaded::read(&folder))?.map_err(bad_input)?;
    let parts = |(name, column)| {
        let (kind, data) = match column {
            Column::Whole(values) => ("plain", values.into_pyarray(py).into_py_any(py)),
            Column::Real(values) => ("plain", values.into_pyarray(py).into_py_any(py)),
            Column::Flag(values) => ("plain", values.into_pyarray(py).into_py_any(py)),
            Column::Text(values) => ("text", values.into_py_any(py)),
            Column::MaybeWhole(values) => {
                let known = PyArray1::from_iter(py, values.iter().map(|one| one.unwrap_or(0)));
                let missing = PyArray1::from_iter(py, values.iter().map(Option::is_none));
                ("masked", (known, missing).into_py_any(py))
            }
            Column::Choice(names, codes) => {
                ("choice", (codes.into_pyarray(py), names).into_py_any(py))
            }
        };
        Ok((name, kind, data?))
    };
    let columns = columns.into_iter().map(parts).collect::<PyResult<_>>()?;
    Ok((to_json(&manifest)?, to_json(&summary)?, columns))
}
