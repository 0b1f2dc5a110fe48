//! Dense products and solves in double-double arithmetic.
//!
//! The loops keep the leading and the trailing parts of a column in separate arrays, so that they
//! vectorise. A multiplication and an addition take twelve operations of `f64`.

use twofloat::TwoFloat;

use super::Extended;
use crate::linalg::vectors::Vectors;
use crate::linalg::{Dense, MatMut, Operand, Scalar};
use crate::{Error, ErrorKind, Result};

/// Speed only: the entries of a column that are updated together, which fill a few vector registers.
const RUN: usize = 16;

impl Dense<Extended> {
    /// What the flow of a small equation needs.
    pub fn extended() -> Self {
        Self::of_products_and_solves(product, lu_solve)
    }
}

/// Entries of a column that are the sums of `high` and `low`, which may overlap.
#[derive(Clone, Copy, Default)]
#[repr(align(64))]
struct Run {
    high: [f64; RUN],
    low: [f64; RUN],
}

impl Run {
    /// The entries from `first` on of a column with so many `rows`, and then zeros.
    fn from_fn(first: usize, rows: usize, entry: impl Fn(usize) -> Extended) -> Self {
        let mut run = Self::default();
        (first..rows.min(first + RUN)).for_each(|i| run.set(i - first, entry(i)));
        run
    }

    #[inline(always)]
    fn get(&self, i: usize) -> Extended {
        Extended(TwoFloat::new_add(self.high[i], self.low[i]))
    }

    #[inline(always)]
    fn set(&mut self, i: usize, value: Extended) {
        (self.high[i], self.low[i]) = value.0.into();
    }

    /// Adds `factor` times `other`, whose parts must not overlap.
    #[inline(always)]
    fn add(&mut self, other: &Self, factor: Extended) {
        let (b, b_low) = factor.0.into();
        for i in 0..RUN {
            let (a, a_low, c) = (other.high[i], other.low[i], self.high[i]);
            // The product and the sum of the leading parts, each with its exact rounding error.
            let product = a * b;
            let product_low = a_low.mul_add(b, a.mul_add(b_low, a.mul_add(b, -product)));
            let sum = c + product;
            let added = sum - c;
            self.low[i] += (c - (sum - added)) + (product - added) + product_low;
            self.high[i] = sum;
        }
    }
}

struct Column(Vec<Run>);

impl Column {
    fn from_fn(rows: usize, entry: impl Fn(usize) -> Extended) -> Self {
        Self((0..rows).step_by(RUN).map(|first| Run::from_fn(first, rows, &entry)).collect())
    }

    #[inline(always)]
    fn get(&self, i: usize) -> Extended {
        self.0[i / RUN].get(i % RUN)
    }

    #[inline(always)]
    fn swap(&mut self, i: usize, j: usize) {
        let (first, second) = (self.get(i), self.get(j));
        self.0[i / RUN].set(i % RUN, second);
        self.0[j / RUN].set(j % RUN, first);
    }

    /// Adds `factor` times `runs` to the runs from `first` on.
    #[inline(always)]
    fn add(&mut self, first: usize, runs: &[Run], factor: Extended) {
        if factor.wide() != 0.0 {
            for (own, other) in self.0[first..].iter_mut().zip(runs) {
                own.add(other, factor);
            }
        }
    }
}

fn entry(operand: Operand<'_, Extended>, i: usize, j: usize) -> Extended {
    operand.stored()[if operand.is_transposed() { (j, i) } else { (i, j) }]
}

