//! What a space is told of the equation that it serves.

use super::Basis;
use crate::linalg::{Matrix, Scalar};

/// The equation's data and latest feedback, in the coordinates of a leading part of the basis.
#[derive(Clone, Default)]
pub(crate) struct Guidance<T> {
    /// The factor of the constant term.
    pub source: Matrix<T>,
    /// That of the initial value, scaled down as far as the solution is known to decay.
    pub initial: Matrix<T>,
    /// The feedback is `gain` `input`ᵀ = Y B Bᵀ. Before the first solution, both have no columns.
    pub gain: Matrix<T>,
    pub input: Matrix<T>,
}

impl<T: Scalar> Guidance<T> {
    /// H − Y B Bᵀ
    pub(super) fn closed_loop(&self, basis: &Basis<'_, T>) -> Matrix<T> {
        let mut closed = basis.projected().clone();
        let [gain, input] =
            [&self.gain, &self.input].map(|it| it.resized(closed.rows(), it.columns()));
        basis.pencil.dense().add_mul(&mut closed, -1.0, &gain, input.t());
        closed
    }
}
