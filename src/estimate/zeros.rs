//! The error from modes that strong feedback makes unstable outside the basis.
//!
//! Feedback that is faster than the model moves the closed loop's modes to the zeros of its transfer
//! function, and so does that of a feedthrough which outweighs R. The solution must mirror those that are
//! unstable. A basis that lacks such a zero gives a solution with a tiny residual that cancels it instead. Only
//! the whole closed loop shows that.

use std::cell::OnceCell;

use num_complex::Complex;

use super::{ModeSearch, UnstableModes};
use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::riccati::{ExplicitEquation, Projection, Trajectory};
use crate::subspace::SearchSpace;

/// An eigenvalue is good to so many ε of its matrix. Guards accuracy: the campaign's seed 3035936.
const EIGENVALUE_ROUNDING: f64 = 2.0;

/// Whether the projected feedback at the end of `now` is faster than every mode of the model.
pub(crate) fn has_fast_feedback<T: Scalar>(
    space: &SearchSpace<'_, '_, T>,
    now: &Trajectory<T>,
) -> Result<bool> {
    let (pencil, k) = (space.basis.pencil, now.columns());
    let feedback = space.basis.projected().resized(k, k).minus(&now.closed_loop());
    pencil.rows().all(feedback.norm() > pencil.properties().fastest_rate)
}

/// The growing modes of the whole closed loop at the end of `now`, which its projection on `space`
/// does not have. There is no search unless the feedback is of such a kind.
pub(super) fn unstable_zeros<T: Scalar>(
    search: &ModeSearch<'_, '_, T>,
    equation: &ExplicitEquation<'_, T>,
    space: &SearchSpace<'_, '_, T>,
    now: &Trajectory<T>,
) -> Result<UnstableModes> {
    let (pencil, k, b) = (equation.pencil, now.columns(), &now.reduced.equation.b);
    let (dense, rows) = (pencil.dense(), pencil.rows());
    let finds_zeros = has_fast_feedback(space, now)? || equation.cross_term_dominates()?;
    if !(finds_zeros && equation.has_inputs()) {
        return Ok(UnstableModes::default());
    }
    let in_states = |coefficients: Matrix<T>| -> Result<Matrix<T>> {
        let vectors = space.basis.vectors().column_range(0..k);
        Ok(dense.tall_mul(vectors, &rows.agree_on(Ok(coefficients))?))
    };
    // The feedback's range, with the cross term's part of it, starts every mode that the feedback moves.
    let range = in_states(now.last().gain.unit_sized().0)?;
    let gain = in_states(dense.mul(&now.last().y, b))?;
    // Products alone cannot find a slow mode beside such feedback.
    let with_solves = space.properties().covers_time_scales || pencil.properties().exact_solves;
    let blur = OnceCell::new();
    let modes = search.explore(with_solves, range, |basis, columns| {
        let mut wider = Projection::new(equation, basis, &gain)?.reduced(basis, columns)?.equation;
        dense.add_mul(&mut wider.a, -1.0, &wider.z, wider.b.t());
        // A mode that rounding cannot tell from a steady one may grow as fast as that rounding.
        let blur = *blur.get_or_init(|| EIGENVALUE_ROUNDING * T::EPSILON * wider.a.norm());
        let worst = |it: Complex<f64>| if it.re.abs() <= blur { blur.into() } else { it };
        rows.agree_on_values(
            dense.eigenvalues(&wider.a).map(|it| it.into_iter().map(worst).collect()),
        )
    })?;
    let modes = modes.settled();
    Ok(match modes.rate() > 0.0 {
        true => modes.apart_from(rows.agree_on_values(dense.eigenvalues(&now.closed_loop()))?),
        false => modes,
    })
}
