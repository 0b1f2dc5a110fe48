//! Borrowed column-major blocks, which backends wrap without copying.

use std::ops::{Index, IndexMut, Range};

use super::reductions::max_abs;
use super::{Scalar, parallel};

/// Speed only: from this many entries on, a pass over a block is spread over the threads.
const LARGE: usize = 1 << 17;

/// The part of a slice that a block of this shape covers.
fn extent(rows: usize, columns: usize, stride: usize) -> usize {
    if columns == 0 { 0 } else { (columns - 1) * stride + rows }
}

/// A read-only block: entry (i, j) is `data()[i + j * stride()]`.
///
/// An index out of range panics, as with a slice.
#[derive(Clone, Copy, Debug)]
pub struct MatRef<'a, T = f64> {
    data: &'a [T],
    rows: usize,
    columns: usize,
    stride: usize,
}

impl<'a, T: Scalar> MatRef<'a, T> {
    /// Views `data` as `columns` columns of `rows` entries, one after another.
    ///
    /// # Panics
    /// If `data` does not have `rows * columns` entries.
    pub fn new(data: &'a [T], rows: usize, columns: usize) -> Self {
        assert_eq!(data.len(), rows * columns, "a {rows} × {columns} view needs that many entries");
        Self { data, rows, columns, stride: rows }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The distance from one column to the next; at least `rows()`.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// The memory from the first entry to the last.
    pub fn data(&self) -> &'a [T] {
        self.data
    }

    /// Column `j`.
    pub fn column(&self, j: usize) -> &'a [T] {
        &self.data[j * self.stride..][..self.rows]
    }

    /// The block with these rows and columns.
    ///
    /// # Panics
    /// If a range passes the edge.
    pub fn block(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && columns.end <= self.columns, "block out of range");
        let start = (rows.start + columns.start * self.stride).min(self.data.len());
        let (rows, columns) = (rows.len(), columns.len());
        let data = &self.data[start..][..extent(rows, columns, self.stride)];
        Self { data, rows, columns, stride: self.stride }
    }

    /// The largest magnitude in each column; NaN where an entry is not finite.
    pub(crate) fn column_maxima(self) -> Vec<f64> {
        let work = self.rows * self.columns / LARGE * parallel::WORTH_A_THREAD;
        parallel::map_if_large(work, (0..self.columns).collect(), |j| max_abs(self.column(j)))
    }

    pub(crate) fn column_range(self, columns: Range<usize>) -> Self {
        self.block(0..self.rows, columns)
    }

    pub(crate) fn row_range(self, rows: Range<usize>) -> Self {
        self.block(rows, 0..self.columns)
    }

    /// This block, to be read transposed in a product.
    pub fn t(self) -> Operand<'a, T> {
        Operand { stored: self, transposed: true }
    }
}

impl<T> Index<(usize, usize)> for MatRef<'_, T> {
    type Output = T;

    fn index(&self, (i, j): (usize, usize)) -> &T {
        assert!(i < self.rows, "row out of range");
        &self.data[i + j * self.stride]
    }
}

/// A writable block, laid out as a [`MatRef`].
#[derive(Debug)]
pub struct MatMut<'a, T = f64> {
    data: &'a mut [T],
    rows: usize,
    columns: usize,
    stride: usize,
}

impl<'a, T: Scalar> MatMut<'a, T> {
    /// Views `data` as `columns` columns of `rows` entries, one after another.
    ///
    /// # Panics
    /// If `data` does not have `rows * columns` entries.
    pub fn new(data: &'a mut [T], rows: usize, columns: usize) -> Self {
        assert_eq!(data.len(), rows * columns, "a {rows} × {columns} view needs that many entries");
        Self { data, rows, columns, stride: rows }
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.rows
    }

    /// The number of columns.
    pub fn columns(&self) -> usize {
        self.columns
    }

    /// The distance from one column to the next; at least `rows()`.
    pub fn stride(&self) -> usize {
        self.stride
    }

