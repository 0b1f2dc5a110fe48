//! The sequence of time steps: each is covered, accounted for, cut to a lower rank, and stored.

use std::rc::Rc;

use num_complex::Complex;

use super::budget::{Entry, ErrorBudget};
use super::control::StepControl;
use super::outputs::{Outputs, outputs};
use super::propagation::ErrorPropagation;
use super::step::Step;
use super::store::StepStore;
use super::truncation::Truncation;
use crate::Result;
use crate::estimate::{ModeSearch, UnstableModes};
use crate::linalg::{Matrix, Scalar};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::Resolvents;
use crate::riccati::{
    Arithmetic, DifferentialRiccati, Errors, ExplicitEquation, Feedforward, Norms, Projection,
    RankCut, Target, Trajectory, has_decayed_away,
};
use crate::solution::{Dynamics, Segment, VaryingDynamics};
use crate::subspace::{Patience, Scope, SearchSpace, SubspaceGenerator};

/// The errors of the first blocks stay in the basis, before any solution has shown their effect on the
/// gain. So inexact solves first assume this sensitivity. Guards accuracy.
pub(crate) const UNKNOWN_SENSITIVITY: f64 = 1e6;

/// A polynomial basis takes so many blocks, within this range of columns. Beyond them it gains no more
/// time for its work than a new one does. Saves time and memory.
const POLYNOMIAL_BLOCKS: usize = 40;
const POLYNOMIAL_COLUMNS: (usize, usize) = (256, 1024);

/// A cut leaves at most this share of the limit on columns, so that the next basis can grow.
const MAX_RANK_SHARE: f64 = 0.75;

/// The earlier steps have smoothed the solution for a step of up to so many times their length. In a longer one it
/// holds slower modes as hidden as an initial value does, so that step starts like the first. Guards accuracy.
const SMOOTHED: f64 = 2.0;

/// How the horizon is to be covered.
#[derive(Clone, Copy)]
pub(crate) struct StepOptions {
    /// The tolerance of the result, and the one that the steps share, which may be tighter.
    pub tolerance: f64,
    pub aim: f64,
    /// The equal steps that the user asks for.
    pub steps: usize,
    pub max_columns: usize,
    pub patience: Option<Patience>,
    /// Whether a basis at its limit leads to shorter steps, and whether a polynomial one then has a
    /// lower limit of its own.
    pub may_shorten: bool,
    pub limit_polynomials: bool,
    pub arithmetic: Arithmetic,
    pub cut: Option<RankCut>,
    /// The bytes of earlier steps that are kept whole.
    pub history_bytes: f64,
}

/// The solution over the whole horizon, with its relative errors.
pub(crate) struct Stepped<T: Scalar> {
    pub segments: Vec<Segment<T>>,
    /// Relative to the largest norms of all, and to the largest from each time onwards.
    pub errors: Norms,
    pub late_errors: Norms,
    /// Why the late errors miss the tolerance, if they do and there is a solution left to follow.
    pub late_shortfall: Option<Shortfall>,
    pub cut_error: f64,
    /// The columns of the largest basis.
    pub columns: usize,
    pub steps: usize,
    /// Why the tolerance was missed, if it was.
    pub shortfall: Option<Shortfall>,
    /// Whether every step and cut kept to its share.
    pub kept_shares: bool,
    /// Whether a growing mode may have hidden from the search for such modes.
    pub incomplete_mode_search: bool,
    /// That for a reference to a constant model, and the relative error of that for any.
    pub feedforward: Option<Feedforward<T>>,
    pub feedforward_error: Option<f64>,
    /// What gives the solution at any time, if there is a schedule.
    pub varying: Option<VaryingDynamics<T>>,
    /// Those of a steady state: see [`Report`](crate::Report).
    pub residual: Option<f64>,
    pub slowest_mode: Option<Complex<f64>>,
}

/// Solves an equation step by step.
pub(crate) struct TimeStepper<'s, 'a, T: Scalar> {
    equation: &'a ExplicitEquation<'a, T>,
    resolvents: &'s Resolvents<'a, T>,
    monitor: &'a Monitor<'a>,
    options: StepOptions,
    budget: ErrorBudget,
    propagation: ErrorPropagation<T>,
}

