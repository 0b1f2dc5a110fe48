//! Whether a solve met its tolerance.

use super::Report;
use crate::monitor::Shortfall;
use crate::{Error, ErrorKind, Result};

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

    pub(crate) fn of(shortfall: Option<Shortfall>, best: S) -> Self {
        match shortfall {
            None => Self::Converged(best),
            Some(reason) => Self::Unconverged { best, reason },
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
