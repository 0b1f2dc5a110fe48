//! Sparse factorisations of s E − A.

use super::{Scalar, ShiftedSolve, SparseMatrix};
use crate::{Error, ErrorKind, Result};

/// The factorisations that need no backend.
pub(crate) fn portable<T: Scalar>(
    _a: SparseMatrix<T>,
    _mass: Option<SparseMatrix<T>>,
) -> Result<Box<dyn ShiftedSolve<T>>> {
    Err(Error::new(ErrorKind::Unavailable, "this backend has no sparse factorisation"))
}
