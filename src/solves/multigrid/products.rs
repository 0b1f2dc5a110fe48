//! Sums and products of sparse matrices, built row by row on all threads.

use std::ops::Range;

use super::block::strip_height;
use crate::linalg::{Scalar, SparseMatrix, parallel};

/// Compressed rows in the making.
pub(super) struct RowsBuilder<T> {
    starts: Vec<usize>,
    indices: Vec<u32>,
    values: Vec<T>,
}

impl<T: Scalar> RowsBuilder<T> {
    /// With room for so many `entries`.
    pub fn new(entries: usize) -> Self {
        let (indices, values) = (Vec::with_capacity(entries), Vec::with_capacity(entries));
        Self { starts: vec![0], indices, values }
    }

    /// Adds an entry to the present row, to the right of the earlier ones.
    #[inline]
    pub fn push(&mut self, column: u32, value: T) {
        self.indices.push(column);
        self.values.push(value);
    }

    #[inline]
    pub fn end_row(&mut self) {
        self.starts.push(self.indices.len());
    }

    pub fn finish(mut self, columns: usize) -> SparseMatrix<T> {
        self.indices.shrink_to_fit();
        self.values.shrink_to_fit();
        SparseMatrix::from_sorted_rows(columns, self.starts, self.indices, self.values)
    }
}

/// The matrix of this `shape`, of which `strip` builds each range of rows.
pub(super) fn by_strips<T: Scalar>(
    (rows, columns): (usize, usize),
    strip: impl Fn(Range<usize>) -> RowsBuilder<T> + Sync,
) -> SparseMatrix<T> {
    let height = strip_height(rows);
    let ranges = (0..rows).step_by(height).map(|first| first..(first + height).min(rows));
    let mut strips = parallel::map(ranges.collect(), strip).into_iter();
    let mut whole = strips.next().unwrap_or_else(|| RowsBuilder::new(0));
    for strip in strips {
        let before = whole.indices.len();
        whole.starts.extend(strip.starts[1..].iter().map(|start| before + start));
        whole.indices.extend(strip.indices);
        whole.values.extend(strip.values);
    }
    whole.finish(columns)
}

/// Two matrices, each with its weight.
pub(super) type Sum<'a, T> = [(f64, &'a SparseMatrix<T>); 2];

/// Gives `visit` the column and the value of each entry in row `i` of a sum, from left to right.
#[inline(always)]
pub(super) fn visit_row<T: Scalar>(
    [(alpha, a), (beta, b)]: Sum<'_, T>,
    i: usize,
    mut visit: impl FnMut(u32, f64),
) {
    let ((a_columns, a), (b_columns, b), mut p, mut q) = (a.row(i), b.row(i), 0, 0);
    while p < a.len() || q < b.len() {
        let next = |columns: &[u32], at: usize| columns.get(at).copied().unwrap_or(u32::MAX);
        let (in_a, in_b) = (next(a_columns, p), next(b_columns, q));
        let mut value = 0.0;
        if in_a <= in_b {
            (value, p) = (alpha * a[p].wide(), p + 1);
        }
        if in_b <= in_a {
            (value, q) = (value + beta * b[q].wide(), q + 1);
        }
        visit(in_a.min(in_b), value);
    }
}

/// (`matrix` + `matrix`ᵀ) / 2
pub(super) fn symmetric_part<T: Scalar>(matrix: &SparseMatrix<T>) -> SparseMatrix<T> {
    let transpose = matrix.transpose();
    by_strips((matrix.rows(), matrix.rows()), |rows| {
        let mut built = RowsBuilder::new(0);
        for i in rows {
            visit_row([(0.5, matrix), (0.5, &transpose)], i, |j, it| built.push(j, T::of(it)));
            built.end_row();
        }
        built
    })
}

/// One sparse row that is summed from entries in any order.
pub(super) struct Accumulator {
    sums: Vec<f64>,
    is_used: Vec<bool>,
    used: Vec<u32>,
}

impl Accumulator {
    pub fn new(columns: usize) -> Self {
        Self { sums: vec![0.0; columns], is_used: vec![false; columns], used: Vec::new() }
    }

    #[inline]
    pub fn add(&mut self, column: u32, value: f64) {
        if !std::mem::replace(&mut self.is_used[column as usize], true) {
            self.used.push(column);
        }
        self.sums[column as usize] += value;
    }

    /// Makes the sums the next row of `built`, and starts again from zero.
    pub fn move_to<T: Scalar>(&mut self, built: &mut RowsBuilder<T>) {
        self.used.sort_unstable();
        for column in self.used.drain(..) {
            self.is_used[column as usize] = false;
            built.push(column, T::of(std::mem::take(&mut self.sums[column as usize])));
        }
        built.end_row();
    }
}

/// `left` `right`
pub(super) fn product<T: Scalar>(
    left: &SparseMatrix<T>,
    right: &SparseMatrix<T>,
) -> SparseMatrix<T> {
    by_strips((left.rows(), right.columns()), |rows| {
        let (mut built, mut row) = (RowsBuilder::new(0), Accumulator::new(right.columns()));
        for i in rows {
            let (middles, factors) = left.row(i);
            for (&k, factor) in middles.iter().zip(factors) {
                let (columns, values) = right.row(k as usize);
                columns
                    .iter()
                    .zip(values)
                    .for_each(|(&j, it)| row.add(j, factor.wide() * it.wide()));
            }
            row.move_to(&mut built);
        }
        built
    })
}

/// The square `matrix` whose row and column k are its row and column `order[k]`.
pub(super) fn permuted<T: Scalar>(matrix: &SparseMatrix<T>, order: &[u32]) -> SparseMatrix<T> {
    let mut position = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&state, at)| position[state as usize] = at);
    by_strips((order.len(), order.len()), |rows| {
        let (mut built, mut row) = (RowsBuilder::new(0), Vec::new());
        for &state in &order[rows] {
            let (columns, values) = matrix.row(state as usize);
            row.extend(columns.iter().zip(values).map(|(&j, &it)| (position[j as usize], it)));
            row.sort_unstable_by_key(|entry| entry.0);
            row.drain(..).for_each(|(j, value)| built.push(j, value));
            built.end_row();
        }
        built
    })
}
