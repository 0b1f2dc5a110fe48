//! The stored sparse matrix that files, models and backends exchange.

use std::sync::{Arc, OnceLock};

use super::{Matrix, Scalar};
use crate::{Error, ErrorKind, Result};

/// Accuracy: mirrored entries that differ by more than this many roundings are not symmetric.
const SYMMETRY_SLACK: f64 = 4.0;

/// A sparse matrix in compressed rows. Clones share their storage.
#[derive(Clone, Debug)]
pub struct SparseMatrix<T = f64>(Arc<Storage<T>>);

#[derive(Debug)]
struct Storage<T> {
    columns: usize,
    starts: Vec<usize>,
    /// Rising within each row, without repeats.
    indices: Vec<u32>,
    values: Vec<T>,
    symmetric: OnceLock<bool>,
}

impl<T: Scalar> SparseMatrix<T> {
    /// The most rows or columns that a stored matrix can have.
    pub const MAX_SIZE: usize = i32::MAX as usize;

    /// The matrix with these (row, column, value) entries, counted from zero. Repeats are summed.
    pub fn from_triplets(
        rows: usize,
        columns: usize,
        entries: impl IntoIterator<Item = (usize, usize, T)>,
    ) -> Result<Self> {
        if rows.max(columns) > Self::MAX_SIZE {
            let limit = Self::MAX_SIZE;
            let message = format!("a {rows} × {columns} matrix passes the limit of {limit} a side");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let entries = entries.into_iter();
        let mut compact = Vec::with_capacity(entries.size_hint().0);
        for (i, j, value) in entries {
            if i >= rows || j >= columns {
                return Err(Error::invalid(format!(
                    "entry ({i}, {j}) lies outside a {rows} × {columns} matrix; indices count from 0"
                )));
            }
            compact.push((i as u32, j as u32, value));
        }
        Ok(Self::assemble(rows, columns, || compact.iter().copied()))
    }

    /// Sorts entries that lie inside the matrix into rows. `entries` is run twice.
    pub(crate) fn assemble<I: Iterator<Item = (u32, u32, T)>>(
        rows: usize,
        columns: usize,
        entries: impl Fn() -> I,
    ) -> Self {
        let mut starts = vec![0; rows + 1];
        entries().for_each(|(i, _, _)| starts[i as usize + 1] += 1);
        (0..rows).for_each(|i| starts[i + 1] += starts[i]);
        let (mut indices, mut values) = (vec![0; starts[rows]], vec![T::zero(); starts[rows]]);
        let mut next = starts.clone();
        entries().for_each(|(i, j, value)| {
            let at = &mut next[i as usize];
            (indices[*at], values[*at]) = (j, value);
            *at += 1;
        });
        let (mut kept, mut row) = (0, Vec::new());
        for i in 0..rows {
            let range = starts[i]..next[i];
            starts[i] = kept;
            if kept == range.start && indices[range.clone()].is_sorted_by(|a, b| a < b) {
                kept = range.end;
                continue;
            }
            row.clear();
            row.extend(range.map(|at| (indices[at], values[at])));
            row.sort_by_key(|entry| entry.0);
            for repeats in row.chunk_by(|a, b| a.0 == b.0) {
                (indices[kept], values[kept]) = (repeats[0].0, repeats.iter().map(|e| e.1).sum());
                kept += 1;
            }
        }
        starts[rows] = kept;
        indices.truncate(kept);
        values.truncate(kept);
        Self::from_sorted_rows(columns, starts, indices, values)
    }

    /// Takes compressed rows whose indices rise strictly and lie below `columns`.
    pub(crate) fn from_sorted_rows(
        columns: usize,
        starts: Vec<usize>,
        indices: Vec<u32>,
        values: Vec<T>,
    ) -> Self {
        Self(Arc::new(Storage { columns, starts, indices, values, symmetric: OnceLock::new() }))
    }

    /// The identity of order `n`.
    ///
    /// # Panics
    /// If `n` passes [`MAX_SIZE`](Self::MAX_SIZE).
    pub fn identity(n: usize) -> Self {
        assert!(n <= Self::MAX_SIZE, "an order of {n} passes the limit of {}", Self::MAX_SIZE);
        Self::from_sorted_rows(n, (0..=n).collect(), (0..n as u32).collect(), vec![T::one(); n])
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.0.starts.len() - 1
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.0.columns
    }

    /// The number of stored entries.
    pub fn nonzeros(&self) -> usize {
        self.0.values.len()
    }

    /// The stored (row, column, value) entries, row by row.
    pub fn triplets(&self) -> impl Iterator<Item = (usize, usize, T)> + '_ {
        (0..self.rows()).flat_map(move |i| {
            let (indices, values) = self.row(i);
            indices.iter().zip(values).map(move |(&j, &value)| (i, j as usize, value))
        })
    }

    /// A transposed copy.
    pub fn transpose(&self) -> Self {
        let swapped = || self.triplets().map(|(i, j, value)| (j as u32, i as u32, value));
        Self::assemble(self.columns(), self.rows(), swapped)
    }

