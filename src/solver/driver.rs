//! Makes the attempts that the plan asks for.

use std::sync::Arc;

use super::plan::{Attempt, EXTENDED_COLUMNS, Metric, Situation, Summary, Tried};
use super::settings::Settings;
use crate::linalg::Scalar;
use crate::monitor::{Monitor, Shortfall};
use crate::pencil::{Pencil, Resolvents};
use crate::riccati::{Arithmetic, Equation, ExplicitEquation, StandardForm};
use crate::solves::SolverChoice;
use crate::steady::SteadyAttempt;
use crate::stepping::{StepOptions, Stepped, TimeStepper, prepend_initial};
use crate::subspace::{Space, SubspaceGenerator, Vetted};
use crate::varying::{Context, VaryingAttempt};
use crate::{Error, ErrorKind, Result};

/// One input holds at most about so many unstable modes, since the cost of each further one is several
/// times that of the last. Saves time.
const MODES_PER_INPUT: usize = 30;

/// The most columns under a schedule unless the user allows more. One solve of that order takes minutes. Saves time.
const SCHEDULED_COLUMNS: usize = 1000;

const CHECK_SIGN: &str = "most modes of the model seem to grow; check the sign of A: the model is E ẋ = A x, so a stiffness \
                          matrix K enters as A = −K";

/// The end of the output `times`. A steady state has the time 0 alone.
pub(super) fn horizon_of(times: &[f64]) -> f64 {
    if let [_, .., last] = times { *last } else { f64::INFINITY }
}

/// What the attempts of one solve share.
pub(super) struct Driver<'d, 'g, T: Scalar> {
    settings: &'d Settings<'d, T>,
    generator: Option<&'g mut dyn SubspaceGenerator<T>>,
    times: &'d [f64],
    monitor: &'d Monitor<'d>,
    /// How many shifted solves were prepared, and in how many seconds.
    pub factorizations: (usize, f64),
}

impl<'d, 'g, T: Scalar> Driver<'d, 'g, T> {
    pub fn new(
        settings: &'d Settings<'d, T>,
        generator: Option<&'g mut dyn SubspaceGenerator<T>>,
        times: &'d [f64],
        monitor: &'d Monitor<'d>,
    ) -> Self {
        Self { settings, generator, times, monitor, factorizations: (0, 0.0) }
    }

