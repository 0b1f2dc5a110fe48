//! The small dense equation Ẏ = A Y + Y Aᵀ + C Cᵀ − Y B Bᵀ Y, solved to rounding, and its steady state.

mod davison_maki;
mod doubling;
mod equilibrium;
mod hamiltonian;
mod increments;
mod integrator;
mod map;
mod short_step;
mod tracking;
mod transition;

pub use integrator::Integrator;

pub(crate) use davison_maki::DavisonMaki;
pub(crate) use hamiltonian::{Hamiltonian, SmallEquation};
pub(crate) use integrator::{Flow, TIME_ROUNDING};
pub(crate) use tracking::TrackingFlow;
pub(crate) use transition::Transitions;
