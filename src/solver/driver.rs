//! Checks a problem, and makes the attempts that the plan asks for.

use std::time::Instant;

use super::account::{outcome, report};
use super::plan::{Attempt, Metric, Situation, Summary, Tried};
use super::settings::{Settings, TYPICAL_COLUMNS};
use crate::linalg::{Matrix, Rows, Scalar, compiled_once, memory, parallel};
use crate::monitor::{Monitor, Phase, Shortfall};
use crate::pencil::{INNER_SHARE, NEGLIGIBLE_SHARE, Pencil, Resolvents, System};
use crate::riccati::{Arithmetic, Equation, ExplicitEquation};
use crate::solution::{Outcome, Solution};
use crate::steady::SteadyAttempt;
use crate::stepping::{StepOptions, Stepped, TimeStepper, prepend_initial};
use crate::subspace::{Space, SubspaceGenerator, Vetted};
use crate::{Error, ErrorKind, Result};

/// One input holds at most about so many unstable modes, since the cost of each further one is several
/// times that of the last. Saves time.
const MODES_PER_INPUT: usize = 30;

const CHECK_SIGN: &str = "most modes of the model grow; check the sign of A: the model is E ẋ = A x, so a stiffness \
                          matrix K enters as A = −K";

/// Gives the equation that takes the place of a stated one, if its pencil calls for that.
pub(crate) type Revision<'r, 'a, T> = &'r dyn Fn(&dyn Pencil<T>) -> Result<Option<Equation<'a, T>>>;

/// Solves `equation` with outputs at `times`, on the spaces of the user's `generator` if there is one.
pub(super) fn solve<'e, T: Scalar>(
    settings: &Settings<'_, T>,
    generator: Option<&mut dyn SubspaceGenerator<T>>,
    problem: (&Equation<'e, T>, Revision<'_, 'e, T>),
    times: Result<Vec<f64>>,
) -> Result<Outcome<Solution<T>>> {
    type Solve<T> = for<'e> fn(
        &Settings<'_, T>,
        Option<&mut dyn SubspaceGenerator<T>>,
        (&Equation<'e, T>, Revision<'_, 'e, T>),
        Result<Vec<f64>>,
    ) -> Result<Outcome<Solution<T>>>;
    compiled_once!(check_and_solve as Solve<T>)(settings, generator, problem, times)
}

fn check_and_solve<'e, T: Scalar>(
    settings: &Settings<'_, T>,
    generator: Option<&mut dyn SubspaceGenerator<T>>,
    (equation, revise): (&Equation<'e, T>, Revision<'_, 'e, T>),
    times: Result<Vec<f64>>,
) -> Result<Outcome<Solution<T>>> {
    let (started, rows) = (Instant::now(), &Rows::new(equation.system.communicator));
    let times = rows.settle(settings.check().and(times))?;
    let (horizon, given) = (horizon_of(&times), equation);
    rows.settle(check_one_step(settings, equation, horizon))?;
    // A steady state does not depend on the initial value.
    let used = |it: Equation<'e, T>| {
        if horizon.is_finite() {
            it
        } else {
            it.initial_factor(Matrix::zeros(given.system.size(), 0))
        }
    };
    let unused_initial_value = !rows.all(horizon.is_finite() || given.initial.max_abs() == 0.0)?;
    let cleared = unused_initial_value.then(|| used(given.clone()));
    let equation = cleared.as_ref().unwrap_or(given);
    check_request(settings, generator.as_deref(), equation, &times, rows)?;
    let monitor = Monitor::new(settings.observer, rows);
    let mut driver =
        Driver { settings, generator, times: &times, monitor: &monitor, factorizations: (0, 0.0) };
    let solver = settings.solver_choice();
    let (space, stepped) = parallel::with_threads(settings.threads, || {
        let tolerances = [INNER_SHARE, NEGLIGIBLE_SHARE].map(|share| share * settings.tolerance);
        let run = |pencil: &dyn Pencil<T>| {
            driver.run(pencil, revise(pencil)?.map(used).as_ref().unwrap_or(equation))
        };
        monitor.time(Phase::Setup, || {
            equation.with_pencil((settings.dense, &solver), rows, tolerances, Some(horizon), run)
        })
    })?;

    let mut report = report(settings, &stepped, space, driver.factorizations, started, monitor);
    (report.rounded_weight, report.unused_initial_value) =
        (equation.rounded_weight, unused_initial_value);
    (report.linear_solver, report.fallback) = (solver.used.get(), solver.fallback.get());
    report.multigrid_cycles = solver.cycles.get();
    Ok(outcome(settings, times, stepped, report))
}

