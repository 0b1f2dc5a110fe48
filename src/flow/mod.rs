//! The small dense equation Ẏ = A Y + Y Aᵀ + C Cᵀ − Y B Bᵀ Y, solved to rounding, and its steady state.

mod collocation;
mod davison_maki;
mod doubling;
mod equilibrium;
mod extrapolation;
mod hamiltonian;
mod increments;
mod integrator;
mod map;
mod panel;
mod short_step;
mod tracking;
mod transition;

pub use integrator::Integrator;

pub(crate) use collocation::{Collocated, Collocation, DenseOutput, ORDER as COLLOCATION_ORDER};
pub(crate) use davison_maki::DavisonMaki;
pub(crate) use doubling::GROWTH;
pub(crate) use extrapolation::{Extrapolation, Reached};
pub(crate) use hamiltonian::{Hamiltonian, SmallEquation, rate_of};
pub(crate) use integrator::{Flow, TIME_ROUNDING};
pub(crate) use panel::{Coefficients, Omitted, Panel, PanelFlow, Resolution, Start};
pub(crate) use tracking::TrackingFlow;
pub(crate) use transition::Transitions;
