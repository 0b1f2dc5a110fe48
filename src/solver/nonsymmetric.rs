//! The non-symmetric equation: its checks, its two pencils, and its attempts.

use std::time::Instant;

use super::account::plain_report;
use super::builder::Solver;
use super::plan::{MILD, SMALL};
use super::settings::Settings;
use crate::flow::Integrator;
use crate::linalg::{DenseKernels, Rows, Scalar, compiled_once, parallel};
use crate::monitor::{Monitor, Phase};
use crate::nonsymmetric::{
    Attempted, NonsymmetricAttempt, NonsymmetricEquation, NonsymmetricSolution,
};
use crate::pencil::{INNER_SHARE, Pencil, PencilOptions, Resolvents};
use crate::solution::{Outcome, Report};
use crate::subspace::Space;
use crate::{Error, ErrorKind, Result};

/// The most columns of a basis unless the user allows more. One solve of that order takes a minute. Saves time.
const USUAL_COLUMNS: usize = 600;

/// Up to so many rows, a side is taken at full size where projection fails. Saves refusals.
const AFFORDABLE: usize = 300;

impl<B: DenseKernels> Solver<'_, B> {
    /// Solves the non-symmetric `equation` from 0 to a finite `horizon`. The tolerance holds at every time.
    ///
    /// A solution that becomes infinite before the horizon is an error of the kind
    /// [`FiniteEscape`](ErrorKind::FiniteEscape), which has [the time](Error::escape_time). Time steps, another
    /// integrator and a generator of your own are refused. [`max_columns`](Self::max_columns) limits each of the two
    /// bases, by default to 600.
    pub fn solve_nonsymmetric(
        &self,
        equation: &NonsymmetricEquation<'_, B::Scalar>,
        horizon: f64,
    ) -> Result<Outcome<NonsymmetricSolution<B::Scalar>>> {
        type Solve<T> = fn(
            &Settings<'_, T>,
            &NonsymmetricEquation<'_, T>,
            f64,
        ) -> Result<Outcome<NonsymmetricSolution<T>>>;
        let refused = [
            (horizon == f64::INFINITY, "an infinite horizon; give a finite one"),
            (self.settings.steps > 1, "time steps; ask for none"),
            (self.settings.integrator != Integrator::Doubling, "another integrator than doubling"),
            (
                self.has_generator(),
                "a generator, since it needs a basis for each side; choose a space",
            ),
        ];
        match refused.into_iter().find(|it| it.0) {
            Some((_, what)) => Err(Error::invalid(format!(
                "the non-symmetric equation cannot be solved with {what}"
            ))),
            None => compiled_once!(solve as Solve<B::Scalar>)(&self.settings, equation, horizon),
        }
    }
}

fn solve<T: Scalar>(
    settings: &Settings<'_, T>,
    equation: &NonsymmetricEquation<'_, T>,
    horizon: f64,
) -> Result<Outcome<NonsymmetricSolution<T>>> {
    let (started, rows) = (Instant::now(), &Rows::new(None));
    let times = settings.check().and(settings.outputs.times(horizon))?;
    equation.check()?;
    let (monitor, solver) = (Monitor::new(settings.observer, rows), settings.solver_choice());
    let [left, right] = &equation.sides;
    let options = |orientation| PencilOptions {
        orientation,
        horizon: Some(horizon),
        ..PencilOptions::plain(&solver, INNER_SHARE * settings.tolerance)
    };
    let on_pencils = || {
        left.system.with_pencil(settings.dense, rows, options(left.orientation), |left| {
            right.system.with_pencil(settings.dense, rows, options(right.orientation), |right| {
                let resolvents = [left, right].map(|it| {
                    Resolvents::new(
                        it.without_energy().unwrap_or(it),
                        settings.factorisation_bytes(it.size()) / 2.0,
                    )
                });
                let best = attempts(settings, equation, horizon, &resolvents, &monitor)?;
                let prepared = resolvents.iter().map(|it| it.prepared.get()).sum();
                Ok((best, (prepared, resolvents.iter().map(|it| it.seconds.get()).sum())))
            })
        })
    };
    let ((kinds, best), factorizations) =
        parallel::with_threads(settings.threads, || monitor.time(Phase::Setup, on_pencils))?;
    let Attempted { factored, errors: [whole, late], shortfall, incomplete_mode_search } = best;
    let error = if late <= settings.tolerance { late } else { whole };
    let report = Report {
        error_estimate: error,
        value_error: error,
        late_error: (shortfall.is_none() && late > settings.tolerance).then_some(late),
        incomplete_mode_search,
        columns: factored.bases[0].columns().max(factored.bases[1].columns()),
        space: Some(if kinds[0] == Space::Full { kinds[1] } else { kinds[0] }),
        linear_solver: solver.used.get(),
        fallback: solver.fallback.get(),
        multigrid_cycles: solver.cycles.get(),
        ..plain_report(settings, shortfall, factorizations, started, monitor)
    };
    Ok(Outcome::of(
        report.shortfall,
        NonsymmetricSolution { factored, times, threads: settings.threads, report },
    ))
}

