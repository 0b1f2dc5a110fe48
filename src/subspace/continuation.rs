//! The right-hand side of the solve at a complex pole.
//!
//! In exact arithmetic the residual R = F V − V H has the rank of one block, and any continuation V t adds
//! the same directions (s − F)⁻¹ R. But beside a mode that the basis holds, the solve with V t is nearly all
//! that mode. Orthogonalisation then magnifies the rounding, R gains directions that no later block reaches,
//! and the error stalls. The residual itself has no part along such a mode, so it serves in place of V t.

use num_complex::Complex;

use super::Basis;
use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::{Matrix, Scalar};

/// The `width` coefficients w with the largest R w beside (`rate` − H) w. The latter is the size of the
/// terms that cancel in R w, so on a stiff model w spares the fast modes, whose rounding is large.
fn coefficients<T: Scalar>(basis: &Basis<'_, T>, rate: f64, width: usize) -> Result<Matrix<T>> {
    let (dense, residual) = (basis.pencil.dense(), basis.residual_sketch());
    let mut shifted = basis.projected().clone().scaled(T::of(-rate.recip()));
    shifted.add_diagonal(T::one());
    let (reach, _) =
        dense.solve(shifted.transpose(), residual.unit_sized().0.transpose())?.unit_sized();
    let (_, directions) = dense.symmetric_eigen(&dense.mul(reach.t(), &reach))?;
    let leading = dense.qr(&dense.mul(&reach, directions.column_range(0..width))).0;
    Ok(dense.qr(&dense.solve(shifted, leading)?).0)
}

/// A block of `width` columns that spans the residual, for a pole of the size `rate`. `None` if the
/// sketch of the residual cannot tell that many directions.
pub(super) fn residual_block<T: Scalar>(
    basis: &Basis<'_, T>,
    rate: f64,
    width: usize,
) -> Result<Option<Matrix<T>>> {
    if width > super::sketch::HEIGHT / 2 {
        return Ok(None);
    }
    residual_times(basis, coefficients(basis, rate, width))
}

/// The residual that the basis leaves in the solve with its first column at `pole`, or the larger of its two parts.
/// This includes any direction that rounding has added to R.
pub(super) fn residual_of_start<T: Scalar>(
    basis: &Basis<'_, T>,
    pole: Complex<f64>,
) -> Result<Option<Matrix<T>>> {
    let larger_part = |x: Matrix<T>| {
        let parts = basis.pencil.dense().mul(&basis.residual_sketch(), &x);
        let last = x.columns() - 1;
        let at = if norm(parts.column(last)) > norm(parts.column(0)) { last } else { 0 };
        x.column_range(at..at + 1).to_matrix().unit_sized().0
    };
    residual_times(basis, basis.resolved_start(pole).map(larger_part))
}

/// R w, if the coefficients w were `found`.
fn residual_times<T: Scalar>(
    basis: &Basis<'_, T>,
    found: Result<Matrix<T>>,
) -> Result<Option<Matrix<T>>> {
    let (pencil, vectors) = (basis.pencil, basis.vectors().view());
    let w = pencil.rows().agree_on(Ok(found.ok().filter(Matrix::is_finite).unwrap_or_default()))?;
    if w.columns() == 0 {
        return Ok(None);
    }
    let dense = pencil.dense();
    let mut block = pencil.apply(dense.tall_mul(vectors, &w).view())?;
    block.add_scaled(-T::one(), &dense.tall_mul(vectors, &dense.mul(basis.projected(), &w)));
    Ok(Some(block))
}
