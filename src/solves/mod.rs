//! Solvers for large linear systems: sparse factorisations, the scaling and matching that prepare a
//! matrix for them, conjugate gradients and GMRES.

pub(crate) mod direct;
mod iterated;
mod iterative;
mod matching;
mod scaling;

pub(crate) use iterated::{IteratedSolve, LEAST_RESIDUAL};
pub(crate) use matching::Matching;
pub(crate) use scaling::Scaling;
