//! The owned dense matrix that the library takes and returns.

use std::ops::{Index, IndexMut, Range};

use num_complex::Complex;

pub(crate) use super::reductions::{dot, max_abs, norm};
use super::{MatMut, MatRef, Operand, Scalar};

/// A dense column-major matrix.
///
/// It converts with `From` to and from the dense matrix of each enabled backend, and from a vector or
/// a sparse matrix. `matrix[(i, j)]` counts from zero. An index out of range panics, as with a slice.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Matrix<T = f64> {
    rows: usize,
    columns: usize,
    data: Vec<T>,
}

impl<T: Scalar> Matrix<T> {
    /// A matrix of zeros.
    pub fn zeros(rows: usize, columns: usize) -> Self {
        Self { rows, columns, data: vec![T::zero(); rows * columns] }
    }

    /// The identity of order `n`.
    pub fn identity(n: usize) -> Self {
        let mut matrix = Self::zeros(n, n);
        matrix.add_diagonal(T::one());
        matrix
    }

    /// The matrix whose entry (i, j) is `entry(i, j)`.
    pub fn from_fn(rows: usize, columns: usize, mut entry: impl FnMut(usize, usize) -> T) -> Self {
        let mut data = Vec::with_capacity(rows * columns);
        for j in 0..columns {
            data.extend((0..rows).map(|i| entry(i, j)));
        }
        Self { rows, columns, data }
    }

    /// Takes the columns, one after another.
    ///
    /// # Panics
    /// If `data` does not have `rows * columns` entries.
    pub fn from_vec(rows: usize, columns: usize, data: Vec<T>) -> Self {
        assert_eq!(
            data.len(),
            rows * columns,
            "a {rows} × {columns} matrix needs that many entries"
        );
        Self { rows, columns, data }
    }

    /// A small matrix written out row by row.
    pub fn from_rows<const N: usize>(rows: &[[T; N]]) -> Self {
        Self::from_fn(rows.len(), N, |i, j| rows[i][j])
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The columns, one after another.
    pub fn as_slice(&self) -> &[T] {
        &self.data
    }

    /// The columns, one after another.
    pub fn as_mut_slice(&mut self) -> &mut [T] {
        &mut self.data
    }

    /// The columns, one after another.
    pub fn into_vec(self) -> Vec<T> {
        self.data
    }

    /// Column `j`.
    pub fn column(&self, j: usize) -> &[T] {
        &self.data[j * self.rows..][..self.rows]
    }

    /// Column `j`.
    pub fn column_mut(&mut self, j: usize) -> &mut [T] {
        &mut self.data[j * self.rows..][..self.rows]
    }

    /// The whole matrix as a block.
    pub fn view(&self) -> MatRef<'_, T> {
        MatRef::new(&self.data, self.rows, self.columns)
    }

