//! The solver's estimate: the largest of the errors that a larger basis lowers.

use std::rc::Rc;

use super::difference::{Difference, History, Regularity};
use super::feedforward::through_adjoint;
use super::residual::{fine_residual, outlasting_share};
use super::zeros::{has_fast_feedback, unstable_zeros};
use super::{ModeSearch, residual_bound};
use crate::Result;
use crate::galerkin::{Convergence, ErrorEstimator, Estimated};
use crate::linalg::Scalar;
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::riccati::{
    DifferentialRiccati, Errors, ExplicitEquation, Target, Trajectory, UNSETTLED,
};
use crate::subspace::SearchSpace;

/// A residual has stalled if it keeps this share of that of a clearly smaller basis. Saves columns.
const STALLED: f64 = 0.8;

/// A residual below its floor is rounding alone once it keeps this share. Guards accuracy.
const STALLED_AT_FLOOR: f64 = 0.5;

/// The basis stops growing after so many estimates in a row at the level of rounding. Saves time.
const ROUNDING_ESTIMATES: usize = 2;

/// Beyond so many times its first block, a basis has had poles at every rate. The damped residual of a steady
/// state may by then be rounding, which no basis lowers. Saves time.
const EARLY_BLOCKS: usize = 60;

/// An estimate above this has no digit to tell a better solution by, so the larger basis is kept.
const MEANINGLESS: f64 = 0.1;

/// Estimates the solutions over one interval, as its basis grows.
pub(crate) struct RiccatiEstimator<'e, 's, 'a, T: Scalar> {
    /// A steady state has none, since its whole closed loop is examined afterwards.
    search: Option<&'e ModeSearch<'s, 'a, T>>,
    equation: &'a ExplicitEquation<'a, T>,
    monitor: &'e Monitor<'e>,
    target: Target,
    /// The time to the horizon, in which a missing mode grows.
    left: f64,
    history: History<T>,
    /// The latest estimates in a row that were at the level of rounding.
    at_rounding_level: usize,
    /// Whether the latest had no correct digit, although it should have.
    high_rank: bool,
}

impl<'e, 's, 'a, T: Scalar> RiccatiEstimator<'e, 's, 'a, T> {
    pub fn new(search: &'e ModeSearch<'s, 'a, T>, problem: &DifferentialRiccati<'a, T>) -> Self {
        let DifferentialRiccati { projection, monitor, interval, .. } = problem;
        let without_growth = Self::without_growth(projection.equation, monitor, interval.target);
        Self { search: Some(search), left: interval.left, ..without_growth }
    }

    /// The estimator that looks for no unstable modes.
    pub fn without_growth(
        equation: &'a ExplicitEquation<'a, T>,
        monitor: &'e Monitor<'e>,
        target: Target,
    ) -> Self {
        Self {
            search: None,
            equation,
            monitor,
            target,
            left: f64::INFINITY,
            history: History::default(),
            at_rounding_level: 0,
            high_rank: false,
        }
    }

    /// Takes a solution on a smaller basis, for later ones to be compared with.
    pub fn remember(&mut self, solution: Trajectory<T>) {
        self.history.push(Rc::new(solution));
    }

