//! The traits that the solver is written against, and the algebra built on them.

pub(crate) mod chebyshev;
mod compiled_once;
pub(crate) mod dense;
pub(crate) mod expm;
mod extended;
pub(crate) mod interpolant;
mod kernels;
pub(crate) mod matrix;
pub(crate) mod memory;
pub(crate) mod operator;
pub(crate) mod parallel;
mod reductions;
pub(crate) mod rows;
mod scalar;
mod shifted;
mod sparse;
mod sparse_product;
pub(crate) mod table;
pub(crate) mod tall;
mod tall_qr;
pub(crate) mod validate;
pub(crate) mod vectors;
mod view;
mod workspace;

pub use kernels::DenseKernels;
pub use matrix::Matrix;
pub use operator::{FnOperator, LinearOperator};
pub use rows::Communicator;
pub use scalar::Scalar;
pub use shifted::{Orientation, Prepared, PreparedSolve, ShiftedSolve};
pub use sparse::SparseMatrix;
pub use table::Table;
pub use view::{MatMut, MatRef, Operand};

pub(crate) use compiled_once::compiled_once;
pub(crate) use dense::Dense;
pub(crate) use extended::Extended;
pub(crate) use rows::Rows;
pub(crate) use scalar::power_of_two;
pub(crate) use table::Piece;
pub(crate) use workspace::Workspace;
