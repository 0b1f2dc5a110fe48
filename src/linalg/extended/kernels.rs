//! Dense products and solves in double-double arithmetic.
//!
//! The loops keep the leading and the trailing parts of a column in separate arrays, so that they
//! vectorise. A multiplication and an addition take twelve operations of `f64`.

use std::ops::Range;

use twofloat::TwoFloat;

use super::Extended;
use crate::linalg::{Dense, MatMut, Operand, Scalar};
use crate::{Error, ErrorKind, Result};

impl Dense<Extended> {
    /// What the flow of a small equation needs.
    pub fn extended() -> Self {
        Self::of_products_and_solves(product, lu_solve)
    }
}

/// A column whose entries are the sums of `high` and `low`, which may overlap.
struct Column {
    high: Vec<f64>,
    low: Vec<f64>,
}

impl Column {
    fn from_fn(rows: usize, entry: impl Fn(usize) -> Extended) -> Self {
        let (high, low) = (0..rows).map(|i| <(f64, f64)>::from(entry(i).0)).unzip();
        Self { high, low }
    }

    fn get(&self, i: usize) -> Extended {
        Extended(TwoFloat::new_add(self.high[i], self.low[i]))
    }

    fn set(&mut self, i: usize, value: Extended) {
        (self.high[i], self.low[i]) = value.0.into();
    }

    fn swap(&mut self, i: usize, j: usize) {
        self.high.swap(i, j);
        self.low.swap(i, j);
    }

    /// Adds `factor` times the entries `rows` of `other`, whose parts must not overlap.
    fn add(&mut self, rows: Range<usize>, other: &Self, factor: Extended) {
        if factor.wide() != 0.0 {
            pulp::Arch::new().dispatch(Update { sum: self, rows, other, factor });
        }
    }
}

/// The loop of [`Column::add`], which is compiled for each instruction set.
struct Update<'a> {
    sum: &'a mut Column,
    rows: Range<usize>,
    other: &'a Column,
    factor: Extended,
}

impl pulp::WithSimd for Update<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: pulp::Simd>(self, _: S) {
        let Self { sum, rows, other, factor } = self;
        let (b, b_low) = factor.0.into();
        let (high, low) = (&mut sum.high[rows.clone()], &mut sum.low[rows.clone()]);
        let (a_high, a_low) = (&other.high[rows.clone()], &other.low[rows]);
        for ((c, c_low), (&a, &a_low)) in high.iter_mut().zip(low).zip(a_high.iter().zip(a_low)) {
            // The product and the sum of the leading parts, each with its exact rounding error.
            let product = a * b;
            let product_low = a_low.mul_add(b, a.mul_add(b_low, a.mul_add(b, -product)));
            let sum = *c + product;
            let added = sum - *c;
            *c_low += (*c - (sum - added)) + (product - added) + product_low;
            *c = sum;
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
    let left: Vec<Column> = (0..depth).map(|p| Column::from_fn(rows, |i| entry(a, i, p))).collect();
    for j in 0..c.columns() {
        let mut sum = Column::from_fn(rows, |_| Extended::default());
        left.iter().enumerate().for_each(|(p, column)| sum.add(0..rows, column, entry(b, p, j)));
        for (i, c) in c.column_mut(j).iter_mut().enumerate() {
            *c = if accumulate { *c + alpha * sum.get(i) } else { alpha * sum.get(i) };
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
    for p in 0..n {
        let (done, rest) = columns.split_at_mut(p + 1);
        let column = &mut done[p];
        let size = |i: &usize| column.get(*i).wide().abs();
        let row = (p..n).max_by(|i, j| size(i).total_cmp(&size(j))).unwrap_or(p);
        if size(&row) == 0.0 {
            return Err(Error::new(ErrorKind::Singular, "a dense solve met a zero pivot"));
        }
        column.swap(p, row);
        // The diagonal keeps the pivot's reciprocal, and the entries below it the multipliers.
        let inverse = column.get(p).reciprocal();
        (0..n).for_each(|i| {
            column.set(i, if i > p { column.get(i) * inverse } else { column.get(i) })
        });
        column.set(p, inverse);
        for other in rest {
            other.swap(p, row);
            other.add(p + 1..n, column, -other.get(p));
        }
    }
    let (factors, sides) = columns.split_at_mut(n);
    for (j, side) in sides.iter_mut().enumerate() {
        for (p, column) in factors.iter().enumerate().rev() {
            let x = side.get(p) * column.get(p);
            side.add(0..p, column, -x);
            b.column_mut(j)[p] = x;
        }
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
