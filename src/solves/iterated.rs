//! An iteration as a prepared solve, which needs no stored matrix.

use std::cell::{Cell, RefCell};

use super::inner_tolerance::InnerTolerance;
use super::iterative::{Iteration, Map};
use crate::linalg::validate::vet;
use crate::linalg::{Dense, MatMut, Matrix, Prepared, PreparedSolve, Rows, Scalar};
use crate::{Error, ErrorKind, Result};

/// Writes a matrix times its first argument into the second. The third is scratch space.
type Product<'a, T> = Box<dyn Fn(&Matrix<T>, &mut Matrix<T>, &mut Matrix<T>) -> Result<()> + 'a>;

/// Solves by conjugate gradients while the matrix appears positive definite, and otherwise by GMRES.
pub(crate) struct IteratedSolve<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub rows: &'a Rows<'a>,
    pub matrix: Product<'a, T>,
    /// What the user can do if the iteration does not converge.
    pub mend: &'static str,
    pub preconditioner: Option<Prepared<'a, T>>,
    pub tolerance: f64,
    /// The relative error of a product, beyond the rounding of the scalar.
    pub noise: f64,
    /// Tells how much further than `tolerance` to go.
    pub rigour: &'a InnerTolerance,
    /// Starts as whether the matrix is symmetric, and falls when conjugate gradients show that it is
    /// not positive definite.
    pub definite: Cell<bool>,
}

impl<T: Scalar> IteratedSolve<'_, T> {
    fn solve_column(&self, iteration: &Iteration<'_, T>, b: &Matrix<T>) -> Result<Matrix<T>> {
        let quick = if self.definite.get() { iteration.conjugate_gradients(b)? } else { None };
        self.definite.set(quick.is_some());
        quick.map_or_else(|| iteration.gmres(b), Ok)
    }

    /// Adds the mend to a failure to converge.
    fn advised(&self, error: Error) -> Error {
        let own = error.is_own(&[ErrorKind::InnerSolve]);
        if own { error.followed_by(self.mend) } else { error }
    }
}

impl<T: Scalar> PreparedSolve<T> for IteratedSolve<'_, T> {
    fn solve(&self, mut block: MatMut<'_, T>, _imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let scratch = RefCell::new(Matrix::zeros(block.rows(), 1));
        let matrix =
            |x: &Matrix<T>, y: &mut Matrix<T>| (self.matrix)(x, y, &mut scratch.borrow_mut());
        let precondition = self.preconditioner.as_ref().map(|prepared| {
            move |x: &Matrix<T>, y: &mut Matrix<T>| {
                y.view_mut().copy_from(x.view());
                vet(
                    self.rows,
                    "the preconditioner",
                    prepared.solve(y.view_mut(), None),
                    y.view_mut(),
                )
            }
        });
        let iteration = Iteration {
            dense: self.dense,
            rows: self.rows,
            matrix: &matrix,
            preconditioner: precondition.as_ref().map(|map| map as Map<'_, T>),
            tolerance: self.rigour.sharpened::<T>(self.tolerance),
            enough: self.tolerance,
            epsilon: T::EPSILON + self.noise,
        };
        for j in 0..block.columns() {
            let column = block.column_mut(j);
            let size = self.rows.norm(column)?;
            if size == 0.0 {
                continue;
            }
            let b = Matrix::from_fn(column.len(), 1, |i, _| T::of(column[i].wide() / size));
            let x = self.solve_column(&iteration, &b).map_err(|error| self.advised(error))?;
            column.iter_mut().zip(x.as_slice()).for_each(|(out, x)| *out = T::of(x.wide() * size));
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.preconditioner.as_ref().map_or(0, |prepared| prepared.bytes())
    }
}
