//! The solution over one time step.

use super::reduced::Reduced;
use super::trial::{Sample, Sizes, Trial, scale_of};
use crate::Result;
use crate::flow::{Flow, Integrator};
use crate::linalg::{Matrix, Scalar};

/// The solution W Y(t) Wᵀ from `start` to `end`.
#[derive(Clone, Debug)]
pub(crate) struct Segment<T: Scalar> {
    pub start: f64,
    pub end: f64,
    /// W
    pub basis: Matrix<T>,
    /// The index of the first output time in this step.
    pub first_output: usize,
    /// For each output time in this step, the coefficients g of the gain (W g)ᵀ.
    pub gains: Vec<Matrix<T>>,
    /// What gives Y(t), unless it was dropped to save memory.
    pub dynamics: Option<Dynamics<T>>,
}

/// The projected equation, with its solution at some times since the start of the step.
#[derive(Clone, Debug)]
pub(crate) struct Dynamics<T: Scalar> {
    pub reduced: Reduced<T>,
    pub samples: Vec<Sample<T>>,
}

impl<T: Scalar> Dynamics<T> {
    /// Gives `visit` Y at each of the rising `times`, each from the nearest known value before it.
    pub fn each(
        &self,
        times: &[f64],
        resolution: f64,
        visit: &mut dyn FnMut(&Matrix<T>) -> Result<()>,
    ) -> Result<()> {
        let end = self.samples[self.samples.len() - 1].time;
        let mut flow =
            Flow::new(self.reduced.dense, &self.reduced.equation, Integrator::Doubling, end)?;
        flow.blur(resolution);
        let (mut now, mut y) = (0.0, self.samples[0].y.clone());
        let (z, mut anchor) = (&self.reduced.equation.z, 0.0f64);
        let heavy = y.max_abs() > 2.0 * self.samples[1].y.max_abs();
        for &time in times {
            let known = self.samples.iter().rev().find(|sample| sample.time <= time + resolution);
            if let Some(sample) = known.filter(|sample| sample.time > now) {
                (now, y) = (sample.time, sample.y.clone());
            }
            // Forming a large Z Zᵀ rounds its small directions, and unstable modes magnify that. So until
            // the first sample, the solution is taken from the factor again whenever the time has doubled.
            if heavy && time > (2.0 * anchor).max(now + resolution) && time < self.samples[1].time {
                flow.start(z, &[time], &mut |_, _| (), &mut |_, found| y = found.clone())?;
                (now, anchor) = (time, time);
            } else if time > now + resolution {
                (now, y) = (time, flow.advance(&y, time - now)?);
            }
            visit(&y)?;
        }
        Ok(())
    }
}

/// The gain at each of the rising `outputs`, and the largest norms at those times. An error of
/// `allowed` in a gain does not matter.
pub(super) fn gains_at<T: Scalar>(
    trial: &Trial<T>,
    outputs: &[f64],
    allowed: f64,
) -> Result<(Vec<Matrix<T>>, Sizes)> {
    let (reduced, mut flow) = (&trial.reduced, trial.flow.clone());
    let mut gains = by_increments(trial, outputs, allowed).unwrap_or_default();
    for (index, sample) in trial.samples.iter().enumerate() {
        let (next, rest) = (
            trial.samples.get(index + 1).map_or(f64::INFINITY, |next| next.time),
            &outputs[gains.len()..],
        );
        let between = &rest[..rest.partition_point(|&time| time < next)];
        let (same, later) = between.split_at(between.partition_point(|&time| time == sample.time));
        gains.extend(same.iter().map(|_| sample.gain.clone()));
        flow.sweep(&sample.y, sample.time, later, &mut |_, y| gains.push(reduced.gain(y)))?;
    }
    let is_output =
        |sample: &&Sample<T>| outputs.binary_search_by(|time| time.total_cmp(&sample.time)).is_ok();
    Ok((gains, scale_of(reduced, trial.samples.iter().filter(is_output))?))
}

/// The gains at many evenly spaced `outputs` from 0, up to the last sample that they are found to match.
fn by_increments<T: Scalar>(
    trial: &Trial<T>,
    outputs: &[f64],
    allowed: f64,
) -> Result<Vec<Matrix<T>>> {
    let Trial { reduced, samples, .. } = trial;
    let (count, end) = (outputs.len(), trial.last().time);
    let on_grid = |(i, time): (usize, &f64)| {
        (time - end * (i as f64 / (count - 1) as f64)).abs() <= 4.0 * f64::EPSILON * end
    };
    let suits = count > samples.len() + 8
        && trial.columns() >= 48
        && trial.reach > 0.0
        && outputs.iter().enumerate().all(on_grid);
    if !suits || samples[1].time != outputs[1] || samples[2].time != outputs[2] {
        return Ok(Vec::new());
    }
    let negligible = allowed / (trial.reach * reduced.stretch * count as f64);
    let Some(mut increments) =
        trial.flow.clone().increments(&samples[1].y, &samples[2].y, outputs[1], negligible)?
    else {
        return Ok(Vec::new());
    };
    let mut gains: Vec<Matrix<T>> = samples[..3].iter().map(|sample| sample.gain.clone()).collect();
    for sample in &samples[3..] {
        let (trusted, mut gain) = (gains.len(), gains[gains.len() - 1].clone());
        for _ in outputs[trusted..].iter().take_while(|&&time| time <= sample.time) {
            increments.add_next(&reduced.input, &mut gain)?;
            gains.push(gain.clone());
        }
        if reduced.tall_norm(&gain.minus(&sample.gain))? > allowed {
            gains.truncate(trusted);
            break;
        }
        gains.pop();
        gains.push(sample.gain.clone());
    }
    Ok(gains)
}

impl<T: Scalar> Segment<T> {
    /// The same segment with nothing but its gains, in the least memory.
    pub fn gains_only(mut self) -> Self {
        let Some(Dynamics { reduced, .. }) = self.dynamics.take() else { return self };
        let (count, inputs) = (self.gains.len(), reduced.input.columns());
        if count * inputs < self.basis.columns() {
            let mut all = Matrix::zeros(self.basis.columns(), 0);
            self.gains.iter().for_each(|gain| all.append_columns(gain.view()));
            self.basis = reduced.dense.tall_mul(self.basis.view(), &all);
            let select = |output: usize| {
                Matrix::from_fn(count * inputs, inputs, |i, j| {
                    T::of(f64::from(i == output * inputs + j))
                })
            };
            self.gains = (0..count).map(select).collect();
        }
        self
    }
}
