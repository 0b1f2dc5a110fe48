//! The Gauss–Seidel sweeps of one level, with each thread on its own strip of rows.

use super::block::{
    Block, LANES, NARROW, Start, Term, each_strip, less_products, multiply, strip_height,
    vectorised,
};
use super::products::{RowsBuilder, Sum, visit_row};
use crate::linalg::vectors::Vectors;
use crate::linalg::{Scalar, SparseMatrix, parallel};

/// A sweep over strips converges if twice its pivots, less the diagonal, pass the couplings to other
/// strips (Baker, Falgout, Kolev and Yang). This is the margin on those. Saves time.
const OUTER_MARGIN: f64 = 1.3;

/// Where convection outweighs diffusion, a plain sweep grows. So a pivot is at least this share of its
/// row's sum in the skew-symmetric part. Saves refusals.
const SKEW_SHARE: f64 = 0.7;

/// Some rows of a matrix, as `lower` + `pivots` + `upper` + `outer`.
struct Strip<T> {
    /// The strict triangles within the strip, and what the sweeps divide by.
    lower: SparseMatrix<T>,
    upper: SparseMatrix<T>,
    pivots: SparseMatrix<T>,
    reciprocals: Vec<T>,
    /// The couplings to other strips, and what the pivots have more than the diagonal.
    outer: SparseMatrix<T>,
}

/// A matrix M = L + D + U + O in strips, where D + L and D + U are those of the two sweeps.
pub(super) struct Smoother<T> {
    height: usize,
    strips: Vec<Strip<T>>,
}

/// A part of M.
#[derive(Clone, Copy)]
pub(super) enum Part {
    Lower,
    Pivots,
    Upper,
    Outer,
}

impl<T: Scalar> Smoother<T> {
    /// That of a `sum`, unless its diagonal has an entry that is not positive. `skew` has the size of the
    /// skew-symmetric part in each row, or is empty.
    pub fn new(sum: Sum<'_, T>, skew: &[f64]) -> Option<Self> {
        let (n, height) = (sum[0].1.rows(), strip_height(sum[0].1.rows()));
        let diagonal = |i| sum.iter().map(|(weight, it)| weight * it.get(i, i).wide()).sum::<f64>();
        let strip = |first: usize| {
            let rows = first..(first + height).min(n);
            let half = sum[0].1.nonzeros().max(sum[1].1.nonzeros()) / n * rows.len() / 2;
            let [mut lower, mut upper, mut pivots, mut outer] =
                [half, half, rows.len(), 0].map(RowsBuilder::new);
            let (mut reciprocals, mut beyond) = (Vec::new(), Vec::new());
            for i in rows.clone() {
                let mut own = 0.0;
                visit_row(sum, i, |j, value| match j as usize {
                    at if at == i => own = value,
                    at if !rows.contains(&at) => beyond.push((j, value)),
                    at if at < i => lower.push(j, T::of(value)),
                    _ => upper.push(j, T::of(value)),
                });
                let scaled = |&(j, it): &(u32, f64)| it.abs() * (own / diagonal(j as usize)).sqrt();
                let coupled = (own + OUTER_MARGIN * beyond.iter().map(scaled).sum::<f64>()) / 2.0;
                let pivot = own.max(coupled).max(skew.get(i).map_or(0.0, |it| SKEW_SHARE * it));
                if !(own > 0.0 && T::of(pivot.recip()).is_normal()) {
                    return None;
                }
                if pivot > own {
                    let at = beyond.partition_point(|it| (it.0 as usize) < i);
                    beyond.insert(at, (i as u32, own - pivot));
                }
                beyond.drain(..).for_each(|(j, value)| outer.push(j, T::of(value)));
                pivots.push(i as u32, T::of(pivot));
                reciprocals.push(T::of(pivot.recip()));
                [&mut lower, &mut upper, &mut pivots, &mut outer]
                    .into_iter()
                    .for_each(RowsBuilder::end_row);
            }
            let [lower, upper, pivots, outer] =
                [lower, upper, pivots, outer].map(|it| it.finish(n));
            Some(Strip { lower, upper, pivots, reciprocals, outer })
        };
        let strips = parallel::map((0..n).step_by(height).collect(), strip);
        Some(Self { height, strips: strips.into_iter().collect::<Option<_>>()? })
    }

    pub fn entries(&self) -> usize {
        let parts = self.strips.iter().flat_map(|it| [&it.lower, &it.upper, &it.pivots, &it.outer]);
        parts.map(SparseMatrix::nonzeros).sum()
    }

    /// x = (D + L)⁻¹ b
    pub fn forward(&self, b: &Block<T>, x: &mut Block<T>) {
        each_strip(self.height, [x], |first, [x]| {
            let Strip { lower, reciprocals, .. } = &self.strips[first / self.height];
            vectorised!(b.width, |vectors, W| {
                let (b, x) = (b.rows_from::<W>(first), x.as_chunks_mut::<W>().0);
                for (i, &reciprocal) in reciprocals.iter().enumerate() {
                    let (columns, values) = lower.row(i);
                    let sum = less_products(vectors, b[i], columns.iter().zip(values), (x, first));
                    x[i] = std::array::from_fn(|c| sum[c] * reciprocal);
                }
            })
        });
    }

    /// x = (D + U)⁻¹ b
    pub fn backward(&self, b: &Block<T>, x: &mut Block<T>) {
        each_strip(self.height, [x], |first, [x]| {
            let Strip { upper, reciprocals, .. } = &self.strips[first / self.height];
            vectorised!(b.width, |vectors, W| {
                let (b, x) = (b.rows_from::<W>(first), x.as_chunks_mut::<W>().0);
                for (i, &reciprocal) in reciprocals.iter().enumerate().rev() {
                    // The unknown that was found last comes last, so that the sum need not wait for it.
                    let (columns, values) = upper.row(i);
                    let sum =
                        less_products(vectors, b[i], columns.iter().zip(values).rev(), (x, first));
                    x[i] = std::array::from_fn(|c| sum[c] * reciprocal);
                }
            })
        });
    }

    /// y = `start` + Σ sign · part · x, over `parts` with the signs ±1.
    pub fn multiply<const N: usize>(
        &self,
        parts: [(i8, Part); N],
        x: &Block<T>,
        start: Start<'_, T>,
        y: &mut Block<T>,
    ) {
        let terms = |first: usize| {
            let strip = &self.strips[first / self.height];
            parts.map(|(sign, part)| {
                let matrix = match part {
                    Part::Lower => &strip.lower,
                    Part::Pivots => &strip.pivots,
                    Part::Upper => &strip.upper,
                    Part::Outer => &strip.outer,
                };
                Term { matrix, first: 0, subtracted: sign < 0 }
            })
        };
        multiply((self.height, terms), x, start, y);
    }
}
