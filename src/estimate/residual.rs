//! The error that the residual can cause: its integral over time bounds the error where nothing grows.

use crate::linalg::Scalar;
use crate::riccati::{Errors, Trajectory};

/// The times in each doubling of time at which a transported solution is looked at. Guards accuracy.
const TIMES_PER_OCTAVE: i32 = 8;

/// The most doublings that are looked at. Earlier times are lost in the rounding of later ones.
const MAX_OCTAVES: f64 = 60.0;

/// The errors that these [residuals](Trajectory::residuals) R cause if nothing damps them. They enter
/// as R + Rᵀ. One that passes the size of a decayed solution's factor counts squared, also against the largest norms.
pub(crate) fn residual_bound<T: Scalar>(
    solution: &Trajectory<T>,
    [whole, late]: [f64; 2],
) -> Errors {
    let squared = (late * late / solution.decay.total().value).min(late);
    let whole =
        if late > 1.0 && solution.counted_decay() > 1.0 { whole.max(squared) } else { whole };
    solution.in_shares([whole, late]).times(2.0)
}

/// The late error from a slow mode that the basis lacks. The residual bounds its share of the initial
/// factor, and the square of that share stays while the rest of the solution decays.
pub(super) fn outlasting_share<T: Scalar>(solution: &Trajectory<T>) -> Errors {
    let square = solution.residuals()[0].min(1.0).powi(2);
    solution.in_shares([0.0, square * (solution.decay.total().value - 1.0)])
}

/// The residuals from a fine grid of times. An initial value that is carried along, not
/// smoothed, passes the edge of the basis in a pulse which the samples miss.
pub(super) fn fine_residual<T: Scalar>(solution: &Trajectory<T>) -> [f64; 2] {
    let (span, count) = (solution.last().time, f64::from(TIMES_PER_OCTAVE));
    let octaves =
        (span * solution.flow.rate() / count).log2().ceil().clamp(0.0, MAX_OCTAVES) as i32;
    let time = |octave: i32, i: i32| span * 0.5f64.powi(octave) / count * f64::from(i);
    let mut times: Vec<f64> = (1..=TIMES_PER_OCTAVE).map(|i| time(octaves, i)).collect();
    for octave in (1..=octaves).rev() {
        times.extend((1..=TIMES_PER_OCTAVE).map(|i| time(octave, TIMES_PER_OCTAVE + i)));
    }
    // If these times break the solve, no digit of it can be trusted.
    let (fine, coarse) = (solution.residual_at(&times).unwrap_or([1.0; 2]), solution.residuals());
    [0, 1].map(|i| fine[i].max(coarse[i]))
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::riccati::fixture::{Fixture, diagonal};
    use crate::{Equation, Matrix, Space};

    #[test]
    fn the_bound_holds_for_a_dissipative_model_and_falls_with_the_error() {
        let rates: Vec<f64> = (1..=100).map(|i| -0.2 * f64::from(i)).collect();
        let (a, exact) = diagonal(&rates, &[1.0; 100], 1.0);
        Fixture::with(&Equation::new(&a, vec![1.0; 100]), Space::Polynomial, 1.0, |mut it| {
            for columns in [2, 6, 10, 14] {
                let now = it.solve(columns);
                let ratio =
                    residual_bound(&now, now.residuals()).whole.value / it.error(&now, &exact);
                assert!((1.0..100.0).contains(&ratio), "{ratio} at {columns} columns");
            }
        });
    }

    #[test]
    fn the_fine_grid_measures_a_pulse_that_leaves_the_basis() {
        // X = x xᵀ with the Poisson weights x of mean t. The residual on k unit vectors is xₖ₋₁ ‖x‖.
        let (n, k, horizon) = (400, 350, 1000.0);
        let a = Matrix::from_fn(n, n, |i, j| f64::from(i == j + 1) - f64::from(i == j));
        let start = Matrix::from_fn(n, 1, |i, _| f64::from(i == 0));
        let equation = Equation::new(&a, Matrix::zeros(n, 0)).initial_factor(start);
        Fixture::with(&equation, Space::Polynomial, horizon, |mut it| {
            // The weight integrates to 1, and ‖x‖² is about 1 / √(4 π k), of which half is in the basis.
            let (now, expected) =
                (it.solve(k), (16.0 * std::f64::consts::PI * k as f64).powf(-0.25));
            assert!(now.residuals()[0] < 1e-3 * expected);
            assert!((0.5..2.0).contains(&(fine_residual(&now)[0] / expected)));
        });
    }
}
