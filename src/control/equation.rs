//! The call that solves the equation itself.

use super::scheduled::{Terms, varying};
use crate::linalg::{DenseKernels, Matrix, Rows};
use crate::riccati::{Equation, Variation};
use crate::schedule::VaryingSystem;
use crate::solution::{Outcome, Solution};
use crate::solver::Solver;
use crate::{Error, Result};

impl<B: DenseKernels> Solver<'_, B> {
    /// Solves `equation` from 0 to `horizon`.
    ///
    /// With the horizon `f64::INFINITY`, the result is the stabilising solution of the algebraic equation,
    /// which is the Gramian if S = 0. If there is none, the error is of kind
    /// [`Unstabilizable`](crate::ErrorKind::Unstabilizable), and names the mode at fault.
    ///
    /// Shapes and settings are checked here, not where they are set. A missed tolerance is no error,
    /// but an [`Outcome::Unconverged`].
    pub fn solve(
        &self,
        equation: &Equation<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<Solution<B::Scalar>>> {
        let (times, rows) =
            (self.settings.outputs.times(horizon), Rows::new(equation.system.communicator));
        let Some(schedule) = equation.schedule else {
            return self.solve_at(equation, &|_| Ok(None), times);
        };
        let times = rows.settle(times)?;
        rows.settle(schedule.check_letters("the equation", &["B", "C"]))?;
        let system = rows.settle(VaryingSystem::new(equation.system, schedule, horizon, None))?;
        equation.check(&rows)?;
        let terms = || {
            if equation.input.columns() == 0 && !schedule.b.is_empty() {
                return Err(Error::invalid(
                    "the schedule has a term of B, but the equation has no B; give one, which may be zero",
                ));
            }
            Ok([
                Terms::of("C", &equation.source, &schedule.c)?,
                Terms::of("B", &equation.input, &schedule.b)?,
            ])
        };
        let ([c, b], layout) = (rows.settle(terms())?, system.layout.clone());
        if rows.all(system.is_constant())? {
            let (weights, frozen) = (&system.signals.last, system.frozen(&system.signals.last));
            let (source, input) = (c.at(&weights[layout.c]), b.at(&weights[layout.b]));
            return self.solve(
                &Equation {
                    system: frozen.system(),
                    source,
                    input,
                    schedule: None,
                    ..equation.clone()
                },
                horizon,
            );
        }
        let variation = Variation {
            signals: system.signals.for_outputs(&times, false),
            layout,
            is_filter: false,
            widths: [equation.source.columns(), 0, equation.input.columns()],
            weights: Vec::new(),
            feedthrough: None,
            has_cross_weight: false,
        };
        let mut all = Equation {
            source: c.beside(Matrix::clone),
            input: b.beside(Matrix::clone),
            ..equation.clone()
        };
        let varying =
            varying(&self.settings.dense, (&system, None), variation, &mut all, ["S", ""])?;
        self.solve_at(&Equation { varying: Some(&varying), ..all }, &|_| Ok(None), Ok(times))
    }
}
