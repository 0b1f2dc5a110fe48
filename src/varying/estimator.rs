//! The error of projection under a schedule.
//!
//! The corrections approximate the error. How well they do shows in the change from an earlier solution, beside
//! the corrections of that one.

use std::rc::Rc;

use super::outputs::Output;
use super::problem::Solved;
use super::space::CorrectedSpace;
use crate::Result;
use crate::galerkin::{Convergence, ErrorEstimator, Estimated, ProjectionSpace};
use crate::linalg::Scalar;
use crate::monitor::{Phase, Shortfall};
use crate::riccati::{Errors, Norms};
use crate::subspace::Patience;

/// An earlier solution is a reference once the corrections have fallen to this share of its own. Guards accuracy.
const REFERENCE_FALL: f64 = 0.4;

/// The change from it is multiplied by this, and by a power of that fall. The first power is for diffusion, whose
/// error the corrections follow closely. Guards accuracy.
const MARGIN: f64 = 3.0;
const POWER: (f64, f64) = (0.9, 0.6);

/// The most earlier solutions that are kept. Saves memory.
const KEPT: usize = 4;

/// Corrections are rounding once they are below ε to this power, and keep the second share of the least so far.
/// Guards accuracy.
const AT_ROUNDING_LEVEL: (f64, f64) = (0.6, 0.7);

/// So they are below ε to this power times the growth that they are weighted by. With the power above, a pause in their
/// fall would pass for rounding at ordinary tolerances. Saves time.
const MAGNIFIED_ROUNDING: f64 = 0.8;

/// The basis stops growing after so many estimates in a row at that level. Saves time.
const ROUNDING_ESTIMATES: usize = 2;

/// The fall of the corrections tends to quicken, so that this share of the columns which it predicts may do. Saves time.
const HOPE: f64 = 0.8;

/// An estimate above this has no digit to tell a better solution by, so the larger basis is kept.
const MEANINGLESS: f64 = 0.1;

/// What is kept of an earlier solution.
struct Earlier<T> {
    outputs: Vec<Output<T>>,
    corrected: f64,
    columns: usize,
}

pub(super) struct CorrectionEstimator<T> {
    tolerance: f64,
    earlier: Vec<Earlier<T>>,
    /// The least size of the corrections so far.
    least: f64,
    /// The latest estimates in a row that a larger basis will not lower.
    stalled: usize,
    patience: Option<Patience>,
    /// Whether the corrections fall too slowly for the columns that are left.
    high_rank: bool,
    /// Whether the latest solution would do, but has feedback that only the full size can vouch for.
    is_too_fast: bool,
}

impl<T: Scalar> CorrectionEstimator<T> {
    pub fn new(tolerance: f64, patience: Option<Patience>) -> Self {
        Self {
            tolerance,
            earlier: Vec::new(),
            least: f64::INFINITY,
            stalled: 0,
            patience,
            high_rank: false,
            is_too_fast: false,
        }
    }

    /// The columns at which an `error` meets the tolerance, if the corrections go on falling as they did up to `now`.
    fn predicted_columns(&self, now: &Earlier<T>, error: f64) -> f64 {
        let rate = |it: &Earlier<T>| {
            (it.corrected / now.corrected).ln() / now.columns.saturating_sub(it.columns) as f64
        };
        let fastest = self.earlier.iter().map(rate).fold(0.0, f64::max);
        now.columns as f64 + HOPE * (error / self.tolerance).ln() / fastest
    }

