//! The differential and the algebraic Riccati equation, as problems for the projector.

mod algebraic;
mod cut;
mod decay;
mod differential;
mod equation;
mod extended;
mod feedforward;
#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
pub(crate) mod fixture;
mod gains;
mod gram;
mod obstacle;
mod projection;
mod reduced;
mod residual;
mod standard_form;
mod target;
mod trajectory;
mod varying;

pub use cut::RankCut;
pub use equation::Equation;

pub(crate) use algebraic::{
    AlgebraicRiccati, NEWTON_SHARE, UNSETTLED, relative_residual, rightmost,
};
pub(crate) use cut::Spectrum;
pub(crate) use decay::{Decay, fall, has_decayed_away};
pub(crate) use differential::DifferentialRiccati;
pub(crate) use equation::{Meaning, Varying};
pub(crate) use extended::ExtendedFlow;
pub(crate) use feedforward::{Adjoint, Feedforward, Reference};
pub(crate) use gains::gains_at;
pub(crate) use gram::{Gram, spectral_radius};
pub(crate) use obstacle::{Evidence, named};
pub(crate) use projection::{ExplicitEquation, Projection};
pub(crate) use reduced::{Reduced, Sample};
pub(crate) use residual::Residual;
pub(crate) use standard_form::StandardForm;
pub(crate) use target::{Errors, Norms, Target, TimeInterval};
pub(crate) use trajectory::{Arithmetic, Trajectory};
pub(crate) use varying::{
    AtTime, CANCELLED, Effort, Event, Forcing, Mesh, Moment, Variation, VaryingModel,
    VaryingSolution, compared_outputs,
};
