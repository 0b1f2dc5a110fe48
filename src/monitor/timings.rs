//! Where the time of a solve goes.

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

/// What the time is being spent on. Factorisations are timed apart, within generation.
#[derive(Clone, Copy)]
pub(crate) enum Phase {
    Setup,
    Generation,
    Orthogonalization,
    SmallEquation,
}

impl Timings {
    pub(super) fn add(&mut self, phase: Phase, seconds: f64) {
        *match phase {
            Phase::Setup => &mut self.setup,
            Phase::Generation => &mut self.generation,
            Phase::Orthogonalization => &mut self.orthogonalization,
            Phase::SmallEquation => &mut self.small_equation,
        } += seconds;
    }
}
