//! The solver: its settings, and the plan of attempts that it makes.

mod account;
mod builder;
mod driver;
mod plan;
mod schedule;
mod settings;

pub use builder::Solver;

pub(crate) use driver::solve_gramian;
pub(crate) use schedule::Schedule;
pub(crate) use settings::Settings;
