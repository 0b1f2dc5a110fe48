//! The solver: its settings, and the plan of attempts that it makes.

mod builder;
mod driver;
mod plan;
mod schedule;
mod settings;

pub use builder::Solver;

pub(crate) use schedule::Schedule;
