//! The non-symmetric equation Ẋ = A X + X D + C Gᵀ − X U Wᵀ X, with a basis for each side of X.
//!
//! The left side has A, C, W and Z, and the right side has Dᵀ, G, U and Y. Transposing the equation exchanges
//! the two, so whatever exists once for each side is an array of two, with the left first. Apart from
//! `equation`, the files here use Y for the small matrix in X = V Y Qᵀ.

mod attempt;
mod equation;
mod estimator;
mod flow;
mod map;
mod problem;
mod projected;
mod small;
mod solution;
mod spaces;
mod trajectory;

pub use equation::NonsymmetricEquation;
pub use solution::NonsymmetricSolution;

pub(crate) use attempt::{Attempted, NonsymmetricAttempt};
#[cfg(feature = "io")]
pub(crate) use small::{SmallEquation, SmallSide};
#[cfg(feature = "io")]
pub(crate) use solution::Factored;
