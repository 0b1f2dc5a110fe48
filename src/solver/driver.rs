//! Checks a problem, chooses the methods to try, and keeps the best result.

use std::time::Instant;

use super::method::{Ledger, Method, column_limit};
use super::projection::Problem;
use super::report::timed;
use super::settings::Settings;
use super::stepping::March;
use super::{Equation, Outcome, Report, Shortfall, Solution, Space};
use crate::linalg::{Pencil, Rows, Scalar, memory, parallel};
use crate::subspace::{Polynomial, Rational, Resolvents, SubspaceGenerator};
use crate::{Error, ErrorKind, Result};

/// Up to this many states, projection saves nothing.
const SMALL: usize = 48;

/// Up to this many states, the full size is tried where projection fails.
const AFFORDABLE: usize = 2500;

/// Up to this product of the fastest rate and the horizon, products alone beat iterative solves.
const MILD: f64 = 400.0;

/// Solves `equation` with outputs at `times`.
pub(super) fn solve<T: Scalar>(
    settings: &Settings<'_, T>,
    mut generator: Option<&mut dyn SubspaceGenerator<T>>,
    equation: &Equation<'_, T>,
    times: Result<Vec<f64>>,
) -> Result<Outcome<Solution<T>>> {
    let (started, rows) = (Instant::now(), Rows::new(equation.system.communicator));
    let times = rows.settle(settings.check().and(times))?;
    let horizon = times[times.len() - 1];
    let space = generator.as_ref().map_or(settings.space as usize as f64, |_| -1.0);
    let shared = [horizon, times.len() as f64, settings.tolerance, settings.steps as f64, space];
    let limits = [settings.max_columns, settings.max_memory].map(|n| n.map_or(-1.0, |n| n as f64));
    if !(rows.same(shared)?
        && rows.same([limits[0], limits[1], times.iter().sum(), equation.parts()])?)
    {
        return Err(Error::invalid(
            "the ranks disagree on the horizon, outputs, tolerance, steps, space or limits, or on \
             which operators and solves are given",
        ));
    }
    let inputs = equation.input.columns();
    rows.settle(memory::check(
        "keeping the gain at every output time",
        (times.len() * inputs * size_of::<T>()) as f64 * 200.0,
    ))?;
    let mut ledger = Ledger::default();
    let mut solution = parallel::with_threads(settings.threads, || {
        equation.system.with_pencil(
            settings.dense,
            equation.orientation,
            1e-3 * settings.tolerance,
            |pencil| {
                // Time steps reckon their errors in the model's own norm, so they keep its inner product.
                let one_step = settings.steps == 1
                    && settings.max_columns.or(settings.max_memory).is_none()
                    && settings.space != Space::Polynomial;
                let balanced = one_step.then(|| pencil.balanced()).flatten();
                ledger.timings.setup = started.elapsed().as_secs_f64();
                let mut search = |pencil: &Pencil<'_, T>, ledger: &mut Ledger| {
                    let problem =
                        timed(&mut ledger.timings.setup, || Problem::new(pencil, equation))?;
                    Search { settings, problem: &problem, times: &times, ledger }
                        .run(generator.as_mut().map(|generator| &mut **generator as _))
                };
                let Some(balanced) = &balanced else { return search(pencil, &mut ledger) };
                let first = search(balanced, &mut ledger)?;
                if first.report.shortfall.is_none() || ledger.cancelled {
                    return Ok(first);
                }
                // Balancing can do harm, as on a chain of integrators.
                match search(pencil, &mut ledger) {
                    Ok(second) if second.report.error_estimate < first.report.error_estimate => {
                        Ok(second)
                    }
                    _ => Ok(first),
                }
            },
        )
    })?;
    ledger.timings.total = started.elapsed().as_secs_f64();
    ledger.timings.generation -= ledger.timings.factorization;
    let report = &mut solution.report;
    (report.timings, report.history, report.factorizations) =
        (ledger.timings, ledger.history, ledger.factorizations);
    Ok(match report.shortfall {
        None => Outcome::Converged(solution),
        Some(reason) => Outcome::Unconverged { best: solution, reason },
    })
}

