//! Many runs under seeded noise, and the choice of their steps.

use std::f64::consts::TAU;

use super::noisy::{Ensemble, NoisyLoop, NoisyStepper};
use super::plant::Plant;
use super::{Compensator, Lqg};
use crate::control::simulation::{Cost, Gains, announce};
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{DenseKernels, Matrix, Scalar};
use crate::solver::Solver;
use crate::{Error, ErrorKind, Result};

/// The runs of a pilot, which chooses the steps, and the most that go side by side. Saves time and memory.
const PILOT_RUNS: usize = 4;
const BATCH: usize = 32;
/// The least and the most steps that a pilot chooses. Saves time.
const STEPS: (usize, usize) = (128, 16_384);
/// The steps are short enough once halving them moves the mean cost by less than this share. Guards accuracy.
const STEP_ERROR: f64 = 0.005;
/// The most times that they are halved between two pilots. Saves time.
const MOST_HALVINGS: f64 = 3.0;
/// Without a horizon, a run lasts for so many of the slowest time constants, but for no more than so many
/// steps. Any duration gives the right mean. Saves time.
const DURATION: (f64, usize) = (5.0, 1024);
/// The gains are interpolated to this accuracy. Their error enters the cost squared.
pub(super) const GAIN_ACCURACY: f64 = 1e-4;
/// The most runs, and the most steps of one.
const MOST: usize = 1_000_000;

/// How often to run a loop, from where, and with which noise.
#[derive(Clone, Debug)]
pub struct Trials<T: Scalar = f64> {
    runs: usize,
    seed: u64,
    mean: Option<Matrix<T>>,
    duration: Option<f64>,
    intervals: Option<usize>,
}

impl<T: Scalar> Trials<T> {
    /// So many runs.
    pub fn new(runs: usize) -> Self {
        Self { runs, seed: 0, mean: None, duration: None, intervals: None }
    }

    /// Sets the seed of the noise. The same seed gives the same runs. The default is 0.
    #[must_use]
    pub fn seed(mut self, seed: u64) -> Self {
        self.seed = seed;
        self
    }

    /// Sets the mean of x(0), which is also the filter's first estimate. The default is zero.
    #[must_use]
    pub fn initial_state(mut self, x0: &[T]) -> Self {
        self.mean = Some(x0.into());
        self
    }

    /// Sets how long a run lasts if the horizon is infinite. The default is at most five of the slowest time
    /// constants.
    #[must_use]
    pub fn duration(mut self, duration: f64) -> Self {
        self.duration = Some(duration);
        self
    }

    /// Takes this many equal steps, over each of which the noise is constant. By default, they are halved until
    /// that moves the mean cost by less than half a percent.
    #[must_use]
    pub fn intervals(mut self, intervals: usize) -> Self {
        self.intervals = Some(intervals);
        self
    }

    fn check(&self, plant: &Plant<'_, T>) -> Result<()> {
        self.mean
            .iter()
            .try_for_each(|it| check_thin("x0", it, Shape::Tall, plant.pencil.size()))?;
        for (name, count) in [("runs", self.runs), ("intervals", self.intervals.unwrap_or(1))] {
            if !(1..=MOST).contains(&count) {
                return Err(Error::invalid(format!(
                    "the number of {name} is {count}; it must be from 1 to {MOST}"
                )));
            }
        }
        match self.duration {
            Some(_) if !plant.is_steady() => {
                Err(Error::invalid("a run with a finite horizon lasts to that; give no duration"))
            }
            Some(it) if !(it.is_normal() && it > 0.0) => {
                Err(Error::invalid(format!("the duration is {it}; it must be positive and finite")))
            }
            _ => Ok(()),
        }
    }
}

/// The costs of runs under noise, and the signals of the first.
///
/// For an infinite horizon, the costs are those for each unit of time. A run then starts with the steady error
/// of the estimate, and the change in its cost to go counts, so that its mean does not depend on its duration.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct NoisyRuns<T: Scalar = f64> {
    /// The cost of each run.
    pub costs: Vec<f64>,
    /// Their mean.
    pub mean_cost: f64,
    /// The standard error of that mean, which is infinite for one run.
    pub standard_error: f64,
    /// The expected cost, from the two Riccati equations.
    pub predicted_cost: f64,
    /// A warning: even the most steps that the solver takes leave about this relative error in the mean.
    pub step_error: Option<f64>,
    /// The end of each step of the first run.
    pub times: Vec<f64>,
    /// Its u, with a column for each time.
    pub inputs: Matrix<T>,
    /// Its C x + D u, without the noise of the measurement.
    pub outputs: Matrix<T>,
    /// The filter's estimate of that.
    pub estimated_outputs: Matrix<T>,
}

