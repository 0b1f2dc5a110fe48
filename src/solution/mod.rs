//! The result of a solve: time steps that cover the horizon without gaps, and their account.

mod evaluation;
mod outcome;
mod report;
mod segment;
mod snapshot;
mod varying;

pub use evaluation::Solution;
pub use outcome::Outcome;
pub use report::Report;
pub use snapshot::Snapshot;

#[cfg(feature = "io")]
pub(crate) use evaluation::FactoredGain;
pub(crate) use evaluation::within_horizon;
pub(crate) use segment::{Dynamics, Segment};
pub(crate) use varying::VaryingDynamics;
