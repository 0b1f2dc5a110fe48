//! The full-order model in time, under a controller or without one.

mod cost;
mod gains;
mod march;
mod stage;
mod tableau;

use cost::Cost;
use gains::Gains;
use march::March;

use super::{Controller, Lqr};
use crate::linalg::matrix::dot;
use crate::linalg::{DenseKernels, Matrix, Orientation, Pencil, Rows, Scalar, parallel};
use crate::solver::{Progress, Schedule, Shape, Solver, check_thin};
use crate::{Error, ErrorKind, Result};

/// A run of E ẋ = A x + B u from x(0) = x₀, sampled at the integrator's own steps.
///
/// The steps crowd where the signals change fast, and none is longer than 1/128 of the horizon.
#[derive(Clone, Debug)]
pub struct Simulation<T: Scalar = f64> {
    times: Vec<f64>,
    inputs: Matrix<T>,
    outputs: Matrix<T>,
    state_norms: Vec<f64>,
    final_state: Vec<T>,
    cost: f64,
    predicted_cost: Option<f64>,
    overflowed: bool,
}

impl<T: Scalar> Simulation<T> {
    /// The sample times, rising from 0 to the horizon, or to where the run
    /// [`overflowed`](Self::overflowed).
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// u, with a row for each input and a column for each time.
    pub fn inputs(&self) -> &Matrix<T> {
        &self.inputs
    }

    /// y = C x + D u, with a row for each output and a column for each time.
    pub fn outputs(&self) -> &Matrix<T> {
        &self.outputs
    }

    /// The Euclidean norm of x at each time.
    pub fn state_norms(&self) -> &[f64] {
        &self.state_norms
    }

    /// x at the last time; where rows are spread over ranks, this rank's part.
    pub fn final_state(&self) -> &[T] {
        &self.final_state
    }

    /// The cost of this run, with every term of the [`Lqr`] problem. It is infinite after an
    /// overflow.
    pub fn cost(&self) -> f64 {
        self.cost
    }

    /// x₀ᵀ P(0) x₀, the cost that the controller promises, or `None` for a run without control.
    pub fn predicted_cost(&self) -> Option<f64> {
        self.predicted_cost
    }

    /// Whether the run ended early, because the state grew so far that its square would pass the
    /// range of the scalar type.
    pub fn overflowed(&self) -> bool {
        self.overflowed
    }

    /// The run from `size` times the initial state.
    fn scaled(mut self, size: f64) -> Self {
        let signals =
            [self.inputs.as_mut_slice(), self.outputs.as_mut_slice(), &mut self.final_state];
        signals.into_iter().flatten().for_each(|x| *x = T::of(x.wide() * size));
        self.state_norms.iter_mut().for_each(|norm| *norm *= size);
        self.cost = self.cost * size * size;
        self.predicted_cost = self.predicted_cost.map(|cost| cost * size * size);
        self
    }
}

/// Tells the observer which share of the horizon is covered, and fails if it cancels.
type Announce<'a> = &'a dyn Fn(f64) -> Result<()>;

