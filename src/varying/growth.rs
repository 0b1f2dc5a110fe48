//! How far the closed loop magnifies an error after it is made.
//!
//! A basis that holds a growing mode may still lack the path by which the data feed it. All that shows of this is a
//! small residual, at a time when the mode is faint.

use super::low_pass::low_pass;
use super::open_loop::THETA;
use crate::Result;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::riccati::{VaryingModel, rightmost};
use crate::schedule::{Stretch, TimeStep};

/// The largest exponent of growth that counts. It keeps the weights finite in `f32`.
const MAX_EXPONENT: f64 = 18.0;

/// The next rate is due after this share of a stretch, or once the last has made a state grow by e to the second
/// figure. Saves time.
const SPACING: (f64, f64) = (1.0 / 32.0, 0.25);

/// The rates of growth of one solution's closed loop.
#[derive(Default)]
pub(super) struct GrowthRates(Vec<(f64, f64)>);

impl GrowthRates {
    /// Whether the rate at `time`, which lies in `stretch`, may differ enough from the last to be noted.
    pub fn is_due(&self, time: f64, stretch: &Stretch) -> bool {
        self.0.last().is_none_or(|&(last, rate)| {
            last <= stretch.start
                || time - last >= SPACING.0 * stretch.length()
                || (time - last) * rate >= SPACING.1
        })
    }

    /// Notes the largest real part of an eigenvalue of the `closed` loop at `time`, which must rise from call to call.
    pub fn note<T: Scalar>(
        &mut self,
        dense: &Dense<T>,
        time: f64,
        closed: &Matrix<T>,
    ) -> Result<()> {
        self.0.extend(rightmost(dense.eigenvalues(closed)?).map(|it| (time, it.re)));
        Ok(())
    }

    /// The growth that follows each time. Between two times, the larger of their rates counts.
    pub fn summed(&self) -> Growth {
        Growth::over(self.0.iter().enumerate().map(|(index, &(end, rate))| {
            let (start, earlier) = index.checked_sub(1).map_or((0.0, rate), |it| self.0[it]);
            (end, rate.max(earlier) * (end - start))
        }))
    }
}

/// The length of the noise that is added to a vector of this `length`, if that is done so many `times`. It makes up
/// for what a unit vector has lost, and never ceases. So a state can start to grow at any time.
pub(super) fn fresh_share(length: f64, times: usize) -> f64 {
    (1.0 - length * length).max((times as f64).recip()).sqrt()
}

/// Noise on its way through one solution's closed loop. It shows the growth that comes from the change of that.
pub(super) struct SteppedNoise<'s, T> {
    steps: &'s [TimeStep],
    /// A unit vector, and the factor by which it has grown.
    vector: Matrix<T>,
    length: f64,
    /// The end of each step so far, and the exponent of its growth.
    spans: Vec<(f64, f64)>,
}

impl<'s, T: Scalar> SteppedNoise<'s, T> {
    /// Noise with so many `rows`, which is to take these `steps`.
    pub fn new(steps: &'s [TimeStep], rows: usize) -> Self {
        Self { steps, vector: Matrix::zeros(rows, 1), length: 0.0, spans: Vec::new() }
    }

    /// Takes the steps whose middle lies before `time`, under the feedback of the solution `y`.
    pub fn advance(&mut self, model: &VaryingModel<T>, time: f64, y: &Matrix<T>) -> Result<()> {
        let (dense, k, steps) = (&model.dense, model.columns(), self.steps);
        let unit =
            |it: Matrix<T>| it.clone().scaled(T::of(it.norm().max(f64::MIN_POSITIVE).recip()));
        for step in
            steps[self.spans.len()..].iter().take_while(|it| it.start + it.length / 2.0 < time)
        {
            let (before, fresh) = (self.length, fresh_share(self.length, steps.len()));
            let whole = before.hypot(fresh);
            let parts = [&self.vector, &unit(noise(k, 1, self.spans.len() as u64))];
            let x = unit(Matrix::combination(parts, &[before / whole, fresh / whole]));
            let at = model.at(&step.mean(&model.variation.signals))?;
            let closed = at.coefficients.equation.closed_loop(dense, y).resized(k, k);
            // A step of the θ-method is this solve, less a multiple of x.
            let mut next = low_pass(dense, &closed, (THETA * step.length).recip(), &x)
                .scaled(T::of(THETA.recip()));
            next.add_scaled(T::of(1.0 - THETA.recip()), &x);
            self.length = (whole * next.norm()).min(f64::MAX.sqrt());
            self.spans.push((step.end(), (self.length.max(1.0) / before.max(1.0)).ln()));
            self.vector = unit(next);
        }
        Ok(())
    }

    /// The growth that follows each time.
    pub fn summed(&self) -> Growth {
        Growth::over(self.spans.iter().copied())
    }
}

/// For each of some measures of growth, the end of each span of time, and the largest exponent by which a state grows
/// from within it.
#[derive(Default)]
pub(super) struct Growth(Vec<Vec<(f64, f64)>>);

impl Growth {
    /// That of `spans` with these ends, and these exponents of their own.
    fn over(spans: impl Iterator<Item = (f64, f64)>) -> Self {
        let (mut spans, mut later) = (Vec::from_iter(spans), 0f64);
        for (_, exponent) in spans.iter_mut().rev() {
            (*exponent, later) = (later.max(later + *exponent), (later + *exponent).max(0.0));
        }
        Self(vec![spans])
    }

    /// The larger of the two at each time.
    pub fn max(self, other: Self) -> Self {
        Self([self.0, other.0].concat())
    }

    /// The most by which a state at `time` grows later on, which is at least 1.
    pub fn after(&self, time: f64) -> f64 {
        factor(self.0.iter().filter_map(|spans| spans.get(spans.partition_point(|it| it.0 < time))))
    }

    /// The largest of those.
    pub fn largest(&self) -> f64 {
        factor(self.0.iter().flatten())
    }
}

/// The largest factor of growth among `spans`.
fn factor<'s>(spans: impl Iterator<Item = &'s (f64, f64)>) -> f64 {
    spans.map(|it| it.1).fold(0.0, f64::max).min(MAX_EXPONENT).exp()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn growth_counts_for_the_times_before_it_less_the_decay_in_between() {
        let rates = [(1.0, -9.0), (2.0, -9.0), (2.0, -1.0), (3.0, -1.0), (3.0, 4.0), (4.0, 4.0)];
        let falling = [(4.0, -7.0), (5.0, -7.0)];
        let growth = GrowthRates([&rates[..], &falling].concat()).summed();
        let exponents = [0.5, 1.5, 2.5, 3.5, 4.5, 6.0].map(|it| growth.after(it).ln().round());
        assert_eq!(exponents, [0.0, 3.0, 4.0, 4.0, 0.0, 0.0]);
        assert_eq!(growth.largest(), 4f64.exp());
    }
}
