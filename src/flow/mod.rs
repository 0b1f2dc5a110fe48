//! The small dense equation Ẏ = A Y + Y Aᵀ + C Cᵀ − Y B Bᵀ Y, solved to rounding.

mod davison_maki;
mod doubling;
mod hamiltonian;
mod increments;
mod integrator;
mod map;
mod transition;

pub use integrator::Integrator;

pub(crate) use davison_maki::DavisonMaki;
pub(crate) use hamiltonian::{Hamiltonian, SmallEquation};
pub(crate) use integrator::{Flow, TIME_ROUNDING};
pub(crate) use transition::Transitions;