    /// The whole matrix as a writable block.
    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut::new(&mut self.data, self.rows, self.columns)
    }

    /// A transposed copy.
    pub fn transpose(&self) -> Self {
        Self::from_fn(self.columns, self.rows, |i, j| self.data[j + i * self.rows])
    }

    /// A copy in another scalar type.
    pub fn cast<U: Scalar>(&self) -> Matrix<U> {
        Matrix::from_vec(
            self.rows,
            self.columns,
            self.data.iter().map(|x| U::of(x.wide())).collect(),
        )
    }

    /// The Frobenius norm, free of overflow; NaN if an entry is not finite.
    pub fn norm(&self) -> f64 {
        norm(&self.data)
    }

    pub(crate) fn t(&self) -> Operand<'_, T> {
        self.view().t()
    }

    pub(crate) fn block(&self, rows: Range<usize>, columns: Range<usize>) -> MatRef<'_, T> {
        self.view().block(rows, columns)
    }

    pub(crate) fn column_range(&self, columns: Range<usize>) -> MatRef<'_, T> {
        self.view().column_range(columns)
    }

    /// Writes `source` with its first entry at (`row`, `column`).
    pub(crate) fn set_block(&mut self, row: usize, column: usize, source: MatRef<'_, T>) {
        let (rows, columns) = (row..row + source.rows(), column..column + source.columns());
        self.view_mut().block(rows, columns).copy_from(source);
    }

    /// A copy that is cut, or padded with zeros, to the given shape.
    pub(crate) fn resized(&self, rows: usize, columns: usize) -> Self {
        let mut resized = Self::zeros(rows, columns);
        resized.set_block(0, 0, self.block(0..rows.min(self.rows), 0..columns.min(self.columns)));
        resized
    }

    pub(crate) fn append_columns(&mut self, block: MatRef<'_, T>) {
        assert_eq!(self.rows, block.rows(), "blocks side by side need equally many rows");
        (0..block.columns()).for_each(|j| self.data.extend_from_slice(block.column(j)));
        self.columns += block.columns();
    }

    /// The blocks side by side. There must be at least one.
    pub(crate) fn beside(blocks: &[MatRef<'_, T>]) -> Self {
        let rows = blocks[0].rows();
        let data = Vec::with_capacity(rows * blocks.iter().map(MatRef::columns).sum::<usize>());
        let mut joined = Self { rows, columns: 0, data };
        blocks.iter().for_each(|block| joined.append_columns(*block));
        joined
    }

    /// The blocks one above another. There must be at least one.
    pub(crate) fn stacked(blocks: &[MatRef<'_, T>]) -> Self {
        let (rows, mut at) = (blocks.iter().map(MatRef::rows).sum(), 0);
        let mut joined = Self::zeros(rows, blocks[0].columns());
        for block in blocks {
            joined.set_block(at, 0, *block);
            at += block.rows();
        }
        joined
    }

    /// The real form [[`self`, −`imaginary`], [`imaginary`, `self`]] of a complex matrix.
    pub(crate) fn with_imaginary(&self, imaginary: &Self) -> Self {
        let negated = imaginary.clone().scaled(-T::one());
        let left = Self::stacked(&[self.view(), imaginary.view()]);
        Self::beside(&[left.view(), Self::stacked(&[negated.view(), self.view()]).view()])
    }

    /// `self` − `shift` I, in its [real form](Self::with_imaginary) unless the shift is real. Rows beyond
    /// the square are not shifted.
    pub(crate) fn shifted(&self, shift: Complex<f64>) -> Self {
        let (mut real, mut imaginary) = (self.clone(), Self::zeros(self.rows, self.columns));
        real.add_diagonal(T::of(-shift.re));
        imaginary.add_diagonal(T::of(-shift.im));
        if shift.im == 0.0 { real } else { real.with_imaginary(&imaginary) }
    }

    /// Keeps the columns with these indices, which must rise.
    pub(crate) fn keep_columns(&mut self, kept: &[usize]) {
        for (to, &from) in kept.iter().enumerate().filter(|(to, from)| to != *from) {
            self.data.copy_within(from * self.rows..(from + 1) * self.rows, to * self.rows);
        }
        self.columns = kept.len();
        self.data.truncate(self.rows * self.columns);
    }

    pub(crate) fn scale(&mut self, factor: T) {
        self.data.iter_mut().for_each(|x| *x *= factor);
    }

    pub(crate) fn scaled(mut self, factor: T) -> Self {
        self.scale(factor);
        self
    }

    pub(crate) fn scale_column(&mut self, j: usize, factor: T) {
        self.column_mut(j).iter_mut().for_each(|x| *x *= factor);
    }

    /// self += factor · other
    pub(crate) fn add_scaled(&mut self, factor: T, other: &Self) {
        assert_eq!((self.rows, self.columns), (other.rows, other.columns), "shapes differ");
        self.data.iter_mut().zip(&other.data).for_each(|(x, &y)| *x += factor * y);
    }

    /// Σ weightⱼ termⱼ, for at least one term.
    pub(crate) fn combination<'a>(
        terms: impl IntoIterator<Item = &'a Self>,
        weights: &[f64],
    ) -> Self {
        /// Speed only: so many entries of the sum stay in the cache while every term is added.
        const CHUNK: usize = 1024;
        let terms = Vec::from_iter(terms.into_iter().zip(weights.iter().map(|&it| T::of(it))));
        let Some((&(first, factor), others)) = terms.split_first() else { return Self::default() };
        let mut data = Vec::with_capacity(first.data.len());
        for chunk in first.data.chunks(CHUNK) {
            let start = data.len();
            data.extend(chunk.iter().map(|&x| factor * x));
            for &(term, weight) in others.iter().filter(|it| !it.1.is_zero()) {
                data[start..]
                    .iter_mut()
                    .zip(&term.data[start..])
                    .for_each(|(x, &y)| *x += weight * y);
            }
        }
        Self { data, ..*first }
    }

    /// self − other, where `other` may be smaller and is then padded with zeros.
    pub(crate) fn minus(&self, other: &Self) -> Self {
        let mut difference = self.clone();
        for j in 0..other.columns {
            difference.column_mut(j).iter_mut().zip(other.column(j)).for_each(|(x, &y)| *x -= y);
        }
        difference
    }

    /// A copy with entries of at most 1, and the factor that restores it.
    pub(crate) fn unit_sized(&self) -> (Self, f64) {
        let size = self.max_abs().max(T::min_positive_value().wide());
        (self.clone().scaled(T::of(size.recip())), size)
    }

    /// The absolute values of the entries.
    pub(crate) fn magnitudes(&self) -> Self {
        Self::from_fn(self.rows(), self.columns(), |i, j| self[(i, j)].abs())
    }

    pub(crate) fn add_diagonal(&mut self, value: T) {
        (0..self.rows.min(self.columns)).for_each(|i| self[(i, i)] += value);
    }

    /// Replaces a square matrix by the mean of it and its transpose.
    pub(crate) fn symmetrize(&mut self) {
        let (n, half) = (self.rows, T::of(0.5));
        for j in 0..n {
            for i in 0..j {
                let mean = half * self.data[i + j * n] + half * self.data[j + i * n];
                self.data[i + j * n] = mean;
                self.data[j + i * n] = mean;
            }
        }
    }

    /// The largest magnitude; NaN if an entry is not finite.
    pub(crate) fn max_abs(&self) -> f64 {
        max_abs(&self.data)
    }

    /// The largest sum of magnitudes in a column.
    pub(crate) fn norm_one(&self) -> f64 {
        let sum = |j: usize| self.column(j).iter().map(|x| x.abs().wide()).sum::<f64>();
        (0..self.columns).map(sum).fold(0.0, f64::max)
    }

    pub(crate) fn is_finite(&self) -> bool {
        self.max_abs().is_finite()
    }

    /// The row and column of the first NaN or infinity.
    pub(crate) fn first_non_finite(&self) -> Option<(usize, usize)> {
        let at = self.data.iter().position(|x| !x.is_finite())?;
        Some((at % self.rows, at / self.rows))
    }
}