    /// The errors of `now`, apart from rounding.
    fn errors(
        &self,
        now: &Trajectory<T>,
        space: &SearchSpace<'_, '_, T>,
        at_rounding_level: bool,
    ) -> Result<Errors> {
        if space.basis.is_complete() {
            return Ok(Errors::default());
        }
        // If the basis has not reached the inputs, nothing is known of the gain but that it is tiny.
        let unreached = now.scale.max(self.target.prior).gain == 0.0 && now.gain_sensitivity > 0.0;
        let least = if unreached { now.in_shares([T::EPSILON; 2]) } else { Errors::default() };
        // Projection on an invariant subspace of F has no error, but for couplings below rounding.
        if space.stagnated && at_rounding_level {
            let exact = unreached && space.basis.is_decoupled()?;
            return Ok(if exact { Errors::default() } else { least });
        }
        // A steady state whose time constant still grows is about to meet a slower mode.
        if self.history.latest().is_some_and(|it| now.last().time > UNSETTLED * it.last().time) {
            return Ok(Errors::proportional(now.scale));
        }
        let regularity = Regularity::of(space, now);
        // Under such feedback, the slow modes are the model's zeros, and need not be diffusive.
        let resolved = regularity.resolves_time_scales() && !has_fast_feedback(space, now)?;
        let rows = space.basis.pencil.rows();
        let difference = rows.settle(self.history.difference(now, regularity))?;
        // Following the residual lowers its fast part alone, so its fall tells nothing of slow errors. Nor does
        // it in an early steady state, whose slowest modes gather a small residual for very long.
        let early = now.columns() < EARLY_BLOCKS * space.first;
        let hides_slow_errors =
            space.scope.residual_driven || (now.slowest_mode.is_some() && early);
        let guard = |residuals: [f64; 2], is_rounding: bool| match difference {
            _ if is_rounding => Errors::default(),
            Difference::Extrapolated(_) if resolved && hides_slow_errors => {
                residual_bound(now, now.damped_residuals())
            }
            Difference::Extrapolated(_) if resolved => outlasting_share(now),
            _ => residual_bound(now, residuals),
        };
        let (Difference::Extrapolated(change) | Difference::Unconfirmed(change)) = difference;
        let mut errors =
            change.max(guard(now.residuals(), at_rounding_level)).agreed(rows)?.max(least);
        // The tests for transport and for unstable modes are dear, so only a likely result gets them.
        if now.measure(errors.whole, self.target) <= self.target.tolerance {
            let transported = !space.basis.pencil.properties().diffusive
                && !space.scope.residual_driven
                && now.reduced.equation.z.max_abs() > 0.0;
            let residuals = if transported { fine_residual(now) } else { now.residuals() };
            let grown = self.growth(now, space, residuals, at_rounding_level)?;
            errors = errors.max(guard(residuals, at_rounding_level).max(grown).agreed(rows)?);
            if now.feedforward.is_some() {
                // The adjoint state may follow a part of the solution that a terminal cost dwarfs, or that is faint.
                let adjoint = rows.settle(now.adjoint_residual())?;
                let is_rounding = at_rounding_level && rows.all(adjoint <= now.floor())?;
                let bound =
                    guard([residuals[0].max(adjoint), residuals[1]], is_rounding).max(grown);
                let share = bound.whole.relative_to(now.scale).value;
                let error = self.history.feedforward_difference(now, regularity);
                let error = error.and_then(|it| Ok(it.max(through_adjoint(now, share)?)));
                errors = errors.max(Errors::of_feedforward(rows.settle(error)?).agreed(rows)?);
            }
        } else if now.feedforward.is_some() {
            errors.feedforward = now.measure(errors.whole, self.target);
        }
        Ok(errors)
    }

    /// The errors that unstable modes can make of these `residuals`.
    fn growth(
        &self,
        now: &Trajectory<T>,
        space: &SearchSpace<'_, '_, T>,
        residuals: [f64; 2],
        at_rounding_level: bool,
    ) -> Result<Errors> {
        let Some(search) = self.search else { return Ok(Errors::default()) };
        let modes = search.modes(space.properties())?;
        let missing = modes.missing_from(&space.basis, now.columns())?;
        let growth = missing.growth(self.left);
        let bound = match at_rounding_level || growth == 1.0 {
            true => Errors::default(),
            false => residual_bound(now, residuals).times(growth),
        };
        // If the true closed loop keeps such a mode, it magnifies any error from both sides.
        let doubtful = space.basis.pencil.rows().settle(modes.held_by_chance(&space.basis, now))?;
        let zeros = unstable_zeros(search, self.equation, space, now)?;
        let unheld = match doubtful.growth(self.left).max(zeros.growth(self.left)) {
            1.0 => 0.0,
            growth => residuals[0].max(T::EPSILON) * growth * growth,
        };
        let grown =
            now.in_value(missing.own_share(residuals[0], self.left).max(unheld) * now.scale.value);
        Ok(bound.max(now.decay.lasting(grown)))
    }
}

impl<'s, 'a, T: Scalar> ErrorEstimator<SearchSpace<'s, 'a, T>, Trajectory<T>>
    for RiccatiEstimator<'_, '_, '_, T>
{
    type Errors = Errors;

    fn estimate(
        &mut self,
        now: Trajectory<T>,
        space: &SearchSpace<'s, 'a, T>,
    ) -> Result<Estimated<Trajectory<T>, Errors>> {
        let regularity = Regularity::of(space, &now);
        // A tangential basis leaves alone the part of the residual that is damped away.
        let lowered = if space.tangential { now.damped_residual() } else { now.residual() };
        let at_rounding_level = lowered <= now.floor()
            && (space.stagnated || self.history.has_stalled(&now, STALLED_AT_FLOOR, regularity));
        let errors = self
            .monitor
            .time(Phase::SmallEquation, || self.errors(&now, space, at_rounding_level))?;
        let convergence = Convergence {
            error: now.measure(now.governing(errors), self.target).max(errors.feedforward),
            rate: self.history.rate(&now, regularity),
            stalled: self.history.has_stalled(&now, STALLED, regularity),
        };
        self.high_rank = convergence.error >= 1.0 && space.should_have_a_digit();
        self.at_rounding_level = if at_rounding_level { self.at_rounding_level + 1 } else { 0 };
        let solution = Rc::new(now);
        self.history.push(solution.clone());
        Ok(Estimated { solution, errors, convergence })
    }

    fn stagnation(&self) -> Option<Shortfall> {
        let rounding =
            (self.at_rounding_level >= ROUNDING_ESTIMATES).then_some(Shortfall::Rounding);
        rounding.or(self.high_rank.then_some(Shortfall::ColumnLimit))
    }

    fn prefers(&self, later: f64, earlier: f64) -> bool {
        later <= earlier || earlier > MEANINGLESS
    }
}
