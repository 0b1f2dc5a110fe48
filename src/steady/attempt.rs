//! One attempt at the stabilising solution.
//!
//! A basis from the data lacks the unstable modes that they do not excite. The search in the closed loop
//! finds those, and the equation is solved again on a basis that starts from them too.

use std::rc::Rc;

use num_complex::Complex;

use super::stability::{Stability, StabilitySearch, survives_rounding};
use super::time_scale;
use crate::estimate::{
    DataErrors, RiccatiEstimator, Rounding, SHARE_OVER_RESIDUAL, constraint_error,
    has_fast_feedback, neglected_error,
};
use crate::galerkin::{CostBalanced, Estimated, Run, galerkin};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::{ClosedLoop, Resolvents};
use crate::riccati::{
    AlgebraicRiccati, Errors, Evidence, ExplicitEquation, Norms, Projection, Target, Trajectory,
    named, relative_residual, rightmost,
};
use crate::solution::{Dynamics, Segment};
use crate::stepping::{StepOptions, Stepped, UNKNOWN_SENSITIVITY};
use crate::subspace::{Basis, Scope, SearchSpace, Space, SubspaceGenerator};
use crate::{Error, ErrorKind, Result};

/// The most times that the equation is solved. Each finds one more copy of a repeated mode. Saves time.
const ROUNDS: u64 = 8;
/// Each round aims at this share of the last one's error, in case that has made the loop unstable, but
/// at no less than the second share of the tolerance. Saves refusals.
const TIGHTENING: (f64, f64) = (0.1, 1e-3);
/// A mode that the basis lacks may cause this share of the tolerance. Guards accuracy.
const FAINT_SHARE: f64 = 0.1;
/// It counts only if its rate is below this share of the slowest that the basis has. The second is for a space
/// that resolves every time scale, whose slowest pole has magnified such a mode already. Guards accuracy.
const SLOWER: (f64, f64) = (0.5, 0.05);
/// A result with this error has no digit, which may be for want of a solution.
pub(crate) const NO_DIGIT: f64 = 0.1;
/// The most columns of the search in a passive structure or a diffusive model, and the least that any other may take. That may also
/// take twice the columns of the solution. Saves time.
const SEARCH_COLUMNS: (usize, usize) = (60, 200);

/// Solves an algebraic equation in one space and one inner product.
pub(crate) struct SteadyAttempt<'s, 'a, T: Scalar> {
    pub equation: &'a ExplicitEquation<'a, T>,
    pub resolvents: &'s Resolvents<'a, T>,
    pub monitor: &'a Monitor<'a>,
    pub options: StepOptions,
}

/// The best solution on one basis, with all its relative errors.
struct Round<T: Scalar> {
    solution: Trajectory<T>,
    errors: Norms,
    /// Why the basis stopped growing, if that was not for convergence.
    shortfall: Option<Shortfall>,
}

