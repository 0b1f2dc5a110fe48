//! The traits that the solver is written against, and the algebra built on them.

pub(crate) mod direct;
mod kernels;
pub(crate) mod matrix;
pub(crate) mod memory;
pub(crate) mod operator;
pub(crate) mod parallel;
mod scalar;
mod shifted;
mod sparse;
mod view;

pub use kernels::DenseKernels;
pub use matrix::Matrix;
pub use operator::{FnOperator, LinearOperator};
pub use scalar::Scalar;
pub use shifted::{Orientation, Prepared, PreparedMass, PreparedSolve, ShiftedSolve};
pub use sparse::SparseMatrix;
pub use view::{MatMut, MatRef, Operand};
