//! Solves with α E − β A that need no stored matrix.

use std::cell::{Cell, RefCell};

use super::coefficient::vet;
use super::iterative::{Iteration, Map};
use super::{Coefficient, Dense, MatMut, Matrix, Prepared, PreparedSolve, Rows, Scalar};
use crate::{Error, ErrorKind, Result};

/// Solves with s E − A, or with E alone, by iteration.
pub(crate) struct IteratedSolve<'a, T: Scalar> {
    pub dense: Dense<T>,
    pub rows: &'a Rows<'a>,
    /// The shift and A, or `None` for E alone.
    pub shifted: Option<(f64, &'a Coefficient<'a, T>)>,
    pub mass: Option<&'a Coefficient<'a, T>>,
    pub preconditioner: Option<Prepared<'a, T>>,
    pub tolerance: f64,
    /// How many times further than `tolerance` to go where rounding allows.
    pub rigour: &'a Cell<f64>,
    /// Starts as whether the matrix is symmetric, and falls when conjugate gradients show that it is
    /// not positive definite.
    pub definite: Cell<bool>,
}

impl<T: Scalar> IteratedSolve<'_, T> {
    fn product(&self, x: &Matrix<T>, y: &mut Matrix<T>, scratch: &mut Matrix<T>) -> Result<()> {
        let Some((shift, a)) = self.shifted else {
            return self.mass.map_or(Ok(()), |mass| mass.apply_into(x.view(), y.view_mut()));
        };
        a.apply_into(x.view(), y.view_mut())?;
        if let Some(mass) = self.mass {
            mass.apply_into(x.view(), scratch.view_mut())?;
        }
        let (weighted, shift) = (if self.mass.is_some() { &*scratch } else { x }, T::of(shift));
        y.as_mut_slice()
            .iter_mut()
            .zip(weighted.as_slice())
            .for_each(|(y, &x)| *y = shift * x - *y);
        Ok(())
    }

    fn solve_column(&self, iteration: &Iteration<'_, T>, b: &Matrix<T>) -> Result<Matrix<T>> {
        let quick = if self.definite.get() { iteration.conjugate_gradients(b)? } else { None };
        self.definite.set(quick.is_some());
        quick.map_or_else(|| iteration.gmres(b), Ok)
    }

    /// Adds the mend to a failure to converge.
    fn advised(&self, error: Error) -> Error {
        let mend = match (self.shifted, &self.preconditioner) {
            _ if error.kind() != ErrorKind::InnerSolve => return error,
            (None, _) => "store E, or give a solve with it (`prepare_mass`)",
            (_, None) => "give a preconditioner or a shifted solve, or use the polynomial space",
            (_, Some(_)) => "check the preconditioner, or use the polynomial space",
        };
        Error::new(ErrorKind::InnerSolve, format!("{error}; {mend}"))
    }
}

impl<T: Scalar> PreparedSolve<T> for IteratedSolve<'_, T> {
    fn solve(&self, mut block: MatMut<'_, T>, _imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let scratch = RefCell::new(Matrix::zeros(block.rows(), 1));
        let matrix =
            |x: &Matrix<T>, y: &mut Matrix<T>| self.product(x, y, &mut scratch.borrow_mut());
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
            tolerance: (self.tolerance / self.rigour.get())
                .max(20.0 * T::EPSILON)
                .min(self.tolerance),
            enough: self.tolerance,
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
