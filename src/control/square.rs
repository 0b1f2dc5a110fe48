//! Completing the square in a cost with a feedthrough.

use super::factor::Factor;
use super::weights::inverse_factor;
use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar};

/// The factors that complete the square in |y + D u|² + uᵀ R u.
pub(super) struct Square<T> {
    /// U with U Uᵀ = (R + Dᵀ D)⁻¹
    pub root: Matrix<T>,
    /// D U
    pub reached: Matrix<T>,
    /// F with F Fᵀ = I − D U Uᵀ Dᵀ
    pub unreached: Matrix<T>,
    /// How many times a relative error of D grows in these.
    pub condition: f64,
}

impl<T: Scalar> Square<T> {
    /// From the QR factorisation of [[D, I], [√R, 0]]. Forming R + Dᵀ D would lose an R that is small
    /// beside Dᵀ D, and F would cancel. `names` are those of R and of that sum.
    pub fn new(
        dense: &Dense<T>,
        d: &Matrix<T>,
        r: &Matrix<T>,
        names: [&'static str; 2],
        meaning: &str,
    ) -> Result<Self> {
        let (outputs, inputs, half) = (d.rows(), d.columns(), Factor::exact(dense, names[0], r));
        if !half.as_ref().is_ok_and(|half| half.columns() == inputs) {
            let mut total = r.clone();
            dense.add_mul(&mut total, 1.0, d.t(), d);
            inverse_factor(dense, names[1], total, meaning)?;
        }
        let mut stacked = d.resized(outputs + inputs, inputs + outputs);
        stacked.set_block(0, inputs, Matrix::identity(outputs).view());
        stacked.set_block(outputs, 0, half?.transpose().view());
        // With its largest rows and columns first, the factorisation keeps the digits of the small ones.
        let left = stacked.column_range(0..inputs).to_matrix();
        let [rows, columns] = [left.transpose(), left].map(|it| {
            let (sizes, mut order) = (it.view().column_maxima(), Vec::from_iter(0..it.columns()));
            order.sort_by(|&i, &j| sizes[j].total_cmp(&sizes[i]));
            order
        });
        let entry = |i: usize, j: usize| stacked[(rows[i], columns.get(j).copied().unwrap_or(j))];
        let mut lower = dense.qr(&Matrix::from_fn(rows.len(), rows.len(), entry)).1.transpose();
        // With a positive diagonal the factor is unique, so ranks with different kernels agree on it.
        (0..inputs).for_each(|j| lower.scale_column(j, lower[(j, j)].signum()));
        let (first, rest) = (0..inputs, inputs..inputs + outputs);
        let top = lower.block(first.clone(), first.clone()).to_matrix();
        let order = Matrix::from_fn(inputs, inputs, |i, j| T::of(f64::from(columns[i] == j)));
        let root = dense.lower_solve(&top, order)?.transpose();
        Ok(Self {
            condition: condition(dense, d, &root),
            root,
            reached: lower.block(rest.clone(), first).to_matrix(),
            unreached: lower.block(rest.clone(), rest).to_matrix(),
        })
    }
}

/// How many times a relative error of D grows in D U, where `root` is U.
pub(super) fn condition<T: Scalar>(dense: &Dense<T>, d: &Matrix<T>, root: &Matrix<T>) -> f64 {
    dense.mul(&d.magnitudes(), &root.magnitudes()).norm()
}
