//! The reasons for missing a tolerance.

use std::fmt;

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
    /// The whole closed loop could not be shown to be stable. That is needed over an infinite horizon, and under a
    /// schedule if the feedback is faster than the model.
    Stability,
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
            Self::Stability => "stability",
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
                "the basis reached its limit before it met the tolerance; allow more columns or \
                 memory, ask for a looser tolerance, or prefer the rational space to the polynomial one"
            }
            Self::TimeSteps => {
                "the errors of the time steps and rank cuts add up to more than the tolerance; take fewer \
                 steps, or cut less"
            }
            Self::Cancelled => "the solve was cancelled",
            Self::Stability => {
                "the closed loop could not be shown to be stable; under a schedule, solve at full size, or slow \
                 the feedback with a larger R or V; for an infinite horizon, look for a mode that hardly \
                 decays and that the inputs or the outputs miss, or take a finite one"
            }
        })
    }
}
