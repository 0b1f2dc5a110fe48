//! The QR decomposition of a matrix whose rows may be spread over ranks.

use super::matrix::max_abs;
use super::{Dense, Matrix, Rows, Scalar};
use crate::Result;

impl Rows<'_> {
    /// This rank's rows of Q, and R, where Q R is `tall` over all rows. Its columns may depend on each other.
    pub fn qr<T: Scalar>(&self, dense: &Dense<T>, tall: Matrix<T>) -> Result<[Matrix<T>; 2]> {
        let [own, triangle] = largest_rows_first(dense, tall);
        if !self.is_distributed() {
            return Ok([own, triangle]);
        }
        let mut heights = vec![0.0; self.ranks()];
        heights[self.rank()] = triangle.rows() as f64;
        self.sum(&mut heights)?;
        let [first, all] =
            [&heights[..self.rank()], &heights].map(|it| it.iter().sum::<f64>() as usize);
        let mut stacked = Matrix::zeros(all, triangle.columns());
        stacked.set_block(first, 0, triangle.cast().view());
        self.sum(stacked.as_mut_slice())?;
        let [q, r] = largest_rows_first(dense, stacked.cast());
        let (q, r) = (self.agree_on(Ok(q))?, self.agree_on(Ok(r))?);
        let part = q.view().row_range(first..first + triangle.rows()).to_matrix();
        Ok([dense.tall_mul(own.view(), &part), r])
    }
}

/// Q and R of `tall`. A reflection rounds its pivot's row by as much as the whole column, so the largest rows are the
/// pivots. States in small units then keep their digits.
fn largest_rows_first<T: Scalar>(dense: &Dense<T>, mut tall: Matrix<T>) -> [Matrix<T>; 2] {
    let mut sizes = vec![0f64; tall.rows()];
    for column in (0..tall.columns()).map(|j| tall.column(j)) {
        let largest = max_abs(column);
        sizes
            .iter_mut()
            .zip(column)
            .for_each(|(size, x)| *size = size.max(x.wide().abs() / largest));
    }
    let mut order = Vec::from_iter(0..tall.rows());
    order.sort_by(|&a, &b| sizes[b].total_cmp(&sizes[a]));
    for j in 0..tall.columns() {
        let sorted = Vec::from_iter(order.iter().map(|&i| tall[(i, j)]));
        tall.column_mut(j).copy_from_slice(&sorted);
    }
    let (mut q, r) = dense.qr(&tall);
    for j in 0..q.columns() {
        let sorted = q.column(j).to_vec();
        order.iter().zip(sorted).for_each(|(&i, x)| q[(i, j)] = x);
    }
    [q, r]
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::backends::DefaultBackend;
    use crate::linalg::rows::noise;

    #[test]
    fn small_rows_keep_their_digits_among_dependent_columns() {
        let (dense, entries) = (Dense::of::<DefaultBackend>(), noise::<f64>(30, 4, 1));
        let unit = |i: usize| if i < 10 { 1e-12 } else { 1.0 };
        let tall = Matrix::from_fn(30, 8, |i, j| unit(i) * entries[(i, j % 4)]);
        let [q, r] = Rows::new(None).qr(&dense, tall.clone()).unwrap();
        let gap = dense.mul(&q, &r).minus(&tall);
        assert!(Matrix::from_fn(30, 8, |i, j| gap[(i, j)] / unit(i)).max_abs() < 1e-13);
        assert!(dense.mul(q.t(), &q).minus(&Matrix::identity(8)).max_abs() < 1e-14);
    }
}
