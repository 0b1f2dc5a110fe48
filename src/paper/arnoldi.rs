//! The decomposition that the block Arnoldi process leaves.

use super::checks::check_size;
use crate::Result;
use crate::linalg::dense::overflow;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::riccati::Reduced;
use crate::subspace::orthogonalise::orthonormalise;
use crate::subspace::{Basis, SearchSpace};

/// The decomposition A V = V H + U G of a block Krylov space, where [V, U] is orthonormal.
///
/// Columns that add nothing are dropped, so later blocks can be narrower than the first. With a mass
/// matrix, A stands for E⁻¹A, and the inner product is that of E where E is positive definite.
#[derive(Clone, Debug)]
pub struct Arnoldi<T: Scalar = f64> {
    pub(super) dense: Dense<T>,
    basis: Matrix<T>,
    projected: Matrix<T>,
    remainder: Remainder<T>,
    /// The block that the space started from, in the coordinates of V.
    start: Matrix<T>,
    widths: Vec<usize>,
}

/// A V − V H = U G
#[derive(Clone, Debug)]
pub(super) struct Remainder<T> {
    next: Matrix<T>,
    pub coupling: Matrix<T>,
}

impl<T: Scalar> Arnoldi<T> {
    pub(super) fn new(
        basis: Basis<'_, T>,
        reduced: &Reduced<T>,
        remainder: Remainder<T>,
    ) -> Result<Self> {
        let (small, widths) = (&reduced.equation, basis.block_widths());
        Ok(Self {
            dense: reduced.dense,
            basis: basis.into_lifted(reduced.order())?,
            projected: small.a.clone(),
            remainder,
            start: Matrix::beside(&[small.z.view(), small.c.view()]),
            // Zero data leave a first block without columns.
            widths: if widths.is_empty() { vec![0] } else { widths },
        })
    }

    /// V, with one row for each state.
    pub fn basis(&self) -> &Matrix<T> {
        &self.basis
    }

    /// H = Vᵀ A V. In the polynomial space it is block Hessenberg up to rounding, and block
    /// tridiagonal for a self-adjoint A.
    pub fn projected(&self) -> &Matrix<T> {
        &self.projected
    }

    /// U, the paper's Uₖ₊₁. It has no columns if the space is invariant. In a rational space, its
    /// columns beyond the width of the first block stand for rounding errors only.
    pub fn next_block(&self) -> &Matrix<T> {
        &self.remainder.next
    }

    /// G = Uᵀ A V. In the polynomial space it is the paper's Hₖ₊₁,ₖ Eₖᵀ, and zero but for the columns
    /// of the last block.
    pub fn coupling(&self) -> &Matrix<T> {
        &self.remainder.coupling
    }

    /// The number of columns in each block of V.
    pub fn block_widths(&self) -> &[usize] {
        &self.widths
    }

    /// V exp(t H) Vᵀ B, which approximates exp(t A) B for the block B that the space started from.
    pub fn exponential(&self, time: f64) -> Result<Matrix<T>> {
        check_size("the time", time)?;
        let small = self.dense.expm(&self.projected.clone().scaled(T::of(time)))?;
        let image = self.dense.tall_mul(self.basis.view(), &self.dense.mul(&small, &self.start));
        if image.is_finite() { Ok(image) } else { Err(overflow::<T>()) }
    }
}

impl<T: Scalar> Remainder<T> {
    /// What the projection on `space` leaves of A V.
    pub fn of(space: &SearchSpace<'_, '_, T>) -> Result<Self> {
        let (basis, pencil, k) = (&space.basis, space.basis.pencil, space.basis.columns());
        // A maps all blocks of a polynomial space but the last into the space.
        let open = if space.properties().polynomial { basis.last_blocks(1) } else { 0..k };
        let image = pencil.apply(basis.vectors().column_range(open.clone()))?;
        let mut next = image.clone();
        orthonormalise(pencil, basis.vectors().view(), &mut next)?;
        next.keep_columns(&Vec::from_iter(0..next.columns().min(pencil.properties().states - k)));
        let weighted = pencil.weigh(image.view())?.unwrap_or(image);
        let block = pencil.dense().tall_inner(&[next.view()], weighted.view());
        let mut coupling = Matrix::zeros(next.columns(), k);
        coupling.set_block(0, open.start, block.cast().view());
        Ok(Self { next, coupling })
    }
}
