//! A finished step at its output times.

use super::step::Step;
use crate::Result;
use crate::estimate::{DataErrors, Rounding, constraint_error, neglected_error};
use crate::linalg::{Matrix, Scalar, parallel};
use crate::riccati::{Errors, Norms, Target, Trajectory, gains_at};

/// The share of the gain's error that its values between the samples may add. Guards accuracy.
const OUTPUT_SHARE: f64 = 0.1;

/// The same on all ranks, up to the rounding of the gains.
pub(super) struct Outputs<T> {
    pub gains: Vec<Matrix<T>>,
    /// The largest norms at the output times.
    pub scale: Norms,
    pub rounding: Errors,
}

/// The outputs of a step to `end`, whose `errors` apart from rounding are known. The gains and the
/// rounding each take further solves, which can run side by side.
pub(super) fn outputs<T: Scalar>(
    Step { problem, space, search, control }: &Step<'_, '_, '_, T>,
    solution: &Trajectory<T>,
    errors: Errors,
    target: Target,
    end: f64,
) -> Result<Outputs<T>> {
    let (pencil, (_, times)) = (space.basis.pencil, control.outputs_until(end));
    let (rows, self_adjoint) = (pencil.rows(), pencil.properties().self_adjoint);
    let allowed = errors.late.gain.min(target.tolerance * solution.scale.gain);
    let gains = || gains_at(solution, &times, OUTPUT_SHARE * allowed / solution.decay.total().gain);
    let errors = DataErrors::of(pencil, &problem.projection, space.properties().complete);
    let estimate = Rounding { solution, errors, target };
    let between_samples = times.len() > solution.samples.len();
    let stable = self_adjoint && search.modes(space.properties())?.rate() == 0.0;
    let bound = estimate.by_formula().filter(|_| stable).or_else(|| estimate.by_dissipation());
    let (gains, mut rounding) = match bound {
        Some(rounding) => (gains(), rounding),
        None if between_samples => parallel::join(gains, || estimate.by_disturbance()),
        // With few outputs all the work is in the second solve, which then has every thread.
        None => (gains(), estimate.by_disturbance()),
    };
    let (gains, scale) = rows.settle(gains)?;
    if between_samples && !self_adjoint && bound.is_none() {
        rounding = rounding.max(estimate.of_gains(&times, &gains));
    }
    let first_time = solution.samples[1].time;
    rounding = rounding.max(neglected_error(solution, pencil.properties().neglected, first_time));
    rounding = rounding.max(constraint_error(&space.basis, solution)?);
    let blurred =
        rows.settle(problem.projection.weight_errors(&solution.reduced, solution.scale))?;
    rounding = rounding.max(Errors::proportional(blurred));
    rounding = rounding.max(estimate.of_feedforward(problem.projection.relative_weight_errors()));
    let [value, gain] = rows.agree([scale.value, scale.gain])?;
    Ok(Outputs { gains, scale: Norms { value, gain }, rounding: rounding.agreed(rows)? })
}