/// The steady solution of the Lyapunov equation with this `source`, on a `pencil` that was made from `system`.
/// It is the best that was found, whether or not it meets the tolerance.
pub(crate) fn solve_gramian<T: Scalar>(
    settings: &Settings<'_, T>,
    system: System<'_, T>,
    pencil: &dyn Pencil<T>,
    source: Matrix<T>,
) -> Result<Solution<T>> {
    type Solve<T> =
        fn(&Settings<'_, T>, System<'_, T>, &dyn Pencil<T>, Matrix<T>) -> Result<Solution<T>>;
    compiled_once!(gramian as Solve<T>)(settings, system, pencil, source)
}

fn gramian<T: Scalar>(
    settings: &Settings<'_, T>,
    system: System<'_, T>,
    pencil: &dyn Pencil<T>,
    source: Matrix<T>,
) -> Result<Solution<T>> {
    let (started, none) = (Instant::now(), Matrix::zeros(pencil.size(), 0));
    let equation = Equation {
        initial: none.clone(),
        input: none.clone(),
        cross: none,
        ..Equation::new(system, source)
    };
    let (settings, monitor) = (
        &Settings { steps: 1, ..settings.clone() },
        Monitor::new(settings.observer, pencil.rows()),
    );
    let mut driver = Driver {
        settings,
        generator: None,
        times: &[0.0],
        monitor: &monitor,
        factorizations: (0, 0.0),
    };
    let (space, stepped) = driver.run(pencil, &equation)?;
    let report = report(settings, &stepped, space, driver.factorizations, started, monitor);
    Ok(outcome(settings, vec![0.0], stepped, report).into_best())
}

/// The end of the output `times`. A steady state has the time 0 alone.
fn horizon_of(times: &[f64]) -> f64 {
    if let [_, .., last] = times { *last } else { f64::INFINITY }
}

/// Refuses time steps for a problem that has none.
fn check_one_step<T: Scalar>(
    settings: &Settings<'_, T>,
    equation: &Equation<'_, T>,
    horizon: f64,
) -> Result<()> {
    let problem = match (horizon.is_finite(), &equation.reference) {
        (false, _) => "an infinite horizon",
        (true, Some(_)) => "tracking",
        (true, None) => return Ok(()),
    };
    match settings.steps {
        1 => Ok(()),
        _ => {
            Err(Error::invalid(format!("{problem} is solved on one basis; ask for no time steps")))
        }
    }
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
        let horizon = horizon_of(self.times);
        let situation = Situation {
            space: self.generator.is_none().then_some(settings.space),
            tolerance: settings.tolerance,
            steps: settings.steps,
            least_tolerance: Settings::<T>::LEAST_TOLERANCE,
            fixed_cut: settings.cut.is_some(),
            max_columns: settings.column_limit(pencil)?,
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
        let error = error.map(|it| match it.kind() {
            ErrorKind::Unstabilizable if model.mostly_unstable => it.followed_by(CHECK_SIGN),
            _ => it,
        });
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
        use ErrorKind::{
            Cancelled, InnerSolve, Numerical, Overflow, Singular, TooLarge, Unstabilizable,
        };
        match error.kind() {
            _ if error.is_users() => false,
            Cancelled => self.monitor.is_cancelled(),
            kind => [Overflow, Numerical, InnerSolve, TooLarge, Singular, Unstabilizable]
                .contains(&kind),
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
            may_shorten: attempt.may_shorten && !equation.has_reference(),
            limit_polynomials: settings.max_columns.is_none(),
            arithmetic: Arithmetic { integrator: settings.integrator, extended: attempt.extended },
            cut: settings.cut,
            history_bytes: settings.history_bytes(),
        };
        let resolvents =
            Resolvents::new(pencil, settings.factorisation_bytes(pencil.properties().rows));
        let (monitor, times) = (self.monitor, self.times);
        let run = |generator: &mut dyn SubspaceGenerator<T>| match horizon_of(times).is_finite() {
            true => TimeStepper::new(equation, &resolvents, monitor, options).run(generator, times),
            false => {
                SteadyAttempt { equation, resolvents: &resolvents, monitor, options }.run(generator)
            }
        };
        let result = match self.generator.as_deref_mut().filter(|_| attempt.space.is_none()) {
            Some(generator) => run(&mut Vetted::new(generator)),
            None => run(&mut *attempt.space.unwrap_or_default().generator()),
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
    let message = format!(
        "the solution overflows, as {CHECK_SIGN}. If the sign is right, shorten the horizon"
    );
    Error::new(ErrorKind::Overflow, message)
}

fn summary<T: Scalar>(it: &Stepped<T>) -> Summary {
    let Stepped { columns, steps, kept_shares, .. } = *it;
    let (usable, shortfall) = (it.shortfall.is_none(), it.shortfall.or(it.late_shortfall));
    let estimate = if usable { it.late_errors } else { it.errors }.largest();
    let estimate = it.feedforward.iter().fold(estimate, |estimate, it| estimate.max(it.1));
    Summary { usable, estimate, shortfall, columns, steps, kept_shares }
}
