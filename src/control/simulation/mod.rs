//! The full-order model in time, under a controller or without one.

mod cost;
mod esdirk;
mod gains;
mod progress;
mod record;
mod run;
mod stage;
mod tableau;

pub use record::Simulation;
