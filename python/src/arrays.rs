//! Matrices to and from NumPy. Each crossing copies, so Python cannot change what a solve reads.

use krylov_dre::{Matrix, SparseMatrix};
use numpy::ndarray::{Array2, ShapeBuilder};
use numpy::{IntoPyArray, PyArray2, PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyTuple;

use crate::exceptions::exception;

pub type Array<'py> = Bound<'py, PyArray2<f64>>;

pub fn to_matrix(array: &PyReadonlyArray2<'_, f64>) -> Matrix {
    let view = array.as_array();
    Matrix::from_vec(view.nrows(), view.ncols(), view.t().iter().copied().collect())
}

pub fn to_array(py: Python<'_>, matrix: Matrix) -> PyResult<Array<'_>> {
    let shape = (matrix.rows(), matrix.columns()).f();
    let array = Array2::from_shape_vec(shape, matrix.into_vec());
    Ok(array.map_err(|error| PyValueError::new_err(error.to_string()))?.into_pyarray(py))
}

/// A stored operator.
#[pyclass(frozen, module = "krylov_dre._core")]
pub struct Sparse(pub SparseMatrix);

#[pymethods]
impl Sparse {
    #[new]
    fn new(
        shape: (usize, usize),
        rows: PyReadonlyArray1<'_, usize>,
        columns: PyReadonlyArray1<'_, usize>,
        values: PyReadonlyArray1<'_, f64>,
    ) -> PyResult<Self> {
        let places = rows.as_array().into_iter().zip(columns.as_array());
        let entries = places.zip(values.as_array()).map(|((&i, &j), &value)| (i, j, value));
        SparseMatrix::from_triplets(shape.0, shape.1, entries).map(Self).map_err(exception)
    }

    /// The arguments that make it again.
    fn parts<'py>(&self, py: Python<'py>) -> PyResult<Bound<'py, PyTuple>> {
        let (rows, columns, values): (Vec<_>, Vec<_>, Vec<_>) = self.0.triplets().collect();
        let shape = (self.0.rows(), self.0.columns());
        (shape, rows.into_pyarray(py), columns.into_pyarray(py), values.into_pyarray(py))
            .into_pyobject(py)
    }
}
