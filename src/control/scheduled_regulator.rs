//! A regulator with a schedule.

use super::factor::Factor;
use super::lqr::Lqr;
use super::running_cost::COSTLY;
use super::scheduled::{Terms, varying};
use crate::Result;
use crate::linalg::{DenseKernels, Matrix, Rows, Scalar};
use crate::riccati::{Equation, Variation};
use crate::schedule::VaryingSystem;
use crate::solution::{Outcome, Solution};
use crate::solver::Solver;

/// A problem whose schedule has been checked.
pub(super) struct ScheduledLqr<'p, T: Scalar> {
    pub problem: &'p Lqr<'p, T>,
    pub system: VaryingSystem<'p, T>,
    pub b: Terms<T>,
    c: Terms<T>,
    r: Terms<T>,
}

impl<'p, T: Scalar> ScheduledLqr<'p, T> {
    /// `None` unless `problem` has a schedule. Its reference must cover the `horizon`.
    pub fn new(problem: &'p Lqr<'p, T>, horizon: f64) -> Result<Option<Self>> {
        let Some(schedule) = problem.schedule else { return Ok(None) };
        let checked = problem.check().and_then(|()| problem.check_weights()).and_then(|()| {
            schedule.check_letters("a regulator", &["B", "C", "R"])?;
            let inputs = (problem.input.columns(), "input");
            Ok(Some(Self {
                problem,
                b: Terms::of("B", &problem.input, &schedule.b)?,
                c: Terms::of("C", &problem.output, &schedule.c)?,
                r: Terms::of_weight("R", problem.input_weight.as_ref(), &schedule.r, inputs)?,
                system: VaryingSystem::new(
                    problem.system,
                    schedule,
                    horizon,
                    problem.reference.as_ref(),
                )?,
            }))
        });
        Rows::new(problem.system.communicator).settle(checked)
    }

    /// The problem with the B, C and R for these `weights`, and the fixed A and E.
    pub fn with_thin_matrices(&self, weights: &[f64]) -> Lqr<'p, T> {
        let layout = self.system.layout.clone();
        Lqr {
            input: self.b.at(&weights[layout.b]),
            output: self.c.at(&weights[layout.c]),
            input_weight: Some(self.r.at(&weights[layout.r])),
            schedule: None,
            ..self.problem.clone()
        }
    }

    /// Runs `work` on the constant problem with the matrices at the horizon.
    pub fn at_horizon<R>(&self, work: impl FnOnce(&Lqr<'_, T>) -> R) -> R {
        let weights = &self.system.signals.last;
        work(&Lqr {
            system: self.system.frozen(weights).system(),
            ..self.with_thin_matrices(weights)
        })
    }

    /// P(T − τ) as a function of τ, with outputs at these `times` to go.
    pub fn solve<B: DenseKernels<Scalar = T>>(
        &self,
        solver: &Solver<'_, B>,
        times: Vec<f64>,
    ) -> Result<Outcome<Solution<T>>> {
        let (problem, dense, rows) =
            (self.problem, &solver.settings.dense, Rows::new(self.problem.system.communicator));
        let (n, inputs) = (problem.system.size(), problem.input.columns());
        let terminal = Lqr {
            terminal_factor: problem.terminal_factor.clone(),
            terminal_weight: problem.terminal_weight.clone(),
            ..Lqr::new(problem.system, Matrix::zeros(n, 0), Matrix::zeros(0, n))
        };
        let (mut equation, _) = rows.settle(terminal.equation(dense, &times))?;
        let of_q = rows.settle(
            problem.state_weight.as_ref().map(|it| Factor::of_checked(dense, "Q", it)).transpose(),
        )?;
        let fixed = of_q.iter().map(|it| &it.matrix).chain(&problem.cross_weight);
        equation.source = self.c.beside(Matrix::transpose);
        fixed.for_each(|it| equation.source.append_columns(it.view()));
        (equation.input, equation.gain_map) = (self.b.beside(Matrix::clone), None);
        equation.rounded_weight =
            of_q.as_ref().and_then(|it| it.rounded).or(equation.rounded_weight);
        let variation = Variation {
            signals: self.system.signals.for_outputs(&times, true),
            layout: self.system.layout.clone(),
            is_filter: false,
            widths: [problem.output.rows(), of_q.map_or(0, |it| it.matrix.columns()), inputs],
            weights: self.r.0.clone(),
            feedthrough: problem.feedthrough.clone(),
            has_cross_weight: problem.cross_weight.is_some(),
        };
        let name = if problem.feedthrough.is_some() { "R(t) + Dᵀ D" } else { "R(t)" };
        let varying = varying(
            dense,
            (&self.system, problem.reference.as_ref()),
            variation,
            &mut equation,
            [name, COSTLY],
        )?;
        solver.solve_at(&Equation { varying: Some(&varying), ..equation }, &|_| Ok(None), Ok(times))
    }
}
