//! What a solve achieved, and what it cost.

use num_complex::Complex;

use crate::monitor::{Progress, Shortfall, Timings};
use crate::solves::LinearSolver;
use crate::subspace::Space;

/// The account of a solve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The tolerance that was asked for.
    pub tolerance: f64,
    /// Why the tolerance was missed, if it was.
    pub shortfall: Option<Shortfall>,
    /// The largest of `value_error`, `gain_error` and `feedforward_error`.
    pub error_estimate: f64,
    /// The estimated error of X or P over the output times, in the spectral norm. At each time it is
    /// relative to the largest norm from then on, in the direction in which the equation runs. If that
    /// misses the tolerance, it is relative to the largest norm of all.
    pub value_error: f64,
    /// The same for the gain.
    pub gain_error: f64,
    /// With a reference to track, that of the feedforward, relative to its largest norm at the output times.
    pub feedforward_error: Option<f64>,
    /// For an infinite horizon, the Frobenius norm of the algebraic equation's residual over that of its
    /// constant term. It is estimated to within tens of percent.
    pub residual: Option<f64>,
    /// For an infinite horizon, the eigenvalue of the closed loop with the largest real part.
    pub slowest_mode: Option<Complex<f64>>,
    /// A warning on a converged result: the solution decays so far that it meets the tolerance only
    /// relative to its largest norms. This is the estimated relative error of the last times solved
    /// for, which for a regulator are those near t = 0.
    pub late_error: Option<f64>,
    /// A warning: the search for unstable modes could not check the whole model, so the error estimate does not
    /// cover one that the data hardly touch. It can come on a large model with many resonances, without shifted
    /// solves, or under weights that swing very often. If the model is known to be stable, it does not matter.
    pub incomplete_mode_search: bool,
    /// A warning: the name of a weight that is semidefinite only to six digits, as a printed one is. The
    /// result is that for the nearest semidefinite weight.
    pub rounded_weight: Option<&'static str>,
    /// A warning: the horizon is infinite, so the terminal cost, prior or initial value was passed over.
    pub unused_initial_value: bool,
    /// The sum of the rank cuts, relative to the largest norm. It is an estimate of their effect,
    /// not a bound.
    pub cut_error: f64,
    /// The columns of the largest basis.
    pub columns: usize,
    /// The number of time steps; 1 if one basis covers the horizon.
    pub steps: usize,
    /// The space that gave the result, or `None` for a user's generator.
    pub space: Option<Space>,
    /// The number of shifted matrices that were prepared.
    pub factorizations: usize,
    /// How they were solved with. It is never `Auto`, and `None` for a model that is not stored or has
    /// solves of its own, or for a result that was read from a file.
    pub linear_solver: Option<LinearSolver>,
    /// Why some or all of those solves were not made in the way that was asked for or tried first.
    pub fallback: Option<&'static str>,
    /// The cycles of multigrid, each on a block of up to eight columns.
    pub multigrid_cycles: usize,
    /// The backend's name.
    pub backend: &'static str,
    /// The state at each error estimate, in order.
    pub history: Vec<Progress>,
    /// Where the time went.
    pub timings: Timings,
}

impl Report {
    /// The report on one step that cost nothing and has no error, for a solve to fill in.
    pub(crate) fn blank(tolerance: f64, backend: &'static str) -> Self {
        Self {
            tolerance,
            shortfall: None,
            error_estimate: 0.0,
            value_error: 0.0,
            gain_error: 0.0,
            feedforward_error: None,
            residual: None,
            slowest_mode: None,
            late_error: None,
            incomplete_mode_search: false,
            rounded_weight: None,
            unused_initial_value: false,
            cut_error: 0.0,
            columns: 0,
            steps: 1,
            space: None,
            factorizations: 0,
            linear_solver: None,
            fallback: None,
            multigrid_cycles: 0,
            backend,
            history: Vec::new(),
            timings: Timings::default(),
        }
    }
}
