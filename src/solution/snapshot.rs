//! The solution at one time.

use crate::linalg::matrix::dot;
use crate::linalg::{Matrix, Rows, Scalar, parallel};
use crate::riccati::{Gram, Spectrum};
use crate::{Error, Result};

/// A symmetric positive semidefinite n × n matrix of low rank: X(t), P(t) or a covariance. It is
/// held as W Y Wᵀ and never formed.
///
/// Where rows are spread over ranks, results with a side of length n hold this rank's part.
#[derive(Clone, Debug)]
pub struct Snapshot<'a, T: Scalar = f64> {
    pub(crate) basis: &'a Matrix<T>,
    pub(crate) gram: &'a Gram<T>,
    pub(crate) y: Matrix<T>,
    /// The share of the norm that the factor may drop.
    pub(super) negligible: f64,
    pub(super) threads: usize,
}

impl<T: Scalar> Snapshot<'_, T> {
    /// L (n × r) such that the matrix is L Lᵀ. Its columns fall in importance, and those that lie
    /// far below the solution's error are left out.
    pub fn factor(&self) -> Result<Matrix<T>> {
        Ok(self.lifted(&self.small_factor()?))
    }

    /// A factor with the same columns on all `rows`, which leaves out only rounding.
    pub(crate) fn factor_over(&self, rows: &Rows<'_>) -> Result<Matrix<T>> {
        let spectrum = Spectrum::lifted(self.gram, &self.y);
        Ok(self.lifted(&rows.agree_on(spectrum.map(|it| it.factor(it.values().len())))?))
    }

    /// The number of columns of the [`factor`](Self::factor).
    pub fn rank(&self) -> Result<usize> {
        Ok(self.small_factor()?.columns())
    }

    /// The spectral norm.
    pub fn norm(&self) -> Result<f64> {
        Ok(self.gram.tall_norm(&self.small_factor()?)?.powi(2))
    }

    /// The product with a block of n rows. Where rows are spread over ranks, it covers only this
    /// rank's rows and columns; use the [`factor`](Self::factor) there.
    pub fn apply(&self, block: &Matrix<T>) -> Result<Matrix<T>> {
        Ok(self.lifted(&self.gram.dense.mul(&self.y, &self.coordinates(block)?.cast())))
    }

    /// The diagonal. For a covariance, that is the variance of each state.
    pub fn diagonal(&self) -> Vec<T> {
        let (weighted, mut diagonal) = (self.lifted(&self.y), vec![T::zero(); self.basis.rows()]);
        for j in 0..weighted.columns() {
            let terms = weighted.column(j).iter().zip(self.basis.column(j));
            diagonal.iter_mut().zip(terms).for_each(|(sum, (&a, &b))| *sum += a * b);
        }
        diagonal.into_iter().map(|it| it.max(T::zero())).collect()
    }

    /// xᵀ X x, with the same limit over ranks as [`apply`](Self::apply).
    pub fn quadratic_form(&self, x: &[T]) -> Result<f64> {
        self.quadratic_form_over(&Rows::new(None), &x.to_vec().into())
    }

    /// xᵀ X x over all `rows` and columns of x. The sum has the length of the basis, on which ranks agree; on the
    /// columns of the factor they need not.
    pub(crate) fn quadratic_form_over(&self, rows: &Rows<'_>, x: &Matrix<T>) -> Result<f64> {
        let (dense, mut w) = (self.gram.dense, rows.settle(self.coordinates(x))?);
        rows.sum(w.as_mut_slice())?;
        let w = w.cast();
        Ok(dot(w.as_slice(), dense.mul(&self.y, &w).as_slice()))
    }

    /// F such that the factor is W F.
    pub(crate) fn small_factor(&self) -> Result<Matrix<T>> {
        let spectrum = Spectrum::lifted(self.gram, &self.y)?;
        Ok(spectrum.factor(spectrum.rank_within(self.negligible * self.gram.value_norm(&self.y))))
    }

    /// Wᵀ `block`
    fn coordinates(&self, block: &Matrix<T>) -> Result<Matrix<f64>> {
        let (given, n) = (block.rows(), self.basis.rows());
        if given != n {
            return Err(Error::invalid(format!(
                "the block has {given} rows, but there are {n} states"
            )));
        }
        Ok(parallel::with_threads(self.threads, || {
            self.gram.dense.tall_inner(&[self.basis.view()], block.view())
        }))
    }

    /// W `small`
    fn lifted(&self, small: &Matrix<T>) -> Matrix<T> {
        parallel::with_threads(self.threads, || self.gram.dense.tall_mul(self.basis.view(), small))
    }
}
