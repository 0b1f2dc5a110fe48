//! The four parts that the projector works with. On several ranks, each returns the same on all.

use std::rc::Rc;

use crate::Result;
use crate::linalg::Scalar;
use crate::monitor::Shortfall;
use crate::subspace::SearchSpace;

/// One or more bases that can grow.
pub(crate) trait ProjectionSpace {
    fn columns(&self) -> usize;

    /// Grows to at least `columns`, unless it meets a limit or runs out of directions.
    fn extend_to(&mut self, columns: usize) -> Result<()>;

    /// Prepares to go on after a [`Small::Breakdown`], or fails if no larger space can cure it.
    fn recover(&mut self) -> Result<()>;

    /// The reason why it may not grow, if it is at a limit.
    fn limit(&self) -> Option<Shortfall>;
}

impl<T: Scalar> ProjectionSpace for SearchSpace<'_, '_, T> {
    fn columns(&self) -> usize {
        self.basis.columns()
    }

    fn extend_to(&mut self, columns: usize) -> Result<()> {
        SearchSpace::extend_to(self, columns)
    }

    fn recover(&mut self) -> Result<()> {
        SearchSpace::recover(self)
    }

    fn limit(&self) -> Option<Shortfall> {
        SearchSpace::limit(self)
    }
}

/// How a projected equation ended.
pub(crate) enum Small<Y> {
    Solved(Y),
    /// It has no solution in range, as when projection has made a stable model unstable.
    Breakdown,
}

/// An equation that can be projected on a space `S`. Each kind of equation is one implementation.
pub(crate) trait ProjectedProblem<S> {
    /// The solution of the projected equation.
    type Solution;

    /// Projects on `space`, and solves.
    fn solve(&mut self, space: &S) -> Result<Small<Self::Solution>>;

    /// Tells `space` what a `solution` that misses the tolerance still needs. False if there is no
    /// direction left to add.
    fn guide(&self, space: &mut S, solution: &Self::Solution, state: Convergence) -> Result<bool>;
}

/// How far a solution is from its tolerance, and how fast that changes.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Convergence {
    /// The one figure that the tolerance applies to.
    pub error: f64,
    /// The fall of the residual's logarithm for each column added, or 0 if that is not known.
    pub rate: f64,
    /// Whether the latest columns have hardly lowered the residual.
    pub stalled: bool,
}

/// A solution `Y`, with the estimated error `E` of each of its outputs.
pub(crate) struct Estimated<Y, E> {
    pub solution: Rc<Y>,
    pub errors: E,
    pub convergence: Convergence,
}

/// Estimates the errors of solutions `Y` on a growing space `S`.
pub(crate) trait ErrorEstimator<S, Y> {
    /// The error of each output.
    type Errors;

    fn estimate(&mut self, solution: Y, space: &S) -> Result<Estimated<Y, Self::Errors>>;

    /// The reason why a larger space will not lower the error, if the estimates have shown one.
    fn stagnation(&self) -> Option<Shortfall> {
        None
    }

    /// Whether a solution with the `later` error is to be kept rather than one with the `earlier`.
    fn prefers(&self, later: f64, earlier: f64) -> bool;
}

/// Chooses the sizes at which the projected equation is solved.
pub(crate) trait SizeSchedule {
    /// The size after `columns`, where the solution had this `state`, or none after a breakdown.
    fn after(&self, columns: usize, state: Option<Convergence>) -> usize;

    /// The first size, for a space that starts with `columns`.
    fn first(&self, columns: usize) -> usize;
}
