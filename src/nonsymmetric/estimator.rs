//! The error of projection on two bases: the change from clearly worse ones, and the integral of each side's residual.

use std::rc::Rc;

use super::flow::escape_resolution;
use super::projected::{Level, Projected};
use super::spaces::Spaces;
use super::trajectory::Errors;
use crate::Result;
use crate::galerkin::{Convergence, ErrorEstimator, Estimated};
use crate::linalg::Scalar;
use crate::monitor::Shortfall;
use crate::subspace::SearchSpace;

/// An earlier solution is a reference if, on each side, the residual has fallen to the first share of its own, and it
/// had at most the second share of the columns. Guards accuracy.
const REFERENCE: (f64, f64) = (0.25, 0.875);

/// The change from it is multiplied by the first figure, and by the residual's fall to the power of the second. Guards
/// accuracy.
const MARGIN: (f64, f64) = (2.5, 0.25);

/// A residual has stalled if it keeps this share of that of a clearly smaller basis. Saves columns.
const STALLED: f64 = 0.8;

/// A residual below its floor is rounding alone once it keeps this share. Guards accuracy.
const STALLED_AT_FLOOR: f64 = 0.5;

/// The bases stop growing after so many estimates in a row at the level of rounding. Saves time.
const ROUNDING_ESTIMATES: usize = 3;

/// An error is not magnified if growth and decay each raise its share of the solution by at most this factor. Guards
/// accuracy.
const HARMLESS: f64 = 4.0;

/// A decayed solution is followed only while the tolerance leaves it so many ε of the largest norm. Saves columns.
const LEAST_LATE: f64 = 1e3;

/// The time of an escape is found to this accuracy at least, since a coarse solution that only comes close to a pole
/// may seem to have one. Guards accuracy.
const ESCAPE_ACCURACY: f64 = 1e-6;

/// The most earlier solutions that are kept. Saves memory.
const KEPT: usize = 5;

/// An estimate above this has no digit to tell a better solution by, so the larger bases are kept.
const MEANINGLESS: f64 = 0.1;

/// A solution, with the level of the residual on each side that has one.
struct Record<T: Scalar> {
    solution: Rc<Projected<T>>,
    levels: [Option<Level>; 2],
}

/// Estimates the solutions as the two bases grow.
pub(super) struct TwoSidedEstimator<T: Scalar> {
    tolerance: f64,
    earlier: Vec<Record<T>>,
    /// The latest estimates in a row that were at the level of rounding.
    at_rounding_level: usize,
}

/// The share of the largest norm down to which a decaying solution is followed.
pub(super) fn least_share<T: Scalar>(tolerance: f64) -> f64 {
    (LEAST_LATE * T::EPSILON / tolerance).min(1.0)
}

/// Whether the error on this side of `now` may be taken to lie far below its integrated residual.
fn is_damped<T: Scalar>(now: &Projected<T>, space: &SearchSpace<'_, '_, T>) -> bool {
    let trajectory = &now.trajectory;
    let span = trajectory.samples[trajectory.samples.len() - 1].0;
    space.resolves_time_scales()
        && trajectory.escape.is_none()
        && (now.growth * span).exp().max(trajectory.decay()) <= HARMLESS
        // Under faster feedback, the slow modes are the zeros of the model, which may oscillate or grow.
        && now.potential_feedback() <= space.basis.pencil.properties().typical_rate
}

impl<T: Scalar> TwoSidedEstimator<T> {
    pub fn new(tolerance: f64) -> Self {
        Self { tolerance, earlier: Vec::new(), at_rounding_level: 0 }
    }

    /// The share of the residual of `side` that is left `now`, and the columns that this took, since the latest basis that
    /// was clearly smaller.
    fn progress(&self, side: usize, now: Level) -> Option<(f64, usize)> {
        let mut levels = self.earlier.iter().rev().filter_map(|it| it.levels[side]);
        let earlier = levels.find(|it| is_clearly_smaller(*it, now))?;
        Some((now.residual / earlier.residual, now.columns - earlier.columns))
    }

