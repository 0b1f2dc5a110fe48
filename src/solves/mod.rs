//! Solvers for large linear systems: sparse factorisations, conjugate gradients and GMRES.

pub(crate) mod direct;
mod iterated;
mod iterative;

pub(crate) use iterated::{IteratedSolve, LEAST_RESIDUAL};
