//! Tall matrices that are held as a basis times coefficients.

use std::borrow::Cow;
use std::ops::Range;

use crate::linalg::Dense;
use crate::linalg::matrix::{dot, norm};
use crate::solution::FactoredGain;
use crate::{MatMut, Matrix, Scalar};

/// The columns that are gathered before the common basis is worked out anew.
const BATCH: usize = 64;

/// `basis` · `coefficients`
pub(super) struct Piece<'a, T: Scalar> {
    pub basis: Cow<'a, Matrix<T>>,
    pub coefficients: Matrix<T>,
}

/// Pieces side by side. There is at least one.
pub(super) struct Pieces<'a, T: Scalar> {
    dense: Dense<T>,
    pieces: Vec<Piece<'a, T>>,
}

impl<'a, T: Scalar> Pieces<'a, T> {
    pub fn single(dense: Dense<T>, basis: Cow<'a, Matrix<T>>, coefficients: Matrix<T>) -> Self {
        Self { dense, pieces: vec![Piece { basis, coefficients }] }
    }

    /// The transposed gains side by side, with a piece for each run that shares a basis.
    pub fn of_gains(dense: Dense<T>, gains: impl Iterator<Item = FactoredGain<'a, T>>) -> Self {
        let mut pieces: Vec<Piece<'a, T>> = Vec::new();
        for FactoredGain { basis, coefficients } in gains {
            match pieces.last_mut() {
                Some(last) if std::ptr::eq(&*last.basis, basis) => {
                    last.coefficients.append_columns(coefficients.view());
                }
                _ => pieces.push(Piece { basis: Cow::Borrowed(basis), coefficients }),
            }
        }
        Self { dense, pieces }
    }

    pub fn rows(&self) -> usize {
        self.pieces[0].basis.rows()
    }

    pub fn columns(&self) -> usize {
        self.pieces.iter().map(|piece| piece.coefficients.columns()).sum()
    }

    /// Writes these rows and columns into `tile`.
    pub fn fill(&self, rows: Range<usize>, columns: Range<usize>, mut tile: MatMut<'_, f64>) {
        let mut start = 0;
        for Piece { basis, coefficients } in &self.pieces {
            let end = start + coefficients.columns();
            let (from, to) = (columns.start.max(start), columns.end.min(end));
            if from < to {
                let product = self.dense.mul(
                    basis.view().row_range(rows.clone()),
                    coefficients.column_range(from - start..to - start),
                );
                for j in from..to {
                    let pairs = tile.column_mut(j - columns.start).iter_mut();
                    pairs.zip(product.column(j - from)).for_each(|(x, y)| *x = y.wide());
                }
            }
            start = end;
        }
    }

    /// One basis, and the coefficients in it of all columns, each to its own rounding level.
    pub fn factored(self) -> (Self, Matrix<T>) {
        let (dense, rows) = (self.dense, self.rows());
        let Piece { basis, coefficients } = match <[_; 1]>::try_from(self.pieces) {
            Ok([only]) => only,
            Err(pieces) => merged(&dense, rows, &pieces),
        };
        let (k, columns) = (basis.columns(), coefficients.columns());
        match columns < k {
            true => (Self::single(dense, basis, coefficients), Matrix::identity(columns)),
            false => (Self::single(dense, basis, Matrix::identity(k)), coefficients),
        }
    }
}

/// The pieces in one orthonormal basis, which never holds more than a batch beyond their rank.
fn merged<T: Scalar>(dense: &Dense<T>, rows: usize, pieces: &[Piece<'_, T>]) -> Piece<'static, T> {
    let (mut basis, mut coefficients) = (Matrix::zeros(rows, 0), Matrix::zeros(0, 0));
    let mut rest = pieces;
    while !rest.is_empty() {
        let (mut blocks, enough) = (vec![&coefficients], basis.columns() + BATCH);
        while let Some((piece, later)) = rest.split_first().filter(|_| basis.columns() < enough) {
            basis.append_columns(piece.basis.view());
            blocks.push(&piece.coefficients);
            rest = later;
        }
        // [W₁ G₁, W₂ G₂, …] = Q [R₁ G₁, R₂ G₂, …]
        let (q, r) = dense.qr(&basis);
        let (mut small, mut at) = (Matrix::zeros(r.rows(), 0), 0);
        for block in blocks {
            small.append_columns(dense.mul(r.column_range(at..at + block.rows()), block).view());
            at += block.rows();
        }
        let range = range_of(small.cast(), 100.0 * T::EPSILON).cast();
        basis = dense.tall_mul(q.view(), &range);
        coefficients = dense.mul(range.t(), &small);
    }
    Piece { basis: Cow::Owned(basis), coefficients }
}

/// An orthonormal basis that misses at most the share `slack` of any column, by Gram–Schmidt with
/// pivoting. The eigenvectors of a Gram matrix would resolve only half the digits.
fn range_of(mut rest: Matrix<f64>, slack: f64) -> Matrix<f64> {
    let remove = |from: &mut [f64], unit: &[f64]| {
        let overlap = dot(from, unit);
        from.iter_mut().zip(unit).for_each(|(x, y)| *x -= overlap * y);
    };
    let normalise = |column: &mut [f64]| {
        let length = norm(column).max(f64::MIN_POSITIVE);
        column.iter_mut().for_each(|x| *x /= length);
    };
    let (rows, columns) = (rest.rows(), 0..rest.columns());
    columns.clone().for_each(|j| normalise(rest.column_mut(j)));
    let mut range = Matrix::zeros(rows, 0);
    while range.columns() < rows {
        let lengths = columns.clone().map(|j| (j, norm(rest.column(j))));
        let longest = lengths.max_by(|a, b| a.1.total_cmp(&b.1));
        let Some((pivot, _)) = longest.filter(|&(_, length)| length > slack) else { break };
        let mut unit = rest.column(pivot).to_vec();
        // The second pass restores the orthogonality that cancellation cost.
        (0..range.columns()).for_each(|j| remove(&mut unit, range.column(j)));
        normalise(&mut unit);
        columns.clone().for_each(|j| remove(rest.column_mut(j), &unit));
        range.append_columns(Matrix::from(unit).view());
    }
    range
}