    /// A dense copy.
    pub fn to_dense(&self) -> Matrix<T> {
        let mut dense = Matrix::zeros(self.rows(), self.columns());
        self.triplets().for_each(|(i, j, value)| dense[(i, j)] = value);
        dense
    }

    /// A copy in another scalar type.
    pub fn cast<U: Scalar>(&self) -> SparseMatrix<U> {
        let Storage { columns, starts, indices, values, .. } = &*self.0;
        let values = values.iter().map(|x| U::of(x.wide())).collect();
        SparseMatrix::from_sorted_rows(*columns, starts.clone(), indices.clone(), values)
    }

    /// The columns and values of row `i`.
    #[inline]
    pub(crate) fn row(&self, i: usize) -> (&[u32], &[T]) {
        let range = self.0.starts[i]..self.0.starts[i + 1];
        (&self.0.indices[range.clone()], &self.0.values[range])
    }

    /// The number of entries in these `rows`.
    pub(super) fn entries_in(&self, rows: std::ops::Range<usize>) -> usize {
        self.0.starts[rows.end] - self.0.starts[rows.start]
    }

    /// Entry (i, j), stored or not.
    pub(crate) fn get(&self, i: usize, j: usize) -> T {
        let (indices, values) = self.row(i);
        indices.binary_search(&(j as u32)).map_or(T::zero(), |at| values[at])
    }

    /// The square matrix of this `size` with the entries that `place` keeps, apart from zeros.
    pub(crate) fn rearranged(
        &self,
        size: usize,
        place: impl Fn(usize, usize, T) -> Option<(usize, usize, T)>,
    ) -> Self {
        Self::assemble(size, size, || {
            let placed = self.triplets().filter_map(|(i, j, value)| place(i, j, value));
            placed.filter(|it| !it.2.is_zero()).map(|(i, j, value)| (i as u32, j as u32, value))
        })
    }

    /// For each column, the sum of its magnitudes, where those of row i count `weight(i)` times.
    pub(crate) fn column_sums(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut sums = vec![0.0; self.columns()];
        for i in 0..self.rows() {
            let ((indices, values), weight) = (self.row(i), weight(i));
            indices
                .iter()
                .zip(values)
                .for_each(|(&j, x)| sums[j as usize] += weight * x.abs().wide());
        }
        sums
    }

    /// The same for each row.
    pub(crate) fn row_sums(&self, weight: impl Fn(usize) -> f64) -> Vec<f64> {
        let of_row = |i: usize| {
            let (indices, values) = self.row(i);
            indices.iter().zip(values).map(|(&j, x)| weight(j as usize) * x.abs().wide()).sum()
        };
        (0..self.rows()).map(of_row).collect()
    }

    /// Whether every entry off the diagonal is zero.
    pub(crate) fn is_diagonal(&self) -> bool {
        self.triplets().all(|(i, j, value)| i == j || value.is_zero())
    }

    /// The row and column of the first NaN or infinity.
    pub(crate) fn first_non_finite(&self) -> Option<(usize, usize)> {
        let at = self.0.values.iter().position(|x| !x.is_finite())?;
        Some((self.0.starts.partition_point(|&start| start <= at) - 1, self.0.indices[at] as usize))
    }

    /// Whether A = Aᵀ up to rounding. Clones share the answer.
    pub(super) fn equals_transpose(&self) -> bool {
        *self.0.symmetric.get_or_init(|| self.mirrors_itself())
    }

    /// Assembly sums the two triangles in different orders, so they may differ by rounding.
    fn mirrors_itself(&self) -> bool {
        let slack = T::of(SYMMETRY_SLACK * T::EPSILON);
        self.rows() == self.columns()
            && self.triplets().all(|(i, j, value)| {
                let gap = (value - self.get(j, i)).abs();
                gap <= slack * value.abs()
                    || gap <= slack * self.get(i, i).abs().min(self.get(j, j).abs())
            })
    }
}

impl<T: Scalar> From<&Matrix<T>> for SparseMatrix<T> {
    fn from(dense: &Matrix<T>) -> Self {
        let rows = dense.rows();
        Self::assemble(rows, dense.columns(), || {
            let stored = dense.as_slice().iter().enumerate().filter(|(_, value)| !value.is_zero());
            stored.map(|(at, &value)| ((at % rows) as u32, (at / rows) as u32, value))
        })
    }
}

impl<T: Scalar> From<&SparseMatrix<T>> for Matrix<T> {
    fn from(sparse: &SparseMatrix<T>) -> Self {
        sparse.to_dense()
    }
}

impl<T: Scalar> From<SparseMatrix<T>> for Matrix<T> {
    fn from(sparse: SparseMatrix<T>) -> Self {
        sparse.to_dense()
    }
}

impl<T: Scalar> PartialEq for SparseMatrix<T> {
    fn eq(&self, other: &Self) -> bool {
        let within = |a: &Self, b: &Self| a.triplets().all(|(i, j, value)| value == b.get(i, j));
        (self.rows(), self.columns()) == (other.rows(), other.columns())
            && within(self, other)
            && within(other, self)
    }
}
