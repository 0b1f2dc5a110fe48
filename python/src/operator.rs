//! Stored matrices and callbacks, as the library's operators and solves.

use krylov_dre::{
    Complex, FnOperator, LinearOperator, MatMut, Orientation, Prepared, PreparedSolve, Result,
    ShiftedSolve, SparseMatrix,
};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

use crate::arrays::Sparse;
use crate::exceptions::Gate;

#[derive(FromPyObject)]
pub enum Operator {
    Stored(#[pyo3(from_py_with = stored)] SparseMatrix),
    /// `_convert.Products`
    Products {
        size: usize,
        symmetric: bool,
        plain: Py<PyAny>,
        transposed: Py<PyAny>,
    },
}

fn stored(matrix: &Bound<'_, PyAny>) -> PyResult<SparseMatrix> {
    Ok(matrix.cast::<Sparse>()?.get().0.clone())
}

impl Operator {
    pub fn bind<'a>(&'a self, gate: &'a Gate) -> Box<dyn LinearOperator + 'a> {
        let through = |function| move |x: &[f64], y: &mut [f64]| map_vector(gate, function, x, y);
        match self {
            Self::Stored(matrix) => Box::new(matrix.clone()),
            Self::Products { size, symmetric: true, plain, .. } => {
                Box::new(FnOperator::fallible(*size, through(plain)).symmetric())
            }
            Self::Products { size, plain, transposed, .. } => Box::new(
                FnOperator::fallible(*size, through(plain))
                    .with_fallible_transpose(through(transposed)),
            ),
        }
    }
}

/// y = `function`(x)
fn map_vector(gate: &Gate, function: &Py<PyAny>, x: &[f64], y: &mut [f64]) -> Result<()> {
    gate.enter(|py| {
        let result = function.bind(py).call1((PyArray1::from_slice(py, x),))?;
        let result: PyReadonlyArray1<'_, f64> = result.extract()?;
        let values = result.as_array();
        if values.len() != y.len() {
            return Err(PyValueError::new_err("a callback returned a vector of the wrong length"));
        }
        y.iter_mut().zip(values).for_each(|(y, &value)| *y = value);
        Ok(())
    })
}

/// A Python function that prepares a solve, or the solve that it has returned.
pub struct Callback<'a> {
    pub gate: &'a Gate,
    pub function: Py<PyAny>,
}

impl ShiftedSolve for Callback<'_> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_>> {
        let arguments = (shift.re, orientation == Orientation::Transposed);
        let function = self.gate.enter(|py| self.function.call1(py, arguments))?;
        Ok(Box::new(Callback { gate: self.gate, function }))
    }
}

impl PreparedSolve for Callback<'_> {
    fn solve(&self, mut block: MatMut<'_, f64>, _: Option<MatMut<'_, f64>>) -> Result<()> {
        (0..block.columns()).try_for_each(|j| {
            let column = block.column_mut(j);
            let right_side = column.to_vec();
            map_vector(self.gate, &self.function, &right_side, column)
        })
    }
}
