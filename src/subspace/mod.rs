//! The basis that an equation is projected on, and the generators that extend it.

mod basis;
mod continuation;
mod expansion;
mod generator;
mod guidance;
pub(crate) mod orthogonalise;
mod poles;
mod polynomial;
mod rational;
mod search_space;
mod sketch;
mod space;
mod tangential;
mod vetted;

pub use expansion::Expansion;
pub use generator::{SpaceProperties, SubspaceGenerator};
pub use polynomial::Polynomial;
pub use rational::Rational;
pub use space::Space;

pub(crate) use basis::Basis;
pub(crate) use guidance::Guidance;
pub(crate) use poles::damping;
pub(crate) use rational::real_poles;
pub(crate) use search_space::{Patience, Scope, SearchSpace};
pub(crate) use vetted::Vetted;
