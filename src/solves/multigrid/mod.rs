//! Algebraic multigrid as the preconditioner of conjugate gradients and GMRES, for diffusion on large meshes.
//!
//! [`decision`] weighs it against factorisations, after a [`survey`] of the couplings. [`aggregation`] gives
//! the levels of the [`hierarchy`], each with a [`smoother`]. [`krylov`] iterates on a [`block`] of
//! right-hand sides, and [`solver`] offers all this as shifted solves, in a form with [`symmetry`] if there is one.

mod aggregation;
mod block;
mod decision;
mod hierarchy;
mod krylov;
mod products;
mod smoother;
mod solver;
mod survey;
mod symmetry;

pub(crate) use decision::choose;
pub(crate) use solver::StoredModel;
