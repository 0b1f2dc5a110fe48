//! The arithmetic on fronts.
//!
//! A number is `[T; N]`: real for N = 1 and complex for N = 2. Loops over arrays of a fixed length
//! become vector instructions, of the widest kind that the processor has.

use num_complex::Complex;

use crate::linalg::vectors::Vectors;
use crate::linalg::{MatMut, MatRef, Operand, Scalar, parallel};

/// A backend's [`product`](crate::DenseKernels::product).
pub(crate) type Product<T> = fn(T, Operand<'_, T>, Operand<'_, T>, bool, MatMut<'_, T>);

impl Vectors {
    /// y −= x · factor
    #[inline(always)]
    pub(super) fn subtract<T: Scalar, const N: usize>(
        self,
        y: &mut [[T; N]],
        x: &[[T; N]],
        factor: [T; N],
    ) {
        for (y, x) in y.iter_mut().zip(x) {
            (0..N).for_each(|part| y[part] = self.less(y[part], x[part], factor[0]));
            if N == 2 {
                y[0] = self.less(y[0], -x[N - 1], factor[N - 1]);
                y[N - 1] = self.less(y[N - 1], x[0], factor[N - 1]);
            }
        }
    }
}

/// Speed only: this is far below the rounding of `f32`, and its square is not yet subnormal.
const NEGLIGIBLE_F32: f64 = 1e-16;
/// Speed only: the same for `f64`.
const NEGLIGIBLE_F64: f64 = 1e-120;

/// In a matrix whose entries are scaled to about 1, anything below this is taken for zero. Fill
/// decays exponentially with distance, and arithmetic on subnormal numbers is very slow.
#[inline(always)]
pub(super) fn negligible<T: Scalar>() -> T {
    T::of(if size_of::<T>() == size_of::<f32>() { NEGLIGIBLE_F32 } else { NEGLIGIBLE_F64 })
}

#[inline(always)]
pub(super) fn flushed<T: Scalar>(value: T, floor: T) -> T {
    if value.abs() < floor { T::zero() } else { value }
}

pub(super) fn number<T: Scalar, const N: usize>(value: Complex<f64>) -> [T; N] {
    std::array::from_fn(|part| T::of([value.re, value.im][part]))
}

/// Within a factor √2 of the modulus.
#[inline(always)]
pub(super) fn magnitude<T: Scalar, const N: usize>(value: [T; N]) -> T {
    if N == 1 { value[0].abs() } else { value[0].abs() + value[N - 1].abs() }
}

#[inline(always)]
pub(super) fn times<T: Scalar, const N: usize>(a: [T; N], b: [T; N]) -> [T; N] {
    let mut product = a.map(|part| part * b[0]);
    if N == 2 {
        product[0] -= a[N - 1] * b[N - 1];
        product[N - 1] += a[0] * b[N - 1];
    }
    product
}

pub(super) fn reciprocal<T: Scalar, const N: usize>(value: [T; N]) -> [T; N] {
    if N == 1 {
        return value.map(T::recip);
    }
    let size = magnitude(value).wide();
    number((Complex::new(value[0].wide(), value[N - 1].wide()) / size).inv() / size)
}

/// Speed only: the rows of the smallest tile, which fill whole vectors. A tile may run over the end
/// of a column, into its padding.
pub(super) const TILE: usize = 8;
/// Speed only: two vectors by this many columns fill half of the registers. Each lesser count has a
/// match arm.
const TILE_COLUMNS: usize = 4;
/// Speed only: columns that lie a multiple of this apart would compete for the same cache sets.
const CLASHING_STRIDE: usize = 64;

/// The distance between the columns of a front with this many rows.
pub(super) fn stride(rows: usize) -> usize {
    let stride = (rows + TILE - 1).next_multiple_of(TILE);
    if stride.is_multiple_of(CLASHING_STRIDE) { stride + TILE } else { stride }
}

/// The real product c −= a bᵀ. Each slice starts at its block's first entry. The blocks `a` and `c`
/// end at the last row of a front, which has zeros below it.
#[derive(Clone, Copy)]
pub(super) struct Downdate<'a, T> {
    pub(super) a: &'a [T],
    pub(super) b: &'a [T],
    /// Of `a` and `c`.
    pub(super) stride: usize,
    pub(super) b_stride: usize,
    /// The row of the front at which `a` and `c` start; their slices start at row 0.
    pub(super) first: usize,
    /// The row of `b` that goes with the first column of `c`.
    pub(super) b_first: usize,
    pub(super) end: usize,
    pub(super) depth: usize,
    /// Whether only the lower triangle of `c` is needed.
    pub(super) lower: bool,
}