    /// The change from the latest solution that was clearly worse on each of the `open` sides, with its margin.
    fn difference(&self, now: &Projected<T>, open: &[(usize, Level)]) -> Option<Errors> {
        self.earlier.iter().rev().find_map(|earlier| {
            let fall_of = |&(side, level): &(usize, Level)| {
                let before = earlier.levels[side].filter(|it| is_clearly_smaller(*it, level))?;
                let fall = level.residual / before.residual;
                (fall <= REFERENCE.0).then_some(fall).or(level.is_below_floor.then_some(1.0))
            };
            let fall = open.iter().try_fold(0f64, |most, it| Some(most.max(fall_of(it)?)))?;
            let change = now.trajectory.distance(&earlier.solution.trajectory);
            // A solution that was far off says nothing of how the error falls with the residual.
            let is_alike = now.trajectory.relative(&change, 1.0) < MEANINGLESS;
            Some(change.times(MARGIN.0 * if is_alike { fall.powf(MARGIN.1) } else { 1.0 }))
        })
    }

    /// The one figure for the `errors` of `now` that the tolerance applies to.
    fn measure(&self, now: &Projected<T>, errors: &Errors) -> f64 {
        let error = now.trajectory.relative(errors, least_share::<T>(self.tolerance));
        let aim = self.tolerance.min(ESCAPE_ACCURACY).max(HARMLESS * escape_resolution::<T>());
        if now.trajectory.escape.is_some() { error * self.tolerance / aim } else { error }
    }
}

fn is_clearly_smaller(earlier: Level, now: Level) -> bool {
    earlier.columns as f64 <= REFERENCE.1 * now.columns as f64
}

impl<'s, 'a, T: Scalar> ErrorEstimator<Spaces<'s, 'a, T>, Projected<T>> for TwoSidedEstimator<T> {
    type Errors = Errors;

    fn estimate(
        &mut self,
        now: Projected<T>,
        spaces: &Spaces<'s, 'a, T>,
    ) -> Result<Estimated<Projected<T>, Errors>> {
        let levels = [0, 1].map(|side| now.level(side, least_share::<T>(self.tolerance)));
        // Projection on an invariant subspace has no error, but for couplings below rounding.
        let is_open =
            |(side, level): &(usize, Level)| !(spaces.0[*side].stagnated && level.is_below_floor);
        let open =
            Vec::from_iter((0..2).filter_map(|side| Some((side, levels[side]?))).filter(is_open));
        let difference = self.difference(&now, &open);
        let confirmed = difference.is_some();
        let mut errors = match (difference, self.earlier.last()) {
            _ if open.is_empty() => now.trajectory.exact(),
            (Some(change), _) => change,
            (None, Some(latest)) => {
                now.trajectory.distance(&latest.solution.trajectory).times(MARGIN.0)
            }
            (None, None) => now.trajectory.unknown(),
        };
        let (mut rate, mut stalled, mut all_rounding) = (f64::INFINITY, false, true);
        for &(side, level) in &open {
            let (fall, columns) = self.progress(side, level).unwrap_or((0.0, 0));
            if level.is_below_floor && (fall > STALLED_AT_FLOOR || level.residual == 0.0) {
                continue;
            }
            if !(confirmed && is_damped(&now, &spaces.0[side])) {
                errors = errors.joined(&now.residual_bound(side), |a, b| a + b);
            }
            rate = rate.min(if columns > 0 { -fall.ln() / columns as f64 } else { 0.0 });
            (stalled, all_rounding) = (stalled || fall > STALLED, false);
        }
        self.at_rounding_level = if all_rounding { self.at_rounding_level + 1 } else { 0 };
        let error = self.measure(&now, &errors).min(f64::MAX);
        let convergence =
            Convergence { error, rate: if all_rounding { 0.0 } else { rate }, stalled };
        let solution = Rc::new(now);
        if self.earlier.len() == KEPT {
            self.earlier.remove(0);
        }
        self.earlier.push(Record { solution: solution.clone(), levels });
        Ok(Estimated { solution, errors, convergence })
    }

    fn stagnation(&self) -> Option<Shortfall> {
        (self.at_rounding_level >= ROUNDING_ESTIMATES).then_some(Shortfall::Rounding)
    }

    fn prefers(&self, later: f64, earlier: f64) -> bool {
        later <= earlier || earlier > MEANINGLESS
    }
}
