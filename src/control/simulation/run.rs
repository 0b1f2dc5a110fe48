//! The calls that run a model.

use super::Simulation;
use super::cost::Cost;
use super::march::step_tolerance;
use super::policy::Policy;
use super::progress::announce;
use super::regulated::{COST_LEFT, Regulated};
use super::scheduled::ScheduledPlant;
use crate::control::scheduled_regulator::ScheduledLqr;
use crate::control::{Controller, Lqr};
use crate::linalg::matrix::dot;
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{DenseKernels, Matrix, Piece, Rows, Scalar, parallel};
use crate::monitor::Monitor;
use crate::pencil::{INNER_SHARE, Pencil, PencilOptions, System};
use crate::solver::{OutputTimes, Solver};
use crate::{Error, Result};

/// Gains are first interpolated to so many tolerances of a step, but at least to this. Saves time.
const FIRST_ACCURACY: (f64, f64) = (300.0, 1e-3);

/// Their errors may add so many tolerances to the cost. Guards accuracy.
const ALLOWED_REGRET: f64 = 10.0;

/// Finer gains aim at this share of the accuracy that would just do, but at no less than so many ε.
/// Saves time.
const REFINED: (f64, f64) = (0.1, 1e4);
/// A run with an infinite horizon may take so many times as long as its slowest mode needs to die away, which
/// leaves room for a transient.
const SETTLING_MARGIN: f64 = 2.0;

impl<B: DenseKernels> Solver<'_, B> {
    /// Runs the full-order closed loop E ẋ = (A − B K(t)) x from `x0` to the controller's horizon.
    ///
    /// The method is implicit, L-stable and adaptive. Its accuracy follows the solver's tolerance:
    /// at the default, the cost has about seven correct digits. `problem` may differ from the one
    /// that the controller was designed for, if it has as many states and inputs. If time steps of
    /// the controller have dropped their [history](Self::keep_history), the error is of kind
    /// [`Unavailable`](crate::ErrorKind::Unavailable).
    ///
    /// A controller that was designed to track a reference follows it, and `problem` must have the same one.
    ///
    /// If E is singular, `x0` is projected on the constraints: see [`Simulation::initial_correction`].
    ///
    /// The observer sees the share of the horizon that is covered. If it cancels, the error is of
    /// kind [`Cancelled`](crate::ErrorKind::Cancelled).
    ///
    /// ```
    /// # #[cfg(any(feature = "faer", feature = "nalgebra"))] {
    /// use krylov_dre::{Lqr, Solver, models};
    ///
    /// let model = models::convection_diffusion(10)?;
    /// let (solver, problem) = (Solver::new(), Lqr::new(model.a(), model.b(), model.c()));
    /// let controller = solver.lqr(&problem, 1.0)?.converged()?;
    /// let run = solver.simulate(&problem, &controller, &[1.0; 100])?;
    /// assert!((run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-6);
    /// # }
    /// # Ok::<(), krylov_dre::Error>(())
    /// ```
    pub fn simulate(
        &self,
        problem: &Lqr<'_, B::Scalar>,
        controller: &Controller<B::Scalar>,
        x0: &[B::Scalar],
    ) -> Result<Simulation<B::Scalar>> {
        let horizon = match controller.report().slowest_mode {
            _ if controller.horizon().is_finite() => controller.horizon(),
            Some(mode) => SETTLING_MARGIN * COST_LEFT.sqrt().ln() / mode.re,
            None => 1.0,
        };
        self.run_model(problem, Some(controller), horizon, x0)
    }

    /// Runs E ẋ = A x from `x0` to `horizon`, as [`simulate`](Self::simulate) does but with u = 0.
    ///
    /// An unstable model may end early: see [`Simulation::overflowed`].
    pub fn simulate_open_loop(
        &self,
        problem: &Lqr<'_, B::Scalar>,
        horizon: f64,
        x0: &[B::Scalar],
    ) -> Result<Simulation<B::Scalar>> {
        self.run_model(problem, None, horizon, x0)
    }

    fn run_model(
        &self,
        problem: &Lqr<'_, B::Scalar>,
        controller: Option<&Controller<B::Scalar>>,
        horizon: f64,
        x0: &[B::Scalar],
    ) -> Result<Simulation<B::Scalar>> {
        let (settings, system, mut x) = (&self.settings, problem.system, Matrix::from(x0.to_vec()));
        let checked = settings.check().and(OutputTimes::Even(1).times(horizon)).and_then(|_| {
            if horizon == f64::INFINITY {
                return Err(Error::invalid("a run without control needs a finite horizon"));
            }
            problem.check()?;
            problem.check_reference(controller.map_or(horizon, Controller::horizon))?;
            problem.check_weights()?;
            check_thin("x0", &x, Shape::Tall, system.size())?;
            controller.map_or(Ok(()), |controller| check_fit(problem, controller))
        });
        let rows = Rows::new(system.communicator);
        rows.settle(checked)?;
        check_ranks(&rows, problem, controller, [horizon, settings.tolerance])?;
        let scheduled = ScheduledLqr::new(problem, horizon)?;
        if let Some(it) = &scheduled
            && rows.all(it.system.is_constant())?
        {
            return it.at_horizon(|it| self.run_model(it, controller, horizon, x0));
        }
        let tolerance = step_tolerance::<B::Scalar>(settings.tolerance);
        let with_steady = controller
            .and_then(|it| it.steady_factor.as_ref())
            .map(|it| problem.with_terminal_factor(it));
        let problem = with_steady.as_ref().unwrap_or(problem);
        let pieces = &pieces(problem, scheduled.as_ref(), controller, horizon);
        let monitor = &Monitor::new(settings.observer, &rows);
        let mut run = |pencil: &dyn Pencil<B::Scalar>,
                       scheduled: Option<&ScheduledPlant<'_, _>>| {
            pencil.release_mass_solve();
            // Without a reference the model is linear, and a state of norm 1 is far from overflow and underflow.
            let size =
                if problem.reference.is_some() { 1.0 } else { pencil.rows().norm(x.as_slice())? };
            if size > 0.0 {
                x.as_mut_slice().iter_mut().for_each(|x| *x = Scalar::of(x.wide() / size));
            }
            let (finite, instant) = finite_part(pencil, problem)?;
            let (problem, given) = (finite.as_ref().unwrap_or(problem), x.clone());
            pencil.constrain(x.view_mut())?;
            let promise = controller.map(|it| promise(pencil, it, &x)).transpose()?;
            let cost_scale = promise.map_or(0.0, |(cost, rounding)| cost.max(rounding));
            let steady =
                controller.filter(|it| it.backwards.is_steady()).map(|it| it.cost_to_go(0.0));
            let (steady, instant) = (steady.transpose()?, instant.as_ref());
            let model = Regulated {
                pencil,
                monitor,
                input: &problem.input,
                scheduled,
                instant,
                policy: None,
                cost: &Cost::new(settings.dense, &rows, problem)?,
                pieces,
                steady: steady.as_ref(),
                tolerance,
                cost_scale,
            };
            let mut run = match controller {
                Some(controller) => under_control(model, controller, problem, &x)?,
                None => model.run(x.clone())?.0,
            };
            run.predicted_cost = promise.map(|(cost, _)| cost);
            if let Some(instant) = instant {
                // The algebraic states of x₀ may be those without an input, or those with the first one.
                let driven =
                    given.minus(&settings.dense.mul(instant, run.inputs().column_range(0..1)));
                let gap = pencil.inconsistency(&given)?.min(pencil.inconsistency(&driven)?);
                run.initial_correction = Some(gap).filter(|&gap| gap > B::Scalar::EPSILON.sqrt());
            }
            Ok(run.scaled(size))
        };
        let solver = settings.solver_choice();
        let options = PencilOptions::plain(&solver, INNER_SHARE * tolerance);
        let with_pencil =
            |system: System<'_, _>, work: &mut dyn FnMut(&dyn Pencil<_>) -> Result<()>| {
                system.with_pencil(settings.dense, &rows, options, work)
            };
        parallel::with_threads(settings.threads, || match &scheduled {
            Some(it) => ScheduledPlant::with(it, (&with_pencil, &rows), tolerance, |it| {
                run(it.pencils[0], Some(it))
            }),
            None => system.with_pencil(settings.dense, &rows, options, |pencil| run(pencil, None)),
        })
    }
}

