//! The error of a projected solution, with one file for each source of error.
//!
//! The basis difference, the residual, and the unstable modes and zeros fall as the basis grows, and
//! [`RiccatiEstimator`] gives the largest of them to the projector. Rounding, and what the pencil
//! neglects, do not fall, so they are added once the basis is chosen.

mod amplified_noise;
mod bias;
mod difference;
mod disturbance;
mod estimator;
mod feedforward;
mod hidden_modes;
mod mode_search;
mod neglected;
mod noise_basis;
mod residual;
mod result;
mod rounding;
mod unstable_modes;
mod zeros;

pub(crate) use disturbance::DataErrors;
pub(crate) use estimator::RiccatiEstimator;
pub(crate) use hidden_modes::{HiddenShare, affords_all_modes};
pub(crate) use mode_search::ModeSearch;
pub(crate) use neglected::neglected_error;
pub(crate) use residual::residual_bound;
pub(crate) use result::constraint_error;
pub(crate) use rounding::{ROUNDING_MARGIN, Rounding, further_draws};
pub(crate) use unstable_modes::{SHARE_OVER_RESIDUAL, UnstableModes};
pub(crate) use zeros::has_fast_feedback;
