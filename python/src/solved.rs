//! The three kinds of result behind one class.

use krylov_dre::{Controller, Filter, Matrix, Report, Result, Solution};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, to_array};
use crate::call::SPACES;
use crate::exceptions::exception;

pub enum Solved {
    Controller(Controller),
    Filter(Filter),
    Solution(Solution),
}

/// Evaluates `$body` on whichever result there is.
macro_rules! each {
    ($solved:expr, $result:ident => $body:expr) => {
        match $solved {
            Solved::Controller($result) => $body,
            Solved::Filter($result) => $body,
            Solved::Solution($result) => $body,
        }
    };
}

/// A result of the solver.
#[pyclass(frozen, module = "krylov_dre._core")]
pub struct Handle(pub Solved);

fn evaluate(py: Python<'_>, work: impl FnOnce() -> Result<Matrix> + Send) -> PyResult<Array<'_>> {
    to_array(py, py.detach(work).map_err(exception)?)
}

#[pymethods]
impl Handle {
    fn times(&self) -> Vec<f64> {
        each!(&self.0, result => result.times().to_vec())
    }

    fn gain<'py>(&self, py: Python<'py>, time: f64) -> PyResult<Array<'py>> {
        evaluate(py, || each!(&self.0, result => result.gain(time)))
    }

    fn factor<'py>(&self, py: Python<'py>, time: f64) -> PyResult<Array<'py>> {
        evaluate(py, || match &self.0 {
            Solved::Controller(controller) => controller.cost_to_go(time)?.factor(),
            Solved::Filter(filter) => filter.covariance(time)?.factor(),
            Solved::Solution(solution) => solution.at(time)?.factor(),
        })
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        let report: &Report = each!(&self.0, result => result.report());
        let space = SPACES.iter().find(|(_, space)| Some(*space) == report.space);
        let fields = PyDict::new(py);
        fields.set_item("error_estimate", report.error_estimate)?;
        fields.set_item("late_error", report.late_error)?;
        fields.set_item("columns", report.columns)?;
        fields.set_item("steps", report.steps)?;
        fields.set_item("space", space.map(|(name, _)| name))?;
        fields.set_item("shortfall", report.shortfall.map(|reason| reason.to_string()))?;
        Ok(fields)
    }
}
