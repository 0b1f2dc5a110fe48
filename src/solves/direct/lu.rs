//! The multifrontal LU factorisation, with threshold pivoting.
//!
//! A pivot must lie in a row and a column to which no later front adds. A column that has no large
//! entry in such a row is delayed: it passes, with a row, to the parent's front. A root has only
//! such rows, so only a singular matrix fails.

use std::borrow::Cow;
use std::ops::Range;

use super::analysis::{Analysis, Fronts, Worker, check_memory};
use super::dense::{
    Downdate, Product, flushed, magnitude, negligible, number, reciprocal, stride, times,
};
use super::factor::{Factor, Sum, Triangle, push_panels, singular, stored_entries};
use crate::Result;
use crate::linalg::matrix::max_abs;
use crate::linalg::vectors::{Vectors, aligned_zeros};
use crate::linalg::{Scalar, power_of_two};

/// Accuracy: a pivot is at least this share of the largest entry in its column, to bound growth.
const THRESHOLD: f64 = 0.1;
/// Accuracy: a diagonal entry of at least this share is taken without a search for a larger one.
const DIAGONAL_THRESHOLD: f64 = 0.5;
/// Memory only: the front at work and the waiting updates take about this many largest fronts.
const LIVE_FRONTS: f64 = 3.0;

/// What becomes of a column that elimination leaves zero.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum ZeroPivot {
    Refuse,
    /// Its pivot is ε, so that a solve magnifies the null vectors.
    Replace,
}

/// The factors of a sum, which is given by its `rows` and, transposed, by its `columns`.
pub(super) fn factorise<'a, T: Scalar, const N: usize>(
    analysis: &'a Analysis,
    rows: &Sum<'_, T>,
    columns: &Sum<'_, T>,
    product: Product<T>,
    zero_pivot: ZeroPivot,
) -> Result<Factor<'a, T, N>> {
    let n = analysis.order.len();
    let entries = 2.0 * analysis.parts.iter().map(stored_entries).sum::<usize>() as f64;
    check_memory(
        (entries + LIVE_FRONTS * analysis.tallest().powi(2)) * size_of::<[T; N]>() as f64,
    )?;
    let row_scales = equilibrate(rows, |_| 1.0);
    let column_scales = equilibrate(columns, |i| row_scales[i].wide());
    let worker = |part: &'a Fronts| {
        let triangle = || Triangle {
            fronts: Cow::Owned(Fronts::default()),
            values: Vec::with_capacity(stored_entries(part)),
        };
        Lu {
            analysis,
            sums: [rows, columns],
            scales: [&row_scales, &column_scales],
            product,
            zero_pivot,
            local: vec![0; n],
            buffer: Vec::new(),
            packed: Default::default(),
            triangles: [triangle(), triangle()],
        }
    };
    let (lower, upper) = analysis.eliminate(worker)?.into_iter().map(|[l, u]| (l, u)).unzip();
    Ok(Factor::general(&analysis.position, [row_scales, column_scales], lower, upper))
}

/// Powers of two that bring the sum of each row's magnitudes near 1, once column j is scaled by
/// `other(j)`. With sums, the entries of a dense row become small and do not delay every pivot.
fn equilibrate<T: Scalar>(sum: &Sum<'_, T>, other: impl Fn(usize) -> f64) -> Vec<T> {
    let scale = |i| {
        let sizes = sum.iter().flat_map(|(weight, term)| {
            let (indices, entries) = term.row(i);
            let size = |(&j, x): (&u32, &T)| weight.l1_norm() * x.abs().wide() * other(j as usize);
            indices.iter().zip(entries).map(size)
        });
        T::of(power_of_two::<T>(sizes.sum()).recip())
    };
    (0..sum[0].1.rows()).map(scale).collect()
}

/// A front's Schur complement, whose first rows and columns are the delayed ones.
struct Update<'a, T, const N: usize> {
    /// The row and the column of each delayed pivot.
    delayed: Vec<[u32; 2]>,
    border: &'a [u32],
    values: Vec<[T; N]>,
}

