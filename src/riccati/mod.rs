//! The differential Riccati equation as a problem for the projector.

mod cut;
mod decay;
mod differential;
mod equation;
mod extended;
#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
pub(crate) mod fixture;
mod gains;
mod projection;
mod reduced;
mod residual;
mod target;
mod trajectory;

pub use cut::RankCut;
pub use equation::Equation;

pub(crate) use cut::Spectrum;
pub(crate) use decay::{Decay, fall, has_decayed_away};
pub(crate) use differential::DifferentialRiccati;
pub(crate) use extended::ExtendedFlow;
pub(crate) use gains::gains_at;
pub(crate) use projection::{ExplicitEquation, Projection};
pub(crate) use reduced::{Reduced, Sample, spectral_radius};
pub(crate) use target::{Errors, Norms, Target, TimeInterval};
pub(crate) use trajectory::{Arithmetic, Trajectory};