    /// The memory from the first entry to the last.
    pub fn into_data(self) -> &'a mut [T] {
        self.data
    }

    /// The same block, read-only.
    pub fn view(&self) -> MatRef<'_, T> {
        MatRef { data: self.data, rows: self.rows, columns: self.columns, stride: self.stride }
    }

    /// The same block for a shorter time, so that this view can be used again.
    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        MatMut { data: self.data, rows: self.rows, columns: self.columns, stride: self.stride }
    }

    /// Column `j`.
    pub fn column_mut(&mut self, j: usize) -> &mut [T] {
        &mut self.data[j * self.stride..][..self.rows]
    }

    /// The block with these rows and columns.
    ///
    /// # Panics
    /// If a range passes the edge.
    pub fn block(self, rows: Range<usize>, columns: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && columns.end <= self.columns, "block out of range");
        let start = (rows.start + columns.start * self.stride).min(self.data.len());
        let (rows, columns) = (rows.len(), columns.len());
        let data = &mut self.data[start..][..extent(rows, columns, self.stride)];
        Self { data, rows, columns, stride: self.stride }
    }

    /// Overwrites this block with one of the same shape.
    ///
    /// # Panics
    /// If the shapes differ.
    pub fn copy_from(&mut self, source: MatRef<'_, T>) {
        assert_eq!((self.rows, self.columns), (source.rows, source.columns), "shapes differ");
        if self.rows * self.columns < LARGE {
            return (0..self.columns)
                .for_each(|j| self.column_mut(j).copy_from_slice(source.column(j)));
        }
        let columns = self.data.chunks_mut(self.stride).enumerate().collect();
        parallel::map(columns, |(j, column)| {
            column[..source.rows].copy_from_slice(source.column(j))
        });
    }

    /// Sets every entry to `value`.
    pub fn fill(&mut self, value: T) {
        (0..self.columns).for_each(|j| self.column_mut(j).fill(value));
    }

    /// Sets the lower triangle of a square block to `sign` times the transpose of the upper one.
    pub(crate) fn mirror_upper(&mut self, sign: T) {
        let (n, stride) = (self.rows, self.stride);
        for j in 1..n {
            let (column, later) = self.data[(j - 1) * stride..].split_at_mut(stride);
            let above = later[j - 1..].iter().step_by(stride);
            column[j..n].iter_mut().zip(above).for_each(|(x, &other)| *x = sign * other);
        }
    }

    /// The first `j` columns, and the rest.
    pub(crate) fn split_at_column(self, j: usize) -> (Self, Self) {
        let Self { data, rows, columns, stride } = self;
        let (left, right) = data.split_at_mut((j * stride).min(data.len()));
        let left = &mut left[..extent(rows, j, stride)];
        (
            Self { data: left, rows, columns: j, stride },
            Self { data: right, rows, columns: columns - j, stride },
        )
    }

    /// Panels of `height` rows, each as its pieces of the columns, for threads to fill.
    pub(crate) fn into_panels(self, height: usize) -> Vec<Vec<&'a mut [T]>> {
        let mut panels: Vec<Vec<&mut [T]>> = Vec::new();
        panels.resize_with(self.rows.div_ceil(height), Vec::new);
        for column in self.data.chunks_mut(self.stride.max(1)).take(self.columns) {
            for (panel, piece) in panels.iter_mut().zip(column[..self.rows].chunks_mut(height)) {
                panel.push(piece);
            }
        }
        panels
    }
}

impl<T> Index<(usize, usize)> for MatMut<'_, T> {
    type Output = T;

    fn index(&self, (i, j): (usize, usize)) -> &T {
        assert!(i < self.rows, "row out of range");
        &self.data[i + j * self.stride]
    }
}

impl<T> IndexMut<(usize, usize)> for MatMut<'_, T> {
    fn index_mut(&mut self, (i, j): (usize, usize)) -> &mut T {
        assert!(i < self.rows, "row out of range");
        &mut self.data[i + j * self.stride]
    }
}

/// One factor of a product: a block, read as it is stored or transposed.
#[derive(Clone, Copy, Debug)]
pub struct Operand<'a, T = f64> {
    stored: MatRef<'a, T>,
    transposed: bool,
}

impl<'a, T: Scalar> Operand<'a, T> {
    /// The block as it lies in memory.
    pub fn stored(&self) -> MatRef<'a, T> {
        self.stored
    }

    /// Whether the product reads the transpose of the stored block.
    pub fn is_transposed(&self) -> bool {
        self.transposed
    }

    /// The rows and columns that the product sees.
    pub fn shape(&self) -> (usize, usize) {
        let MatRef { rows, columns, .. } = self.stored;
        if self.transposed { (columns, rows) } else { (rows, columns) }
    }

    pub(crate) fn column_range(self, range: Range<usize>) -> Self {
        if self.transposed {
            self.stored.row_range(range).t()
        } else {
            self.stored.column_range(range).into()
        }
    }

    pub(crate) fn row_range(self, range: Range<usize>) -> Self {
        let flip = |operand: Self| Self { transposed: !operand.transposed, ..operand };
        flip(flip(self).column_range(range))
    }
}

impl<'a, T: Scalar> From<MatRef<'a, T>> for Operand<'a, T> {
    fn from(stored: MatRef<'a, T>) -> Self {
        Self { stored, transposed: false }
    }
}
