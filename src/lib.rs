//! Large differential Riccati equations by Krylov projection.

#[path = "../backends/mod.rs"]
pub mod backends;

mod error;
#[cfg(feature = "io")]
pub mod io;
mod linalg;
pub mod models;
#[doc(hidden)]
pub mod plot;

pub use error::{Error, ErrorKind, Result};
pub use linalg::{
    DenseKernels, FnOperator, LinearOperator, MatMut, MatRef, Matrix, Operand, Orientation,
    Prepared, PreparedMass, PreparedSolve, Scalar, ShiftedSolve, SparseMatrix,
};
pub use num_complex::Complex;
