//! The solver: its settings, and the plan of attempts that it makes.

mod account;
mod builder;
mod driver;
mod plan;
mod request;
mod schedule;
mod settings;

pub use builder::Solver;

pub(crate) use request::solve_gramian;
pub(crate) use schedule::Schedule;
pub(crate) use settings::Settings;
