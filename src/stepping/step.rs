//! One time step: its basis, and how far that reaches.

use super::budget::ErrorBudget;
use super::control::{RETREAT, StepControl};
use crate::estimate::{ModeSearch, RiccatiEstimator, residual_bound};
use crate::galerkin::{
    CostBalanced, ErrorEstimator, Estimated, ProjectedProblem, Run, Small, galerkin,
};
use crate::linalg::Scalar;
use crate::linalg::dense::overflow;
use crate::monitor::Shortfall;
use crate::riccati::{DifferentialRiccati, Errors, Target, Trajectory};
use crate::subspace::SearchSpace;
use crate::{Error, ErrorKind, Result};

/// A step that its basis does not cover is shortened by the first factor, and that factor by the
/// second after each failure. Saves time.
const SHRINK: (f64, f64) = (0.7, 0.8);

/// A finished basis is compared with itself less one part in so many of what it added. Guards accuracy.
const REFERENCE_PART: usize = 4;

/// A solution over a step, with its error apart from rounding.
pub(super) type Solved<T> = Estimated<Trajectory<T>, Errors>;

/// A step on its way.
pub(super) struct Step<'b, 's, 'a, T: Scalar> {
    pub problem: DifferentialRiccati<'a, T>,
    pub space: SearchSpace<'b, 'a, T>,
    pub search: &'b ModeSearch<'s, 'a, T>,
    pub control: &'b StepControl<'b>,
}

impl<'b, 's, 'a, T: Scalar> Step<'b, 's, 'a, T> {
    fn estimator(&self) -> RiccatiEstimator<'b, 's, 'a, T> {
        RiccatiEstimator::new(self.search, &self.problem)
    }

    /// Grows the basis for the step to `end`, and returns where the step ends in fact.
    ///
    /// Where the basis cannot grow far enough, the step is shortened if it `may_shorten`. There is no result if
    /// so short a step needs other poles. Where shortening is hopeless, the step is stretched over the rest of the
    /// horizon for a best effort.
    pub fn cover(
        &mut self,
        budget: &mut ErrorBudget,
        end: f64,
        may_shorten: bool,
    ) -> Result<Option<(f64, Solved<T>)>> {
        let (tolerance, horizon) = (self.problem.interval.target.tolerance, self.control.horizon());
        let (monitor, estimator) = (self.problem.monitor, self.estimator());
        let sizes = CostBalanced {
            states: self.space.basis.pencil.properties().states,
            tolerance,
            starts_close: self.space.scope.residual_driven,
        };
        monitor.begin(tolerance, self.control.now / horizon);
        let Run { best, shortfall } =
            galerkin(&mut self.problem, &mut self.space, estimator, &sizes, tolerance, monitor)?;
        // Time steps are of no help where only the late errors are too large.
        let target = self.problem.interval.target;
        let misses = |it: &Solved<T>| it.solution.measure(it.errors.whole, target) > tolerance;
        if shortfall == Some(Shortfall::ColumnLimit)
            && best.as_ref().is_none_or(misses)
            && may_shorten
            && !budget.is_cramped()
        {
            let shorter = self.shorten(budget, end, best.as_ref())?;
            if shorter.is_some() || self.is_fitted_to_span() {
                return Ok(shorter);
            }
        }
        let (end, best) = match shortfall {
            Some(reason @ (Shortfall::ColumnLimit | Shortfall::Cancelled)) => {
                budget.give_up(reason);
                (horizon, if end < horizon { self.solve_until(budget, horizon)? } else { best })
            }
            Some(reason) => {
                budget.fall_short(
                    reason,
                    best.as_ref().map(|it| it.errors.whole).unwrap_or_default(),
                );
                (end, best)
            }
            None => (end, best),
        };
        let nothing = || match shortfall {
            Some(Shortfall::Cancelled) => {
                Error::new(ErrorKind::Cancelled, "the solve was cancelled before it had a result")
            }
            _ => overflow::<T>().within("on every basis within the limit on columns"),
        };
        Ok(Some((end, best.ok_or_else(nothing)?)))
    }

    /// Whether the poles were chosen for the length of the step. Such a basis serves a much shorter one badly.
    fn is_fitted_to_span(&self) -> bool {
        self.space.properties().covers_time_scales
    }

    /// The solution up to `end` on the finished basis, estimated against a leading part of it.
    fn solve_until(&mut self, budget: &ErrorBudget, end: f64) -> Result<Option<Solved<T>>> {
        self.problem.interval = budget.interval(self.control, end);
        let (mut estimator, basis) = (self.estimator(), &self.space.basis);
        let dropped = (basis.columns() - self.space.first).div_ceil(REFERENCE_PART);
        if dropped > 0
            && let Small::Solved(smaller) =
                self.problem.solve_on(basis, basis.columns() - dropped)?
        {
            estimator.remember(smaller);
        }
        match self.problem.solve(&self.space)? {
            Small::Solved(solution) => estimator.estimate(solution, &self.space).map(Some),
            Small::Breakdown => Ok(None),
        }
    }

    /// The longest step short of `end` that the finished basis covers, unless too many would follow.
    fn shorten(
        &mut self,
        budget: &ErrorBudget,
        end: f64,
        best: Option<&Solved<T>>,
    ) -> Result<Option<(f64, Solved<T>)>> {
        let (control, now) = (self.control, self.control.now);
        let mut span = SHRINK.0 * (end - now);
        let telling = best.filter(|_| !self.is_fitted_to_span());
        if let Some(Estimated { solution, .. }) = telling {
            // The residual up to each time says roughly where the basis gives out.
            let passes = |&[time, residual]: &[f64; 2]| {
                let target = Target { carried: true, ..budget.target(control, now + time) };
                solution.measure(residual_bound(solution, [residual; 2]).whole, target)
                    <= target.tolerance
            };
            let failing = solution.profile().find(|point| !passes(point));
            let guess = failing.map_or(span, |[time, _]| span.min(SHRINK.0 * time));
            [span] = self.space.basis.pencil.rows().agree([guess])?;
        }
        let mut shrink = SHRINK.0;
        let served = if self.is_fitted_to_span() { (end - now) / RETREAT } else { 0.0 };
        while span >= control.shortest().max(served) && now + span > now {
            match self.solve_until(budget, now + span)? {
                Some(it) if it.convergence.error <= self.problem.interval.target.tolerance => {
                    return Ok(Some((now + span, it)));
                }
                _ => (span, shrink) = (span * shrink, SHRINK.1 * shrink),
            }
        }
        Ok(None)
    }
}
