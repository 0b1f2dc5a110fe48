//! The basis that the equation is projected on, and the generators that extend it.

mod basis;
mod expansion;
pub(crate) mod orthogonalise;
mod poles;
mod polynomial;
mod rational;
mod resolvents;
mod sketch;

pub use expansion::{Expansion, SubspaceGenerator};
pub use polynomial::Polynomial;
pub use rational::Rational;

pub(crate) use basis::{Basis, Lift};
pub(crate) use resolvents::Resolvents;
