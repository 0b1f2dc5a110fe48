//! Result files. `docs/formats.md` is the definition of their keys.

mod export;
mod load;
mod named;
mod parts;
mod pieces;
mod resave;
mod save;
mod varying_parts;

pub use export::{export, save_estimates};
pub use load::{SavedResult, load};
pub use named::Parts;
pub use parts::AnyResult;
pub use save::{Savable, save};

/// Raised only by a change that an older reader would misread. Readers pass over unknown keys.
const FORMAT_VERSION: usize = 1;

/// The problem that a result belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ResultKind {
    /// A regulator: gains are inputs × n, and the factor is that of the cost P(0).
    Lqr,
    /// A Kalman–Bucy filter: gains are n × outputs, and the factor is that of the last covariance.
    Kalman,
    /// The equation itself: the factor is that of X at the horizon.
    Solve,
}

impl ResultKind {
    /// The value of the key `kind`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lqr => "lqr",
            Self::Kalman => "kalman",
            Self::Solve => "solve",
        }
    }

    /// The axis of K that runs over the states.
    fn state_axis(self) -> usize {
        if self == Self::Kalman { 1 } else { 2 }
    }
}
