//! Matrices that vary in time, as sums of fixed ones with scalar weights.

mod approximation;
mod compression;
mod contrast;
mod frozen;
mod signal;
mod signals;
mod spread;
mod swings;
mod system;
mod terms;

pub use signal::Signal;
pub use terms::Schedule;

pub(crate) use contrast::FrozenPoints;
pub(crate) use frozen::{WithPencil, with_pencils};
pub(crate) use signals::{Layout, Signals, Stretch};
pub(crate) use spread::Point;
pub(crate) use swings::{Swings, TimeStep};
pub(crate) use system::{NO_SINGULAR_MASS, VaryingSystem};
