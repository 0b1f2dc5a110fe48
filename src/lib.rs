//! Large differential Riccati equations, Ẋ = A X + X Aᵀ + C Cᵀ − X S X, by Krylov projection.
//!
//! A problem, a [`Solver`] and a result are three values:
//!
//! | Problem | Call | Result |
//! |---|---|---|
//! | [`Lqr`], a regulator | [`Solver::lqr`] | [`Controller`] |
//! | [`Kalman`], a Kalman–Bucy filter | [`Solver::kalman`] | [`Filter`] |
//! | [`Lqg`], both as output feedback | [`Solver::lqg`], then [`Solver::reduce`] | [`Compensator`], [`ReducedController`] |
//! | [`Equation`], the equation itself | [`Solver::solve`] | [`Solution`] |
//! | [`NonsymmetricEquation`], with a rectangular X | [`Solver::solve_nonsymmetric`] | [`NonsymmetricSolution`] |
//!
//! The horizon of all but the last may be infinite. Each result comes in an [`Outcome`], which says whether it met the tolerance.
//!
//! ```
//! use krylov_dre::{Lqr, Solver, models};
//!
//! let model = models::convection_diffusion(20)?;
//! let problem = Lqr::new(model.a(), model.b(), model.c());
//! let controller = Solver::new().tolerance(1e-6).lqr(&problem, 1.0)?.converged()?;
//! assert_eq!(controller.gain(0.5)?.columns(), 400); // u = −K(t) x
//! # Ok::<(), krylov_dre::Error>(())
//! ```
//!
//! The n × n matrices of a [`System`] are [`LinearOperator`]s: a [`SparseMatrix`], a matrix of one of
//! the [`backends`], or a closure in an [`FnOperator`]. The folder `docs` of the repository is the
//! manual. Items that this documentation hides serve the program `dre`, and may change in any release.

#[path = "../backends/mod.rs"]
pub mod backends;

mod control;
mod error;
mod estimate;
mod flow;
mod galerkin;
#[cfg(feature = "io")]
pub mod io;
mod linalg;
pub mod models;
mod monitor;
mod nonsymmetric;
pub mod paper;
mod pencil;
#[doc(hidden)]
pub mod plot;
mod riccati;
mod schedule;
mod solution;
mod solver;
mod solves;
mod steady;
mod stepping;
mod subspace;
mod varying;

pub use control::{
    Compensator, Controller, ControllerMatrices, Estimates, Filter, Kalman, Lqg, Lqr, NoisyRuns,
    ReducedController, Reduction, RunSettings, Simulation,
};
pub use error::{Error, ErrorKind, Result};
pub use flow::Integrator;
pub use linalg::{
    Communicator, DenseKernels, FnOperator, LinearOperator, MatMut, MatRef, Matrix, Operand,
    Orientation, Prepared, PreparedSolve, Scalar, ShiftedSolve, SparseMatrix, Table,
};
pub use monitor::{Observer, Progress, Shortfall, Timings};
pub use nonsymmetric::{NonsymmetricEquation, NonsymmetricSolution};
pub use num_complex::Complex;
#[doc(hidden)]
pub use pencil::Structure;
pub use pencil::{SecondOrder, System};
pub use riccati::{Equation, RankCut};
pub use schedule::{Schedule, Signal};
pub use solution::{Outcome, Report, Snapshot, Solution};
pub use solver::Solver;
pub use solves::LinearSolver;
pub use subspace::{Expansion, Polynomial, Rational, Space, SpaceProperties, SubspaceGenerator};

#[cfg(any(feature = "faer", feature = "nalgebra"))]
impl Solver<'_, backends::DefaultBackend> {
    /// The solver on the default backend, in `f64`.
    pub fn new() -> Self {
        Self::default()
    }
}

/// The manual's code, compiled and run as tests.
#[cfg(all(doctest, feature = "faer", feature = "io"))]
mod manual {
    #[doc = include_str!("../README.md")]
    struct Readme;
    #[doc = include_str!("../docs/backends.md")]
    struct Backends;
    #[doc = include_str!("../docs/control.md")]
    struct Control;
    #[doc = include_str!("../docs/mpi.md")]
    struct Mpi;
    #[doc = include_str!("../docs/operators.md")]
    struct Operators;
}
