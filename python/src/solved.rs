//! The three kinds of result behind one class.

use std::collections::BTreeMap;
use std::path::PathBuf;

use krylov_dre::backends::Faer;
use krylov_dre::io::{self, AnyResult, Destination, Parts};
use krylov_dre::{Controller, Filter, Matrix, Report, Result, Shortfall};
use numpy::PyReadonlyArray2;
use pyo3::exceptions::PyTypeError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, to_array, to_matrix};
use crate::call::{LINEAR_SOLVERS, SPACES};
use crate::exceptions::exception;

/// Evaluates `$body` on whichever result there is.
macro_rules! each {
    ($solved:expr, $result:ident => $body:expr) => {
        match $solved {
            AnyResult::Controller($result) => $body,
            AnyResult::Filter($result) => $body,
            AnyResult::Solution($result) => $body,
        }
    };
}

/// A result of the solver.
#[pyclass(frozen, module = "krylov_dre._core")]
pub struct Handle(pub AnyResult);

impl Handle {
    pub fn controller(&self) -> PyResult<&Controller> {
        match &self.0 {
            AnyResult::Controller(controller) => Ok(controller),
            _ => Err(PyTypeError::new_err("this takes a result of lqr")),
        }
    }

    pub fn filter(&self) -> PyResult<&Filter> {
        match &self.0 {
            AnyResult::Filter(filter) => Ok(filter),
            _ => Err(PyTypeError::new_err("this takes a result of kalman")),
        }
    }
}

fn evaluate(py: Python<'_>, work: impl FnOnce() -> Result<Matrix> + Send) -> PyResult<Array<'_>> {
    to_array(py, py.detach(work).map_err(exception)?)
}

pub type Texts = BTreeMap<String, String>;
pub type Arrays<'py> = BTreeMap<String, Vec<PyReadonlyArray2<'py, f64>>>;

/// The parts that a pickle holds.
pub fn imported(texts: Texts, arrays: Arrays<'_>) -> Parts {
    let arrays =
        arrays.into_iter().map(|(name, list)| (name, list.iter().map(to_matrix).collect()));
    Parts { texts, arrays: arrays.collect() }
}

/// What a pickle holds of these parts.
pub fn exported(
    py: Python<'_>,
    Parts { texts, arrays }: Parts,
) -> PyResult<(Texts, Bound<'_, PyDict>)> {
    let named = PyDict::new(py);
    for (name, list) in arrays {
        let list = list.into_iter().map(|matrix| to_array(py, matrix));
        named.set_item(name, list.collect::<PyResult<Vec<_>>>()?)?;
    }
    Ok((texts, named))
}

/// The fields of `report` by name.
pub fn described<'py>(py: Python<'py>, report: &Report) -> PyResult<Bound<'py, PyDict>> {
    let space = SPACES.iter().find(|(_, space)| Some(*space) == report.space);
    let fields = PyDict::new(py);
    fields.set_item("error_estimate", report.error_estimate)?;
    fields.set_item("late_error", report.late_error)?;
    fields.set_item("incomplete_mode_search", report.incomplete_mode_search)?;
    fields.set_item("rounded_weight", report.rounded_weight)?;
    fields.set_item("unused_initial_value", report.unused_initial_value)?;
    fields.set_item("residual", report.residual)?;
    fields.set_item("slowest_mode", report.slowest_mode.map(|it| (it.re, it.im)))?;
    fields.set_item("columns", report.columns)?;
    fields.set_item("steps", report.steps)?;
    fields.set_item("space", space.map(|(name, _)| name))?;
    let solver = LINEAR_SOLVERS.iter().find(|(_, it)| Some(*it) == report.linear_solver);
    fields.set_item("linear_solver", solver.map(|(name, _)| name))?;
    fields.set_item("fallback", report.fallback)?;
    fields.set_item("shortfall", report.shortfall.map(Shortfall::name))?;
    fields.set_item("explanation", report.shortfall.map(|reason| reason.to_string()))?;
    Ok(fields)
}

#[pymethods]
impl Handle {
    /// The result with these parts.
    #[new]
    fn new(texts: Texts, arrays: Arrays<'_>) -> PyResult<Self> {
        imported(texts, arrays).restore::<Faer>().map(Self).map_err(exception)
    }

    fn parts<'py>(&self, py: Python<'py>) -> PyResult<(Texts, Bound<'py, PyDict>)> {
        exported(py, each!(&self.0, result => Parts::of(result)))
    }

    fn save(&self, py: Python<'_>, path: PathBuf, factored: bool) -> PyResult<()> {
        let save = || {
            let destination = Destination::new(path)?.factored(factored);
            each!(&self.0, result => io::save(&destination, result))
        };
        py.detach(save).map_err(exception)
    }

    fn times(&self) -> Vec<f64> {
        each!(&self.0, result => result.times().to_vec())
    }

    fn gain<'py>(&self, py: Python<'py>, time: f64) -> PyResult<Array<'py>> {
        evaluate(py, || each!(&self.0, result => result.gain(time)))
    }

    fn feedforward(&self, py: Python<'_>, time: f64) -> PyResult<Option<Vec<f64>>> {
        let controller = self.controller()?;
        py.detach(|| controller.feedforward(time)).map_err(exception)
    }

    fn factor<'py>(&self, py: Python<'py>, time: f64) -> PyResult<Array<'py>> {
        evaluate(py, || match &self.0 {
            AnyResult::Controller(controller) => controller.cost_to_go(time)?.factor(),
            AnyResult::Filter(filter) => filter.covariance(time)?.factor(),
            AnyResult::Solution(solution) => solution.at(time)?.factor(),
        })
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        described(py, each!(&self.0, result => result.report()))
    }
}