impl<T: Scalar> MatRef<'_, T> {
    /// A copy that owns its entries.
    pub fn to_matrix(self) -> Matrix<T> {
        let mut data = Vec::with_capacity(self.rows() * self.columns());
        (0..self.columns()).for_each(|j| data.extend_from_slice(self.column(j)));
        Matrix::from_vec(self.rows(), self.columns(), data)
    }
}

impl<'a, T: Scalar> From<&'a Matrix<T>> for Operand<'a, T> {
    fn from(matrix: &'a Matrix<T>) -> Self {
        matrix.view().into()
    }
}

impl<T> Index<(usize, usize)> for Matrix<T> {
    type Output = T;

    fn index(&self, (i, j): (usize, usize)) -> &T {
        assert!(i < self.rows, "row out of range");
        &self.data[i + j * self.rows]
    }
}

impl<T> IndexMut<(usize, usize)> for Matrix<T> {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        assert!(i < self.rows, "row out of range");
        &mut self.data[i + j * self.rows]
    }
}

impl<T: Scalar> From<&Matrix<T>> for Matrix<T> {
    fn from(matrix: &Matrix<T>) -> Self {
        matrix.clone()
    }
}

/// A vector is one column.
impl<T: Scalar> From<Vec<T>> for Matrix<T> {
    fn from(column: Vec<T>) -> Self {
        Self::from_vec(column.len(), 1, column)
    }
}

/// A slice is one column.
impl<T: Scalar> From<&[T]> for Matrix<T> {
    fn from(column: &[T]) -> Self {
        column.to_vec().into()
    }
}