impl<'s, 'a, T: Scalar> TimeStepper<'s, 'a, T> {
    pub fn new(
        equation: &'a ExplicitEquation<'a, T>,
        resolvents: &'s Resolvents<'a, T>,
        monitor: &'a Monitor<'a>,
        options: StepOptions,
    ) -> Self {
        let (budget, propagation) = (ErrorBudget::new(options.aim), ErrorPropagation::new());
        Self { equation, resolvents, monitor, options, budget, propagation }
    }

    /// Solves up to the last of the output `times`, on the spaces of `generator`.
    pub fn run(
        mut self,
        generator: &mut dyn SubspaceGenerator<T>,
        times: &[f64],
    ) -> Result<Stepped<T>> {
        let Self { equation, resolvents, monitor, options, .. } = self;
        let mut control = StepControl::new(times, options.steps);
        let search = ModeSearch::new(resolvents, monitor, control.horizon(), options.max_columns);
        let (mut store, mut carried, mut columns) =
            (StepStore::new(options.history_bytes), None, 0);
        let (mut tracking, mut may_shorten) = (None, options.may_shorten);
        equation.pencil.sharpen_solves(UNKNOWN_SENSITIVITY);
        while control.now < control.horizon() {
            let end = control.proposed_end(monitor.is_cancelled());
            let mut step = self.begin(generator, &search, &control, carried.as_ref(), end)?;
            let Some((end, solved)) = step.cover(&mut self.budget, end, may_shorten)? else {
                drop(step);
                may_shorten = control.retreat(end);
                continue;
            };
            columns = columns.max(step.space.basis.columns());
            let solution = Rc::unwrap_or_clone(solved.solution);
            let target = self.budget.target(&control, end);
            let gains = monitor.time(Phase::SmallEquation, || -> Result<_> {
                let (gains, own) = self.account(&step, &solution, solved.errors, target, end)?;
                carried =
                    target.carried.then(|| self.cut(&step, &solution, own, target)).transpose()?;
                Ok(gains)
            })?;
            if carried.is_none() {
                resolvents.clear();
            }
            let Trajectory { reduced, samples, feedforward, .. } = solution;
            tracking = feedforward;
            let segment = Segment {
                start: control.now,
                end,
                basis: step.space.basis.into_lifted(reduced.order())?,
                first_output: control.outputs_until(end).0.start,
                gains,
                dynamics: Some(Dynamics { reduced, samples }),
            };
            store.push(segment, equation.pencil.properties().rows, carried.is_none());
            control.advance(end);
        }
        let late_errors = self.budget.late_errors();
        let missed = late_errors.largest() > options.tolerance
            && !has_decayed_away::<T>(self.budget.decay());
        Ok(Stepped {
            late_errors,
            late_shortfall: missed.then(|| self.budget.cause(control.steps)),
            segments: store.segments,
            errors: self.budget.errors(),
            cut_error: self.budget.cut_error(),
            columns,
            steps: control.steps,
            shortfall: self.budget.verdict(options.tolerance, control.steps),
            kept_shares: self.budget.kept_shares(),
            incomplete_mode_search: search.is_incomplete(),
            feedforward_error: tracking.is_some().then_some(self.budget.feedforward),
            feedforward: tracking,
            varying: None,
            residual: None,
            slowest_mode: None,
        })
    }