fn product(
    alpha: Extended,
    a: Operand<'_, Extended>,
    b: Operand<'_, Extended>,
    accumulate: bool,
    mut c: MatMut<'_, Extended>,
) {
    let (rows, depth) = a.shape();
    let right =
        Vec::from_iter((0..c.columns()).flat_map(|j| (0..depth).map(move |p| entry(b, p, j))));
    for first in (0..rows).step_by(RUN) {
        let left =
            Vec::from_iter((0..depth).map(|p| Run::from_fn(first, rows, |i| entry(a, i, p))));
        for (j, factors) in right.chunks_exact(depth).enumerate() {
            let sum = Vectors::run(
                #[inline(always)]
                |_| {
                    let mut sum = Run::default();
                    for (run, &factor) in left.iter().zip(factors) {
                        if factor.wide() != 0.0 {
                            sum.add(run, factor);
                        }
                    }
                    sum
                },
            );
            for (i, c) in c.column_mut(j)[first..].iter_mut().take(RUN).enumerate() {
                let term = if alpha == Extended::of(1.0) { sum.get(i) } else { alpha * sum.get(i) };
                *c = if accumulate { *c + term } else { term };
            }
        }
    }
}

/// b ← a⁻¹ b by Gaussian elimination with partial pivoting.
fn lu_solve(a: MatMut<'_, Extended>, mut b: MatMut<'_, Extended>) -> Result<()> {
    let n = a.rows();
    let sides = [a.view(), b.view()];
    let split =
        sides.iter().flat_map(|it| (0..it.columns()).map(|j| Column::from_fn(n, |i| it[(i, j)])));
    let mut columns: Vec<Column> = split.collect();
    // The reciprocal of each pivot, and the entries above it.
    let mut upper = Vec::new();
    for p in 0..n {
        let (done, rest) = columns.split_at_mut(p + 1);
        let column = &mut done[p];
        let size = |i: &usize| column.get(*i).wide().abs();
        let row = (p..n).max_by(|i, j| size(i).total_cmp(&size(j))).unwrap_or(p);
        if size(&row) == 0.0 {
            return Err(Error::new(ErrorKind::Singular, "a dense solve met a zero pivot"));
        }
        column.swap(p, row);
        let (inverse, first) = (column.get(p).reciprocal(), (p + 1) / RUN);
        let multiplier = |i| if i > p { column.get(i) * inverse } else { Extended::default() };
        let below = Vec::from_iter(
            (first..n.div_ceil(RUN)).map(|at| Run::from_fn(at * RUN, n, multiplier)),
        );
        Vectors::run(
            #[inline(always)]
            |_| {
                for other in rest {
                    if row != p {
                        other.swap(p, row);
                    }
                    other.add(first, &below, -other.get(p));
                }
            },
        );
        upper.push((inverse, Column::from_fn(p, |i| column.get(i))));
    }
    // Each step of a substitution waits for the last, so the sides take turns.
    for (p, (inverse, above)) in upper.iter().enumerate().rev() {
        Vectors::run(
            #[inline(always)]
            |_| {
                for (j, side) in columns[n..].iter_mut().enumerate() {
                    let x = side.get(p) * *inverse;
                    side.add(0, &above.0, -x);
                    b.column_mut(j)[p] = x;
                }
            },
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::Matrix;

    #[test]
    fn a_hilbert_matrix_of_condition_1e17_is_solved_to_fourteen_digits() {
        // Times the least common multiple of 1 to 25, its entries are whole numbers.
        let dense = Dense::extended();
        let a = Matrix::from_fn(13, 13, |i, j| 26_771_144_400.0 / (i + j + 1) as f64)
            .cast::<Extended>();
        let x = Matrix::from_fn(13, 2, |i, j| Extended::of((3 + i + 7 * j) as f64).reciprocal());
        let found = dense.solve(a.clone(), dense.mul(a.t(), &x)).unwrap();
        assert!(found.minus(&x).max_abs() < 1e-14);
        assert!((x[(0, 0)].0 * 3.0 - 1.0).hi().abs() < 1e-31);
    }

    #[test]
    fn a_zero_pivot_is_an_error() {
        let singular = Matrix::from_rows(&[[1.0, 2.0], [2.0, 4.0]]).cast();
        let error = Dense::extended().solve(singular, Matrix::identity(2)).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Singular);
    }
}
