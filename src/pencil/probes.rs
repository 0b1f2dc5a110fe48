//! Norms and rates of any pencil, in its own inner product.

use super::Pencil;
use crate::Result;
use crate::linalg::matrix::dot;
use crate::linalg::{Matrix, Scalar};

/// The steps of the power iteration, and the factor for what they leave. Saves time.
const POWER_ITERATION: (usize, f64) = (10, 1.5);

/// The trace of xᵀ M y.
pub(super) fn inner<T: Scalar>(
    pencil: &dyn Pencil<T>,
    x: &Matrix<T>,
    y: &Matrix<T>,
) -> Result<f64> {
    let weighted = pencil.weigh(y.view())?;
    pencil.rows().total(dot(x.as_slice(), weighted.as_ref().unwrap_or(y).as_slice()))
}

/// The root of the trace of xᵀ M x.
pub(super) fn norm<T: Scalar>(pencil: &dyn Pencil<T>, x: &Matrix<T>) -> Result<f64> {
    let size = pencil.rows().norm(x.as_slice())?.max(T::min_positive_value().wide());
    let unit = x.clone().scaled(T::of(size.recip()));
    Ok(inner(pencil, &unit, &unit)?.max(0.0).sqrt() * size)
}

/// √(bᵀ M⁻¹ b) for each column b.
pub(super) fn dual_norms<T: Scalar>(pencil: &dyn Pencil<T>, b: &Matrix<T>) -> Result<Vec<f64>> {
    let mut x = b.clone();
    pencil.unweigh(x.view_mut())?;
    (0..x.columns()).map(|j| norm(pencil, &x.column_range(j..j + 1).to_matrix())).collect()
}

/// About the largest eigenvalue of F in size, by power iteration from `x`.
pub(super) fn fastest_rate<T: Scalar>(pencil: &dyn Pencil<T>, mut x: Matrix<T>) -> Result<f64> {
    pencil.constrain(x.view_mut())?;
    let mut lengths = [0.0, norm(pencil, &x)?];
    for _ in 0..POWER_ITERATION.0 {
        if lengths[1] > 0.0 {
            x = pencil.apply(x.scaled(T::of(lengths[1].recip())).view())?;
            lengths = [lengths[1], norm(pencil, &x)?];
        }
    }
    // An oscillation in unequal units grows and shrinks in turn.
    Ok(POWER_ITERATION.1 * lengths[0].sqrt() * lengths[1].sqrt())
}
