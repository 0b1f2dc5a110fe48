//! The multifrontal Cholesky factorisation.

use std::borrow::Cow;
use std::ops::Range;

use super::analysis::{Analysis, Fronts, Worker, check_memory};
use super::dense::{Downdate, Product, TILE, flushed, negligible, stride};
use super::factor::{Factor, PANEL, Sum, Triangle, push_panels, singular, stored_entries};
use crate::linalg::vectors::{Vectors, aligned_zeros};
use crate::linalg::{Scalar, power_of_two};
use crate::{ErrorKind, Result};

/// Memory only: the front at work and the waiting updates take about this many largest fronts.
const LIVE_FRONTS: f64 = 2.0;

/// The factor of a real symmetric sum; `None` if that is not positive definite.
pub(super) fn factorise<'a, T: Scalar>(
    analysis: &'a Analysis,
    sum: &Sum<'_, T>,
    product: Product<T>,
) -> Result<Option<Factor<'a, T, 1>>> {
    let n = analysis.order.len();
    // These bring the diagonal between 1 and 4.
    let scale = |i| {
        let diagonal: f64 =
            sum.iter().map(|(weight, term)| weight.re * term.get(i, i).wide()).sum();
        (diagonal > 0.0).then(|| T::of(power_of_two::<T>(diagonal.sqrt()).recip()))
    };
    let Some(scales) = (0..n).map(scale).collect::<Option<Vec<T>>>() else { return Ok(None) };
    let entries = analysis.parts.iter().map(stored_entries).sum::<usize>() as f64;
    check_memory((entries + LIVE_FRONTS * analysis.tallest().powi(2)) * size_of::<T>() as f64)?;
    let worker = |part: &'a Fronts| Cholesky {
        analysis,
        sum,
        scales: &scales,
        product,
        local: vec![0; n],
        places: Vec::new(),
        buffer: Vec::new(),
        lower: Triangle {
            fronts: Cow::Borrowed(part),
            values: Vec::with_capacity(stored_entries(part)),
        },
    };
    match analysis.eliminate(worker) {
        Ok(lower) => Ok(Some(Factor::symmetric(&analysis.position, scales, lower))),
        Err(error) if error.kind() == ErrorKind::Singular => Ok(None),
        Err(error) => Err(error),
    }
}

/// The lower triangle of a front's Schur complement, column by column.
struct Update<'a, T> {
    rows: &'a [u32],
    values: Vec<T>,
}

struct Cholesky<'a, 's, T: Scalar> {
    analysis: &'a Analysis,
    sum: &'s Sum<'s, T>,
    scales: &'s [T],
    product: Product<T>,
    /// The place of each of its rows in the current front.
    local: Vec<u32>,
    places: Vec<u32>,
    buffer: Vec<T>,
    lower: Triangle<'a, T, 1>,
}

impl<'a, T: Scalar> Worker<'a> for Cholesky<'a, '_, T> {
    type Update = Update<'a, T>;
    type Output = Triangle<'a, T, 1>;

    fn eliminate(
        &mut self,
        width: usize,
        rows: &'a [u32],
        children: &[Self::Update],
    ) -> Result<Self::Update> {
        let (height, stride) = (rows.len(), stride(rows.len()));
        let values = aligned_zeros(&mut self.buffer, stride * height);
        rows.iter().zip(0..).for_each(|(&row, at)| self.local[row as usize] = at);
        for (&pivot, column) in rows[..width].iter().zip(values.chunks_exact_mut(stride)) {
            let state = self.analysis.order[pivot as usize] as usize;
            for (weight, term) in self.sum {
                let weight = weight.re * self.scales[state].wide();
                let (states, entries) = term.row(state);
                for (&other, entry) in states.iter().zip(entries) {
                    let row = self.analysis.position[other as usize];
                    if row >= pivot {
                        let scaled = weight * entry.wide() * self.scales[other as usize].wide();
                        column[self.local[row as usize] as usize] += T::of(scaled);
                    }
                }
            }
        }
        for child in children {
            self.places.clear();
            self.places.extend(child.rows.iter().map(|&row| self.local[row as usize]));
            let mut rest = &child.values[..];
            for (j, &place) in self.places.iter().enumerate() {
                let column = &mut values[place as usize * stride..][..height];
                let (added, later) = rest.split_at(self.places.len() - j);
                self.places[j..].iter().zip(added).for_each(|(&i, &x)| column[i as usize] += x);
                rest = later;
            }
        }
        let mut front = Front { values, height, stride, product: self.product };
        front.factorise(0..width)?;
        front.downdate(0..width, height);
        push_panels(&mut self.lower.values, width, height, |i, j| [front.values[i + j * stride]]);
        let border = height - width;
        let mut values = Vec::with_capacity(border * (border + 1) / 2);
        (width..height)
            .for_each(|j| values.extend_from_slice(&front.values[j * stride..][j..height]));
        Ok(Update { rows: &rows[width..], values })
    }

    fn finish(self) -> Self::Output {
        self.lower
    }
}

/// Only the lower triangle means anything.
struct Front<'a, T> {
    values: &'a mut [T],
    height: usize,
    stride: usize,
    product: Product<T>,
}

impl<T: Scalar> Front<'_, T> {
    /// Turns these columns into those of L, with the reciprocals on the diagonal.
    fn factorise(&mut self, columns: Range<usize>) -> Result<()> {
        if columns.len() > PANEL {
            let middle = columns.start + (columns.len() / 2).next_multiple_of(PANEL);
            self.factorise(columns.start..middle)?;
            self.downdate(columns.start..middle, columns.end);
            return self.factorise(middle..columns.end);
        }
        let (height, stride) = (self.height, self.stride);
        Vectors::run(
            #[inline(always)]
            |vectors| {
                for j in columns.clone() {
                    let (done, rest) = self.values.split_at_mut(j * stride);
                    // Whole vectors reach into the padding, and leave no remainder to loop over.
                    let column =
                        rest[j..j + (height - j).next_multiple_of(TILE)].as_chunks_mut::<TILE>().0;
                    for k in columns.start..j {
                        let earlier = &done[k * stride + j..];
                        for (y, x) in column.iter_mut().zip(earlier.as_chunks::<TILE>().0) {
                            *y = std::array::from_fn(|i| vectors.less(y[i], x[i], earlier[0]));
                        }
                    }
                    let pivot = column[0][0];
                    if !(pivot.is_finite() && pivot.wide() > T::EPSILON) {
                        return Err(singular());
                    }
                    let inverse = pivot.sqrt().recip();
                    for y in column.iter_mut() {
                        *y = std::array::from_fn(|i| flushed(y[i] * inverse, negligible()));
                    }
                    column[0][0] = inverse;
                }
                Ok(())
            },
        )
    }

    /// Subtracts the share of the finished columns `done` from the following ones, up to `end`.
    fn downdate(&mut self, done: Range<usize>, end: usize) {
        let stride = self.stride;
        let (a, c) =
            self.values[done.start * stride..end * stride].split_at_mut(done.len() * stride);
        let (first, depth) = (done.end, done.len());
        let (b_stride, b_first, end) = (stride, first, self.height);
        Downdate { a, b: a, stride, b_stride, first, b_first, end, depth, lower: true }
            .apply(c, self.product);
    }
}
