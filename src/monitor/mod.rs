//! Progress, cancellation and timing.

mod observer;
mod record;
mod shortfall;
mod timings;

pub use observer::{Observer, Progress};
pub use shortfall::Shortfall;
pub use timings::Timings;

pub(crate) use record::Monitor;
pub(crate) use timings::Phase;
