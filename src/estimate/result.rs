//! The errors that arise when a projected solution is turned into the user's result.

use crate::Result;
use crate::linalg::dense::weighted_by_roots;
use crate::linalg::rows::noise;
use crate::linalg::{Matrix, Scalar};
use crate::riccati::{Errors, Norms, Sample, Trajectory};
use crate::subspace::Basis;

/// The eigenvalues behind the factor of a result are good to so many ε of the largest. Guards accuracy.
const FACTOR_ROUNDING: f64 = 2.0;

/// Projecting again shows only a part of the error in the constraints, and that error enters the solution from
/// both sides. Guards accuracy.
const CONSTRAINT_MARGIN: f64 = 8.0;

/// Negative eigenvalues that move the result by less than this share of the tolerance are not looked at.
/// Saves time.
const NEGATIVE_SHARE: f64 = 0.02;

/// The rounding of the factor in which a result is given.
pub(super) fn factor_rounding<T: Scalar>(solution: &Trajectory<T>) -> Errors {
    solution.equilibrated_extents().times(FACTOR_ROUNDING * T::EPSILON)
}

/// The errors from a `basis` that meets the constraints of a singular E only to rounding. A force of constraint
/// has no weight in the inner product, and may be what is left of far larger ones in the columns. So the first and
/// the last result are projected again, and the change is measured in the user's states.
pub(crate) fn constraint_error<T: Scalar>(
    basis: &Basis<'_, T>,
    solution: &Trajectory<T>,
) -> Result<Errors> {
    let (pencil, reduced, k) = (basis.pencil, &solution.reduced, solution.columns());
    if !pencil.properties().singular_mass || k == 0 {
        return Ok(Errors::default());
    }
    let change = |coefficients: Matrix<T>| {
        let coefficients = pencil.rows().agree_on(Ok(coefficients))?;
        let block = reduced.dense.tall_mul(basis.vectors().column_range(0..k), &coefficients);
        let mut projected = block.clone();
        pencil.constrain(projected.view_mut())?;
        pencil.rows().norm(pencil.lift(projected.minus(&block))?.as_slice())
    };
    // Wᵀ u for a random unit vector u in the range of W.
    let random = noise(k, 1, 25);
    let probe = reduced.gram.weigh(&random).scaled(T::of(
        reduced.gram.scale / reduced.gram.column_norms(&random)[0].max(f64::MIN_POSITIVE),
    ));
    // A basis of all the finite modes would leave no residual, so what it leaves comes from the constraints too.
    let has_strayed = basis.is_complete() && solution.residual() > solution.floor();
    let share = if has_strayed { solution.residual().min(1.0) } else { 0.0 };
    let mut errors = Errors::proportional(solution.scale.times(share));
    for Sample { time, y, gain } in [&solution.samples[1], solution.last()] {
        let norms =
            Norms { value: change(reduced.dense.mul(y, &probe))?, gain: change(gain.clone())? };
        errors = errors.max(solution.decay.at(*time, norms.times(CONSTRAINT_MARGIN)));
    }
    Ok(errors)
}

/// The error from the negative eigenvalues of Y, which a factor leaves out. Where the lifted columns are
/// nearly parallel, Y can be far from semidefinite although the matrix that it stands for is accurate.
pub(super) fn negative_part<T: Scalar>(solution: &Trajectory<T>, tolerance: f64) -> Result<Errors> {
    let (reduced, mut errors) = (&solution.reduced, Errors::default());
    let lengths = reduced.gram.column_lengths();
    for Sample { time, y, .. } in
        solution.samples[1..].iter().filter(|_| reduced.gram.matrix.is_some())
    {
        let unit =
            solution.decay.at(*time, Norms { value: reduced.gram.scale, gain: 0.0 }).late.value;
        let mut shifted = reduced.gram.equilibrated(y);
        shifted.add_diagonal(T::of(NEGATIVE_SHARE * tolerance * solution.scale.value / unit));
        if reduced.dense.cholesky(shifted).is_ok() {
            continue;
        }
        let (mut values, vectors) =
            reduced.dense.symmetric_eigen(&reduced.gram.equilibrated(y).scaled(-T::one()))?;
        values.retain(|&value| value > 0.0);
        let factor = weighted_by_roots(&vectors, &values);
        let factor =
            Matrix::from_fn(y.rows(), values.len(), |i, j| factor[(i, j)] / T::of(lengths[i]));
        let value = reduced.gram.tall_norm(&factor)?.powi(2);
        errors = errors.max(solution.decay.at(*time, Norms { value, gain: 0.0 }));
    }
    Ok(errors)
}
