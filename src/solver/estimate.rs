//! The error of a trial, from its residual and from how it differs from earlier ones.
//!
//! The change between nested bases is the error of the smaller one, but only if the larger one is
//! much better; otherwise both may have stalled. So the change counts only against a basis whose
//! residual was several times larger, and the residual's fall scales it to the present basis. The
//! integrated residual bounds the error where nothing grows, and stands beside it as a floor.

use super::trial::{Sizes, Trial};
use crate::Result;
use crate::linalg::Scalar;

/// An earlier trial is a reference once the residual has fallen to this share of its own.
const REFERENCE_FALL: f64 = 0.25;

/// The most earlier trials that are kept.
const KEPT: usize = 5;

/// What a step must achieve.
#[derive(Clone, Copy, Debug)]
pub(super) struct Target {
    pub tolerance: f64,
    /// The largest norms of earlier steps.
    pub prior: Sizes,
    /// Whether a later step starts from this one, so that an error in the value reaches the gain.
    pub carried: bool,
}

/// `error` relative to `scale`, where no error in nothing is none.
pub(super) fn relative(error: Sizes, scale: Sizes) -> Sizes {
    let share =
        |error: f64, scale: f64| if error == 0.0 { 0.0 } else { (error / scale).min(f64::MAX) };
    Sizes { value: share(error.value, scale.value), gain: share(error.gain, scale.gain) }
}

impl Target {
    /// The one figure for `error` that the tolerance applies to.
    pub fn measure<T: Scalar>(&self, trial: &Trial<T>, mut error: Sizes) -> f64 {
        if self.carried {
            error.gain = error.gain.max(trial.reach * error.value);
        }
        let Sizes { value, gain } = relative(error, trial.scale.max(self.prior));
        value.max(gain)
    }
}

/// The error that a relative `residual` can cause if nothing damps it.
pub(super) fn residual_bound<T: Scalar>(trial: &Trial<T>, residual: f64) -> Sizes {
    let value = if trial.exhausted { 0.0 } else { 2.0 * residual * trial.scale.value };
    Sizes { value, gain: trial.reach * value }
}

/// Earlier trials on the same basis and times.
pub(super) struct History<T: Scalar> {
    trials: Vec<Trial<T>>,
}

impl<T: Scalar> History<T> {
    pub fn new() -> Self {
        Self { trials: Vec::new() }
    }

    fn latest(&self) -> Option<&Trial<T>> {
        self.trials.last()
    }

    /// Adds a trial. Those that are close to their neighbour make room first.
    pub fn push(&mut self, trial: Trial<T>) {
        if let [.., older, newer] = &self.trials[..]
            && (newer.residual / older.residual - 1.0).abs() < 0.5
            && 8 * older.columns() > 7 * newer.columns()
        {
            self.trials.pop();
        }
        if self.trials.len() == KEPT {
            self.trials.remove(0);
        }
        self.trials.push(trial);
    }

    /// The latest trial on a clearly smaller basis than `trial`'s.
    fn smaller(&self, trial: &Trial<T>) -> Option<&Trial<T>> {
        self.trials.iter().rev().find(|earlier| 8 * earlier.columns() <= 7 * trial.columns())
    }

    /// Whether `trial` still has this `share` of the residual of a clearly smaller basis.
    pub fn has_stalled(&self, trial: &Trial<T>, share: f64) -> bool {
        trial.residual == 0.0
            || self.smaller(trial).is_some_and(|earlier| trial.residual > share * earlier.residual)
    }

    /// The error of `trial`. The residual is no floor for it if that is known to be `damped`.
    pub fn estimate(&self, trial: &Trial<T>, damped: bool) -> Result<Sizes> {
        let bound = residual_bound(trial, trial.residual);
        let Some(latest) = self.latest() else { return Ok(bound.max(trial.scale)) };
        let fall = |earlier: &Trial<T>| {
            trial.residual * trial.scale.value / (earlier.residual * earlier.scale.value)
        };
        // A reference of quite another size has yet to see most of the solution, or has blown up.
        let alike =
            |earlier: &Trial<T>| (0.5..2.0).contains(&(earlier.scale.value / trial.scale.value));
        let reference = self
            .trials
            .iter()
            .rev()
            .find(|earlier| alike(earlier) && fall(earlier) <= REFERENCE_FALL);
        let Some(reference) = reference else {
            return Ok(trial.distance(&latest.samples)?.max(bound));
        };
        // The power below 1 is a margin that widens with the length of the extrapolation. A small
        // basis converges by fits and starts, and its columns are cheap, so it is hardly extrapolated.
        let power = if damped { 0.75 * (trial.columns() as f64 / 100.0).min(1.0) } else { 0.5 };
        let change = trial.distance(&reference.samples)?.times(2.5 * fall(reference).powf(power));
        Ok(if damped { change } else { change.max(bound) })
    }

    /// The columns still needed to bring the estimate down by `factor`, at the present rate.
    pub fn columns_needed(&self, trial: &Trial<T>, factor: f64) -> f64 {
        let Some(earlier) = self.smaller(trial).or(self.latest()) else { return f64::INFINITY };
        let rate =
            (earlier.residual / trial.residual).ln() / (trial.columns() - earlier.columns()) as f64;
        if rate > 0.0 { factor.ln().max(0.0) / rate } else { f64::INFINITY }
    }
}
