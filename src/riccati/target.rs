//! What a solution must achieve over an interval of time.

use crate::Result;
use crate::linalg::Rows;

/// A figure for each output of the equation, the solution and its gain: their norms, or their errors.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Norms {
    pub value: f64,
    pub gain: f64,
}

impl Norms {
    pub fn max(self, other: Self) -> Self {
        Self { value: self.value.max(other.value), gain: self.gain.max(other.gain) }
    }

    pub fn times(self, factor: f64) -> Self {
        Self { value: self.value * factor, gain: self.gain * factor }
    }

    /// `combine` of the two values, and of the two gains.
    pub fn with(self, other: Self, combine: impl Fn(f64, f64) -> f64) -> Self {
        Self { value: combine(self.value, other.value), gain: combine(self.gain, other.gain) }
    }

    /// These errors relative to `scale`. No error in nothing is none, and any other leaves no digit.
    pub fn relative_to(self, scale: Self) -> Self {
        self.with(scale, |error, scale| match scale {
            _ if error == 0.0 => 0.0,
            0.0 => 1.0,
            _ => (error / scale).min(f64::MAX),
        })
    }

    pub fn largest(self) -> f64 {
        self.value.max(self.gain)
    }
}

/// The errors of a solution over an interval, for both readings of a tolerance. Each counts relative
/// to the solution's largest norms.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Errors {
    /// The largest errors.
    pub whole: Norms,
    /// The same, with the error at each time magnified by the solution's [`Decay`](super::Decay) up
    /// to then. So a large start hides no later error.
    pub late: Norms,
    /// That of the feedforward, which is already relative to its largest norm.
    pub feedforward: f64,
}

impl Errors {
    pub fn new(whole: Norms, late: Norms) -> Self {
        Self { whole, late, feedforward: 0.0 }
    }

    pub fn of_feedforward(feedforward: f64) -> Self {
        Self { feedforward, ..Self::default() }
    }

    /// Errors that decay as the solution does.
    pub fn proportional(norms: Norms) -> Self {
        Self::new(norms, norms)
    }

    pub fn max(self, other: Self) -> Self {
        let feedforward = self.feedforward.max(other.feedforward);
        Self { whole: self.whole.max(other.whole), late: self.late.max(other.late), feedforward }
    }

    pub fn times(self, factor: f64) -> Self {
        let feedforward = self.feedforward * factor;
        Self { whole: self.whole.times(factor), late: self.late.times(factor), feedforward }
    }

    /// Rank 0's errors on every rank.
    pub fn agreed(self, rows: &Rows<'_>) -> Result<Self> {
        let Self { whole, late, feedforward } = self;
        let [a, b, c, d, feedforward] =
            rows.agree([whole.value, whole.gain, late.value, late.gain, feedforward])?;
        Ok(Self {
            whole: Norms { value: a, gain: b },
            late: Norms { value: c, gain: d },
            feedforward,
        })
    }
}

/// The accuracy that a solution must have.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Target {
    pub tolerance: f64,
    /// The largest norms before this interval.
    pub prior: Norms,
    /// Whether a later interval starts from this one, so that an error in the value reaches the gain.
    pub carried: bool,
    /// Whether it is the whole horizon. Only then is it known, from this interval alone, how far the
    /// solution decays.
    pub alone: bool,
}

/// An interval of time for one basis to cover.
#[derive(Clone)]
pub(crate) struct TimeInterval {
    /// The times of the estimates, counted from its start. The last is its end.
    pub times: Vec<f64>,
    /// The time from its start to the horizon.
    pub left: f64,
    pub target: Target,
}

impl TimeInterval {
    pub fn span(&self) -> f64 {
        self.times[self.times.len() - 1]
    }
}
