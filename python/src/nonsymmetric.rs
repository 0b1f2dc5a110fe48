//! The non-symmetric equation, and its result.

use std::path::PathBuf;

use krylov_dre::backends::Faer;
use krylov_dre::io::{self, Destination, Parts};
use krylov_dre::{NonsymmetricEquation, NonsymmetricSolution};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays::{Array, to_array};
use crate::call::{Options, run_on_two};
use crate::exceptions::exception;
use crate::model::Model;
use crate::solved::{Arrays, Texts, described, exported, imported};

/// The first of the `sides` has A, C, W and Z, and the second D, G, U and Y.
#[pyfunction]
pub fn solve_nonsymmetric(
    py: Python<'_>,
    sides: [Model; 2],
    horizon: f64,
    options: Options,
) -> PyResult<NonsymmetricHandle> {
    run_on_two(py, sides.each_ref(), &options, |solver, [a, d]| {
        let [left, right] = &sides;
        let mut equation = NonsymmetricEquation::new(a, d, left.required("C"), right.required("G"));
        if let Some((u, w)) = right.optional("U").zip(left.optional("W")) {
            equation = equation.quadratic_factors(u, w);
        }
        if let Some((z, y)) = left.optional("Z").zip(right.optional("Y")) {
            equation = equation.initial_factors(z, y);
        }
        Ok(NonsymmetricHandle(solver.solve_nonsymmetric(&equation, horizon)?.into_best()))
    })
}

/// A result of that equation.
#[pyclass(frozen, module = "krylov_dre._core")]
pub struct NonsymmetricHandle(NonsymmetricSolution);

#[pymethods]
impl NonsymmetricHandle {
    /// The result with these parts.
    #[new]
    fn new(texts: Texts, arrays: Arrays<'_>) -> PyResult<Self> {
        imported(texts, arrays).restore_nonsymmetric::<Faer>().map(Self).map_err(exception)
    }

    fn parts<'py>(&self, py: Python<'py>) -> PyResult<(Texts, Bound<'py, PyDict>)> {
        exported(py, Parts::of(&self.0))
    }

    fn save(&self, py: Python<'_>, path: PathBuf) -> PyResult<()> {
        py.detach(|| io::save(&Destination::new(path)?, &self.0)).map_err(exception)
    }

    fn times(&self) -> Vec<f64> {
        self.0.times().to_vec()
    }

    fn factors<'py>(&self, py: Python<'py>, time: f64) -> PyResult<(Array<'py>, Array<'py>)> {
        let (left, right) = py.detach(|| self.0.factors(time)).map_err(exception)?;
        Ok((to_array(py, left)?, to_array(py, right)?))
    }

    fn report<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyDict>> {
        described(py, self.0.report())
    }
}
