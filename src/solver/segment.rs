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
        for &time in times {
            let known = self.samples.iter().rev().find(|sample| sample.time <= time + resolution);
            if let Some(sample) = known.filter(|sample| sample.time > now) {
                (now, y) = (sample.time, sample.y.clone());
            }
            if time > now + resolution {
                (now, y) = (time, flow.advance(&y, time - now)?);
            }
            visit(&y)?;
        }
        Ok(())
    }
}

/// The gain at each of the rising `outputs`, and the largest norms at those times.
pub(super) fn gains_at<T: Scalar>(
    trial: &Trial<T>,
    outputs: &[f64],
) -> Result<(Vec<Matrix<T>>, Sizes)> {
    let (reduced, mut flow) = (&trial.reduced, trial.flow.clone());
    let (mut gains, mut rest) = (Vec::new(), outputs);
    for (index, sample) in trial.samples.iter().enumerate() {
        let next = trial.samples.get(index + 1).map_or(f64::INFINITY, |next| next.time);
        let (mut between, later) = rest.split_at(rest.partition_point(|&time| time < next));
        while let [first, others @ ..] = between
            && *first == sample.time
        {
            gains.push(sample.gain.clone());
            between = others;
        }
        flow.sweep(&sample.y, sample.time, between, &mut |_, y| gains.push(reduced.gain(y)))?;
        rest = later;
    }
    let is_output =
        |sample: &&Sample<T>| outputs.binary_search_by(|time| time.total_cmp(&sample.time)).is_ok();
    Ok((gains, scale_of(reduced, trial.samples.iter().filter(is_output))?))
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