struct Search<'s, 'a, T: Scalar> {
    settings: &'s Settings<'s, T>,
    problem: &'a Problem<'a, T>,
    times: &'s [f64],
    ledger: &'s mut Ledger,
}

impl<T: Scalar> Search<'_, '_, T> {
    fn run(&mut self, generator: Option<&mut dyn SubspaceGenerator<T>>) -> Result<Solution<T>> {
        let (settings, pencil) = (self.settings, self.problem.pencil);
        let limit = column_limit(settings, self.problem)?;
        if let Some(generator) = generator {
            return self.attempt(None, generator, limit, true);
        }
        let n = pencil.states;
        let full_fits = n <= limit && !pencil.rows.is_distributed();
        match settings.space {
            Space::Auto => self.automatic(limit, full_fits && settings.steps == 1),
            Space::Full if pencil.rows.is_distributed() => Err(Error::invalid(
                "the full size cannot be spread over ranks; choose another space",
            )),
            Space::Full if !full_fits => {
                let message = format!(
                    "solving at full size takes {n} columns, and the limit is {limit}; choose another space"
                );
                Err(Error::new(ErrorKind::TooLarge, message))
            }
            space => self.built_in(space, limit, true),
        }
    }

    /// Tries the methods that suit the problem, the cheapest first, until one converges.
    fn automatic(&mut self, limit: usize, full_fits: bool) -> Result<Solution<T>> {
        let (pencil, n) = (self.problem.pencil, self.problem.pencil.states);
        let solves = pencil.solves.are_exact() || pencil.solves.are_preconditioned();
        let stiff = solves || pencil.rate_estimate()? * self.times[self.times.len() - 1] > MILD;
        let projected = if stiff { Space::Rational } else { Space::Polynomial };
        let width = self.problem.forcing_width() + self.problem.initial.columns();
        let mut plan = match full_fits && n <= AFFORDABLE {
            true if n <= SMALL.max(4 * width) => {
                vec![(Space::Full, limit, false), (projected, limit, true)]
            }
            // Past this share of the states, the remaining bases would cost more than the full size.
            true => vec![
                (projected, n * 3 / 5, false),
                (Space::Full, limit, false),
                (projected, limit, true),
            ],
            false => vec![(projected, limit, true)],
        };
        if stiff && !pencil.solves.are_exact() {
            plan.push((Space::Polynomial, limit, true));
        }
        let (mut best, mut failure) = (None::<Solution<T>>, None::<Error>);
        let mut finished = Vec::new();
        for (space, limit, may_step) in plan {
            if finished.contains(&space)
                || (space == Space::Polynomial && finished.contains(&Space::Rational))
            {
                continue;
            }
            match self.built_in(space, limit, may_step) {
                Ok(solution) => {
                    let shortfall = solution.report.shortfall;
                    if best.as_ref().is_none_or(|best| {
                        solution.report.error_estimate < best.report.error_estimate
                    }) {
                        best = Some(solution);
                    }
                    match shortfall {
                        None | Some(Shortfall::Cancelled) => break,
                        Some(Shortfall::ColumnLimit) if !may_step => {}
                        Some(reason) => {
                            // The limit of an earlier attempt was the solver's own, and is not the reason.
                            best.iter_mut().for_each(|best| best.report.shortfall = Some(reason));
                            finished.push(space);
                        }
                    }
                }
                Err(error)
                    if [ErrorKind::Overflow, ErrorKind::Numerical, ErrorKind::InnerSolve]
                        .contains(&error.kind()) =>
                {
                    failure = Some(error);
                }
                Err(error) => return Err(error),
            }
        }
        if let Some(best) =
            best.as_mut().filter(|best| self.ledger.cancelled && best.report.shortfall.is_some())
        {
            best.report.shortfall = Some(Shortfall::Cancelled);
        }
        match (best, failure) {
            // A result with no correct digit says less than the overflow that a better method met.
            (Some(best), Some(error))
                if error.kind() == ErrorKind::Overflow
                    && best.report.error_estimate >= 1.0
                    && !self.ledger.cancelled =>
            {
                Err(error)
            }
            (best, failure) => {
                best.ok_or_else(|| failure.expect("every attempt gives a result or a failure"))
            }
        }
    }

