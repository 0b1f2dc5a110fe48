//! Runs under seeded noise, and the choice of their steps.

use std::f64::consts::TAU;

use super::noisy::{Ensemble, NoisyLoop, NoisyStepper};
use super::plant::Plant;
use crate::control::simulation::{Cost, Gains, announce};
use crate::linalg::{Matrix, Scalar};
use crate::{ErrorKind, Result};

/// The runs of a pilot, which chooses the steps. Saves time.
const PILOT_RUNS: usize = 4;
/// The least and the most steps that a pilot chooses. Saves time.
const STEPS: (usize, usize) = (128, 16_384);
/// The steps are short enough once halving them moves the mean cost by less than this share. Guards accuracy.
pub(super) const STEP_ERROR: f64 = 0.005;
/// The cost of a single pulse is more sensitive to the steps than the mean is, so its error counts with this weight.
/// Saves time.
const PULSE_WEIGHT: f64 = 0.1;
/// The most times that the steps are halved between two pilots. Saves time.
const MOST_HALVINGS: f64 = 3.0;
/// Without a horizon, a run lasts for so many of the slowest time constants, but for no more than so many
/// steps. Any duration gives the right mean. Saves time.
const DURATION: (f64, usize) = (5.0, 1024);
/// The gains are interpolated to this accuracy. Their error enters the cost squared.
const GAIN_ACCURACY: f64 = 1e-4;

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
    /// See [`NoisyRuns::step_error`](super::NoisyRuns::step_error).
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
        let mut now = Ensemble::new(x.clone(), error, self.controller.map_or(0, |it| it.order()));
        let mut stepper = NoisyStepper::new(self, length)?;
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

    /// About the share of the cost, which is `scale`, by which the steps of `grid` move its mean.
    fn step_error(self, grid: Grid, start: &Matrix<T>, scale: f64, seed: u64) -> Result<f64> {
        let lost = PULSE_WEIGHT * self.lost_of_pulse(grid, seed)?;
        if lost > STEP_ERROR {
            return Ok(lost);
        }
        let [coarse, fine] =
            [(Grid { intervals: grid.intervals / 2, ..grid }, 2), (grid, 1)].map(|steps| {
                let random = fastrand::Rng::with_seed(seed);
                self.runs((PILOT_RUNS, start), steps, random, &mut |_, _| Ok(()))
                    .map(|it| mean(&it.costs))
            });
        Ok((coarse? - fine?).abs() / scale)
    }

    /// The share by which the steps miss the cost of a pulse of process noise under state feedback, which P gives
    /// exactly. Steps that are far too long damp an oscillation away, and halving them would not show that.
    fn lost_of_pulse(self, Grid { duration, intervals, .. }: Grid, seed: u64) -> Result<f64> {
        let (plant, length) = (self.plant, duration / intervals as f64);
        let (pencil, dense, rows, forces) =
            (plant.pencil, plant.pencil.dense(), plant.pencil.rows(), &plant.noise.forces);
        let pulse = gaussian(&mut fastrand::Rng::with_seed(seed), forces.columns(), PILOT_RUNS);
        let value = plant.design.controller.cost_to_go(0.0)?;
        let exact = value.quadratic_form_over(rows, &pencil.rates(&dense.mul(forces, &pulse))?)?;
        let (rest, mut stepper) =
            (Matrix::zeros(pencil.size(), PILOT_RUNS), NoisyStepper::new(self, length)?);
        let mut now = Ensemble::new(rest.clone(), rest.clone(), 0);
        let mut noise = pulse
            .resized(plant.measured_noise().columns(), PILOT_RUNS)
            .scaled(T::of(length.recip()));
        for step in 0..intervals {
            announce(plant.monitor, 0.0, 0.0)?;
            stepper.advance(&mut now, length * step as f64, &noise)?;
            (now.error, noise) = (rest.clone(), noise.scaled(T::zero()));
        }
        let left = match plant.is_steady() {
            true => value.quadratic_form_over(rows, &now.x)?,
            false => Cost::new(*dense, rows, plant.regulator)?.terminal(rows, &now.x)?,
        };
        let lost = (now.costs.iter().sum::<f64>() + left - exact).abs() / exact;
        rows.agree([if exact > 0.0 { lost } else { 0.0 }]).map(|[lost]| lost)
    }

    /// The steps of runs from this `mean`, whose cost is about `scale`, as far as they are not asked for.
    pub fn grid(
        self,
        (asked_duration, asked_intervals): (Option<f64>, Option<usize>),
        seed: u64,
        mean: &Matrix<T>,
        scale: f64,
    ) -> Result<Grid> {
        let design = self.plant.design;
        let duration =
            asked_duration.unwrap_or(design.horizon().min(DURATION.0 * design.time_scale()));
        let mut grid =
            Grid { duration, intervals: asked_intervals.unwrap_or(STEPS.0), error: None };
        let may_shorten = self.plant.is_steady() && asked_duration.is_none();
        while asked_intervals.is_none() {
            let error = match self.step_error(grid, mean, scale, !seed) {
                // The shift of so long a step may have met an unstable mode.
                Err(error) if error.is_own(&[ErrorKind::Singular]) => f64::INFINITY,
                outcome => outcome?,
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
