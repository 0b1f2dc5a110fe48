//! One attempt at an equation with a schedule: the projector, and then the check of the time steps.

use std::rc::Rc;

use super::context::Context;
use super::correction::Corrector;
use super::estimator::CorrectionEstimator;
use super::problem::{Solved, VaryingRiccati};
use super::projection::TermProjection;
use super::space::{CorrectedSpace, Strides};
use crate::estimate::{DataErrors, further_draws};
use crate::galerkin::{Estimated, Run, galerkin};
use crate::linalg::dense::overflow;
use crate::linalg::{MatRef, Matrix, Scalar};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::Resolvents;
use crate::riccati::{Effort, Errors, ExplicitEquation, Gram, Norms, Projection, VaryingSolution};
use crate::solution::{Segment, VaryingDynamics};
use crate::stepping::{StepOptions, Stepped};
use crate::subspace::{Basis, Scope, SearchSpace, SubspaceGenerator};
use crate::{Error, ErrorKind, Result};

/// The error of the time steps and of rounding is so many times the change in their check. Guards accuracy.
const CHECK_MARGIN: f64 = 4.0;

/// After a failed check, the equation is integrated so many times as accurately, as long as that leaves at most the
/// second share of the error. Saves refusals.
const REFINEMENT: (f64, f64) = (30.0, 0.3);

/// An initial value counts as wiped out by the rounding of S from this relative error on. Below it, the check
/// sees that error. Guards accuracy.
const WIPED_OUT: f64 = 0.01;

/// A gain or a feedforward that changes so many times as much as the solution is a small difference of large terms.
/// One draw can miss its rounding by chance, as it can that of a growing mode, so both get more. Guards accuracy.
const CANCELLING: f64 = 30.0;

/// Solves an equation with a schedule in one space and one inner product.
pub(crate) struct VaryingAttempt<'s, 'a, T: Scalar> {
    pub context: &'a Context<'a, T>,
    pub equation: &'a ExplicitEquation<'a, T>,
    /// Those of the equation's pencil, and of the other frozen models.
    pub resolvents: &'s [Resolvents<'a, T>],
    pub monitor: &'a Monitor<'a>,
    pub options: StepOptions,
}

