//! Shifted solves by faer's sparse Cholesky and LU.

use faer::linalg::solvers::Solve;
use faer::sparse::linalg::solvers::{Llt, Lu};
use faer::sparse::{SparseColMat, Triplet};
use num_complex::Complex;

use super::dense::{Real, view_mut};
use crate::{
    Error, ErrorKind, LinearOperator, MatMut, Matrix, Orientation, Prepared, PreparedMass,
    PreparedSolve, Result, ShiftedSolve, SparseMatrix,
};

pub(super) struct Pencil<T> {
    a: SparseMatrix<T>,
    mass: Option<SparseMatrix<T>>,
}

enum Factor<T> {
    Cholesky(Llt<usize, T>),
    Lu(Box<Lu<usize, T>>),
}

impl<T: Real> Pencil<T> {
    pub(super) fn new(a: SparseMatrix<T>, mass: Option<SparseMatrix<T>>) -> Self {
        Self { a, mass }
    }

    /// Factorises s E − weight · A; a complex matrix as the real one of twice the order.
    fn factor(&self, s: Complex<f64>, weight: f64, orientation: Orientation) -> Result<Factor<T>> {
        let n = self.a.rows();
        let e = self.mass.clone().unwrap_or_else(|| SparseMatrix::identity(n));
        let mut entries = Vec::new();
        let mut add = |m: &SparseMatrix<T>, factor: f64, row: usize, column: usize| {
            entries.extend(m.triplets().map(|(i, j, value)| {
                let (i, j) = if orientation == Orientation::Plain { (i, j) } else { (j, i) };
                Triplet::new(row + i, column + j, T::of(factor) * value)
            }));
        };
        let size = if s.im == 0.0 { n } else { 2 * n };
        for first in (0..size).step_by(n.max(1)) {
            add(&e, s.re, first, first);
            add(&self.a, -weight, first, first);
        }
        if size > n {
            add(&e, -s.im, 0, n);
            add(&e, s.im, n, 0);
        }
        let singular = || Error::new(ErrorKind::Singular, "the matrix is singular");
        let matrix =
            SparseColMat::try_new_from_triplets(size, size, &entries).map_err(|_| singular())?;
        let symmetric = size == n && e.is_symmetric() && (weight == 0.0 || self.a.is_symmetric());
        if symmetric && let Ok(factor) = matrix.sp_cholesky(faer::Side::Lower) {
            return Ok(Factor::Cholesky(factor));
        }
        let lu = std::panic::catch_unwind(std::panic::AssertUnwindSafe(|| matrix.sp_lu().ok()));
        let factor = Factor::Lu(Box::new(lu.ok().flatten().ok_or_else(singular)?));
        let mut probe = Matrix::from(vec![T::one(); size]);
        factor.solve(probe.view_mut(), None)?;
        if probe.is_finite() { Ok(factor) } else { Err(singular()) }
    }
}

impl<T: Real> PreparedSolve<T> for Factor<T> {
    fn solve(&self, mut real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        if let Some(mut imaginary) = imaginary {
            let (n, k) = (real.rows(), real.columns());
            let mut both = real.view().to_matrix().resized(2 * n, k);
            both.set_block(n, 0, imaginary.view());
            self.solve(both.view_mut(), None)?;
            real.copy_from(both.block(0..n, 0..k));
            imaginary.copy_from(both.block(n..2 * n, 0..k));
            return Ok(());
        }
        match self {
            Self::Cholesky(factor) => factor.solve_in_place(view_mut(real)),
            Self::Lu(factor) => factor.solve_in_place(view_mut(real)),
        }
        Ok(())
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}

impl<T: Real> ShiftedSolve<T> for Pencil<T> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>> {
        Ok(Box::new(self.factor(shift, 1.0, orientation)?))
    }

    fn takes_complex_shifts(&self) -> bool {
        true
    }

    fn prepare_mass(&self, orientation: Orientation) -> Result<Option<PreparedMass<'_, T>>> {
        if self.mass.is_none() {
            return Ok(None);
        }
        let factor = self.factor(1.0.into(), 0.0, orientation)?;
        let definite = matches!(factor, Factor::Cholesky(_));
        Ok(Some(PreparedMass::new(Box::new(factor), definite)))
    }
}