/// The pieces of a run, between which the reference, the model and the gain are smooth.
fn pieces<T: Scalar>(
    problem: &Lqr<'_, T>,
    scheduled: Option<&ScheduledLqr<'_, T>>,
    controller: Option<&Controller<T>>,
    horizon: f64,
) -> Vec<Piece> {
    let whole = || vec![Piece { start: 0.0, end: horizon, ends: Default::default() }];
    let pieces = problem.reference.as_ref().map_or_else(whole, |it| it.pieces(0.0, horizon));
    let of_model = scheduled.iter().flat_map(|it| &it.system.signals.stretches).map(|it| it.end);
    let design = controller.and_then(|it| it.backwards.varying.as_ref());
    let of_gain = design.iter().flat_map(|it| &it.signals().stretches).map(|it| horizon - it.start);
    let mut breaks = Vec::from_iter(of_model.chain(of_gain));
    breaks.sort_by(f64::total_cmp);
    if breaks.is_empty() {
        pieces
    } else {
        pieces.iter().flat_map(|it| it.split(&breaks)).collect()
    }
}

/// A problem for the part x of the state that has dynamics, and J in the whole state x + J u.
type FinitePart<'a, T> = (Option<Lqr<'a, T>>, Option<Matrix<T>>);

/// Both are `None` unless there are algebraic states.
pub(in crate::control) fn finite_part<'a, T: Scalar>(
    pencil: &dyn Pencil<T>,
    problem: &Lqr<'a, T>,
) -> Result<FinitePart<'a, T>> {
    let mut instant = None;
    let mut finite = problem.finite_part(|v| {
        let through;
        (instant, through) =
            pencil.feedthrough(&problem.input, v)?.map(|it| (it.response, it.matrix)).unzip();
        Ok(through)
    })?;
    if let Some(finite) = &mut finite {
        finite.input = pencil.massed(&pencil.rates(&problem.input)?)?;
    }
    Ok((finite, instant))
}