impl<'a, T: Scalar> SteadyAttempt<'_, 'a, T> {
    pub fn run(&self, generator: &mut dyn SubspaceGenerator<T>) -> Result<Stepped<T>> {
        let Self { equation, resolvents, monitor, options } = *self;
        let (pencil, kind) = (equation.pencil, generator.space_properties());
        pencil.sharpen_solves(UNKNOWN_SENSITIVITY);
        let mut noise = self.noise(0)?;
        let span = match kind.covers_time_scales {
            true => monitor.time(Phase::Generation, || time_scale::span(resolvents, &noise))?,
            false => time_scale::longest_span(resolvents),
        };
        let scope = Scope {
            max_columns: options.max_columns,
            patience: options.patience,
            ..Scope::over(span)
        };
        let (mut seeds, mut aim, mut round) =
            (Matrix::zeros(pencil.size(), 0), options.tolerance, 1);
        loop {
            let mut space = SearchSpace::new(
                generator,
                resolvents,
                monitor,
                equation.first_block(&seeds),
                scope,
            )?;
            let none = Matrix::zeros(pencil.size(), 0);
            let projection = monitor.time(Phase::Orthogonalization, || {
                Projection::new(equation, &space.basis, &none)
            })?;
            space.guidance = projection.guidance();
            let target =
                Target { tolerance: aim, prior: Norms::default(), carried: false, alone: false };
            let mut problem =
                AlgebraicRiccati::new(projection, target, options.arithmetic.extended, monitor);
            let mut found = self.solve(&mut problem, &mut space)?;
            let error = found.errors.largest();
            let evidence = if error < NO_DIGIT { Evidence::Marginal } else { Evidence::Likely };
            if !monitor.is_cancelled() {
                problem.check_solvable(&space.basis, evidence)?;
            }
            let whole = space.basis.columns() == pencil.properties().states;
            if whole && error <= options.tolerance && !survives_rounding(&found.solution) {
                (found.errors, found.shortfall) =
                    (Norms { value: 1.0, gain: 1.0 }, Some(Shortfall::Stability));
            }
            if whole || error > options.tolerance {
                return self.result(found, space.basis, None);
            }
            match monitor
                .time(Phase::Generation, || self.examine(&space, &found.solution, &noise))?
            {
                Stability::Stable(slowest) => return self.result(found, space.basis, slowest),
                Stability::Suspects(more) if round < ROUNDS && !monitor.is_cancelled() => {
                    if round > 1 {
                        problem.check_solvable(&space.basis, Evidence::Likely)?;
                    }
                    seeds.append_columns(more.view());
                    aim = (TIGHTENING.0 * aim).max(TIGHTENING.1 * options.tolerance);
                    (noise, round) = (self.noise(round)?, round + 1);
                }
                _ => {
                    problem.check_solvable(&space.basis, Evidence::Likely)?;
                    (found.errors, found.shortfall) =
                        (Norms { value: 1.0, gain: 1.0 }, Some(Shortfall::Stability));
                    return self.result(found, space.basis, None);
                }
            }
        }
    }

    fn noise(&self, round: u64) -> Result<Matrix<T>> {
        let pencil = self.equation.pencil;
        let mut noise = pencil.rows().noise(pencil.size(), 1, 40 + round);
        pencil.unweigh(noise.view_mut())?;
        pencil.constrain(noise.view_mut())?;
        Ok(noise)
    }

    /// Grows the basis, and adds the errors that no basis lowers.
    fn solve<'s>(
        &self,
        problem: &mut AlgebraicRiccati<'a, T>,
        space: &mut SearchSpace<'s, 'a, T>,
    ) -> Result<Round<T>> {
        let (monitor, pencil, aim) = (self.monitor, self.equation.pencil, problem.target);
        let estimator = RiccatiEstimator::without_growth(self.equation, monitor, aim);
        let sizes = CostBalanced {
            states: pencil.properties().states,
            tolerance: aim.tolerance,
            starts_close: false,
        };
        monitor.begin(aim.tolerance, 0.0);
        let (Estimated { solution, errors, .. }, shortfall) =
            match galerkin(problem, space, estimator, &sizes, aim.tolerance, monitor) {
                Ok(Run { best: Some(best), shortfall }) => (best, shortfall),
                Ok(Run { shortfall: Some(Shortfall::Cancelled), .. }) => {
                    return Err(Error::new(
                        ErrorKind::Cancelled,
                        "the solve was cancelled before it had a result",
                    ));
                }
                Err(error) if !error.is_breakdown() => {
                    return Err(error);
                }
                _ => {
                    problem.check_solvable(&space.basis, Evidence::Likely)?;
                    return Err(no_solution(space)?);
                }
            };
        let (solution, target) =
            (Rc::unwrap_or_clone(solution), Target { tolerance: self.options.tolerance, ..aim });
        let data = DataErrors::of(pencil, &problem.projection, space.properties().complete);
        let rounding = Rounding { solution: &solution, errors: data, target };
        let rounding = monitor.time(Phase::SmallEquation, || rounding.by_disturbance());
        let neglected =
            neglected_error(&solution, pencil.properties().neglected, solution.last().time);
        let weights = pencil
            .rows()
            .settle(problem.projection.weight_errors(&solution.reduced, solution.scale))?;
        let errors = errors
            .max(rounding)
            .max(neglected)
            .max(constraint_error(&space.basis, &solution)?)
            .max(Errors::proportional(weights))
            .agreed(pencil.rows())?;
        Ok(Round { errors: errors.whole.relative_to(solution.scale), solution, shortfall })
    }

    /// Searches the closed loop of `solution`.
    fn examine(
        &self,
        space: &SearchSpace<'_, 'a, T>,
        solution: &Trajectory<T>,
        noise: &Matrix<T>,
    ) -> Result<Stability<T>> {
        let (&Self { equation, resolvents, options, .. }, k) = (self, solution.columns());
        let (model, vectors) =
            (equation.pencil.properties(), space.basis.vectors().column_range(0..k));
        let closed = ClosedLoop::new(
            resolvents,
            equation.feedback(vectors, &solution.reduced, &solution.last().y)?,
        )?;
        // A mode that the basis lacks adds the square of its share in the data, over its rate.
        let share = SHARE_OVER_RESIDUAL * solution.damped_residual();
        let square =
            solution.in_shares([share * share; 2]).whole.relative_to(solution.scale).largest();
        let rate = if k > 0 { solution.last().time.recip() } else { 0.0 };
        let slower = if space.resolves_time_scales() { SLOWER.1 } else { SLOWER.0 };
        let least_rate = rate * (square / (FAINT_SHARE * options.tolerance)).min(slower);
        let steady = rate.max(space.scope.span.recip());
        let passive = (resolvents.bounds_growth_by(steady)?
            || equation.pencil.bounds_growth_by(steady)?)
            && !has_fast_feedback(space, solution)?;
        let with_solves = !space.properties().polynomial || model.exact_solves;
        let most = if passive && with_solves && (model.diffusive || model.energy) {
            SEARCH_COLUMNS.0
        } else {
            SEARCH_COLUMNS.1.max(2 * k)
        };
        let search = StabilitySearch {
            closed: &Resolvents::new(&closed, resolvents.bytes()),
            space: if with_solves { Space::Rational } else { Space::Polynomial },
            scope: Scope { max_columns: most, ..Scope::over(space.scope.span) },
            least_rate,
            passive: passive && with_solves,
            diffusive: model.diffusive,
        };
        search.run(noise)
    }

    /// The result of a round. `slowest` is the slowest mode that the search has settled on.
    fn result(
        &self,
        round: Round<T>,
        basis: Basis<'a, T>,
        slowest: Option<Complex<f64>>,
    ) -> Result<Stepped<T>> {
        let (Round { solution, errors, shortfall }, tolerance) = (round, self.options.tolerance);
        let resolution = T::EPSILON * solution.gain_sensitivity * solution.scale.value;
        let tiny_gain = errors.value <= tolerance && solution.scale.gain * tolerance < resolution;
        let shortfall = (errors.largest() > tolerance).then_some(match shortfall {
            None | Some(Shortfall::Rounding) if tiny_gain => Shortfall::TinyGain,
            reason => reason.unwrap_or(Shortfall::Rounding),
        });
        let [residual] = basis.pencil.rows().agree([relative_residual(&basis, &solution)])?;
        let slowest_mode = slowest.or(solution.slowest_mode.filter(|_| solution.columns() > 0));
        let (Trajectory { reduced, mut samples, .. }, columns) = (solution, basis.columns());
        samples.truncate(1);
        self.resolvents.clear();
        let segment = Segment {
            start: 0.0,
            end: 0.0,
            basis: basis.into_lifted(reduced.order())?,
            first_output: 0,
            gains: vec![samples[0].gain.clone()],
            dynamics: Some(Dynamics { reduced, samples }),
        };
        Ok(Stepped {
            segments: vec![segment],
            errors,
            late_errors: errors,
            late_shortfall: None,
            cut_error: 0.0,
            columns,
            steps: 1,
            shortfall,
            kept_shares: false,
            incomplete_mode_search: false,
            feedforward: None,
            feedforward_error: None,
            varying: None,
            residual: Some(residual),
            slowest_mode,
        })
    }
}

/// The error where no basis gave a stabilising solution, though no mode is surely at fault.
fn no_solution<T: Scalar>(space: &SearchSpace<'_, '_, T>) -> Result<Error> {
    let columns = space.basis.columns();
    let message = match space.limit().filter(|_| !space.basis.is_complete()) {
        Some(_) => format!(
            "no stabilising solution was found within the limit of {columns} on the columns; allow more"
        ),
        None => format!(
            "no stabilising solution was found within the precision; the least stable mode of the model is about \
             {}. Rescale the model or its weights, or take a finite horizon",
            named(rightmost(space.basis.ritz_values(columns)?).unwrap_or_default())
        ),
    };
    Ok(Error::new(ErrorKind::Numerical, message))
}