    /// The result that the plan chooses, and its space. An equation that varies comes with its `context`.
    pub fn run(
        &mut self,
        pencil: &dyn Pencil<T>,
        equation: &Equation<'_, T>,
        context: Option<&Context<'_, T>>,
    ) -> Result<(Option<Space>, Stepped<T>)> {
        let (settings, model) = (self.settings, pencil.properties());
        let (pencil, energy) =
            pencil.without_energy().map_or((pencil, None), |it| (it, Some(pencil)));
        let balanced = self.is_one_basis().then(|| pencil.balanced()).flatten();
        let own = ExplicitEquation::new(pencil, equation)?;
        let [balanced, energy] = [balanced.as_deref(), energy]
            .map(|it| it.map(|it| ExplicitEquation::new(it, equation)));
        let (balanced, energy) = (balanced.transpose()?, energy.transpose()?);
        let (horizon, max_columns) = (horizon_of(self.times), settings.column_limit(pencil)?);
        let is_capped = context.is_some() && settings.max_columns.is_none();
        let max_columns = if is_capped { max_columns.min(SCHEDULED_COLUMNS) } else { max_columns };
        let situation = Situation {
            space: self.generator.is_none().then_some(settings.space),
            tolerance: settings.tolerance,
            steps: settings.steps,
            least_tolerance: Settings::<T>::LEAST_TOLERANCE,
            fixed_cut: settings.cut.is_some(),
            max_columns,
            states: model.states,
            data_columns: own.forcing_width() + own.initial.columns(),
            stiffness: model.fastest_rate * horizon.min(f64::MAX),
            exact_solves: model.exact_solves,
            preconditioned: model.preconditioned,
            dear_blocks: model.dense && !model.diffusive,
            distributed: pencil.rows().is_distributed(),
            hopeless: model.mostly_unstable
                && is_beyond_control(equation, model.typical_rate * horizon, model.states),
            can_balance: balanced.is_some(),
            has_energy: energy.is_some(),
            has_standard_form: model.rows <= max_columns.min(EXTENDED_COLUMNS)
                && StandardForm::exists(pencil, equation),
            one_basis: self.is_one_basis() || context.is_some(),
            scheduled: context.is_some(),
        };
        situation.check()?;

        let (mut tried, mut best, mut errors) = (Vec::<Tried>::new(), None, Vec::new());
        while let Some(attempt) = situation.next(&tried).filter(|_| !self.monitor.is_cancelled()) {
            let result = match attempt.metric {
                Metric::Own => self.attempt(&own, attempt, context),
                Metric::Balanced => {
                    self.attempt(balanced.as_ref().unwrap_or(&own), attempt, context)
                }
                Metric::Energy => self.attempt(energy.as_ref().unwrap_or(&own), attempt, context),
                Metric::Standard => self.attempt_in_standard_form(pencil, equation, attempt),
            };
            let index = tried.len();
            tried.push((attempt, result.as_ref().map(summary).map_err(Error::kind)));
            match result {
                Ok(result) if situation.best(&tried) == Some(index) => {
                    best = Some((attempt, result))
                }
                Ok(_) => {}
                Err(error) if self.ends_attempt_only(&error) => errors.push((index, error)),
                Err(error) => return Err(error),
            }
        }
        let failure =
            situation.failure(&tried).filter(|_| best.is_none() || !self.monitor.is_cancelled());
        let error = errors.into_iter().find(|&(index, _)| Some(index) == failure).map(|it| it.1);
        let has_no_digit = |(_, it): &(Attempt, Stepped<T>)| {
            let rounds = model.mostly_unstable && it.shortfall == Some(Shortfall::Rounding);
            it.errors.largest() >= 1.0 && (situation.hopeless || rounds)
        };
        let blew_up = error.as_ref().map_or_else(
            || best.as_ref().is_some_and(has_no_digit),
            |error| {
                model.mostly_unstable
                    && [ErrorKind::Overflow, ErrorKind::Numerical].contains(&error.kind())
            },
        );
        let error = error.map(|it| match it.kind() {
            ErrorKind::Unstabilizable if model.mostly_unstable => it.followed_by(CHECK_SIGN),
            _ => it,
        });
        if blew_up && !self.monitor.is_cancelled() {
            return Err(wrong_sign());
        }
        let (attempt, mut stepped) =
            error.map_or_else(|| Ok(best.expect("an attempt has a result")), Err)?;
        let neglects_start = attempt.metric != Metric::Standard && equation.initial.max_abs() > 0.0;
        if let Some(unreduced) = pencil.unreduced().filter(|_| neglects_start) {
            prepend_initial(&mut stepped.segments, unreduced, equation)?;
        }
        Ok((attempt.space, stepped))
    }

    /// Whether `error` is a failure of one method. Any other is the user's to hear of, and ends the solve.
    fn ends_attempt_only(&self, error: &Error) -> bool {
        use ErrorKind::{Cancelled, InnerSolve, TooLarge, Unstabilizable};
        error.is_breakdown()
            || error.is_own(&[InnerSolve, TooLarge, Unstabilizable])
            || (error.is_own(&[Cancelled]) && self.monitor.is_cancelled())
    }

    /// Whether the settings leave the solver no cause for time steps of its own.
    fn is_one_basis(&self) -> bool {
        let Settings { max_columns, max_memory, space, .. } = *self.settings;
        let polynomial = match &self.generator {
            Some(generator) => generator.space_properties().polynomial,
            None => space == Space::Polynomial,
        };
        max_columns.or(max_memory).is_none() && !polynomial
    }

