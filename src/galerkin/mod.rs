//! The projector: extend the basis, project, solve, estimate, and go round again.
//!
//! The loop is written once, against the traits here. It knows nothing of mass matrices, time steps,
//! ranks or the kind of space.

mod interface;
mod projector;
mod sizes;

pub(crate) use interface::{
    Convergence, ErrorEstimator, Estimated, ProjectedProblem, ProjectionSpace, SizeSchedule, Small,
};
pub(crate) use projector::{Run, galerkin};
pub(crate) use sizes::CostBalanced;
