//! The infinite horizon: one basis for the algebraic equation, and a check of the whole closed loop.

mod attempt;
mod stability;
mod time_scale;

pub(crate) use attempt::{NO_DIGIT, SteadyAttempt};
