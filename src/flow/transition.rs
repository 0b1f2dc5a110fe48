//! How far the closed loop damps a disturbance as time goes by.

use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};

/// The random rows through which a norm is seen. They miss it by half once in a hundred. Guards accuracy.
const PROBES: usize = 8;

/// Random rows Ω times the transition matrix Φ of the closed loop, over rising lags from 0.
///
/// Φ is that of a solution which starts at zero, so it has no more feedback than the true one.
#[derive(Clone, Default)]
pub(crate) struct Transitions<T> {
    lags: Vec<f64>,
    /// (Ω Φ)ᵀ for each lag, side by side.
    probes: Matrix<T>,
}

impl<T: Scalar> Transitions<T> {
    /// The lag 0 alone, for an equation of this `order`.
    pub(super) fn new(order: usize) -> Self {
        Self { lags: vec![0.0], probes: noise(order, PROBES, 19) }
    }

    /// Adds the `lag` whose transition matrix is `phi`.
    pub(super) fn push(&mut self, dense: &Dense<T>, lag: f64, phi: &Matrix<T>) {
        self.push_from(0, dense, lag, phi);
    }

    /// Adds the lag that is longer than the last by `span`, whose transition matrix is `phi`.
    pub(super) fn extend(&mut self, dense: &Dense<T>, span: f64, phi: &Matrix<T>) {
        self.push_from(self.lags.len() - 1, dense, self.longest() + span, phi);
    }

    fn push_from(&mut self, index: usize, dense: &Dense<T>, lag: f64, phi: &Matrix<T>) {
        let moved =
            dense.mul(phi.t(), self.probes.column_range(index * PROBES..(index + 1) * PROBES));
        if moved.is_finite() {
            self.probes.append_columns(moved.view());
            self.lags.push(lag);
        }
    }

    pub(super) fn longest(&self) -> f64 {
        self.lags[self.lags.len() - 1]
    }

    /// The integral of min(‖`x` Φᵀ‖ / ‖`x`‖, `most`) over the lags `from` one `to` another.
    pub fn integral(
        &self,
        dense: &Dense<T>,
        x: &Matrix<T>,
        [from, to]: [f64; 2],
        most: f64,
    ) -> f64 {
        let first = self.lags.partition_point(|&lag| lag <= from).saturating_sub(1);
        let lags = &self.lags[first..self.lags.partition_point(|&lag| lag < to).max(first + 1)];
        let seen = |range: std::ops::Range<usize>| {
            dense.mul(x, self.probes.column_range(range.start * PROBES..range.end * PROBES))
        };
        let (start, later) = (seen(0..1).norm(), seen(first..first + lags.len()));
        // The damping at the start of each stretch of lags counts for all of it.
        let area = |(i, &lag): (usize, &f64)| {
            let size = later.column_range(i * PROBES..(i + 1) * PROBES).to_matrix().norm();
            (lags.get(i + 1).unwrap_or(&to) - lag.max(from)) * (size / start).min(most)
        };
        lags.iter().enumerate().map(area).sum()
    }
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::backends::DefaultBackend;

    #[test]
    fn a_disturbance_counts_for_as_long_as_its_mode_lasts() {
        let (dense, mut transitions) = (Dense::of::<DefaultBackend>(), Transitions::new(2));
        let phi = |lag: f64| {
            Matrix::from_fn(2, 2, |i, j| f64::from(i == j) * (-100.0 * i as f64 * lag).exp())
        };
        (-12..0)
            .map(|power| 2f64.powi(power))
            .for_each(|lag| transitions.push(&dense, lag, &phi(lag)));
        let [constant, fast] = [0, 1].map(|mode| {
            let x = Matrix::from_fn(1, 2, |_, j| f64::from(j == mode));
            transitions.integral(&dense, &x, [0.0, 1.0], 1.0)
        });
        assert!(
            (constant - 1.0).abs() < 1e-12 && (0.01..0.02).contains(&fast),
            "{constant} {fast}"
        );
    }
}