/// Numbers from the standard normal distribution, by the method of Box and Muller.
fn gaussian<T: Scalar>(random: &mut fastrand::Rng, rows: usize, columns: usize) -> Matrix<T> {
    Matrix::from_fn(rows, columns, |_, _| {
        T::of((-2.0 * (1.0 - random.f64()).ln()).sqrt() * (TAU * random.f64()).cos())
    })
}

pub(super) fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

pub(super) fn standard_error(values: &[f64]) -> f64 {
    let (mean, count) = (mean(values), values.len() as f64);
    let squares: f64 = values.iter().map(|it| (it - mean).powi(2)).sum();
    if count > 1.0 { (squares / (count - 1.0) / count).sqrt() } else { f64::INFINITY }
}

/// The steps of a run.
#[derive(Clone, Copy)]
pub(super) struct Grid {
    duration: f64,
    intervals: usize,
    /// See [`NoisyRuns::step_error`].
    pub error: Option<f64>,
}

impl<'a, T: Scalar> Plant<'a, T> {
    /// The gains of the regulator and of the filter at any time.
    pub fn gains(&self) -> Result<[Gains<'a, T>; 2]> {
        let (design, waiting) = (self.design, || announce(self.monitor, 0.0, 0.0));
        let of = |solution| Gains::new(solution, self.pencil.rows(), GAIN_ACCURACY, &waiting);
        Ok([of(&design.controller.backwards)?, of(&design.filter.solution)?])
    }
}

impl<T: Scalar> NoisyLoop<'_, T> {
    /// So many `runs` from this `mean`, with their costs complete. Each step has the mean noise of so many
    /// `parts`, and `visit` sees the runs after it.
    pub fn runs(
        self,
        (runs, mean): (usize, &Matrix<T>),
        (Grid { duration, intervals, .. }, parts): (Grid, usize),
        mut random: fastrand::Rng,
        visit: &mut dyn FnMut(f64, &Ensemble<T>) -> Result<()>,
    ) -> Result<Ensemble<T>> {
        let (plant, length) = (self.plant, duration / intervals as f64);
        let (dense, rows, spread) =
            (plant.pencil.dense(), plant.pencil.rows(), plant.initial_error()?);
        let error = dense.mul(&spread, &gaussian(&mut random, spread.columns(), runs));
        let x = Matrix::from_fn(error.rows(), runs, |i, j| mean[(i, 0)] + error[(i, j)]);
        let reduced = Matrix::zeros(self.controller.map_or(0, |it| it.order()), runs);
        let (mut stepper, none) = (NoisyStepper::new(self, length)?, vec![0.0; runs]);
        let mut now = Ensemble {
            x: x.clone(),
            error,
            reduced,
            u: Matrix::default(),
            costs: none.clone(),
            regrets: none,
        };
        for step in 0..intervals {
            announce(plant.monitor, 0.0, step as f64 / intervals as f64)?;
            let mut noise = Matrix::zeros(plant.measured_noise().columns(), runs);
            let weight = T::of((length * parts as f64).sqrt().recip());
            (0..parts)
                .for_each(|_| noise.add_scaled(weight, &gaussian(&mut random, noise.rows(), runs)));
            stepper.advance(&mut now, length * step as f64, &noise)?;
            visit(length * (step + 1) as f64, &now)?;
        }
        let (cost, value) =
            (Cost::new(*dense, rows, plant.regulator)?, plant.design.controller.cost_to_go(0.0)?);
        for (j, total) in now.costs.iter_mut().enumerate() {
            let [first, last] = [&x, &now.x].map(|it| Matrix::from(it.column(j)));
            *total = match plant.is_steady() {
                true => {
                    (*total + value.quadratic_form_over(rows, &last)?
                        - value.quadratic_form_over(rows, &first)?)
                        / duration
                }
                false => *total + cost.terminal(rows, &last)?,
            };
        }
        rows.agree_in_place(&mut now.costs)?;
        rows.agree_in_place(&mut now.regrets)?;
        Ok(now)
    }

    /// The steps for `trials` from this `mean`, whose cost is about `scale`.
    pub fn grid(self, trials: &Trials<T>, mean: &Matrix<T>, scale: f64) -> Result<Grid> {
        let Compensator { controller, filter } = self.plant.design;
        let modes =
            [controller.report(), filter.report()].into_iter().filter_map(|it| it.slowest_mode);
        let settled = modes.map(|it| -DURATION.0 / it.re).reduce(f64::max).unwrap_or(1.0);
        let duration = trials.duration.unwrap_or(if self.plant.is_steady() {
            settled
        } else {
            controller.horizon()
        });
        let mut grid =
            Grid { duration, intervals: trials.intervals.unwrap_or(STEPS.0), error: None };
        let may_shorten = self.plant.is_steady() && trials.duration.is_none();
        while trials.intervals.is_none() {
            let coarse = Grid { intervals: grid.intervals / 2, ..grid };
            let [coarse, fine] = [(coarse, 2), (grid, 1)].map(|steps| {
                let random = fastrand::Rng::with_seed(!trials.seed);
                self.runs((PILOT_RUNS, mean), steps, random, &mut |_, _| Ok(()))
                    .map(|it| self::mean(&it.costs))
            });
            let error = match (coarse, fine) {
                (Ok(coarse), Ok(fine)) => (coarse - fine).abs() / scale,
                // The shift of so long a step may have met an unstable mode.
                (Err(error), _) | (_, Err(error))
                    if !error.is_users() && error.kind() == ErrorKind::Singular =>
                {
                    f64::INFINITY
                }
                (Err(error), _) | (_, Err(error)) => return Err(error),
            };
            if error <= STEP_ERROR || scale == 0.0 {
                break;
            }
            if grid.duration <= T::EPSILON.sqrt() * duration || grid.intervals >= STEPS.1 {
                return Ok(Grid { error: Some(error), ..grid });
            }
            // The error falls with the square of the step at best.
            for _ in
                0..((error / STEP_ERROR).log2() / 2.0).ceil().clamp(1.0, MOST_HALVINGS) as usize
            {
                match may_shorten && grid.intervals >= DURATION.1 {
                    true => grid.duration /= 2.0,
                    false => grid.intervals = STEPS.1.min(2 * grid.intervals),
                }
            }
        }
        Ok(grid)
    }
}

