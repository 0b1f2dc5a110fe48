//! The errors of earlier time steps, as later ones magnify them.

use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::{Dense, Matrix, Scalar};
use crate::riccati::{Trajectory, spectral_radius};

/// Keeps the envelope finite.
const MAX_GROWTH: f64 = 1e100;

/// A difference quotient moves the solution by at least ε to this power, so that rounding leaves it a
/// few digits. Guards accuracy.
const LEAST_QUOTIENT: f64 = 0.6;

/// An envelope D of the inherited error Δ, in the sense of −D ≤ Δ ≤ D.
///
/// Errors are taken never to decay, so their sum is the least that is reported. Along the
/// solution's own directions, the projected flow also tells how they grow.
pub(super) struct ErrorPropagation<T> {
    /// The plain sum of the errors so far.
    sum: f64,
    /// D / `sum`: along the columns of the handed-over factor, or after a step in its basis.
    envelope: Matrix<T>,
    /// D / `sum` in all other directions. It passes 1 only where modes grow.
    elsewhere: f64,
    /// The same after a step, outside its basis.
    unseen: f64,
}

/// The columns of `matrix`, each of length 1.
fn directions<T: Scalar>(matrix: &Matrix<T>) -> Matrix<T> {
    let mut unit = matrix.clone();
    (0..matrix.columns()).for_each(|j| {
        unit.scale_column(
            j,
            T::of(norm(matrix.column(j)).max(T::min_positive_value().wide()).recip()),
        )
    });
    unit
}

impl<T: Scalar> ErrorPropagation<T> {
    pub fn new() -> Self {
        Self { sum: 0.0, envelope: Matrix::default(), elsewhere: 1.0, unseen: 1.0 }
    }

    /// Carries the envelope through a step, and returns the largest inherited error in it. Modes
    /// outside the basis magnify an error by `unseen`.
    pub fn propagate(&mut self, solution: &Trajectory<T>, unseen: f64) -> Result<f64> {
        let (dense, k) = (&solution.reduced.dense, solution.columns());
        let start = &solution.samples[0].y;
        self.unseen = (self.elsewhere * unseen).min(MAX_GROWTH);
        if self.sum == 0.0 {
            self.envelope = Matrix::identity(k);
            return Ok(self.sum * self.unseen);
        }
        let along = directions(&solution.reduced.equation.z);
        self.envelope.add_diagonal(T::of(-self.elsewhere));
        let mut envelope = dense.mul(&dense.mul(&along, &self.envelope), along.t());
        envelope.add_diagonal(T::of(self.elsewhere));
        // A difference quotient gives the flow's derivative. The flow is concave, so the quotient
        // is taken at the error's own size, unless rounding would swamp that.
        let smallest = T::min_positive_value().wide() / T::EPSILON;
        let unit = spectral_radius(dense, start, Matrix::clone).max(smallest);
        let least = T::EPSILON.powf(LEAST_QUOTIENT) * unit / envelope.max_abs();
        let size = (self.sum / solution.reduced.gram.scale).max(least);
        let mut moved = start.clone();
        moved.add_scaled(T::of(size), &envelope);
        let (mut samples, mut growth) = (solution.samples[1..].iter(), 1.0f64);
        solution.flow.clone().sweep(&moved, 0.0, &solution.times(), &mut |_, y| {
            if let Some(sample) = samples.next() {
                self.envelope = y.minus(&sample.y).scaled(T::of(size.recip()));
                growth = growth.max(spectral_radius(dense, &self.envelope, Matrix::clone));
            }
        })?;
        Ok(self.sum * growth.max(self.unseen))
    }

    /// Adds a step's `error`, and restates the envelope along the columns of the next step's
    /// `factor`. The model's modes let an error grow by at most `growth` over the step.
    pub fn hand_over(&mut self, dense: &Dense<T>, factor: &Matrix<T>, error: f64, growth: f64) {
        let (along, total) = (directions(factor), self.sum + error);
        let old = if total > 0.0 { self.sum / total } else { 0.0 };
        let mut outside = dense.outer(&along).scaled(-T::one());
        outside.add_diagonal(T::one());
        let rest = spectral_radius(
            dense,
            &dense.mul(&dense.mul(&outside, &self.envelope), &outside),
            Matrix::clone,
        );
        self.elsewhere = 1.0 - old + old * rest.min(self.elsewhere * growth).max(self.unseen);
        self.envelope = dense.mul(along.t(), &dense.mul(&self.envelope, &along)).scaled(T::of(old));
        self.envelope.add_diagonal(T::of(1.0 - old));
        self.sum = total;
    }
}
