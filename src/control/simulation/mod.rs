//! The full-order model in time: under a regulator or without one, and as a filter of recorded data.

mod cost;
mod esdirk;
mod gains;
mod march;
mod path;
mod plant;
mod policy;
mod progress;
mod record;
mod recorded;
mod regulated;
mod run;
mod scheduled;
mod stage;
pub(super) mod tableau;

pub use record::Simulation;
pub use recorded::Estimates;

pub(super) use cost::Cost;
pub(super) use esdirk::{OpenLoop, Stages, drift};
pub(super) use gains::{Gain, Gains};
pub(super) use path::Path;
pub(super) use progress::announce;
pub(super) use run::finite_part;
pub(super) use stage::{OutputInjection, StateFeedback};
