//! Solves with the mass matrix, and the test that it is invertible.

use super::factor::{Factor, check_block};
use crate::linalg::{MatMut, Prepared, PreparedSolve, Scalar, SparseMatrix};
use crate::{Error, ErrorKind, Result};

/// Calls `factorise` unless `e` is diagonal.
pub(super) fn prepare<'a, T: Scalar>(
    e: &SparseMatrix<T>,
    factorise: impl FnOnce() -> Result<Factor<'a, T, 1>>,
) -> Result<Prepared<'a, T>> {
    if e.is_diagonal() {
        let diagonal: Vec<T> = (0..e.rows()).map(|i| e.get(i, i)).collect();
        if let Some(i) = diagonal.iter().position(|value| !value.is_normal()) {
            return Err(singular(&format!(": its row {i} (from 0) is zero")));
        }
        return Ok(Box::new(Diagonal(diagonal)));
    }
    match factorise() {
        Ok(factor) if !factor.is_nearly_singular() => Ok(Box::new(factor)),
        Err(error) if error.kind() != ErrorKind::Singular => Err(error.within("E")),
        _ => Err(singular(" to working precision")),
    }
}

fn singular(detail: &str) -> Error {
    let message = format!("the mass matrix E is singular{detail}");
    Error::new(ErrorKind::Singular, message)
}

struct Diagonal<T>(Vec<T>);

impl<T: Scalar> PreparedSolve<T> for Diagonal<T> {
    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        check_block(self.0.len(), &real, imaginary.as_ref())?;
        let divide = |mut block: MatMut<'_, T>| {
            for j in 0..block.columns() {
                block.column_mut(j).iter_mut().zip(&self.0).for_each(|(x, &e)| *x /= e);
            }
        };
        divide(real);
        imaginary.into_iter().for_each(divide);
        Ok(())
    }

    fn bytes(&self) -> usize {
        size_of_val(&self.0[..])
    }

    fn is_positive_definite(&self) -> bool {
        self.0.iter().all(|&value| value > T::zero())
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}
