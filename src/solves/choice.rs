//! The ways to solve with a stored s E − A, and the record of the one that was taken.

use std::cell::Cell;

const NOT_PLAIN: &str = "the linear solver that was asked for takes no singular E and no second-order model, so the direct one was used";
const NOT_STORED: &str = "the linear solver that was asked for needs stored matrices on one rank, without solves of their own";

/// How the solver solves with s E − A, where A and E are stored and the [`System`](crate::System) has no
/// solves of its own.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum LinearSolver {
    /// `Direct` or `Multigrid`, whichever is predicted to be faster.
    #[default]
    Auto,
    /// Sparse Cholesky and LU factorisations. They suit every model, but are slow and large on a solid mesh.
    Direct,
    /// Conjugate gradients or GMRES with algebraic multigrid, whose cost on diffusion is in proportion to
    /// the states. Wherever they do not converge, `Direct` takes their place.
    Multigrid,
    /// The sparse factorisations of the backend's own library. faer has them, and nalgebra has none.
    Backend,
}

/// The solver that was `asked` for, and what came of it.
#[derive(Default)]
pub(crate) struct SolverChoice {
    pub asked: LinearSolver,
    pub used: Cell<Option<LinearSolver>>,
    /// The first reason why another way took the place of the one that was asked for or tried.
    pub fallback: Cell<Option<&'static str>>,
    /// The cycles of multigrid.
    pub cycles: Cell<usize>,
}

impl SolverChoice {
    pub fn new(asked: LinearSolver) -> Self {
        Self { asked, ..Self::default() }
    }

    /// Notes what a model is solved with: whether it is `stored` and has no solves of its own, whether it is a
    /// `plain` one of first order with an invertible E, and whether it has `multigrid`.
    pub fn note_use(&self, stored: bool, plain: bool, multigrid: bool) {
        let special = matches!(self.asked, LinearSolver::Multigrid | LinearSolver::Backend);
        if special && !(stored && plain) {
            self.fall_back(if stored { NOT_PLAIN } else { NOT_STORED });
        }
        self.used.set(stored.then_some(match self.asked {
            _ if multigrid => LinearSolver::Multigrid,
            LinearSolver::Backend if plain => LinearSolver::Backend,
            _ => LinearSolver::Direct,
        }));
    }

    pub fn fall_back(&self, reason: &'static str) {
        self.fallback.update(|first| first.or(Some(reason)));
    }

    pub fn count_cycles(&self, cycles: usize) {
        self.cycles.update(|count| count + cycles);
    }
}