/// Speed only: the backend gets this many columns at a time, which skips most of an upper triangle.
const STRIP: usize = 192;
/// Speed only: below this many multiplications, the backend's packing costs more than it gains.
const BACKEND_WORK: usize = 200_000;
/// Speed only: so it does in a product of less than this depth.
const BACKEND_DEPTH: usize = 24;

impl<T: Scalar> Downdate<'_, T> {
    /// Applies it to the whole columns `c`.
    pub(super) fn apply(&self, c: &mut [T], product: Product<T>) {
        let (rows, columns) = (self.end - self.first, c.len() / self.stride);
        let work = rows * columns * self.depth;
        if work < BACKEND_WORK {
            return self.by_tiles(c);
        }
        let width = columns.div_ceil(columns.div_ceil(STRIP)).next_multiple_of(TILE);
        let strips = c.chunks_mut(width * self.stride).enumerate().collect();
        parallel::map_if_large(work, strips, |(strip, c): (usize, &mut [T])| {
            let skipped = strip * width;
            let first = self.first + if self.lower { skipped } else { 0 };
            let strip = Self { first, b_first: self.b_first + skipped, ..*self };
            if self.depth >= BACKEND_DEPTH {
                strip.by_backend(c, product)
            } else {
                strip.by_tiles(c)
            }
        });
    }

    fn by_backend(&self, c: &mut [T], product: Product<T>) {
        let (rows, columns, depth) = (self.first..self.end, c.len() / self.stride, self.depth);
        let a = MatRef::new(self.a, self.stride, depth).row_range(rows.clone());
        let b = MatRef::new(self.b, self.b_stride, depth);
        let b = b.row_range(self.b_first..self.b_first + columns);
        let c = MatMut::new(c, self.stride, columns).block(rows, 0..columns);
        product(-T::one(), a.into(), b.t(), true, c);
    }

    /// Needs no packing, which in a small front takes as long as the product.
    fn by_tiles(&self, c: &mut [T]) {
        Vectors::run(
            #[inline(always)]
            |vectors| {
                for (group, c) in c.chunks_mut(TILE_COLUMNS * self.stride).enumerate() {
                    let column = TILE_COLUMNS * group;
                    match c.len() {
                        len if len == TILE_COLUMNS * self.stride => {
                            self.columns::<TILE_COLUMNS>(vectors, c, column)
                        }
                        len if len == 3 * self.stride => self.columns::<3>(vectors, c, column),
                        len if len == 2 * self.stride => self.columns::<2>(vectors, c, column),
                        _ => self.columns::<1>(vectors, c, column),
                    }
                }
            },
        );
    }

    #[inline(always)]
    fn columns<const C: usize>(&self, vectors: Vectors, c: &mut [T], column: usize) {
        let mut row = self.first + if self.lower { column } else { 0 };
        while vectors.bytes >= TILE * size_of::<T>() && row + TILE < self.end {
            self.tile::<{ 2 * TILE }, C>(vectors, c, row, column);
            row += 2 * TILE;
        }
        while row < self.end {
            self.tile::<TILE, C>(vectors, c, row, column);
            row += TILE;
        }
    }

    #[inline(always)]
    fn tile<const R: usize, const C: usize>(
        &self,
        vectors: Vectors,
        c: &mut [T],
        row: usize,
        column: usize,
    ) {
        let mut sums = [[T::zero(); R]; C];
        for (j, sums) in sums.iter_mut().enumerate() {
            sums.copy_from_slice(&c[j * self.stride + row..][..R]);
        }
        for k in 0..self.depth {
            let a = &self.a[k * self.stride + row..][..R];
            let b = &self.b[k * self.b_stride + self.b_first + column..][..C];
            for j in 0..C {
                for i in 0..R {
                    sums[j][i] = vectors.less(sums[j][i], a[i], b[j]);
                }
            }
        }
        for (j, sums) in sums.iter().enumerate() {
            c[j * self.stride + row..][..R].copy_from_slice(sums);
        }
    }
}