    fn built_in(&mut self, space: Space, limit: usize, may_step: bool) -> Result<Solution<T>> {
        match space {
            Space::Rational => self.attempt(Some(space), &mut Rational::new(), limit, may_step),
            _ => self.attempt(Some(space), &mut Polynomial, limit, may_step),
        }
    }

    fn attempt(
        &mut self,
        space: Option<Space>,
        generator: &mut dyn SubspaceGenerator<T>,
        limit: usize,
        may_step: bool,
    ) -> Result<Solution<T>> {
        let (settings, problem, tolerance) = (self.settings, self.problem, self.settings.tolerance);
        // Factorisations may take about as much memory as a typical basis.
        let budget = ((problem.pencil.states * size_of::<T>()) as f64 * 200.0).max(2e8);
        let resolvents = Resolvents::new(
            problem.pencil,
            settings.max_memory.map_or(budget, |bytes| budget.min(bytes as f64)),
        );
        let mut method = Method {
            settings,
            problem,
            space,
            generator,
            resolvents,
            ledger: self.ledger,
            limit,
            may_step: may_step && problem.pencil.balance.is_none(),
            horizon: self.times[self.times.len() - 1],
            growth: None,
        };
        let estimate = |march: &March<'_, T>| march.errors().0.value.max(march.errors().0.gain);
        let mut march = March::run(&mut method, self.times, tolerance)?;
        if estimate(&march) > tolerance && !method.ledger.cancelled {
            let again = match march.shortfall {
                // Every step kept to its share, but later ones magnified the errors of earlier ones.
                None => Some(March::run(
                    &mut method,
                    self.times,
                    0.3 * tolerance * (tolerance / estimate(&march)),
                )),
                // Steps of the solver's own did not help, and their cuts may have done harm.
                Some(Shortfall::ColumnLimit) if march.steps > settings.steps => {
                    method.may_step = false;
                    Some(March::run(&mut method, self.times, tolerance))
                }
                Some(_) => None,
            };
            match again {
                Some(Ok(again)) if estimate(&again) < estimate(&march) => march = again,
                Some(Err(error))
                    if ![ErrorKind::Overflow, ErrorKind::Cancelled].contains(&error.kind()) =>
                {
                    return Err(error);
                }
                _ => {}
            }
        }
        let Method { resolvents, ledger, .. } = method;
        ledger.factorizations += resolvents.prepared;
        ledger.timings.factorization += resolvents.seconds;
        let ((errors, cut_error), error_estimate) = (march.errors(), estimate(&march));
        let reason = if ledger.cancelled {
            Shortfall::Cancelled
        } else {
            match march.shortfall {
                Some(Shortfall::Rounding)
                    if errors.value <= tolerance && march.gain_is_negligible(tolerance) =>
                {
                    Shortfall::TinyGain
                }
                Some(Shortfall::Rounding) if settings.steps > 1 => Shortfall::TimeSteps,
                other => other.unwrap_or(Shortfall::TimeSteps),
            }
        };
        let report = Report {
            tolerance,
            shortfall: (error_estimate > tolerance).then_some(reason),
            error_estimate,
            value_error: errors.value,
            gain_error: errors.gain,
            cut_error,
            columns: march.columns,
            steps: march.steps,
            space,
            factorizations: 0,
            backend: settings.backend,
            history: Vec::new(),
            timings: ledger.timings,
        };
        Ok(Solution {
            dense: settings.dense,
            threads: settings.threads,
            times: self.times.to_vec(),
            segments: march.segments,
            report,
        })
    }
}
