//! What a policy sees, as NumPy arrays. Each is made when it is asked for.

use freshair::bindings::Snapshot;
use freshair::scheduler;
use numpy::ndarray::Array2;
use numpy::{IntoPyArray, PyArray1, PyArray2};
use pyo3::exceptions::PyIndexError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

pub(crate) type Array<'py> = Bound<'py, PyArray1<f64>>;

/// Everything that is known before a slot is decided. Each array has one entry for each sensor, and
/// is a copy of your own. Ages and deadlines are in slots.
#[pyclass(frozen, module = "freshair")]
pub(crate) struct Situation {
    pub(crate) snapshot: Snapshot,
    /// The sensors' names, in the config's order.
    #[pyo3(get)]
    pub(crate) names: Py<PyTuple>,
}

#[pymethods]
impl Situation {
    /// The number of decisions before this one.
    #[getter]
    fn slot(&self) -> u64 {
        self.snapshot.situation().slot
    }

    /// K, the places in a slot.
    #[getter]
    fn places(&self) -> usize {
        self.snapshot.situation().places
    }

    /// The model ages, A.
    #[getter]
    fn ages<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().ages)
    }

    /// Their deadlines, D.
    #[getter]
    fn deadlines<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().deadlines)
    }

    /// The age of each sensor's stalest cell. Cells in flight count as delivered.
    #[getter]
    fn measured_ages<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().measured_ages)
    }

    /// The most that each may be at a slot's end.
    #[getter]
    fn measured_deadlines<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().measured_deadlines)
    }

    /// w.
    #[getter]
    fn weights<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().weights)
    }

    /// The share of each link's cells that should arrive with news: 0 while it has none to send.
    #[getter]
    fn delivery<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().delivery)
    }

    /// ρ, the cells that each link sends in one place.
    #[getter]
    fn rates<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().rates)
    }

    /// The share of the slot that carries a whole update. More only repeats it.
    #[getter]
    fn useful_shares<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.situation().useful_shares)
    }

    /// The updates that a whole slot of each link is sure to carry: the diagonal of `service_matrix`.
    #[getter]
    fn service<'py>(&self, py: Python<'py>) -> Array<'py> {
        let service = self.snapshot.situation().service;
        PyArray1::from_iter(py, (0..service.sensors()).map(|link| service.get(link, link)))
    }

    /// The lower bound on C: entry (i, j) is the refresh that sensor i gets from a whole slot of link j.
    #[getter]
    fn service_matrix<'py>(&self, py: Python<'py>) -> Bound<'py, PyArray2<f64>> {
        let service = self.snapshot.situation().service;
        let mut matrix = Array2::zeros([service.sensors(); 2]);
        for item in 0..service.sensors() {
            service.row(item).for_each(|(link, value)| matrix[[item, link]] = value);
        }
        matrix.into_pyarray(py)
    }

    /// θ. Shares x keep the model deadlines if `service_matrix @ x >= thresholds`.
    #[getter]
    fn thresholds<'py>(&self, py: Python<'py>) -> Array<'py> {
        PyArray1::from_slice(py, self.snapshot.thresholds())
    }

    /// The measured age of each cell of one sensor's update, the stalest first.
    fn cell_ages<'py>(&self, py: Python<'py>, sensor: usize) -> PyResult<Array<'py>> {
        let situation = self.snapshot.situation();
        if sensor >= situation.ages.len() {
            return Err(PyIndexError::new_err(format!("there is no sensor {sensor}")));
        }
        Ok(PyArray1::from_iter(py, (0..).map_while(|rank| situation.cell_age(sensor, rank))))
    }

    fn __repr__(&self) -> String {
        let scheduler::Situation { slot, ages, measured_ages, .. } = self.snapshot.situation();
        format!("Situation(slot={slot}, ages={ages:.2?}, measured_ages={measured_ages:.2?}, ...)")
    }
}

/// How a slot was decided.
#[pyclass(frozen, get_all, module = "freshair")]
pub(crate) struct Feedback {
    /// The proposal after the shield, and before the guard.
    action: Py<PyArray1<f64>>,
    /// The loss there: on the radio, the weighted sum of the model ages at the slot's end.
    loss: f64,
    /// A subgradient of the loss there.
    subgradient: Py<PyArray1<f64>>,
}

impl Feedback {
    pub(crate) fn of(py: Python, feedback: &scheduler::Feedback) -> Self {
        Self {
            action: PyArray1::from_slice(py, feedback.action).unbind(),
            loss: feedback.loss,
            subgradient: PyArray1::from_slice(py, feedback.subgradient).unbind(),
        }
    }
}
