//! Checks a problem, and makes the attempts that the plan asks for.

use std::time::Instant;

use super::plan::{Attempt, Metric, Situation, Summary, Tried};
use super::settings::{Settings, TYPICAL_COLUMNS};
use crate::linalg::{Rows, Scalar, memory, parallel};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::{INNER_SHARE, Pencil, Resolvents};
use crate::riccati::{Arithmetic, Equation, ExplicitEquation};
use crate::solution::{Outcome, Report, Solution};
use crate::stepping::{StepOptions, Stepped, TimeStepper, prepend_initial};
use crate::subspace::{Space, SubspaceGenerator, Vetted};
use crate::{Error, ErrorKind, Result};

/// The share of the tolerance by which a pencil may differ from the model. Saves refusals, since
/// the estimate counts that error.
const NEGLIGIBLE_SHARE: f64 = 0.1;

/// One input holds at most about so many unstable modes, since the cost of each further one is several
/// times that of the last. Saves time.
const MODES_PER_INPUT: usize = 30;

/// Gives the equation that takes the place of a stated one, if its pencil calls for that.
pub(crate) type Revision<'r, 'a, T> = &'r dyn Fn(&dyn Pencil<T>) -> Result<Option<Equation<'a, T>>>;

/// Solves `equation` with outputs at `times`, on the spaces of the user's `generator` if there is one.
pub(super) fn solve<T: Scalar>(
    settings: &Settings<'_, T>,
    generator: Option<&mut dyn SubspaceGenerator<T>>,
    (equation, revise): (&Equation<'_, T>, Revision<'_, '_, T>),
    times: Result<Vec<f64>>,
) -> Result<Outcome<Solution<T>>> {
    let (started, rows) = (Instant::now(), &Rows::new(equation.system.communicator));
    let times = rows.settle(settings.check().and(times))?;
    check_request(settings, generator.as_deref(), equation, &times, rows)?;
    let monitor = Monitor::new(settings.observer, rows);
    let mut driver =
        Driver { settings, generator, times: &times, monitor: &monitor, factorizations: (0, 0.0) };
    let (space, stepped) = parallel::with_threads(settings.threads, || {
        let tolerances = [INNER_SHARE, NEGLIGIBLE_SHARE].map(|share| share * settings.tolerance);
        let run = |pencil: &dyn Pencil<T>| {
            driver.run(pencil, revise(pencil)?.as_ref().unwrap_or(equation))
        };
        let horizon = times.last().copied();
        monitor.time(Phase::Setup, || {
            equation.with_pencil(settings.dense, rows, tolerances, horizon, run)
        })
    })?;

    let shortfall = stepped.shortfall.map(|own| monitor.stop().unwrap_or(own));
    let ((factorizations, seconds), (mut timings, history)) =
        (driver.factorizations, monitor.finish());
    (timings.factorization, timings.generation) = (seconds, timings.generation - seconds);
    timings.total = started.elapsed().as_secs_f64();
    let late = stepped.late_errors.largest();
    let mut errors = if late <= settings.tolerance { stepped.late_errors } else { stepped.errors };
    if stepped.shortfall == Some(Shortfall::TinyGain) {
        // A gain that is all rounding may be smaller than its error by any factor.
        errors.gain = errors.gain.min(1.0);
    }
    let report = Report {
        tolerance: settings.tolerance,
        shortfall,
        error_estimate: errors.largest(),
        value_error: errors.value,
        gain_error: errors.gain,
        late_error: (shortfall.is_none() && late > settings.tolerance).then_some(late),
        rounded_weight: equation.rounded_weight,
        cut_error: stepped.cut_error,
        columns: stepped.columns,
        steps: stepped.steps,
        space,
        factorizations,
        backend: settings.backend,
        history,
        timings,
    };
    let Settings { dense, threads, .. } = *settings;
    let best = Solution { dense, threads, times, segments: stepped.segments, report };
    Ok(match shortfall {
        None => Outcome::Converged(best),
        Some(reason) => Outcome::Unconverged { best, reason },
    })
}

/// Refuses ranks that ask for different things, and outputs that would not fit the memory.
fn check_request<T: Scalar>(
    settings: &Settings<'_, T>,
    generator: Option<&(dyn SubspaceGenerator<T> + '_)>,
    equation: &Equation<'_, T>,
    times: &[f64],
    rows: &Rows<'_>,
) -> Result<()> {
    let promises = generator.map(|it| it.space_properties());
    let space =
        promises.map_or(0, |it| 1 + u8::from(it.polynomial) + 2 * u8::from(it.covers_time_scales));
    let outputs = [times[times.len() - 1], times.len() as f64, times.iter().sum()];
    if !(rows.same(settings.shared())?
        && rows.same(outputs)?
        && rows.same([equation.parts(), space.into()])?)
    {
        return Err(Error::invalid(
            "the ranks disagree on the horizon, outputs, tolerance, steps, cut, space, integrator, \
             history or limits, or on which operators and solves are given",
        ));
    }
    let bytes = (times.len() * equation.input.columns() * size_of::<T>()) as f64 * TYPICAL_COLUMNS;
    rows.settle(memory::check("keeping the gain at every output time", bytes))
}

/// What the attempts of one solve share.
struct Driver<'d, 'g, T: Scalar> {
    settings: &'d Settings<'d, T>,
    generator: Option<&'g mut dyn SubspaceGenerator<T>>,
    times: &'d [f64],
    monitor: &'d Monitor<'d>,
    /// How many shifted solves were prepared, and in how many seconds.
    factorizations: (usize, f64),
}

impl<T: Scalar> Driver<'_, '_, T> {
    /// The result that the plan chooses, and its space.
    fn run(
        &mut self,
        pencil: &dyn Pencil<T>,
        equation: &Equation<'_, T>,
    ) -> Result<(Option<Space>, Stepped<T>)> {
        let (settings, model) = (self.settings, pencil.properties());
        let (pencil, energy) =
            pencil.without_energy().map_or((pencil, None), |it| (it, Some(pencil)));
        let balanced = self.is_one_basis().then(|| pencil.balanced()).flatten();
        let own = ExplicitEquation::new(pencil, equation)?;
        let [balanced, energy] = [balanced.as_deref(), energy]
            .map(|it| it.map(|it| ExplicitEquation::new(it, equation)));
        let (balanced, energy) = (balanced.transpose()?, energy.transpose()?);
        let horizon = self.times[self.times.len() - 1];
        let situation = Situation {
            space: self.generator.is_none().then_some(settings.space),
            tolerance: settings.tolerance,
            steps: settings.steps,
            least_tolerance: Settings::<T>::LEAST_TOLERANCE,
            fixed_cut: settings.cut.is_some(),
            max_columns: settings.column_limit(pencil)?,
            states: model.states,
            data_columns: own.forcing_width() + own.initial.columns(),
            stiffness: model.fastest_rate * horizon,
            exact_solves: model.exact_solves,
            preconditioned: model.preconditioned,
            dear_blocks: model.dense && !model.diffusive,
            distributed: pencil.rows().is_distributed(),
            hopeless: model.mostly_unstable
                && is_beyond_control(equation, model.typical_rate * horizon, model.states),
            can_balance: balanced.is_some(),
            has_energy: energy.is_some(),
            one_basis: self.is_one_basis(),
        };
        situation.check()?;

        let (mut tried, mut best, mut errors) = (Vec::<Tried>::new(), None, Vec::new());
        while let Some(attempt) = situation.next(&tried).filter(|_| !self.monitor.is_cancelled()) {
            let other = if attempt.metric == Metric::Energy { &energy } else { &balanced };
            let explicit = other.as_ref().filter(|_| attempt.metric != Metric::Own).unwrap_or(&own);
            let (index, result) = (tried.len(), self.attempt(explicit, attempt));
            tried.push((attempt, result.as_ref().map(summary).map_err(Error::kind)));
            match result {
                Ok(result) if situation.best(&tried) == Some(index) => {
                    best = Some((attempt.space, result))
                }
                Ok(_) => {}
                Err(error) if self.ends_attempt_only(&error) => errors.push((index, error)),
                Err(error) => return Err(error),
            }
        }
        let failure =
            situation.failure(&tried).filter(|_| best.is_none() || !self.monitor.is_cancelled());
        let error = errors.into_iter().find(|&(index, _)| Some(index) == failure).map(|it| it.1);
        let has_no_digit = |(_, it): &(_, Stepped<T>)| {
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
        if blew_up && !self.monitor.is_cancelled() {
            return Err(wrong_sign());
        }
        let (space, mut stepped) =
            error.map_or_else(|| Ok(best.expect("an attempt has a result")), Err)?;
        if let Some(unreduced) = pencil.unreduced().filter(|_| equation.initial.max_abs() > 0.0) {
            prepend_initial(&mut stepped.segments, unreduced, equation)?;
        }
        Ok((space, stepped))
    }

    /// Whether `error` is a failure of one method. Any other is the user's to hear of, and ends the solve.
    fn ends_attempt_only(&self, error: &Error) -> bool {
        use ErrorKind::{Cancelled, InnerSolve, Numerical, Overflow, Singular, TooLarge};
        match error.kind() {
            _ if error.is_users() => false,
            Cancelled => self.monitor.is_cancelled(),
            kind => [Overflow, Numerical, InnerSolve, TooLarge, Singular].contains(&kind),
        }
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

    fn attempt(
        &mut self,
        equation: &ExplicitEquation<'_, T>,
        attempt: Attempt,
    ) -> Result<Stepped<T>> {
        let (settings, pencil) = (self.settings, equation.pencil);
        let options = StepOptions {
            tolerance: settings.tolerance,
            aim: attempt.aim,
            steps: attempt.steps,
            max_columns: attempt.max_columns,
            patience: attempt.patience,
            may_shorten: attempt.may_shorten,
            limit_polynomials: settings.max_columns.is_none(),
            arithmetic: Arithmetic { integrator: settings.integrator, extended: attempt.extended },
            cut: settings.cut,
            history_bytes: settings.history_bytes(),
        };
        let resolvents =
            Resolvents::new(pencil, settings.factorisation_bytes(pencil.properties().rows));
        let stepper = TimeStepper::new(equation, &resolvents, self.monitor, options);
        let result = match self.generator.as_deref_mut().filter(|_| attempt.space.is_none()) {
            Some(generator) => stepper.run(&mut Vetted::new(generator), self.times),
            None => stepper.run(&mut *attempt.space.unwrap_or_default().generator(), self.times),
        };
        self.factorizations.0 += resolvents.prepared.get();
        self.factorizations.1 += resolvents.seconds.get();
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
    let message = "the solution overflows, as most modes of the model grow; check the sign of A: the \
                   model is E ẋ = A x, so a stiffness matrix K enters as A = −K. If the sign is right, \
                   shorten the horizon";
    Error::new(ErrorKind::Overflow, message)
}

fn summary<T: Scalar>(it: &Stepped<T>) -> Summary {
    let Stepped { columns, steps, kept_shares, .. } = *it;
    let (usable, shortfall) = (it.shortfall.is_none(), it.shortfall.or(it.late_shortfall));
    let estimate = if usable { it.late_errors } else { it.errors }.largest();
    Summary { usable, estimate, shortfall, columns, steps, kept_shares }
}
