//! The error of a feedforward, relative to its largest norm at the output times.

use crate::Result;
use crate::linalg::Scalar;
use crate::riccati::{Adjoint, Norms, Trajectory};

/// The feedforward of `solution` at the output times, or nothing if it has no reference.
pub(super) fn outputs<T: Scalar>(solution: &Trajectory<T>) -> Result<&[Adjoint<T>]> {
    solution.feedforward.as_ref().map_or(Ok(&[]), |it| it.outputs(&solution.reduced))
}

/// An `error` of the feedforward of `solution`, as a share of it.
pub(super) fn relative<T: Scalar>(solution: &Trajectory<T>, error: f64) -> Result<f64> {
    let Some(feedforward) = &solution.feedforward else { return Ok(0.0) };
    let [error, scale] =
        [error, feedforward.largest(&solution.reduced)?].map(|value| Norms { value, gain: 0.0 });
    Ok(error.relative_to(scale).value)
}

/// The largest distance of the feedforward of `solution` from `another`.
pub(super) fn distance<T: Scalar>(solution: &Trajectory<T>, another: &[Adjoint<T>]) -> Result<f64> {
    let gaps =
        outputs(solution)?.iter().zip(another).map(|(a, b)| a.preview.minus(&b.preview).norm());
    relative(solution, gaps.fold(0.0, f64::max))
}

/// The most that an error of this `share` in the adjoint state w can do to the feedforward.
pub(super) fn through_adjoint<T: Scalar>(solution: &Trajectory<T>, share: f64) -> Result<f64> {
    let lengths = outputs(solution)?.iter().map(|it| solution.reduced.gram.column_norms(&it.w)[0]);
    relative(solution, share * solution.gain_sensitivity * lengths.fold(0.0, f64::max))
}
