//! From 0 to the horizon, in one time step or in many. Each step has a basis of its own.

mod budget;
mod control;
mod initial;
mod outputs;
mod propagation;
mod step;
mod stepper;
mod store;
mod truncation;

pub(crate) use initial::prepend_initial;
pub(crate) use stepper::{StepOptions, Stepped, TimeStepper, UNKNOWN_SENSITIVITY};
