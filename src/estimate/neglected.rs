//! The error from what a pencil leaves out of the model.

use crate::linalg::Scalar;
use crate::pencil::Neglected;
use crate::riccati::{Errors, Trajectory};

/// The errors of `solution`, whose first output after its start is at `first_time`.
///
/// States that settle at once truly take a short time, in which the rest of the equation moves at
/// its fastest rate, feedback included.
pub(crate) fn neglected_error<T: Scalar>(
    solution: &Trajectory<T>,
    Neglected { share, time }: Neglected,
    first_time: f64,
) -> Errors {
    if share == 0.0 {
        return Errors::default();
    }
    let equation = &solution.reduced.equation;
    let feedback = solution.reduced.dense.mul(equation.z.t(), &equation.b).norm().powi(2);
    let rate = solution.flow.rate() + feedback + first_time.recip();
    solution.in_shares([share + time * rate; 2])
}
