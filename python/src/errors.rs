//! The crate's errors, as exceptions.

use freshair::RunError;
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::{PyErr, create_exception};

create_exception!(freshair, BadInput, PyValueError, "A config, a file or an argument is at fault.");
create_exception!(
    freshair,
    RunFailed,
    PyRuntimeError,
    "The radio or the host failed. If the run had started, `summary` is its summary."
);

pub(crate) fn raise(error: RunError) -> PyErr {
    match error {
        RunError::BadInput(message) => BadInput::new_err(message),
        error => RunFailed::new_err(error.to_string()),
    }
}

pub(crate) fn bad_input(cause: impl ToString) -> PyErr {
    BadInput::new_err(cause.to_string())
}

pub(crate) fn to_json(value: &impl serde::Serialize) -> Result<String, PyErr> {
    serde_json::to_string(value).map_err(|error| RunFailed::new_err(error.to_string()))
}
