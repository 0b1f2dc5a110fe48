//! A problem's matrices and callbacks.

use std::collections::HashMap;

use krylov_dre::{Matrix, SparseMatrix};
use numpy::PyReadonlyArray2;
use pyo3::prelude::*;

use crate::arrays::{Sparse, to_matrix};
use crate::operator::Operator;
use crate::schedule::Term;

/// `_model.Model`
#[derive(FromPyObject)]
pub struct Model {
    pub a: Operator,
    pub mass: Option<Operator>,
    pub quadratic: Option<Operator>,
    pub projected_inverse: Option<Operator>,
    pub shifted_solve: Option<Py<PyAny>>,
    pub preconditioner: Option<Py<PyAny>>,
    pub terms: Vec<Term>,
    #[pyo3(from_py_with = matrices)]
    thin: HashMap<String, Matrix>,
    /// The weights with a side for each state.
    weights: HashMap<String, Py<Sparse>>,
}

fn matrices(arrays: &Bound<'_, PyAny>) -> PyResult<HashMap<String, Matrix>> {
    let arrays: HashMap<String, PyReadonlyArray2<'_, f64>> = arrays.extract()?;
    Ok(arrays.into_iter().map(|(name, array)| (name, to_matrix(&array))).collect())
}

impl Model {
    pub fn optional(&self, name: &str) -> Option<Matrix> {
        self.thin.get(name).cloned()
    }

    pub fn weight(&self, name: &str) -> Option<&SparseMatrix> {
        self.weights.get(name).map(|it| &it.get().0)
    }

    /// One that is missing all the same is empty, which the library refuses for its shape.
    pub fn required(&self, name: &str) -> Matrix {
        self.optional(name).unwrap_or_default()
    }
}
