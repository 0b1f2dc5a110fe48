//! Checks what a solve is asked for, sets up its pencil, and hands it to the driver.

use std::time::Instant;

use super::account::{outcome, report};
use super::driver::{Driver, horizon_of};
use super::settings::{Settings, TYPICAL_COLUMNS};
use crate::linalg::{Matrix, Rows, Scalar, compiled_once, memory, parallel};
use crate::monitor::{Monitor, Phase};
use crate::pencil::{INNER_SHARE, NEGLIGIBLE_SHARE, Pencil, System};
use crate::riccati::{Equation, Varying};
use crate::solution::{Outcome, Solution};
use crate::solves::SolverChoice;
use crate::stepping::Stepped;
use crate::subspace::{Space, SubspaceGenerator};
use crate::varying::with_context;
use crate::{Error, Result};

/// Under a schedule, iterative solves leave this residual. They only propose directions, and the residual of the
/// equation shows what those lack. Saves time.
const ROUGH_RESIDUAL: f64 = 1e-4;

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
    let mut driver = Driver::new(settings, generator, &times, &monitor);
    let solver = settings.solver_choice();
    let (space, stepped) = parallel::with_threads(settings.threads, || {
        if let Some(varying) = equation.varying {
            let means = (settings, &solver, rows, &monitor);
            return monitor
                .time(Phase::Setup, || run_varying(&mut driver, (equation, varying), means));
        }
        let tolerances = [INNER_SHARE, NEGLIGIBLE_SHARE].map(|share| share * settings.tolerance);
        let run = |pencil: &dyn Pencil<T>| {
            driver.run(pencil, revise(pencil)?.map(used).as_ref().unwrap_or(equation), None)
        };
        let means = (settings.dense, &solver);
        monitor.time(Phase::Setup, || {
            equation.with_pencil(means, rows, tolerances, Some(horizon), run)
        })
    })?;

    let mut report = report(settings, &stepped, space, driver.factorizations, started, monitor);
    (report.rounded_weight, report.unused_initial_value) =
        (equation.rounded_weight, unused_initial_value);
    (report.linear_solver, report.fallback) = (solver.used.get(), solver.fallback.get());
    report.multigrid_cycles = solver.cycles.get();
    Ok(outcome(settings, times, stepped, report))
}

/// Runs `driver` on an equation that varies, with the pencils of its frozen models.
fn run_varying<T: Scalar>(
    driver: &mut Driver<'_, '_, T>,
    (equation, varying): (&Equation<'_, T>, &Varying<'_, T>),
    (settings, solver, rows, monitor): (&Settings<'_, T>, &SolverChoice, &Rows<'_>, &Monitor<'_>),
) -> Result<(Option<Space>, Stepped<T>)> {
    let (horizon, mut result) = (Some(varying.system.signals.horizon()), None);
    let [rough, sharp] = [true, false].map(|rough| {
        move |system: System<'_, T>, work: &mut dyn FnMut(&dyn Pencil<T>) -> Result<()>| {
            let is_rough = rough && system.a.entries().is_none();
            let residual = if is_rough { ROUGH_RESIDUAL } else { INNER_SHARE * settings.tolerance };
            let frozen = Equation { system, ..equation.clone() };
            frozen.with_pencil((settings.dense, solver), rows, [residual, 0.0], horizon, work)
        }
    });
    let bytes = settings.factorisation_bytes(rows.total(equation.system.size() as f64)? as usize);
    monitor.begin(settings.tolerance, 0.0);
    with_context(
        (varying, equation.orientation),
        [&rough, &sharp],
        (rows, monitor, bytes),
        &mut |context| {
            result = Some(driver.run(context.pencils[0], equation, Some(context))?);
            Ok(())
        },
    )?;
    Ok(result.expect("a checked model has a context"))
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
    let mut driver = Driver::new(settings, None, &[0.0], &monitor);
    let (space, stepped) = driver.run(pencil, &equation, None)?;
    let report = report(settings, &stepped, space, driver.factorizations, started, monitor);
    Ok(outcome(settings, vec![0.0], stepped, report).into_best())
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
        (true, None) if equation.varying.is_some() => "a schedule",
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