    fn attempt_in_standard_form(
        &mut self,
        pencil: &dyn Pencil<T>,
        equation: &Equation<'_, T>,
        attempt: Attempt,
    ) -> Result<Stepped<T>> {
        let form = Arc::new(StandardForm::new(pencil, equation)?);
        form.with_equation(equation, |standard| {
            let means = (self.settings.dense, &SolverChoice::default());
            standard.with_pencil(means, pencil.rows(), [attempt.aim, 0.0], None, |pencil| {
                let mut explicit = ExplicitEquation::new(pencil, standard)?;
                explicit.standard_form = Some(form.clone());
                self.attempt(&explicit, attempt, None)
            })
        })
    }

    fn attempt(
        &mut self,
        equation: &ExplicitEquation<'_, T>,
        attempt: Attempt,
        context: Option<&Context<'_, T>>,
    ) -> Result<Stepped<T>> {
        let (settings, pencil) = (self.settings, equation.pencil);
        let options = StepOptions {
            tolerance: settings.tolerance,
            aim: attempt.aim,
            steps: attempt.steps,
            max_columns: attempt.max_columns,
            patience: attempt.patience,
            may_shorten: attempt.may_shorten && !equation.has_reference(),
            limit_polynomials: settings.max_columns.is_none(),
            arithmetic: Arithmetic { integrator: settings.integrator, extended: attempt.extended },
            cut: settings.cut,
            history_bytes: settings.history_bytes(),
        };
        let frozen = context.map_or(&[][..], |it| &it.pencils[1..]);
        let bytes =
            settings.factorisation_bytes(pencil.properties().rows) / (1 + frozen.len()) as f64;
        let mut all = vec![Resolvents::new(pencil, bytes)];
        all.extend(frozen.iter().map(|&it| Resolvents::new(it, bytes)));
        let (monitor, times, resolvents) = (self.monitor, self.times, &all[0]);
        let run = |generator: &mut dyn SubspaceGenerator<T>| match context {
            Some(context) => {
                VaryingAttempt { context, equation, resolvents: &all, monitor, options }
                    .run(generator, times)
            }
            None if horizon_of(times).is_finite() => {
                TimeStepper::new(equation, resolvents, monitor, options).run(generator, times)
            }
            None => SteadyAttempt { equation, resolvents, monitor, options }.run(generator),
        };
        let result = match self.generator.as_deref_mut().filter(|_| attempt.space.is_none()) {
            Some(generator) => run(&mut Vetted::new(generator)),
            None => run(&mut *attempt.space.unwrap_or_default().generator()),
        };
        for resolvents in &all {
            self.factorizations.0 += resolvents.prepared.get();
            self.factorizations.1 += resolvents.seconds.get();
        }
        result
    }
}

/// Whether modes that grow by e to the power `growth` leave no digit of the others, and are too many
/// of the `states` for feedback to hold.
fn is_beyond_control<T: Scalar>(equation: &Equation<'_, T>, growth: f64, states: usize) -> bool {
    let few_inputs =
        equation.quadratic.is_none() && MODES_PER_INPUT * equation.input.columns() < states;
    few_inputs && growth > -T::EPSILON.ln()
}

fn wrong_sign() -> Error {
    let message = format!(
        "the solution overflows, as {CHECK_SIGN}. If the sign is right, shorten the horizon"
    );
    Error::new(ErrorKind::Overflow, message)
}

fn summary<T: Scalar>(it: &Stepped<T>) -> Summary {
    let Stepped { columns, steps, kept_shares, .. } = *it;
    let (usable, shortfall) = (it.shortfall.is_none(), it.shortfall.or(it.late_shortfall));
    let estimate = if usable { it.late_errors } else { it.errors }.largest();
    let estimate = estimate.max(it.feedforward_error.unwrap_or(0.0));
    Summary { usable, estimate, shortfall, columns, steps, kept_shares }
}
