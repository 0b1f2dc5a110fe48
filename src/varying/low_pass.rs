//! A filter for the slow modes of a small closed loop.

use crate::linalg::{Dense, Matrix, Scalar};

/// `rate` (`rate` − H)⁻¹ `probe`, which keeps the modes of the `closed` loop H that are slower than `rate`.
pub(super) fn low_pass<T: Scalar>(
    dense: &Dense<T>,
    closed: &Matrix<T>,
    rate: f64,
    probe: &Matrix<T>,
) -> Matrix<T> {
    let mut shifted = closed.clone().scaled(T::of(-rate.recip()));
    shifted.add_diagonal(T::one());
    dense
        .solve(shifted, probe.clone())
        .ok()
        .filter(Matrix::is_finite)
        .unwrap_or_else(|| probe.clone())
}
