//! The solution over one time step.

use crate::Result;
use crate::flow::{Flow, Integrator};
use crate::linalg::{Matrix, Scalar};
use crate::riccati::{ExtendedFlow, Reduced, Sample};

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
    /// Gives `visit` the solution at each of the rising `times`, each from the nearest known value before it.
    pub fn each(
        &self,
        times: &[f64],
        resolution: f64,
        visit: &mut dyn FnMut(Sample<T>),
    ) -> Result<()> {
        let end = self.samples[self.samples.len() - 1].time;
        let known =
            |time: &f64| self.samples.iter().rev().find(|it| (time - it.time).abs() <= resolution);
        if let Some(samples) = times.iter().map(known).collect::<Option<Vec<_>>>() {
            samples.into_iter().cloned().for_each(visit);
            return Ok(());
        }
        if let Some(flow) = ExtendedFlow::new(&self.reduced, end)? {
            return flow.sample(times, &mut |_, _| (), visit).map(drop);
        }
        let mut flow =
            Flow::new(self.reduced.dense, &self.reduced.equation, Integrator::Doubling, end)?;
        flow.blur(resolution);
        let (mut now, mut y) = (0.0, self.samples[0].y.clone());
        let (z, mut anchor) = (&self.reduced.equation.z, 0.0f64);
        let heavy = y.max_abs() > self.samples[1].y.max_abs();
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
            visit(self.reduced.sample(time, y.clone()));
        }
        Ok(())
    }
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
