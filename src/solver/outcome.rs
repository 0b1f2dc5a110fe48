//! Whether a solve met its tolerance.

use std::fmt;

use super::Report;
use crate::{Error, ErrorKind, Result};

/// Why a result misses its tolerance.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Shortfall {
    /// Rounding errors, as this problem magnifies them, exceed the tolerance.
    Rounding,
    /// The solution meets the tolerance, but the gain is so small beside ‖B‖ times the solution that
    /// rounding keeps it from doing so.
    TinyGain,
    /// The basis reached the limit on columns or memory, and time steps did not make up for it.
    ColumnLimit,
    /// The errors of the time steps and rank cuts add up to more than the tolerance.
    TimeSteps,
    /// An observer cancelled the solve.
    Cancelled,
}

impl Shortfall {
    /// A name that stays the same in every release, such as `column_limit`.
    pub fn name(self) -> &'static str {
        match self {
            Self::Rounding => "rounding",
            Self::TinyGain => "tiny_gain",
            Self::ColumnLimit => "column_limit",
            Self::TimeSteps => "time_steps",
            Self::Cancelled => "cancelled",
        }
    }
}

impl fmt::Display for Shortfall {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Rounding => {
                "this problem magnifies rounding errors beyond the tolerance; ask for a looser one, or rescale the states"
            }
            Self::TinyGain => {
                "the solution itself meets the tolerance, but the gain is tiny beside the input times the \
                 solution, and rounding blurs it; the inputs barely act on the cost, or cost almost nothing"
            }
            Self::ColumnLimit => {
                "the basis reached its limit, and time steps do not make up for it; allow more columns or \
                 memory, ask for a looser tolerance, or prefer the rational space to the polynomial one"
            }
            Self::TimeSteps => {
                "the errors of the time steps and rank cuts add up to more than the tolerance; take fewer \
                 steps, or cut less"
            }
            Self::Cancelled => "the solve was cancelled",
        })
    }
}

/// The end of a solve that gave a result. The result cannot be reached without facing the question
/// of whether it met the tolerance.
#[derive(Clone, Debug)]
#[must_use = "the result may have missed its tolerance; call `converged()` or match on it"]
pub enum Outcome<S> {
    /// The estimated error is within the tolerance.
    Converged(S),
    /// It is not. `best` is the best result found, and its report holds its estimate.
    Unconverged {
        /// The best result found.
        best: S,
        /// Why it is no better.
        reason: Shortfall,
    },
}

impl<S> Outcome<S> {
    /// The result, whether or not it met the tolerance.
    pub fn into_best(self) -> S {
        match self {
            Self::Converged(best) | Self::Unconverged { best, .. } => best,
        }
    }

    /// The result, whether or not it met the tolerance.
    pub fn best(&self) -> &S {
        match self {
            Self::Converged(best) | Self::Unconverged { best, .. } => best,
        }
    }

    /// Why the tolerance was missed, if it was.
    pub fn shortfall(&self) -> Option<Shortfall> {
        match self {
            Self::Converged(_) => None,
            Self::Unconverged { reason, .. } => Some(*reason),
        }
    }

    pub(crate) fn map<U>(self, convert: impl FnOnce(S) -> U) -> Outcome<U> {
        match self {
            Self::Converged(result) => Outcome::Converged(convert(result)),
            Self::Unconverged { best, reason } => {
                Outcome::Unconverged { best: convert(best), reason }
            }
        }
    }
}

impl<S: AsRef<Report>> Outcome<S> {
    /// The result if it met the tolerance, and otherwise an error of kind
    /// [`NotConverged`](ErrorKind::NotConverged) that says why not.
    pub fn converged(self) -> Result<S> {
        match self {
            Self::Converged(result) => Ok(result),
            Self::Unconverged { best, reason } => {
                let Report { error_estimate, tolerance, .. } = best.as_ref();
                let message = format!(
                    "the tolerance {tolerance:.1e} was not reached (estimate {error_estimate:.1e}): {reason}"
                );
                Err(Error::new(ErrorKind::NotConverged, message))
            }
        }
    }
}