impl<B: DenseKernels> Solver<'_, B> {
    /// Runs the full-order closed loop E ẋ = (A − B K(t)) x from `x0` to the controller's horizon.
    ///
    /// The method is implicit, L-stable and adaptive. Its accuracy follows the solver's tolerance:
    /// at the default, the cost has about seven correct digits. `problem` may differ from the one
    /// that the controller was designed for, if it has as many states and inputs. A controller that
    /// took time steps needs [`keep_history`](Self::keep_history).
    ///
    /// The observer sees the share of the horizon that is covered. If it cancels, the error is of
    /// kind [`Cancelled`](ErrorKind::Cancelled).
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
        self.run_model(problem, Some(controller), controller.horizon(), x0)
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
        let checked = settings.check().and(Schedule::Even(1).times(horizon)).and_then(|_| {
            problem.check()?;
            check_thin("x0", &x, Shape::Tall, system.size())?;
            controller.map_or(Ok(()), |controller| check_fit(problem, controller))
        });
        let rows = Rows::new(system.communicator);
        rows.settle(checked)?;
        let cost = Cost::new(settings.dense, &rows, problem)?;
        // The estimate of a step's error is of a lower order than the step, and so overstates it.
        let tolerance =
            (2.0 * settings.tolerance).clamp(1e-11, 1e-4).max(500.0 * B::Scalar::EPSILON);
        let run = |pencil: &Pencil<'_, B::Scalar>| {
            pencil.release_mass();
            let announce = |covered: f64| {
                let progress =
                    Progress { columns: 0, estimate: f64::INFINITY, target: tolerance, covered };
                let stop = settings.observer.is_some_and(|it| it.observe(&progress).is_break());
                match pencil.rows.all(!stop)? {
                    true => Ok(()),
                    false => Err(Error::new(ErrorKind::Cancelled, "the simulation was cancelled")),
                }
            };
            // The model is linear, and a state of norm 1 is far from overflow and underflow.
            let size = pencil.rows.norm(x.as_slice())?;
            if size > 0.0 {
                x.as_mut_slice().iter_mut().for_each(|x| *x = Scalar::of(x.wide() / size));
            }
            let promise = controller.map(|it| promise(pencil, it, &x)).transpose()?;
            let cost_scale = promise.map_or(0.0, |(cost, rounding)| cost.max(rounding));
            let (input, gains) = (&problem.input, None);
            let march = March { pencil, input, gains, cost: &cost, horizon, tolerance, cost_scale };
            let run = match controller {
                Some(controller) => under_control(march, controller, &x, &announce)?,
                None => march.run(x, &announce)?.0,
            };
            Ok(Simulation { predicted_cost: promise.map(|(cost, _)| cost), ..run }.scaled(size))
        };
        parallel::with_threads(settings.threads, || {
            system.with_pencil(settings.dense, Orientation::Plain, 1e-3 * tolerance, run)
        })
    }
}

/// The run with gains that are accurate enough for it.
///
/// An error in the gain enters the cost squared, so a rough gain mostly does. But where K x is far
/// smaller than its terms, as before a heavy terminal cost, the run shows that a finer one is needed.
fn under_control<T: Scalar>(
    march: March<'_, T>,
    controller: &Controller<T>,
    x: &Matrix<T>,
    announce: Announce<'_>,
) -> Result<Simulation<T>> {
    let (rows, mut accuracy) = (march.pencil.rows, (300.0 * march.tolerance).min(1e-3));
    loop {
        let gains = Gains::new(&controller.backwards, rows, accuracy, announce)?;
        let (run, regret) = March { gains: Some(&gains), ..march }.run(x.clone(), announce)?;
        let allowed = 10.0 * march.tolerance * run.cost.max(march.cost_scale);
        let [excess] = rows.agree([regret / allowed])?;
        let finest = 1e4 * T::EPSILON;
        if excess.is_nan() || excess <= 1.0 || accuracy <= finest {
            return Ok(run);
        }
        accuracy = (0.1 * accuracy / excess.sqrt()).max(finest);
    }
}

fn check_fit<T: Scalar>(problem: &Lqr<'_, T>, controller: &Controller<T>) -> Result<()> {
    let model = (problem.input.columns(), problem.system.size());
    let mut gains = controller.backwards.output_gains();
    match gains.next().map(|gain| (gain.coefficients.columns(), gain.basis.rows())) {
        Some(gain) if gain != model => Err(Error::invalid(format!(
            "the controller's gain is {} × {} but must be {} × {}, for the inputs and states of this \
             model; design it for the same model",
            gain.0, gain.1, model.0, model.1
        ))),
        _ => Ok(()),
    }
}

/// xᵀ P(0) x for a unit x, and its rounding error.
fn promise<T: Scalar>(
    pencil: &Pencil<'_, T>,
    controller: &Controller<T>,
    x: &Matrix<T>,
) -> Result<(f64, f64)> {
    let (rows, value) = (pencil.rows, pencil.rows.settle(controller.cost_to_go(0.0))?);
    let cost = if rows.is_distributed() {
        let root = rows.inner(&pencil.dense, &[rows.settle(value.factor())?.view()], x.view())?;
        dot(root.as_slice(), root.as_slice())
    } else {
        value.quadratic_form(x.as_slice())?
    };
    Ok((cost, T::EPSILON * rows.settle(value.norm())?))
}
