//! Large differential Riccati equations by Krylov projection.

#[path = "../backends/mod.rs"]
pub mod backends;

mod control;
mod error;
mod flow;
#[cfg(feature = "io")]
pub mod io;
mod linalg;
pub mod models;
pub mod paper;
#[doc(hidden)]
pub mod plot;
mod solver;
mod subspace;

pub use control::{Controller, Filter, Kalman, Lqr, Simulation};
pub use error::{Error, ErrorKind, Result};
pub use flow::Integrator;
pub use linalg::{
    Communicator, DenseKernels, FnOperator, LinearOperator, MatMut, MatRef, Matrix, Operand,
    Orientation, Prepared, PreparedMass, PreparedSolve, Scalar, ShiftedSolve, SparseMatrix, System,
};
pub use num_complex::Complex;
pub use solver::{
    Equation, Observer, Outcome, Progress, RankCut, Report, Shortfall, Snapshot, Solution, Solver,
    Space, Timings,
};
pub use subspace::{Expansion, Polynomial, Rational, SubspaceGenerator};

#[cfg(any(feature = "faer", feature = "nalgebra"))]
impl Solver<'_, backends::DefaultBackend> {
    /// The solver on the default backend, in `f64`.
    pub fn new() -> Self {
        Self::default()
    }
}
