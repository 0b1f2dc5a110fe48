//! Equations with a schedule, on the one projector.
//!
//! Every term is projected on one basis, which serves the whole horizon. It starts as the Krylov space of a frozen
//! model. It then grows by corrections: shifted solves with the residual of the solution over all times.

mod attempt;
mod context;
mod correction;
mod directions;
mod estimator;
mod growth;
mod low_pass;
mod measure;
mod open_loop;
mod output_watch;
mod outputs;
mod parametric;
mod problem;
mod projection;
mod residual;
mod scales;
mod space;
mod survey;

pub(crate) use attempt::VaryingAttempt;
pub(crate) use context::{Context, with_context};