    /// Starts the step to `end`, from the factor that the last one has `carried` over.
    fn begin<'b>(
        &self,
        generator: &'b mut dyn SubspaceGenerator<T>,
        search: &'b ModeSearch<'s, 'a, T>,
        control: &'b StepControl<'b>,
        carried: Option<&Matrix<T>>,
        end: f64,
    ) -> Result<Step<'b, 's, 'a, T>> {
        let Self { equation, resolvents, monitor, options, .. } = *self;
        let (interval, (least, most)) = (self.budget.interval(control, end), POLYNOMIAL_COLUMNS);
        let polynomial = (POLYNOMIAL_BLOCKS * equation.forcing_width()).clamp(least, most);
        let scope = Scope {
            first_span: control.boundary(1),
            max_columns: options.max_columns,
            patience: options.patience,
            polynomial_columns: (options.may_shorten && options.limit_polynomials)
                .then_some(polynomial),
            residual_driven: interval.span() <= SMOOTHED * control.now,
            ..Scope::over(interval.span())
        };
        let z = carried.unwrap_or(&equation.initial);
        let mut space =
            SearchSpace::new(generator, resolvents, monitor, equation.first_block(z), scope)?;
        let projection = monitor
            .time(Phase::Orthogonalization, || Projection::new(equation, &space.basis, z))?;
        space.guidance = projection.guidance();
        let problem =
            DifferentialRiccati { projection, interval, arithmetic: options.arithmetic, monitor };
        Ok(Step { problem, space, search, control })
    }

    /// Books the errors of a step to `end`, where those of projection are `errors`. Returns its gains at
    /// the output times, and its own error in the value.
    fn account(
        &mut self,
        step: &Step<'_, '_, '_, T>,
        solution: &Trajectory<T>,
        errors: Errors,
        target: Target,
        end: f64,
    ) -> Result<(Vec<Matrix<T>>, f64)> {
        let (Step { space, control, search, .. }, rows) = (step, self.equation.pencil.rows());
        let Outputs { gains, scale, rounding } = outputs(step, solution, errors, target, end)?;
        if solution.measure(solution.governing(rounding), target).max(rounding.feedforward)
            > target.tolerance
        {
            self.budget.fall_short(Shortfall::Rounding, rounding.whole);
        }
        let modes = match control.steps {
            0 => UnstableModes::default(),
            _ => search.modes(space.properties())?.settled(),
        };
        let unseen =
            modes.missing_from(&space.basis, solution.columns())?.growth(end - control.now);
        let [inherited] =
            rows.agree([rows.settle(self.propagation.propagate(solution, unseen.powi(2)))?])?;
        let own = errors.max(rounding);
        self.budget.book(Entry {
            scale,
            peak: solution.scale,
            decay: solution.decay.total(),
            own,
            inherited: solution.decay.lasting(solution.in_value(inherited)),
            gain_resolution: T::EPSILON * solution.gain_sensitivity * solution.scale.value,
        });
        Ok((gains, own.whole.value))
    }

    /// Cuts the solution at the end of a step whose own error is `own`, and returns its factor.
    fn cut(
        &mut self,
        Step { space, search, .. }: &Step<'_, '_, '_, T>,
        solution: &Trajectory<T>,
        own: f64,
        target: Target,
    ) -> Result<Matrix<T>> {
        let (rows, reduced, last) =
            (self.equation.pencil.rows(), &solution.reduced, solution.last());
        let mut allowed = target.tolerance / solution.measure(solution.in_value(1.0), target);
        if !space.resolves_time_scales() {
            // What is cut stays in the next step's residual, magnified by the stiffness.
            allowed /= (solution.flow.rate() * last.time).max(1.0);
        }
        let room = ((self.options.max_columns as f64 * MAX_RANK_SHARE) as usize)
            .saturating_sub(self.equation.forcing_width());
        let (fixed, transient) = (self.options.cut, !self.equation.pencil.properties().diffusive);
        let cut = rows.settle(Truncation { fixed, allowed, room, transient }.apply(solution))?;
        let [dropped, effect, cramped] =
            rows.agree([cut.dropped, cut.effect, f64::from(cut.cramped)])?;
        let factor = rows.agree_on(Ok(cut.factor))?;
        if solution.measure(solution.in_value(effect), target) > target.tolerance {
            let reason = match fixed {
                _ if cramped > 0.0 => Shortfall::ColumnLimit,
                Some(_) => Shortfall::TimeSteps,
                None => Shortfall::Rounding,
            };
            self.budget.fall_short(reason, solution.in_value(effect));
        }
        self.budget.cuts += dropped;
        let growth = (2.0 * search.modes(space.properties())?.rate() * last.time).exp();
        self.propagation.hand_over(&reduced.dense, &factor, own + effect, growth);
        Ok(reduced.dense.tall_mul(space.basis.vectors().column_range(0..reduced.order()), &factor))
    }
}
