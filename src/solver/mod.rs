//! The solver: its settings, and the plan of attempts that it makes.

mod account;
mod builder;
mod driver;
mod nonsymmetric;
mod output_times;
mod plan;
mod request;
mod settings;

pub use builder::Solver;

pub(crate) use output_times::OutputTimes;
pub(crate) use request::solve_gramian;
pub(crate) use settings::Settings;
