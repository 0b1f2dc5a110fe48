//! Factorisations of weighted sums of a few matrices, on one symbolic analysis.

use std::sync::OnceLock;

use num_complex::Complex;

use super::analysis::Analysis;
use super::dense::Product;
use super::factor::Factor;
use super::lu::ZeroPivot;
use super::{cholesky, lu};
use crate::linalg::{
    LinearOperator, Orientation, Prepared, PreparedSolve, Scalar, SparseMatrix, parallel,
};
use crate::{Error, Result};

/// A prepared solve that threads can share.
pub(crate) type SharedSolve<'a, T> = Box<dyn PreparedSolve<T> + Send + Sync + 'a>;

/// A matrix that can be read by rows and by columns.
struct Stored<T> {
    matrix: SparseMatrix<T>,
    transpose: OnceLock<SparseMatrix<T>>,
}

impl<T: Scalar> Stored<T> {
    fn oriented(&self, orientation: Orientation) -> &SparseMatrix<T> {
        if orientation == Orientation::Plain || self.matrix.is_symmetric() {
            return &self.matrix;
        }
        self.transpose.get_or_init(|| self.matrix.transpose())
    }
}

/// Square matrices of one size. Each method takes a weight for each of them.
pub(crate) struct Factoriser<T> {
    terms: Vec<Stored<T>>,
    analysis: OnceLock<Result<Analysis>>,
    product: Product<T>,
}

impl<T: Scalar> Factoriser<T> {
    /// A backend's dense `product` serves the large fronts.
    pub fn new(terms: &[&SparseMatrix<T>], product: Product<T>) -> Self {
        let stored =
            |&it: &&SparseMatrix<T>| Stored { matrix: it.clone(), transpose: OnceLock::new() };
        Self { terms: terms.iter().map(stored).collect(), analysis: OnceLock::new(), product }
    }

    fn analysis(&self) -> Result<&Analysis> {
        let analyse = || Analysis::new(&Vec::from_iter(self.terms.iter().map(|it| &it.matrix)));
        let analysis = self.analysis.get_or_init(analyse);
        analysis.as_ref().map_err(|error| Error::new(error.kind(), error.to_string()))
    }

    /// The time of a Cholesky factorisation, in that of a multiplication in a large product. It is infinite
    /// if the factor would not fit the memory.
    pub fn work(&self) -> f64 {
        self.analysis().map_or(f64::INFINITY, |it| it.work() as f64)
    }

    fn sum(
        &self,
        weights: &[Complex<f64>],
        orientation: Orientation,
    ) -> Vec<(Complex<f64>, &SparseMatrix<T>)> {
        let terms = weights.iter().zip(&self.terms).filter(|it| it.0.l1_norm() != 0.0);
        terms.map(|(&weight, term)| (weight, term.oriented(orientation))).collect()
    }

    /// The Cholesky factor of a real sum, if that is symmetric and positive definite.
    fn cholesky(&self, weights: &[Complex<f64>]) -> Result<Option<Factor<'_, T, 1>>> {
        let sum = self.sum(weights, Orientation::Plain);
        if !sum.iter().all(|(_, term)| term.is_symmetric()) {
            return Ok(None);
        }
        cholesky::factorise(self.analysis()?, &sum, self.product)
    }

    fn lu<const N: usize>(
        &self,
        weights: &[Complex<f64>],
        orientation: Orientation,
        zero_pivot: ZeroPivot,
    ) -> Result<Factor<'_, T, N>> {
        let [mut rows, mut columns] =
            [Orientation::Plain, Orientation::Transposed].map(|it| self.sum(weights, it));
        if orientation == Orientation::Transposed {
            std::mem::swap(&mut rows, &mut columns);
        }
        lu::factorise(self.analysis()?, &rows, &columns, self.product, zero_pivot)
    }

    pub(super) fn real(
        &self,
        weights: &[Complex<f64>],
        orientation: Orientation,
    ) -> Result<Factor<'_, T, 1>> {
        self.cholesky(weights)?.map_or_else(|| self.lu(weights, orientation, ZeroPivot::Refuse), Ok)
    }

    /// The solve with the sum, or with its transpose.
    pub fn factorise(
        &self,
        weights: &[Complex<f64>],
        orientation: Orientation,
    ) -> Result<SharedSolve<'_, T>> {
        Ok(match weights.iter().all(|weight| weight.im == 0.0) {
            true => Box::new(self.real(weights, orientation)?),
            false => Box::new(self.lu::<2>(weights, orientation, ZeroPivot::Refuse)?),
        })
    }

    /// The solve with a real sum, if that is symmetric and positive definite.
    pub fn definite(&self, weights: &[Complex<f64>]) -> Result<Option<SharedSolve<'_, T>>> {
        Ok(self.cholesky(weights)?.map(|factor| Box::new(factor) as _))
    }

    /// A solve with a real sum that may be singular. It magnifies the null vectors by about 1 / ε.
    pub fn regularised(
        &self,
        weights: &[Complex<f64>],
        orientation: Orientation,
    ) -> Result<SharedSolve<'_, T>> {
        Ok(Box::new(self.lu::<1>(weights, orientation, ZeroPivot::Replace)?))
    }

    /// Runs `prepare`, which factorises once, for each of the `shifts`.
    pub fn side_by_side<'a>(
        &self,
        shifts: &[Complex<f64>],
        prepare: impl Fn(Complex<f64>) -> Result<SharedSolve<'a, T>> + Sync + Copy,
    ) -> Vec<Result<Prepared<'a, T>>> {
        // The analysis comes first, so that it has every thread. If it fails, so does each shift.
        let work = self.analysis().map_or(0, Analysis::work);
        // Shifts that would leave threads idle are factorised in turn, each on all of them.
        let (together, in_turn) =
            shifts.split_at(shifts.len() - shifts.len() % parallel::threads());
        let mut factors = parallel::map_if_large(work, together.to_vec(), prepare);
        factors.extend(in_turn.iter().copied().map(prepare));
        factors.into_iter().map(|factor| Ok(factor? as Prepared<'a, T>)).collect()
    }
}