    /// The errors of `now`, apart from those of its time steps and rounding.
    fn errors(&self, now: &Solved<T>, at_rounding_level: bool) -> Result<Errors> {
        let (scales, corrected, integral) =
            (&now.scales, now.residual.corrected(), now.residual.integral());
        let Some(latest) = self.earlier.last() else { return Ok(no_digit()) };
        let fall = |earlier: &Earlier<T>| corrected / earlier.corrected;
        let power = if integral == 0.0 { POWER.0 } else { POWER.1 };
        let (reference, factor) = match self.earlier.iter().rfind(|it| fall(it) <= REFERENCE_FALL) {
            Some(reference) if !at_rounding_level => (reference, fall(reference).powf(power)),
            _ => (latest, 1.0),
        };
        let change = scales.distance(&now.gram, &now.outputs, &reference.outputs)?;
        let bound = if at_rounding_level { 0.0 } else { integral };
        let moved = if scales.is_followed { change.late } else { change.whole };
        let realised = moved.value / reference.corrected;
        // If the basis has not reached the inputs, nothing is known of the gain but that it is tiny.
        let least = scales.spread(now.residual.least_error(realised), scales.peak().gain == 0.0);
        let least = least.max(scales.spread(now.residual.least_seen_error(realised), true));
        Ok(change.times(MARGIN * factor).max(least).max(scales.spread(bound, true)))
    }
}

fn no_digit() -> Errors {
    Errors::proportional(Norms { value: 1.0, gain: 1.0 })
}

impl<'s, 'a, T: Scalar> ErrorEstimator<CorrectedSpace<'s, 'a, T>, Solved<T>>
    for CorrectionEstimator<T>
{
    type Errors = Errors;

    fn estimate(
        &mut self,
        now: Solved<T>,
        space: &CorrectedSpace<'s, 'a, T>,
    ) -> Result<Estimated<Solved<T>, Errors>> {
        let (rows, corrected) = (space.search.basis.pencil.rows(), now.residual.corrected());
        let least = self.least;
        self.least = least.min(corrected);
        let is_stuck = self.earlier.last().is_some_and(|it| it.columns == space.columns());
        let own = Earlier { outputs: now.outputs.clone(), corrected, columns: space.columns() };
        let magnified = now.magnified * T::EPSILON.powf(MAGNIFIED_ROUNDING);
        let is_small = corrected <= T::EPSILON.powf(AT_ROUNDING_LEVEL.0).max(magnified);
        let at_rounding_level =
            rows.all(is_small && (is_stuck || corrected >= AT_ROUNDING_LEVEL.1 * least))?;
        let mut errors = match space.search.basis.is_complete() {
            true => Errors::default(),
            false => rows.settle(
                space.monitor.time(Phase::SmallEquation, || self.errors(&now, at_rounding_level)),
            )?,
        };
        self.stalled = if at_rounding_level || is_stuck { self.stalled + 1 } else { 0 };
        // Such feedback can cancel an unstable zero that the basis lacks, and leave almost no residual.
        let seems_done =
            now.scales.governing(errors) <= self.tolerance && !space.search.basis.is_complete();
        self.is_too_fast = rows.all(now.has_fast_feedback && seems_done)?;
        if self.is_too_fast {
            (errors, self.stalled) = (no_digit(), ROUNDING_ESTIMATES);
        }
        let error = now.scales.governing(errors);
        let [error, predicted] = rows.agree([error, self.predicted_columns(&own, error)])?;
        self.high_rank = self.patience.is_some_and(|it| space.columns() >= it.columns)
            && self.earlier.len() > 1
            && predicted > space.search.scope.max_columns as f64;
        self.earlier.drain(..self.earlier.len().saturating_sub(KEPT - 1));
        self.earlier.push(own);
        let convergence = Convergence { error, rate: 0.0, stalled: self.stalled > 0 };
        Ok(Estimated { solution: Rc::new(now), errors: errors.agreed(rows)?, convergence })
    }

    fn stagnation(&self) -> Option<Shortfall> {
        let reason = if self.is_too_fast { Shortfall::Stability } else { Shortfall::Rounding };
        (self.stalled >= ROUNDING_ESTIMATES)
            .then_some(reason)
            .or(self.high_rank.then_some(Shortfall::ColumnLimit))
    }

    fn prefers(&self, later: f64, earlier: f64) -> bool {
        later <= earlier || earlier > MEANINGLESS
    }
}
