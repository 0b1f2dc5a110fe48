//! The traits that the solver is written against, and the algebra built on them.

mod balance;
mod check;
pub(crate) mod coefficient;
pub(crate) mod dense;
pub(crate) mod direct;
pub(crate) mod expm;
mod iterated;
mod iterative;
mod kernels;
pub(crate) mod matrix;
pub(crate) mod memory;
pub(crate) mod operator;
pub(crate) mod parallel;
mod pencil;
pub(crate) mod rows;
mod scalar;
mod shifted;
mod solves;
mod sparse;
mod system;
pub(crate) mod tall;
mod view;

pub use kernels::DenseKernels;
pub use matrix::Matrix;
pub use operator::{FnOperator, LinearOperator};
pub use rows::Communicator;
pub use scalar::Scalar;
pub use shifted::{Orientation, Prepared, PreparedSolve, ShiftedSolve};
pub use sparse::SparseMatrix;
pub use system::System;
pub use view::{MatMut, MatRef, Operand};

pub(crate) use coefficient::Coefficient;
pub(crate) use dense::Dense;
pub(crate) use pencil::Pencil;
pub(crate) use rows::Rows;
