//! The flags that several commands share. The comments on fields are the text of `--help`.

use std::path::PathBuf;

use clap::{Args, ValueEnum};

use crate::matrices::{MatrixFiles, RegulatorFiles, Source};
use crate::values::{self, MANY, Numbers};

/// A command that solves an equation and stores the result.
#[derive(Args)]
pub struct Design<F: MatrixFiles> {
    #[command(flatten)]
    pub job: Job<F>,
    #[command(flatten)]
    pub variation: Variation,
    #[command(flatten)]
    pub store: Store,
    #[command(flatten)]
    pub display: Display,
}

/// A problem, and how to solve it.
#[derive(Args)]
pub struct Job<F: MatrixFiles> {
    #[command(flatten)]
    pub goal: Goal,
    #[command(flatten)]
    pub source: Source<F>,
    #[command(flatten)]
    pub method: Method,
}

#[derive(Args)]
pub struct Goal {
    /// The end of the time interval, which starts at 0, or inf for the steady state
    #[arg(long, value_name = "T", value_parser = values::horizon, allow_hyphen_values = true)]
    pub horizon: f64,
    /// The largest relative error of the solution and of the gain, at every output time
    #[arg(long, default_value = "1e-8", value_parser = values::share, allow_hyphen_values = true)]
    pub tol: f64,
    /// Divide the horizon into M equal intervals, whose ends are the output times
    #[arg(long, value_name = "M", default_value = "10")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    pub outputs: usize,
    /// Other output times, as 0.1,0.5,2 or in a file; 0 and the horizon are added
    #[arg(long, value_name = "LIST|FILE", conflicts_with = "outputs")]
    #[arg(value_parser = values::numbers, allow_hyphen_values = true)]
    pub times: Option<Numbers>,
}

/// A regulator, with the parts of its cost that are no matrices.
#[derive(Args)]
pub struct Regulator {
    #[command(flatten)]
    pub aims: Aims,
    #[command(flatten)]
    pub design: Design<RegulatorFiles>,
}

#[derive(Args)]
pub struct Aims {
    /// Make y follow this reference: a table with the time, and then a column for each output
    #[arg(long, value_name = "FILE")]
    pub track: Option<PathBuf>,
    /// Add the cost to go of the infinite horizon to the terminal cost
    #[arg(long)]
    pub steady_terminal_cost: bool,
}

#[derive(Args)]
#[command(next_help_heading = "Matrices that vary in time")]
pub struct Variation {
    /// A table of weights with a header such as t,A1,B1: A(t) = A + θ(t) A1, with A1 from the model
    #[arg(long, value_name = "FILE")]
    pub schedule: Option<PathBuf>,
    /// The times at which A(t) is the model's A, A1, A2, …, as 0,0.5,1 or in a file
    #[arg(long = "A-times", value_name = "LIST|FILE")]
    #[arg(value_parser = values::numbers, allow_hyphen_values = true)]
    pub a_times: Option<Numbers>,
}

#[derive(Args)]
#[command(next_help_heading = "Method")]
pub struct Method {
    /// The space to project on
    #[arg(long, value_enum, default_value_t)]
    pub space: Space,
    /// Take N time steps with a rank cut after each [default: one basis for the whole horizon]
    #[arg(long, value_name = "N", value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    pub steps: Option<usize>,
    /// After each step, drop the eigenvalues below this share of the largest [default: from --tol]
    #[arg(long, value_name = "SHARE", requires = "steps")]
    #[arg(value_parser = values::share, allow_hyphen_values = true)]
    pub cut: Option<f64>,
    /// After each step, keep at most this rank
    #[arg(long, value_name = "N", requires = "steps", conflicts_with = "cut")]
    #[arg(value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    pub max_rank: Option<usize>,
    /// Take time steps where one basis would need more columns than this
    #[arg(long, value_name = "N", value_parser = values::count::<MANY>, allow_hyphen_values = true)]
    pub max_columns: Option<usize>,
    /// The same for the memory of a basis, such as 500M or 2G [default: half the machine's]
    #[arg(long, value_name = "SIZE", value_parser = values::bytes, allow_hyphen_values = true)]
    pub max_memory: Option<usize>,
    /// The method for the projected equation
    #[arg(long, value_enum, default_value_t)]
    pub integrator: Integrator,
    /// How to solve with s E − A
    #[arg(long, value_name = "SOLVER", value_enum, default_value_t)]
    pub linear_solver: LinearSolver,
    /// The linear algebra library, of those that are compiled in
    #[arg(long, value_enum, default_value_t)]
    pub backend: Backend,
    /// Use at most N threads [default: RAYON_NUM_THREADS, OMP_NUM_THREADS, or all]
    #[arg(long, value_name = "N", value_parser = values::count::<1024>, allow_hyphen_values = true)]
    pub threads: Option<usize>,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Store {
    /// The result: .npz for NumPy, or .mat for MATLAB and Octave
    #[arg(long, value_name = "FILE", default_value = "result.npz")]
    pub out: PathBuf,
    /// Store the gains as one basis with small coefficients, which suits many output times
    #[arg(long)]
    pub factored: bool,
    /// Plot the convergence, and the solution and the gain over time, in this .svg file
    #[arg(long, value_name = "FILE", value_parser = values::svg)]
    pub plot: Option<PathBuf>,
}

#[derive(Args, Clone, Copy)]
#[command(next_help_heading = "Output")]
pub struct Display {
    /// Print the summary as JSON
    #[arg(long)]
    pub json: bool,
    /// Print only warnings and errors, and the JSON if it is asked for
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Space {
    #[default]
    Auto,
    Rational,
    Polynomial,
    Full,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Integrator {
    #[default]
    Doubling,
    DavisonMaki,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum LinearSolver {
    #[default]
    Auto,
    Direct,
    Multigrid,
    Backend,
}

#[derive(Clone, Copy, Default, ValueEnum)]
pub enum Backend {
    #[cfg(feature = "faer")]
    #[default]
    Faer,
    #[cfg(feature = "nalgebra")]
    #[cfg_attr(not(feature = "faer"), default)]
    Nalgebra,
}
