//! Result files. `docs/formats.md` is the definition of their keys.

mod export;
mod load;
mod named;
mod nonsymmetric;
mod parts;
mod pieces;
mod resave;
mod save;
mod varying_parts;

pub use export::{export, export_estimates};
pub use load::{SavedResult, load};
pub use named::Parts;
pub use parts::AnyResult;
pub use save::{Savable, save};

use super::write::Array;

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
    /// The non-symmetric equation: there is no gain, and the factor is the left one of X at the horizon.
    Nonsymmetric,
}

impl ResultKind {
    /// The value of the key `kind`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Lqr => "lqr",
            Self::Kalman => "kalman",
            Self::Solve => "solve",
            Self::Nonsymmetric => "nonsymmetric",
        }
    }

    fn named(name: &str) -> Option<Self> {
        [Self::Lqr, Self::Kalman, Self::Solve, Self::Nonsymmetric]
            .into_iter()
            .find(|it| it.name() == name)
    }

    /// The axis of K that runs over the states.
    fn state_axis(self) -> usize {
        if self == Self::Kalman { 1 } else { 2 }
    }
}

/// The keys that every result has.
fn header(
    kind: ResultKind,
    times: &[f64],
    [error_estimate, tolerance]: [f64; 2],
    converged: bool,
    columns: usize,
) -> Vec<(&'static str, Array<'_>)> {
    vec![
        ("format_version", Array::integer(FORMAT_VERSION)),
        ("kind", Array::text(kind.name())),
        ("t", Array::vector(times)),
        ("error_estimate", Array::scalar(error_estimate)),
        ("tolerance", Array::scalar(tolerance)),
        ("converged", Array::flag(converged)),
        ("columns", Array::integer(columns)),
    ]
}
