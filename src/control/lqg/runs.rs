//! The call that runs a loop under noise.

use super::noisy::{Ensemble, NoisyLoop};
use super::plant::Plant;
use super::sampling::{STEP_ERROR, mean, standard_error};
use super::{Compensator, Lqg};
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{DenseKernels, Matrix, Scalar};
use crate::solver::Solver;
use crate::{Error, Result};

/// The most runs that go side by side. Saves memory.
const BATCH: usize = 32;
/// The mean of at least so many runs hardly lies so many standard errors from its expectation by chance.
const UNLIKELY: (usize, f64) = (16, 6.0);
/// The most runs, and the most steps of one.
const MOST: usize = 1_000_000;

/// How often to run a loop, from where, and with which noise.
#[derive(Clone, Debug)]
pub struct RunSettings<T: Scalar = f64> {
    runs: usize,
    seed: u64,
    mean: Option<Matrix<T>>,
    duration: Option<f64>,
    intervals: Option<usize>,
}

impl<T: Scalar> RunSettings<T> {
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
    /// A warning: the steps are too long for this loop, and leave about this relative error in the mean. It is
    /// given if the most steps that the solver takes do not suffice, or the mean is far from the prediction.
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

impl<B: DenseKernels> Solver<'_, B> {
    /// Runs the full-order plant of `problem` under `compensator`, with white noises w and v.
    ///
    /// x(0) is drawn with the filter's covariance at that time. The integrator is that of
    /// [`simulate`](Self::simulate), in equal steps.
    pub fn simulate_lqg(
        &self,
        problem: &Lqg<'_, B::Scalar>,
        compensator: &Compensator<B::Scalar>,
        settings: &RunSettings<B::Scalar>,
    ) -> Result<NoisyRuns<B::Scalar>> {
        Plant::with(&self.settings, (problem, compensator), false, |plant| {
            simulate(plant, settings)
        })
    }
}

fn simulate<T: Scalar>(plant: &Plant<'_, T>, settings: &RunSettings<T>) -> Result<NoisyRuns<T>> {
    let (pencil, dense, RunSettings { runs, seed, duration, intervals, .. }) =
        (plant.pencil, plant.pencil.dense(), settings);
    pencil.rows().settle(settings.check(plant))?;
    let shared =
        [*runs as f64, *seed as f64, duration.unwrap_or(0.0), intervals.unwrap_or(0) as f64];
    if !pencil.rows().same(shared)? {
        return Err(Error::invalid("the ranks disagree on the settings of the runs"));
    }
    let mut start = settings.mean.clone().unwrap_or_else(|| Matrix::zeros(pencil.size(), 1));
    pencil.constrain(start.view_mut())?;
    let (predicted_cost, gains) = (plant.predicted_cost(&start)?, plant.gains()?);
    let closed = NoisyLoop { plant, gains: &gains, controller: None };
    let (grid, mut random) = (
        closed.grid((*duration, *intervals), *seed, &start, predicted_cost)?,
        fastrand::Rng::with_seed(*seed),
    );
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
    let [inputs, outputs, estimated_outputs] = signals;
    let (mean_cost, standard_error) = (mean(&costs), standard_error(&costs));
    let gap = (mean_cost - predicted_cost).abs();
    let is_unlikely =
        *runs >= UNLIKELY.0 && gap > UNLIKELY.1 * standard_error + STEP_ERROR * predicted_cost;
    let step_error = is_unlikely.then(|| gap / predicted_cost).or(grid.error);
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
