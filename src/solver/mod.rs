//! The projector, its error estimates, and time stepping.

mod carry;
mod cut;
mod driver;
mod equation;
mod estimate;
mod growth;
mod method;
mod observer;
mod outcome;
mod projection;
mod projector;
mod reduced;
mod report;
mod rounding;
mod schedule;
mod segment;
mod settings;
mod snapshot;
mod solution;
mod stepping;
mod trial;

pub use cut::RankCut;
pub use equation::Equation;
pub use observer::{Observer, Progress};
pub use outcome::{Outcome, Shortfall};
pub use report::{Report, Timings};
pub use settings::{Solver, Space};
pub use snapshot::Snapshot;
pub use solution::Solution;

pub(crate) use cut::Spectrum;
pub(crate) use equation::{Shape, check_thin};
pub(crate) use projection::{Problem, Projection};
pub(crate) use reduced::Reduced;
pub(crate) use report::timed;
pub(crate) use schedule::Schedule;
#[cfg(feature = "io")]
pub(crate) use solution::FactoredGain;