/// The run with gains that are accurate enough for it.
///
/// An error in the gain enters the cost squared, so a rough gain mostly does. But where K x is far
/// smaller than its terms, as before a heavy terminal cost, the run shows that a finer one is needed.
fn under_control<T: Scalar>(
    model: Regulated<'_, T>,
    controller: &Controller<T>,
    problem: &Lqr<'_, T>,
    x: &Matrix<T>,
) -> Result<Simulation<T>> {
    let (rows, mut accuracy) =
        (model.pencil.rows(), (FIRST_ACCURACY.0 * model.tolerance).min(FIRST_ACCURACY.1));
    let announce = || announce(model.monitor, model.tolerance, 0.0);
    let level = problem.reference.as_ref().map_or(0.0, |it| it.values().max_abs());
    let reach = Some(level / rows.norm(problem.output.as_slice())?).filter(|it| it.is_finite());
    loop {
        let policy = Policy::new(controller, rows, [accuracy, reach.unwrap_or(0.0)], &announce)?;
        let (run, regret) = Regulated { policy: Some(&policy), ..model }.run(x.clone())?;
        let allowed = ALLOWED_REGRET * model.tolerance * run.cost.max(model.cost_scale);
        let [excess] = rows.agree([regret / allowed])?;
        let finest = REFINED.1 * T::EPSILON;
        if excess.is_nan() || excess <= 1.0 || accuracy <= finest {
            return Ok(run);
        }
        accuracy = (REFINED.0 * accuracy / excess.sqrt()).max(finest);
    }
}

/// Refuses ranks that ask for different runs, since they would wait for each other for ever.
fn check_ranks<T: Scalar>(
    rows: &Rows<'_>,
    problem: &Lqr<'_, T>,
    controller: Option<&Controller<T>>,
    horizon_and_tolerance: [f64; 2],
) -> Result<()> {
    let terms = [&problem.feedthrough, &problem.terminal_factor];
    let [feedthrough, terminal] =
        terms.map(|it| it.as_ref().map_or(-1.0, |it| it.columns() as f64));
    let [inputs, outputs] = [problem.input.columns(), problem.output.rows()].map(|n| n as f64);
    let design = controller.map(Controller::report).map_or([-1.0; 3], |report| {
        [report.columns as f64, report.steps as f64, report.error_estimate]
    });
    let scheduled = f64::from(problem.schedule.is_some());
    let model = [problem.system.parts(), scheduled, inputs, outputs, feedthrough, terminal];
    if rows.same(horizon_and_tolerance)? && rows.same(model)? && rows.same(design)? {
        return Ok(());
    }
    Err(Error::invalid(
        "the ranks disagree on the horizon, the tolerance or the controller of the simulation, on the \
         terms of its cost, or on which operators and solves are given",
    ))
}

fn check_fit<T: Scalar>(problem: &Lqr<'_, T>, controller: &Controller<T>) -> Result<()> {
    let designed = controller.backwards.tracking().map(|it| &it.0.reference.terms.table);
    let designed =
        designed.or(controller.backwards.varying.as_ref().and_then(|it| it.reference.as_ref()));
    if designed.is_some() && designed != problem.reference.as_ref() {
        return Err(Error::invalid(
            "the controller was designed for another reference than the problem's",
        ));
    }
    controller.backwards.check_gain_fits(
        "controller",
        problem.input.columns(),
        problem.system.size(),
    )
}

/// The cost to go from x, and its rounding error.
fn promise<T: Scalar>(
    pencil: &dyn Pencil<T>,
    controller: &Controller<T>,
    x: &Matrix<T>,
) -> Result<(f64, f64)> {
    let (rows, value) = (pencil.rows(), pencil.rows().settle(controller.cost_to_go(0.0))?);
    let mut cost = value.quadratic_form_over(rows, x)?;
    let mut terms = rows.settle(value.norm())? * rows.norm(x.as_slice())?.powi(2);
    if let Some((w, constant)) = rows.settle(linear_part(controller))? {
        let seen = rows.inner(pencil.dense(), &[value.basis.view()], x.view())?;
        cost += constant - 2.0 * dot(seen.as_slice(), w.cast().as_slice());
        terms += constant.abs();
    }
    rows.agree([cost, T::EPSILON * terms]).map(|[cost, rounding]| (cost, rounding))
}

/// w and c, if a reference adds −2 xᵀ W w + c to the cost to go at the time 0.
fn linear_part<T: Scalar>(controller: &Controller<T>) -> Result<Option<(Matrix<T>, f64)>> {
    if let Some(varying) = &controller.backwards.varying {
        return varying.linear_part();
    }
    let Some((feedforward, _, reduced)) = controller.backwards.tracking() else { return Ok(None) };
    Ok(feedforward.outputs(reduced)?.last().map(|it| (it.w.clone(), it.constant)))
}