impl<B: DenseKernels> Solver<'_, B> {
    /// Runs the full-order plant of `problem` under `compensator`, with white noises w and v.
    ///
    /// x(0) is drawn with the filter's covariance at that time. The integrator is that of
    /// [`simulate`](Self::simulate), in equal steps.
    pub fn simulate_lqg(
        &self,
        problem: &Lqg<'_, B::Scalar>,
        compensator: &Compensator<B::Scalar>,
        trials: &Trials<B::Scalar>,
    ) -> Result<NoisyRuns<B::Scalar>> {
        Plant::with(&self.settings, (problem, compensator), false, |plant| simulate(plant, trials))
    }
}

fn simulate<T: Scalar>(plant: &Plant<'_, T>, trials: &Trials<T>) -> Result<NoisyRuns<T>> {
    let (pencil, dense, Trials { runs, seed, duration, intervals, .. }) =
        (plant.pencil, plant.pencil.dense(), trials);
    pencil.rows().settle(trials.check(plant))?;
    let shared =
        [*runs as f64, *seed as f64, duration.unwrap_or(0.0), intervals.unwrap_or(0) as f64];
    if !pencil.rows().same(shared)? {
        return Err(Error::invalid("the ranks disagree on the trials"));
    }
    let mut start = trials.mean.clone().unwrap_or_else(|| Matrix::zeros(pencil.size(), 1));
    pencil.constrain(start.view_mut())?;
    let (predicted_cost, gains) = (plant.predicted_cost(&start)?, plant.gains()?);
    let closed = NoisyLoop { plant, gains: &gains, controller: None };
    let (grid, mut random) =
        (closed.grid(trials, &start, predicted_cost)?, fastrand::Rng::with_seed(*seed));
    let (mut costs, mut times) = (Vec::new(), Vec::new());
    let mut signals = [plant.input.forces.columns(), plant.output.rows(), plant.output.rows()]
        .map(|it| Matrix::zeros(it, 0));
    for first in (0..*runs).step_by(BATCH) {
        let mut record = |time, now: &Ensemble<T>| {
            if first == 0 {
                let [x, error, u] =
                    [&now.x, &now.error, &now.u].map(|it| Matrix::from(it.column(0)));
                let mut y = plant.measure(&x)?;
                dense.add_mul(&mut y, 1.0, &plant.input.feedthrough, &u);
                let estimated = y.minus(&plant.measure(&error)?);
                signals
                    .iter_mut()
                    .zip([u, y, estimated])
                    .for_each(|(all, it)| all.append_columns(it.view()));
                times.push(time);
            }
            Ok(())
        };
        costs.extend(
            closed
                .runs((BATCH.min(runs - first), &start), (grid, 1), random.fork(), &mut record)?
                .costs,
        );
    }
    let ([inputs, outputs, estimated_outputs], step_error) = (signals, grid.error);
    let (mean_cost, standard_error) = (mean(&costs), standard_error(&costs));
    Ok(NoisyRuns {
        costs,
        mean_cost,
        standard_error,
        predicted_cost,
        step_error,
        times,
        inputs,
        outputs,
        estimated_outputs,
    })
}
