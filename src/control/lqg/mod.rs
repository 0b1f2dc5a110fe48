//! Output feedback: a regulator that acts on a filter's estimate, its runs under noise, and its reduction to
//! a controller of small order.

mod balancing;
mod closing;
mod design;
mod noisy;
mod plant;
mod prediction;
mod reduced;
mod reduction;
mod runs;
mod sampling;

pub use design::{Compensator, Lqg};
pub use reduced::{ControllerMatrices, ReducedController};
pub use reduction::Reduction;
pub use runs::{NoisyRuns, RunSettings};
