//! Solves with s E − A.

use num_complex::Complex;

use super::{MatMut, Scalar};
use crate::Result;

/// Which of a matrix and its transpose is meant.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Orientation {
    /// The matrix as it was given.
    Plain,
    /// Its transpose, without conjugation. An [`Lqr`](crate::Lqr) asks for this one.
    Transposed,
}

/// A matrix that is ready to be solved with, many times.
pub trait PreparedSolve<T: Scalar = f64> {
    /// Overwrites the block `real` + i `imaginary` with the solution for it as right-hand side.
    ///
    /// `imaginary` is given exactly when the shift is not real.
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()>;

    /// The bytes that this holds, which decide how many are kept at a time.
    fn bytes(&self) -> usize {
        0
    }

    /// Whether preparing has shown the matrix to be symmetric and positive definite, as a Cholesky
    /// factorisation does. For s E − A, that spares the solver a search for growing modes. For E,
    /// it lets the solver use E as the inner product.
    fn is_positive_definite(&self) -> bool {
        false
    }

    /// Return `Some(self)` to let solves with different shifts run side by side.
    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        None
    }
}

/// A prepared solve that may borrow from its [`ShiftedSolve`].
pub type Prepared<'a, T = f64> = Box<dyn PreparedSolve<T> + 'a>;

/// Prepares solves with s E − A, where A and E are the operators as the user gave them, and E is
/// the identity if there is no mass matrix.
///
/// An approximate solve, which must still be linear, serves as a preconditioner.
pub trait ShiftedSolve<T: Scalar = f64> {
    /// Prepares s E − A or its transpose.
    ///
    /// An error of kind [`Singular`](crate::ErrorKind::Singular) makes the solver move the shift.
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>>;

    /// Prepares several shifts, in order. Override this to prepare them side by side.
    fn prepare_all(
        &self,
        shifts: &[Complex<f64>],
        orientation: Orientation,
    ) -> Vec<Result<Prepared<'_, T>>> {
        shifts.iter().map(|&shift| self.prepare(shift, orientation)).collect()
    }

    /// Whether `prepare` takes shifts that are not real. Oscillating models need fewer columns
    /// with them.
    fn takes_complex_shifts(&self) -> bool {
        false
    }

    /// The multiplications that preparing one real shift is predicted to take, if the model is symmetric.
    #[doc(hidden)]
    fn predicted_work(&self) -> Option<f64> {
        None
    }

    /// Prepares E or its transpose. With `None`, the solver finds its own way to solve with E.
    fn prepare_mass(&self, _orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        Ok(None)
    }
}