/// Each pair holds what belongs to the rows, and then to the columns.
struct Lu<'a, 's, T: Scalar, const N: usize> {
    analysis: &'a Analysis,
    sums: [&'s Sum<'s, T>; 2],
    scales: [&'s [T]; 2],
    product: Product<T>,
    zero_pivot: ZeroPivot,
    /// The place in the current front of each of its rows that was not delayed.
    local: Vec<u32>,
    buffer: Vec<T>,
    packed: [Vec<T>; 2],
    /// L and Uᵀ.
    triangles: [Triangle<'a, T, N>; 2],
}

impl<'a, T: Scalar, const N: usize> Worker<'a> for Lu<'a, '_, T, N> {
    type Update = Update<'a, T, N>;
    type Output = [Triangle<'a, T, N>; 2];

    fn eliminate(
        &mut self,
        width: usize,
        rows: &'a [u32],
        children: &[Self::Update],
    ) -> Result<Self::Update> {
        let (own, border) = rows.split_at(width);
        let names = [0, 1].map(|side| -> Vec<u32> {
            let delayed = children.iter().flat_map(|child| &child.delayed).map(|pair| pair[side]);
            own.iter().copied().chain(delayed).chain(border.iter().copied()).collect()
        });
        let (height, stride) = (names[0].len(), stride(names[0].len()));
        let candidates = height - border.len();
        if candidates > width {
            let held = self.triangles[0].values.len() as f64;
            check_memory(
                (2.0 * held + LIVE_FRONTS * (height as f64).powi(2)) * size_of::<[T; N]>() as f64,
            )?;
        }
        own.iter().zip(0..).for_each(|(&row, at)| self.local[row as usize] = at);
        border.iter().zip(candidates as u32..).for_each(|(&row, at)| self.local[row as usize] = at);
        let mut buffer = std::mem::take(&mut self.buffer);
        let values = aligned_zeros(&mut buffer, N * stride * height).as_chunks_mut().0;
        self.assemble(values, stride, own, children);

        let (product, zero_pivot, packed) = (self.product, self.zero_pivot, &mut self.packed);
        let mut front =
            Front { values, height, stride, candidates, names, product, zero_pivot, packed };
        let pivots = front.factorise()?;
        let Front { values, names, .. } = front;
        if pivots < candidates && border.is_empty() {
            return Err(singular());
        }
        let [lower, upper] = &mut self.triangles;
        let one = number(1.0.into());
        push_panels(&mut lower.values, pivots, height, |i, j| {
            if i == j { one } else { values[i + j * stride] }
        });
        push_panels(&mut upper.values, pivots, height, |i, j| values[j + i * stride]);
        if pivots > 0 {
            lower.fronts.to_mut().push(pivots, &names[0]);
            upper.fronts.to_mut().push(pivots, &names[1]);
        }
        let delayed = (pivots..candidates).map(|i| [names[0][i], names[1][i]]).collect();
        let mut rest = Vec::with_capacity((height - pivots).pow(2));
        (pivots..height)
            .for_each(|j| rest.extend_from_slice(&values[j * stride..][pivots..height]));
        self.buffer = buffer;
        Ok(Update { delayed, border, values: rest })
    }

    fn finish(mut self) -> Self::Output {
        self.triangles.iter_mut().for_each(Triangle::shrink_to_fit);
        self.triangles
    }
}

impl<T: Scalar, const N: usize> Lu<'_, '_, T, N> {
    /// Adds up the matrix's entries in the rows and columns `own`, and the children's updates.
    fn assemble(
        &self,
        values: &mut [[T; N]],
        stride: usize,
        own: &[u32],
        children: &[Update<'_, T, N>],
    ) {
        let add = |sum: &mut [T; N], x: [T; N]| (0..N).for_each(|part| sum[part] += x[part]);
        for (at, &pivot) in own.iter().enumerate() {
            let state = self.analysis.order[pivot as usize] as usize;
            for (side, start, step) in [(0, at, stride), (1, at * stride, 1)] {
                for (weight, term) in self.sums[side] {
                    let weight = weight * self.scales[side][state].wide();
                    let (states, entries) = term.row(state);
                    for (&other, entry) in states.iter().zip(entries) {
                        let index = self.analysis.position[other as usize];
                        // The diagonal entry comes with the row.
                        if index >= pivot + side as u32 {
                            let scale = self.scales[1 - side][other as usize].wide();
                            let place = start + step * self.local[index as usize] as usize;
                            add(&mut values[place], number(weight * entry.wide() * scale));
                        }
                    }
                }
            }
        }
        let (mut next, mut places) = (own.len(), Vec::new());
        for child in children {
            places.clear();
            places.extend(next..next + child.delayed.len());
            places.extend(child.border.iter().map(|&row| self.local[row as usize] as usize));
            next += child.delayed.len();
            for (&place, added) in places.iter().zip(child.values.chunks_exact(places.len())) {
                let column = &mut values[place * stride..][..stride];
                places.iter().zip(added).for_each(|(&i, &x)| add(&mut column[i], x));
            }
        }
    }
}

struct Front<'a, T, const N: usize> {
    values: &'a mut [[T; N]],
    height: usize,
    stride: usize,
    /// The first rows and columns, in which pivots may lie.
    candidates: usize,
    /// The row and the column of the matrix at each place.
    names: [Vec<u32>; 2],
    product: Product<T>,
    zero_pivot: ZeroPivot,
    packed: &'a mut [Vec<T>; 2],
}

/// Speed only: the columns that are eliminated one by one, and those that update as a block.
const BLOCKS: [usize; 2] = [8, 64];

impl<T: Scalar, const N: usize> Front<'_, T, N> {
    /// Eliminates the pivots that it can, moves them to the front, and returns their number. Their
    /// reciprocals are left on the diagonal.
    fn factorise(&mut self) -> Result<usize> {
        self.eliminate(0..self.candidates, self.height, &BLOCKS)
    }

    /// Eliminates what it can of `columns`, updates all columns before `end`, and returns the first
    /// column that is left.
    fn eliminate(&mut self, columns: Range<usize>, end: usize, blocks: &[usize]) -> Result<usize> {
        let Range { start: mut next, end: mut untried } = columns;
        while next < untried {
            let (stop, done) = if let Some((&block, smaller)) = blocks.split_last() {
                let stop = untried.min(next + block);
                let done = self.eliminate(next..stop, stop, smaller)?;
                self.downdate(next..done, stop..end);
                (stop, done)
            } else {
                (next + 1, next + usize::from(self.pivot(next, end)?))
            };
            // Columns without a pivot go behind the untried ones. Their rows go with them, to keep
            // the diagonal in place.
            for failed in (done..stop).rev() {
                untried -= 1;
                self.swap_rows(failed, untried);
                self.swap_columns(failed, untried);
            }
            next = done;
        }
        Ok(next)
    }

    fn swap_rows(&mut self, i: usize, other: usize) {
        if i != other {
            self.names[0].swap(i, other);
            self.values.chunks_exact_mut(self.stride).for_each(|column| column.swap(i, other));
        }
    }

    fn swap_columns(&mut self, j: usize, later: usize) {
        if j != later {
            self.names[1].swap(j, later);
            let (left, right) = self.values.split_at_mut(later * self.stride);
            left[j * self.stride..][..self.height].swap_with_slice(&mut right[..self.height]);
        }
    }

    /// Eliminates column j from those before `end`, if it has a pivot. A large diagonal entry is
    /// preferred, since the ordering was made for it.
    fn pivot(&mut self, j: usize, end: usize) -> Result<bool> {
        let (height, stride) = (self.height, self.stride);
        let column = &mut self.values[j * stride..][..height];
        let mut largest = max_abs(column[j..].as_flattened());
        if self.zero_pivot == ZeroPivot::Replace && largest < T::EPSILON {
            (column[j], largest) = (number(T::EPSILON.into()), T::EPSILON);
        }
        if !T::of(largest).is_normal() {
            return Err(singular());
        }
        let size = |i: usize| magnitude(column[i]).wide();
        let mut row = j;
        if size(j) < DIAGONAL_THRESHOLD * largest {
            row =
                (j..self.candidates).fold(j, |best, i| if size(i) > size(best) { i } else { best });
            if size(row) < THRESHOLD * largest {
                return Ok(false);
            }
        }
        self.swap_rows(j, row);
        let (column, rest) = self.values[j * stride..end * stride].split_at_mut(stride);
        let inverse = reciprocal(column[j]);
        column[j] = inverse;
        let below = &mut column[j + 1..height];
        Vectors::run(
            #[inline(always)]
            |vectors| {
                for x in below.iter_mut() {
                    *x = times(*x, inverse).map(|part| flushed(part, negligible()));
                }
                for other in rest.chunks_exact_mut(stride) {
                    let factor = other[j];
                    vectors.subtract(&mut other[j + 1..height], below, factor);
                }
            },
        );
        Ok(true)
    }

    /// Computes the rows `pivots` of U in `columns`, and subtracts their product with L below.
    fn downdate(&mut self, pivots: Range<usize>, columns: Range<usize>) {
        let (stride, depth, count) = (self.stride, pivots.len(), columns.len());
        if depth == 0 || count == 0 {
            return;
        }
        let (left, c) = self.values[..columns.end * stride].split_at_mut(columns.start * stride);
        let l = &left[pivots.start * stride..pivots.end * stride];
        // Each row of U, as its real parts and then its imaginary ones. A complex product is then
        // a real one, of twice the depth, with each column x of L followed by i x.
        let [u, turned] = &mut *self.packed;
        u.resize(N * depth * count, T::zero());
        for (j, column) in c.chunks_exact(stride).enumerate() {
            let parts = column[pivots.clone()].as_flattened().iter().enumerate();
            parts.for_each(|(k, &part)| u[k * count + j] = part);
        }
        // A small pivot can make a small entry of its row matter.
        let floor = |k: usize| negligible::<T>() / magnitude(l[k * stride + pivots.start + k]);
        Vectors::run(
            #[inline(always)]
            |vectors| {
                for k in 0..depth {
                    let (done, rest) = u.split_at_mut(N * k * count);
                    let row = &mut rest[..N * count];
                    for (earlier, x) in done.chunks_exact(N * count).enumerate() {
                        let factor = l[earlier * stride + pivots.start + k];
                        subtract_split(vectors, row, x, factor);
                    }
                    let floor = floor(k);
                    row.iter_mut().for_each(|x| *x = flushed(*x, floor));
                }
            },
        );
        for (j, column) in c.chunks_exact_mut(stride).enumerate() {
            let parts = column[pivots.clone()].as_flattened_mut().iter_mut().enumerate();
            parts.for_each(|(k, part)| *part = u[k * count + j]);
        }
        let a = if N == 1 {
            l.as_flattened()
        } else {
            turned.clear();
            for column in l.chunks_exact(stride) {
                turned.extend_from_slice(column.as_flattened());
                turned.extend(column.iter().flat_map(|x| [-x[N - 1], x[0]]));
            }
            turned
        };
        let (first, end) = (N * pivots.end, N * self.height);
        let (stride, depth) = (N * stride, N * depth);
        Downdate { a, b: u, stride, b_stride: count, first, b_first: 0, end, depth, lower: false }
            .apply(c.as_flattened_mut(), self.product);
    }
}

/// y −= x · factor, for vectors that hold their real parts and then their imaginary ones.
#[inline(always)]
fn subtract_split<T: Scalar, const N: usize>(
    vectors: Vectors,
    y: &mut [T],
    x: &[T],
    factor: [T; N],
) {
    let subtract = |y: &mut [T], x: &[T], factor: T| {
        y.iter_mut().zip(x).for_each(|(y, &x)| *y = vectors.less(*y, x, factor));
    };
    subtract(y, x, factor[0]);
    if N == 2 {
        let ((real, imaginary), (x_real, x_imaginary)) =
            (y.split_at_mut(x.len() / 2), x.split_at(x.len() / 2));
        subtract(real, x_imaginary, -factor[N - 1]);
        subtract(imaginary, x_real, factor[N - 1]);
    }
}