impl<'a, T: Scalar> VaryingAttempt<'_, 'a, T> {
    pub fn run(
        &self,
        generator: &mut dyn SubspaceGenerator<T>,
        times: &'a [f64],
    ) -> Result<Stepped<T>> {
        let Self { context, equation, resolvents, monitor, options } = *self;
        let (first, others, tolerance) = (&resolvents[0], &resolvents[1..], options.tolerance);
        let scope =
            Scope { max_columns: options.max_columns, ..Scope::over(times[times.len() - 1]) };
        let start = Matrix::beside(&[equation.initial.view(), self.growing_directions()]);
        let search =
            SearchSpace::new(generator, first, monitor, equation.first_block(&start), scope)?;
        let projection = TermProjection::new(
            context,
            Projection::new(equation, &search.basis, &equation.initial)?,
        );
        let corrector = Corrector { context, first, others, thin: equation.source_and_initial() };
        let mut space = CorrectedSpace { search, corrector, monitor, pending: None };
        let mut problem = VaryingRiccati::new(context, projection, (times, tolerance), monitor);
        monitor.begin(tolerance, 0.0);
        let estimator = CorrectionEstimator::new(tolerance, options.patience);
        let sizes = Strides { tolerance, states: equation.pencil.properties().states };
        let (Estimated { solution, errors, .. }, shortfall) =
            match galerkin(&mut problem, &mut space, estimator, &sizes, tolerance, monitor)? {
                Run { best: Some(best), shortfall } => (best, shortfall),
                Run { shortfall: Some(Shortfall::Cancelled), .. } => {
                    return Err(Error::new(
                        ErrorKind::Cancelled,
                        "the solve was cancelled before it had a result",
                    ));
                }
                Run { .. } => return Err(overflow::<T>()),
            };
        let data = DataErrors::of(
            equation.pencil,
            &problem.projection.data,
            space.search.properties().complete,
        );
        let solved = Rc::unwrap_or_clone(solution);
        let (solved, of_steps) = match monitor.is_cancelled() {
            true => {
                let accuracy = solved.solution.accuracy;
                (solved, Errors::proportional(Norms { value: accuracy, gain: accuracy }))
            }
            false => monitor
                .time(Phase::SmallEquation, || self.checked(&problem, solved, &data, errors))?,
        };
        let [_, of_weight] = problem.projection.data.relative_weight_errors();
        let of_weight =
            Errors::proportional(Norms { value: of_weight, gain: of_weight }.times(CHECK_MARGIN));
        resolvents.iter().for_each(Resolvents::clear);
        self.result(
            solved,
            space.search.basis,
            times,
            (errors.max(of_steps).max(of_weight), shortfall),
        )
    }

    /// Those that a basis has room for beside the data.
    fn growing_directions(&self) -> MatRef<'_, T> {
        let data = self.equation.data_columns();
        let all = &self.context.growing.directions;
        all.column_range(0..all.columns().min(self.options.max_columns.saturating_sub(data)))
    }

    /// The solution with time steps that are fine enough beside the `errors` of its basis, and the error of those and
    /// of rounding. That shows in an integration of disturbed data with other steps.
    fn checked(
        &self,
        problem: &VaryingRiccati<'_, T>,
        mut solved: Solved<T>,
        data: &DataErrors,
        errors: Errors,
    ) -> Result<(Solved<T>, Errors)> {
        let (rows, mut earlier) = (self.equation.pencil.rows(), f64::INFINITY);
        let (model, gram) = (solved.solution.model.clone(), solved.gram.clone());
        loop {
            let change = self.change(problem, &solved, data)?;
            let [error, allowed] =
                rows.agree([change, errors].map(|it| solved.scales.governing(it)))?;
            let accuracy = (solved.solution.accuracy / REFINEMENT.0).min(problem.final_accuracy());
            if error <= allowed.max(self.options.tolerance)
                || error > REFINEMENT.1 * earlier
                || accuracy < T::EPSILON
            {
                return Ok((solved, change));
            }
            let effort = Effort { accuracy, check: false, sampled: false };
            match rows.settle(problem.integrate(
                (&model, &gram),
                (solved.mesh.clone(), effort),
                None,
            )) {
                Err(error) if error.is_breakdown() => return Ok((solved, change)),
                finer => (solved, earlier) = (finer?, error),
            }
        }
    }

    /// The error that integrations of disturbed data with other steps show in `solved`.
    fn change(
        &self,
        problem: &VaryingRiccati<'_, T>,
        solved: &Solved<T>,
        data: &DataErrors,
    ) -> Result<Errors> {
        let (Solved { solution, gram, scales, .. }, rows) = (solved, self.equation.pencil.rows());
        let effort = Effort { accuracy: solution.accuracy, check: true, sampled: false };
        let lost = Errors::proportional(Norms { value: 1.0, gain: 1.0 });
        let draw = |draw: u64| {
            let disturbed = data.disturbed_terms(&solution.model, draw);
            let change =
                match problem.integrate((&disturbed, gram), (solved.mesh.clone(), effort), None) {
                    Ok(_) if solved.initial_loss > WIPED_OUT => Ok(lost),
                    Ok(other) => scales
                        .distance(gram, &solved.outputs, &other.outputs)
                        .map(|it| it.times(CHECK_MARGIN)),
                    Err(error) if error.is_breakdown() => Ok(lost),
                    Err(error) => Err(error),
                };
            rows.settle(change)?.max(scales.spread(T::EPSILON, true)).agreed(rows)
        };
        let first = draw(0)?;
        let error = scales.governing(first);
        let is_chancy = error > CANCELLING * first.late.value || self.context.has_growing_modes();
        further_draws(&rows.agree([if is_chancy {
            error / self.options.tolerance
        } else {
            0.0
        }])?)
        .try_fold(first, |largest, it| Ok(largest.max(draw(it)?)))
    }

    fn result(
        &self,
        Solved { solution, gram, scales, .. }: Solved<T>,
        basis: Basis<'_, T>,
        times: &[f64],
        (errors, reason): (Errors, Option<Shortfall>),
    ) -> Result<Stepped<T>> {
        let (tolerance, columns, tracks) =
            (self.options.tolerance, basis.columns(), self.context.variation.tracks());
        let is_tiny = errors.whole.value <= tolerance
            && T::EPSILON * scales.sensitivity.whole.gain > tolerance;
        let [is_tiny, is_followed] =
            basis.pencil.rows().agree([is_tiny, scales.is_followed].map(f64::from))?;
        let reason = match reason {
            None | Some(Shortfall::Rounding) if is_tiny > 0.0 => Shortfall::TinyGain,
            reason => reason.unwrap_or(Shortfall::Rounding),
        };
        let growing = self.context.growing;
        let incomplete_mode_search = !basis.is_complete()
            && (growing.incomplete
                || self.growing_directions().columns() < growing.directions.columns());
        let (basis, varying) = self.lifted(basis, (solution, gram))?;
        let gain = |(&time, law): (&f64, &Matrix<T>)| {
            Ok(varying.lifted(time, law)?.resized(basis.columns(), law.columns()))
        };
        let gains = times.iter().zip(&varying.solution.laws).map(gain).collect::<Result<_>>()?;
        let end = times[times.len() - 1];
        Ok(Stepped {
            segments: vec![Segment {
                start: 0.0,
                end,
                basis,
                first_output: 0,
                gains,
                dynamics: None,
            }],
            errors: errors.whole,
            late_errors: errors.late.max(errors.whole),
            late_shortfall: (is_followed > 0.0 && errors.late.largest() > tolerance)
                .then_some(reason),
            cut_error: 0.0,
            columns,
            steps: 1,
            shortfall: (errors.whole.largest().max(errors.feedforward) > tolerance)
                .then_some(reason),
            kept_shares: false,
            incomplete_mode_search,
            feedforward: None,
            feedforward_error: tracks.then_some(errors.feedforward),
            varying: Some(varying),
            residual: None,
            slowest_mode: None,
        })
    }

    /// The basis of the result, and the `solution` on it. That has the columns of `basis` that `gram` has.
    fn lifted(
        &self,
        basis: Basis<'_, T>,
        (solution, gram): (VaryingSolution<T>, Gram<T>),
    ) -> Result<(Matrix<T>, VaryingDynamics<T>)> {
        let (pencil, k, reference) = (basis.pencil, gram.order, self.context.reference.cloned());
        if !self.context.variation.lifts_with_time() {
            let dynamics = VaryingDynamics { solution, gram, images: Vec::new(), reference };
            return Ok((basis.into_lifted(k)?, dynamics));
        }
        let mut all = Matrix::zeros(pencil.size(), 0);
        for term in self.context.mass {
            all.append_columns(term.apply(basis.vectors().column_range(0..k))?.view());
        }
        drop(basis);
        let [q, r] = pencil.rows().qr(pencil.dense(), all)?;
        let image = |term: usize| r.column_range(term * k..(term + 1) * k).to_matrix();
        let images = Vec::from_iter((0..self.context.mass.len()).map(image));
        let gram = Gram::new(gram.dense, q.columns(), None);
        Ok((q, VaryingDynamics { solution, gram, images, reference }))
    }
}
