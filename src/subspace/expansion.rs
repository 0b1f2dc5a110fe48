//! What a generator may know and do.

use std::cell::Cell;
use std::fmt;

use num_complex::Complex;

use super::{Basis, Guidance};
use crate::linalg::{MatRef, Matrix, Scalar};
use crate::pencil::Resolvents;
use crate::{Error, Result};

/// The state of the projection, and the operations that a
/// [`SubspaceGenerator`](crate::SubspaceGenerator) can use.
///
/// F is the coefficient of the equation being solved: E⁻¹A, or E⁻ᵀAᵀ for an [`Lqr`](crate::Lqr).
pub struct Expansion<'s, 'a, T: Scalar = f64> {
    pub(super) basis: &'s Basis<'a, T>,
    pub(super) resolvents: &'s Resolvents<'a, T>,
    pub(super) guidance: &'s Guidance<T>,
    pub(super) span: f64,
    /// Whether blocks hold only the directions that are needed. A generator sets it, and it stays set.
    pub(super) tangential: bool,
    /// See [`Scope::first_span`](super::Scope::first_span).
    pub(super) first_span: f64,
    pub(super) first: bool,
    pub(super) restart: bool,
    /// The columns still to add before the next estimate.
    pub(super) wanted: usize,
    /// Whether the generator has multiplied by F.
    pub(super) multiplied: Cell<bool>,
}

impl<T: Scalar> fmt::Debug for Expansion<'_, '_, T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Expansion")
            .field("columns", &self.basis().columns())
            .field("horizon", &self.span)
            .finish_non_exhaustive()
    }
}

impl<T: Scalar> Expansion<'_, '_, T> {
    /// The basis so far. It is orthonormal in the inner product of E where E is positive definite.
    pub fn basis(&self) -> MatRef<'_, T> {
        self.basis.vectors().view()
    }

    /// The columns that were added last.
    pub fn latest(&self) -> MatRef<'_, T> {
        self.basis.vectors().column_range(self.basis.last_blocks(1))
    }

    /// Whether this is the first block asked for on this basis. Each time step has a new basis.
    pub fn is_first(&self) -> bool {
        self.first
    }

    /// Whether the solver chose [`latest`](Self::latest) itself, rather than from the generator's
    /// last block.
    pub fn is_restart(&self) -> bool {
        self.restart
    }

    /// The length of time that this basis must cover.
    pub fn horizon(&self) -> f64 {
        self.span
    }

    /// F x
    pub fn apply(&self, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        self.check_rows(x)?;
        self.multiplied.set(true);
        self.basis.pencil.apply(x)
    }

    /// (s I − F)⁻¹ x for the pole s. The factorisation is kept for later calls. For a pole that is
    /// not real, the result holds the real parts, then the imaginary parts.
    pub fn resolve(&mut self, pole: Complex<f64>, x: MatRef<'_, T>) -> Result<Matrix<T>> {
        self.check_rows(x)?;
        if !pole.is_finite() {
            return Err(Error::invalid(format!("the pole {pole} is not finite")));
        }
        if pole.im != 0.0 && !self.basis.pencil.properties().complex_shifts {
            return Err(Error::invalid(format!(
                "the pole {pole} is not real, but this system's shifted solve takes real shifts only"
            )));
        }
        self.resolvents.apply(&[pole], x)
    }

    /// The eigenvalues of the projected closed loop, under the latest feedback that is known.
    pub fn ritz_values(&self) -> Result<Vec<Complex<f64>>> {
        let (pencil, closed) = (self.basis.pencil, self.guidance.closed_loop(self.basis));
        let values = pencil
            .dense()
            .eigenvalues(&closed)
            .or_else(|_| pencil.dense().eigenvalues(self.basis.projected()));
        pencil.rows().agree_on_values(values)
    }

    fn check_rows(&self, x: MatRef<'_, T>) -> Result<()> {
        let (given, n) = (x.rows(), self.basis.pencil.size());
        let refusal = || format!("a generator's block has {given} rows, but there are {n} states");
        let outcome = if given == n { Ok(()) } else { Err(Error::invalid(refusal())) };
        self.basis.pencil.rows().settle(outcome)
    }
}
