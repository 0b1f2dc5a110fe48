//! Solvers for large linear systems: sparse factorisations, the scaling and matching that prepare a
//! matrix for them, multigrid, conjugate gradients and GMRES.

mod choice;
pub(crate) mod direct;
mod inner_tolerance;
mod iterated;
mod iterative;
mod matching;
pub(crate) mod multigrid;
mod scaling;

pub use choice::LinearSolver;

pub(crate) use choice::SolverChoice;
pub(crate) use inner_tolerance::{InnerTolerance, definite_residual, mass_residual};
pub(crate) use iterated::IteratedSolve;
pub(crate) use iterative::Iteration;
pub(crate) use matching::Matching;
pub(crate) use scaling::Scaling;