/// The spaces that suit one side, in the order in which they are tried.
fn spaces_for<T: Scalar>(
    asked: Space,
    pencil: &dyn Pencil<T>,
    horizon: f64,
    [data, max_columns]: [usize; 2],
) -> Result<Vec<Space>> {
    let (model, n) = (pencil.properties(), pencil.size());
    let stiff = model.exact_solves || model.preconditioned || model.fastest_rate * horizon > MILD;
    let full = (n <= AFFORDABLE.min(max_columns)).then_some(Space::Full);
    Ok(match asked {
        Space::Full if n > max_columns => {
            let message = format!(
                "solving at full size takes {n} columns, and the limit is {max_columns}; choose another space"
            );
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        Space::Full => vec![asked],
        Space::Auto if n <= SMALL.0.max(SMALL.1 * data).min(max_columns) => vec![Space::Full],
        Space::Auto if stiff && !model.exact_solves => {
            vec![Space::Rational, full.unwrap_or(Space::Polynomial)]
        }
        Space::Auto if stiff => [Space::Rational].into_iter().chain(full).collect(),
        Space::Auto => [Space::Polynomial].into_iter().chain(full).collect(),
        _ => [asked].into_iter().chain(full).collect(),
    })
}

/// Makes attempts until one meets the tolerance, and gives the best with its spaces.
fn attempts<T: Scalar>(
    settings: &Settings<'_, T>,
    equation: &NonsymmetricEquation<'_, T>,
    horizon: f64,
    resolvents: &[Resolvents<'_, T>; 2],
    monitor: &Monitor<'_>,
) -> Result<([Space; 2], Attempted<T>)> {
    let usual = if settings.max_columns.is_some() || settings.space == Space::Full {
        usize::MAX
    } else {
        USUAL_COLUMNS
    };
    // The two bases share the memory.
    let halved = Settings { max_memory: settings.max_memory.map(|it| it / 2), ..settings.clone() };
    let [left, right] = resolvents.each_ref().map(|it| halved.column_limit(it.pencil));
    let max_columns = [left?.min(usual), right?.min(usual)];
    let [left, right] = [0, 1].map(|at| {
        let data = equation.sides[at].source.columns() + equation.sides[at].initial.columns();
        spaces_for(settings.space, resolvents[at].pencil, horizon, [data, max_columns[at]])
    });
    let (lists, tolerance) = ([left?, right?], settings.tolerance);
    let attempt =
        NonsymmetricAttempt { equation, resolvents, monitor, horizon, tolerance, max_columns };
    let run = |turn: usize| {
        let kinds = lists.each_ref().map(|it| it[turn.min(it.len() - 1)]);
        attempt.run(kinds).map(|it| (kinds, it))
    };
    let is_the_methods = |error: &Error| {
        error.is_breakdown()
            || error.is_own(&[ErrorKind::InnerSolve, ErrorKind::NotConverged, ErrorKind::TooLarge])
    };
    let first = run(0);
    // Products alone make up for solves that fail, but not for a result that misses the tolerance.
    let is_weaker = lists.iter().any(|it| it.get(1) == Some(&Space::Polynomial));
    let has_failed =
        first.as_ref().map_or_else(is_the_methods, |it| it.1.shortfall.is_some() && !is_weaker);
    if !has_failed || monitor.is_cancelled() || lists.iter().all(|it| it.len() == 1) {
        return first;
    }
    match (first, run(1)) {
        (Ok(first), Ok(second)) if first.1.errors[0] < second.1.errors[0] => Ok(first),
        (Ok(first), Err(error))
            if is_the_methods(&error) || error.is_own(&[ErrorKind::Cancelled]) =>
        {
            Ok(first)
        }
        (_, second) => second,
    }
}
