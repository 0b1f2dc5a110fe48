//! What a pencil with a singular E needs beside its matrices.

use crate::linalg::{MatMut, Matrix, Scalar};
use crate::pencil::interface::Structure;
use crate::{Error, Result};

/// The coefficients of (s E − A)⁻¹ at infinity.
pub(in crate::pencil) trait ProjectedInverse<T: Scalar> {
    /// x ← E⁻ x
    fn apply(&self, x: MatMut<'_, T>) -> Result<()>;

    /// See [`Pencil::instant_response`](crate::pencil::Pencil::instant_response).
    fn instant_response(&self, sources: &Matrix<T>, seen_by: &Matrix<T>) -> Result<Matrix<T>>;

    fn structure(&self) -> Result<Structure>;

    /// The dimension of the finite eigenspace, if that is known.
    fn states(&self) -> Option<usize>;

    /// The relative error that is known beforehand.
    fn error(&self) -> f64;

    /// See [`Properties::hidden_constraints`](crate::pencil::interface::Properties::hidden_constraints).
    fn has_hidden_constraints(&self) -> bool;

    /// See [`Properties::index_bound`](crate::pencil::interface::Properties::index_bound).
    fn index_bound(&self) -> usize;

    /// The factors on the rows and on the columns that undo their units, if the entries are known.
    fn scales(&self) -> Option<[&[f64]; 2]>;
}

pub(super) fn depends_on_derivative() -> Error {
    Error::invalid(
        "an output depends on the derivative of an input, so its cost or variance has no bound; this \
         happens where B acts on a constraint and C sees that constraint's force, such as a pressure. \
         Leave out that output, or make the input a state and control its rate",
    )
}
