//! The call that designs a filter.

use super::kalman::{Filter, Kalman, NOISY};
use super::scheduled::{Terms, varying};
use super::weights;
use crate::Result;
use crate::linalg::{DenseKernels, Matrix, Rows};
use crate::pencil::Pencil;
use crate::riccati::{Equation, Variation};
use crate::schedule::{Schedule, VaryingSystem};
use crate::solution::Outcome;
use crate::solver::Solver;

impl<B: DenseKernels> Solver<'_, B> {
    /// Designs the filter for the times from 0 to `horizon`.
    ///
    /// With the horizon `f64::INFINITY`, it is the steady filter. If no stable one exists, the error is of kind
    /// [`Unstabilizable`](crate::ErrorKind::Unstabilizable), and names the mode at fault.
    pub fn kalman(
        &self,
        problem: &Kalman<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Filter<B::Scalar>>> {
        let (dense, rows) = (&self.settings.dense, Rows::new(problem.system.communicator));
        if let Some(schedule) = problem.schedule {
            return self.scheduled_filter(problem, schedule, horizon);
        }
        let state = |feedthrough: Option<&Matrix<_>>| {
            weights::finish(dense, &rows, problem.equation(dense, feedthrough))
        };
        let revise = |pencil: &dyn Pencil<B::Scalar>| {
            let found = pencil.feedthrough(&problem.noise_input, &problem.output.transpose())?;
            let Some(found) = found.filter(|it| it.matrix.max_abs() != 0.0) else {
                return Ok(None);
            };
            let revised = state(Some(&found.matrix))?;
            Ok(Some(Equation { weight_error: found.error * revised.weight_error, ..revised }))
        };
        let outcome =
            self.solve_at(&state(None)?, &revise, self.settings.outputs.times(horizon))?;
        Ok(outcome.map(|solution| Filter { solution }))
    }

    fn scheduled_filter(
        &self,
        problem: &Kalman<'_, B::Scalar>,
        schedule: &Schedule<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Filter<B::Scalar>>> {
        let (dense, rows) = (&self.settings.dense, Rows::new(problem.system.communicator));
        let outputs = (problem.output.rows(), "output");
        let (times, system, [g, c, v]) =
            rows.settle(self.settings.outputs.times(horizon).and_then(|times| {
                problem.check()?;
                schedule.check_letters("a filter", &["G", "C", "V"])?;
                let terms = [
                    Terms::of("G", &problem.noise_input, &schedule.g)?,
                    Terms::of("C", &problem.output, &schedule.c)?,
                    Terms::of_weight(
                        "V",
                        problem.measurement_noise.as_ref(),
                        &schedule.v,
                        outputs,
                    )?,
                ];
                Ok((times, VaryingSystem::new(problem.system, schedule, horizon, None)?, terms))
            }))?;
        let (layout, mut plain) = (system.layout.clone(), problem.clone());
        (plain.schedule, plain.measurement_noise) = (None, None);
        if rows.all(system.is_constant())? {
            let (weights, frozen) = (&system.signals.last, system.frozen(&system.signals.last));
            let mut constant = plain.measurement_noise(v.at(&weights[layout.r]));
            (constant.noise_input, constant.output) =
                (g.at(&weights[layout.b]), c.at(&weights[layout.c]));
            constant.system = frozen.system();
            return self.kalman(&constant, horizon);
        }
        let (fixed, factor) = rows.settle(plain.equation(dense, None))?;
        let factor = rows.agree_on(Ok(
            factor.unwrap_or_else(|| Matrix::identity(problem.noise_input.columns()))
        ))?;
        let variation = Variation {
            signals: system.signals.for_outputs(&times, false),
            layout,
            is_filter: true,
            widths: [factor.columns(), 0, outputs.0],
            weights: v.0,
            feedthrough: None,
            has_cross_weight: false,
        };
        let (source, input) = (g.beside(|it| dense.mul(it, &factor)), c.beside(Matrix::transpose));
        let mut all = Equation { source, input, gain_map: None, ..fixed };
        let varying = varying(dense, (&system, None), variation, &mut all, ["V(t)", NOISY])?;
        let outcome =
            self.solve_at(&Equation { varying: Some(&varying), ..all }, &|_| Ok(None), Ok(times))?;
        Ok(outcome.map(|solution| Filter { solution }))
    }
}
