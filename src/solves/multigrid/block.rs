//! A few right-hand sides whose entries for one row lie side by side, so that one pass over a sparse
//! matrix serves them all.

use crate::linalg::vectors::{Vectors, aligned_zeros};
use crate::linalg::{Scalar, SparseMatrix, parallel};

/// The most columns of a block. In `f64`, one row then fills a cache line.
pub(super) const LANES: usize = 8;

/// Speed only: a narrower block, so that a few columns are not padded to many.
pub(super) const NARROW: usize = 4;

/// Speed only: a thread gets at least so many rows.
const ROWS_PER_THREAD: usize = 1024;

/// One number for each column.
pub(super) type PerColumn = [f64; LANES];

/// Runs `$body` with the processor's instruction set, and with the width of a block as the constant `$W`.
macro_rules! vectorised {
    ($width:expr, |$vectors:pat_param, $W:ident| $body:expr) => {
        match $width {
            1 => vectorised!(@ 1, $vectors, $W, $body),
            NARROW => vectorised!(@ NARROW, $vectors, $W, $body),
            _ => vectorised!(@ LANES, $vectors, $W, $body),
        }
    };
    (@ $width:expr, $vectors:pat_param, $W:ident, $body:expr) => {{
        const $W: usize = $width;
        Vectors::run(#[inline(always)] |$vectors| $body)
    }};
}
pub(super) use vectorised;

/// The rows of each thread's strip, for a matrix with so many `rows`.
pub(super) fn strip_height(rows: usize) -> usize {
    rows.div_ceil(parallel::threads().min(rows / ROWS_PER_THREAD).max(1)).max(1)
}

/// Columns that are stored row by row. Their number is padded with zeros to 1, `NARROW` or `LANES`.
pub(super) struct Block<T> {
    buffer: Vec<T>,
    /// Where the first row starts, which is on a cache line.
    offset: usize,
    pub rows: usize,
    pub width: usize,
}

impl<T: Scalar> Block<T> {
    /// The width of a block for so many `columns`.
    pub fn width_for(columns: usize) -> usize {
        [1, NARROW].into_iter().find(|&width| columns <= width).unwrap_or(LANES)
    }

    pub fn zeros(rows: usize, width: usize) -> Self {
        let mut buffer = Vec::<T>::new();
        let start = aligned_zeros(&mut buffer, rows * width).as_ptr().addr();
        let offset = (start - buffer.as_ptr().addr()) / size_of::<T>();
        Self { buffer, offset, rows, width }
    }

    pub fn values(&self) -> &[T] {
        &self.buffer[self.offset..][..self.rows * self.width]
    }

    pub fn values_mut(&mut self) -> &mut [T] {
        &mut self.buffer[self.offset..][..self.rows * self.width]
    }

    /// The rows from `first` on. `W` is the width.
    #[inline(always)]
    pub fn rows_from<const W: usize>(&self, first: usize) -> &[[T; W]] {
        &self.values().as_chunks().0[first..]
    }
}

/// Runs `task` on each strip of the `outputs`, with the number of its first row.
pub(super) fn each_strip<T: Scalar, const N: usize, R: Send>(
    height: usize,
    outputs: [&mut Block<T>; N],
    task: impl Fn(usize, [&mut [T]; N]) -> R + Sync,
) -> Vec<R> {
    let (rows, length) = (outputs[0].rows, height * outputs[0].width);
    let mut pieces = outputs.map(|block| block.values_mut().chunks_mut(length));
    let strip = |first| (first, pieces.each_mut().map(|it| it.next().unwrap_or_default()));
    parallel::map((0..rows).step_by(height).map(strip).collect(), |(first, it)| task(first, it))
}

/// The sums of what each strip has added up, in the order of the strips.
pub(super) fn total<const N: usize>(strips: Vec<[PerColumn; N]>) -> [PerColumn; N] {
    std::array::from_fn(|k| std::array::from_fn(|c| strips.iter().map(|it| it[k][c]).sum()))
}

/// What a product is added to.
#[derive(Clone, Copy)]
pub(super) enum Start<'a, T> {
    Zero,
    /// What the result holds already.
    Kept,
    From(&'a Block<T>),
}

/// The rows of a sparse matrix from `first` on, to be added or subtracted.
#[derive(Clone, Copy)]
pub(super) struct Term<'a, T> {
    pub matrix: &'a SparseMatrix<T>,
    pub first: usize,
    pub subtracted: bool,
}

/// The sum over the `entries` (j, value) of −value · xⱼ, added to `sum`. `x` starts at the row `first`.
#[inline(always)]
pub(super) fn less_products<'a, T: Scalar, const W: usize>(
    vectors: Vectors,
    mut sum: [T; W],
    entries: impl Iterator<Item = (&'a u32, &'a T)>,
    (x, first): (&[[T; W]], usize),
) -> [T; W] {
    for (&j, &value) in entries {
        let x = &x[(j as usize).wrapping_sub(first)];
        for c in 0..W {
            sum[c] = vectors.less(sum[c], value, x[c]);
        }
    }
    sum
}

/// y = `start` + Σ `terms` · x, where each strip of y has its own terms.
pub(super) fn multiply<'a, T: Scalar, const N: usize>(
    (height, terms): (usize, impl Fn(usize) -> [Term<'a, T>; N] + Sync),
    x: &Block<T>,
    start: Start<'_, T>,
    y: &mut Block<T>,
) {
    each_strip(height, [y], |first, [y]| multiply_strip(&terms(first), x, (start, first), y));
}

fn multiply_strip<T: Scalar>(
    terms: &[Term<'_, T>],
    x: &Block<T>,
    (start, first): (Start<'_, T>, usize),
    y: &mut [T],
) {
    vectorised!(x.width, |vectors, W| {
        let x = x.rows_from::<W>(0);
        let given = if let Start::From(block) = start { block.rows_from::<W>(first) } else { &[] };
        for (i, y) in y.as_chunks_mut::<W>().0.iter_mut().enumerate() {
            let mut sum = match start {
                Start::Zero => [T::zero(); W],
                Start::Kept => *y,
                Start::From(_) => given[i],
            };
            for term in terms {
                let (indices, values) = term.matrix.row(term.first + i);
                let part =
                    less_products(vectors, [T::zero(); W], indices.iter().zip(values), (x, 0));
                let sign = if term.subtracted { -T::one() } else { T::one() };
                for c in 0..W {
                    sum[c] = vectors.less(sum[c], sign, part[c]);
                }
            }
            *y = sum;
        }
    })
}

/// y = `start` + `matrix` x
pub(super) fn apply<T: Scalar>(
    matrix: &SparseMatrix<T>,
    x: &Block<T>,
    start: Start<'_, T>,
    y: &mut Block<T>,
) {
    let terms = |first| [Term { matrix, first, subtracted: false }];
    multiply((strip_height(y.rows), terms), x, start, y);
}
