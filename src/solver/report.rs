//! What a solve achieved, and what it cost.

use super::{Progress, Shortfall, Space};

/// The account of a solve.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// The tolerance that was asked for.
    pub tolerance: f64,
    /// Why the tolerance was missed, if it was.
    pub shortfall: Option<Shortfall>,
    /// The larger of `value_error` and `gain_error`.
    pub error_estimate: f64,
    /// The estimated error of X or P over the output times, in the spectral norm, relative to its
    /// largest norm.
    pub value_error: f64,
    /// The same for the gain.
    pub gain_error: f64,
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
    /// The backend's name.
    pub backend: &'static str,
    /// The state at each error estimate, in order.
    pub history: Vec<Progress>,
    /// Where the time went.
    pub timings: Timings,
}

/// Seconds of wall-clock time, by phase.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Timings {
    /// Checking the input, and solving with the mass matrix.
    pub setup: f64,
    /// Preparing shifted solves.
    pub factorization: f64,
    /// Generating blocks: shifted solves, or products.
    pub generation: f64,
    /// Orthogonalising them, and projecting the operator.
    pub orthogonalization: f64,
    /// The projected equation, and the error estimates.
    pub small_equation: f64,
    /// The whole solve.
    pub total: f64,
}

/// Runs `work`, and adds its seconds to `seconds`.
pub(crate) fn timed<R>(seconds: &mut f64, work: impl FnOnce() -> R) -> R {
    let started = std::time::Instant::now();
    let result = work();
    *seconds += started.elapsed().as_secs_f64();
    result
}
