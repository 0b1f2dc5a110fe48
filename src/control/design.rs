//! The call that designs a regulator.

use super::scheduled_regulator::ScheduledLqr;
use super::{Controller, Lqr, weights};
use crate::linalg::{DenseKernels, Matrix, Rows};
use crate::pencil::Pencil;
use crate::riccati::Equation;
use crate::solution::{Outcome, Solution};
use crate::solver::{OutputTimes, Solver};
use crate::{Error, Result};

/// The share of the tolerance to which a steady terminal cost is solved. Guards accuracy.
const STEADY_SHARE: f64 = 0.1;

/// A solution, and the factor of the steady state if that is in its terminal cost.
type WithFactor<T> = (Solution<T>, Option<Matrix<T>>);

impl<B: DenseKernels> Solver<'_, B> {
    /// Designs the regulator for the times from 0 to `horizon`.
    ///
    /// With the horizon `f64::INFINITY`, the gain is the constant one that stabilises the model at the least
    /// cost. If there is none, the error is of kind [`Unstabilizable`](crate::ErrorKind::Unstabilizable), and
    /// names the mode at fault.
    pub fn lqr(
        &self,
        problem: &Lqr<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Controller<B::Scalar>>> {
        let rows = Rows::new(problem.system.communicator);
        let times = rows.settle(self.settings.outputs.times(horizon).and_then(|times| {
            problem.check_reference(horizon)?;
            Ok(times)
        }))?;
        if !rows.same([problem.steady_terminal_cost, problem.schedule.is_some()].map(f64::from))? {
            return Err(Error::invalid("the ranks disagree on the terminal cost or the schedule"));
        }
        let outcome = match problem.steady_terminal_cost && horizon.is_finite() {
            true => self.lqr_towards_steady_state(problem, horizon)?,
            false => self.lqr_backwards(problem, horizon)?.map(|it| (it, None)),
        };
        Ok(outcome.map(|(backwards, steady_factor)| Controller { backwards, times, steady_factor }))
    }

    /// The solution with the steady state in its terminal cost, and the factor of that.
    fn lqr_towards_steady_state(
        &self,
        problem: &Lqr<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<WithFactor<B::Scalar>>> {
        let (tolerance, mut steady) = (self.settings.tolerance, self.clone());
        (steady.settings.outputs, steady.settings.steps) = (OutputTimes::Even(1), 1);
        let least = steady.settings.least_tolerance();
        let steady = steady.tolerance((STEADY_SHARE * tolerance).max(least.min(tolerance)));
        let unending = |it: &Lqr<'_, _>| {
            steady.lqr_backwards(&Lqr { reference: None, ..it.clone() }, f64::INFINITY)
        };
        let steady = match ScheduledLqr::new(problem, horizon)? {
            Some(scheduled) => scheduled.at_horizon(unending),
            None => unending(problem),
        };
        let steady = steady.map_err(|it| it.within("for the terminal cost"))?;
        let (inherited, rows) = (steady.best().report(), Rows::new(problem.system.communicator));
        let factor = steady.best().at(0.0)?.factor_over(&rows)?;
        let outcome = self.lqr_backwards(&problem.with_terminal_factor(&factor), horizon)?;
        let mut solution = outcome.into_best();
        let report = &mut solution.report;
        report.value_error = report.value_error.max(inherited.value_error);
        report.gain_error = report.gain_error.max(inherited.gain_error);
        report.error_estimate = report.error_estimate.max(inherited.error_estimate);
        report.shortfall = report
            .shortfall
            .or(inherited.shortfall.filter(|_| inherited.error_estimate > tolerance));
        Ok(Outcome::of(report.shortfall, (solution, Some(factor))))
    }

    /// P(T − τ) as a function of τ.
    fn lqr_backwards<'a>(
        &self,
        problem: &Lqr<'a, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Solution<B::Scalar>>> {
        let (settings, rows) = (&self.settings, Rows::new(problem.system.communicator));
        let times = settings.outputs.times_to_go(horizon)?;
        match ScheduledLqr::new(problem, horizon)? {
            Some(it) if rows.all(it.system.is_constant())? => {
                return it.at_horizon(|it| self.lqr_backwards(it, horizon));
            }
            Some(it) => return it.solve(self, times),
            None => {}
        }
        let state = |it: &Lqr<'a, _>| {
            weights::finish(&settings.dense, &rows, it.equation(&settings.dense, &times))
        };
        // Algebraic states can give a cost to an input that has none of its own.
        let stated = state(problem);
        let provisional = stated.is_err() && problem.system.mass.is_some();
        let equation = match provisional {
            true => {
                let checked = rows.settle(problem.check().and_then(|()| problem.check_weights()));
                let neutral = Lqr { input_weight: None, cross_weight: None, ..problem.clone() };
                checked.and_then(|()| state(&neutral)).or(stated)?
            }
            false => stated?,
        };
        let revise = |pencil: &dyn Pencil<B::Scalar>| {
            let mut blur = 1f64;
            let finite = problem.finite_part(|v| {
                let found = pencil.feedthrough(v, &problem.input)?;
                blur = found.iter().fold(blur, |blur, it| blur.max(it.error));
                Ok(found.map(|it| it.matrix.transpose()))
            })?;
            let revised =
                finite.as_ref().or(provisional.then_some(problem)).map(state).transpose()?;
            Ok(revised.map(|it| Equation { weight_error: blur * it.weight_error, ..it }))
        };
        self.solve_at(&equation, &revise, Ok(times.clone()))
    }
}
