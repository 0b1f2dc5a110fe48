//! Rough time steps of the varying model at full size, without feedback.

use crate::linalg::{Matrix, Scalar};
use crate::pencil::{Coefficient, Resolvents};
use crate::riccati::Variation;
use crate::schedule::{FrozenPoints, TimeStep};
use crate::solves::Iteration;
use crate::{Error, Result};

/// The θ of the θ-method. The trapezoidal rule has one half, and damps no stiff mode. This damps each by 4% in a step,
/// and a resonance that the steps resolve by a thousandth of its frequency.
pub(super) const THETA: f64 = 0.51;

/// The steps hardly damp fast modes, so noise first takes so many implicit Euler steps. Guards accuracy.
const SMOOTHING: usize = 3;

/// The residual to which the difference from a frozen model's step is found, and the one that will do.
const RESIDUAL: (f64, f64) = (1e-3, 1e-2);

/// The model, in the time and the orientation of the equation.
///
/// In a regulator's equation, it is E(t) times the state that is continuous. The vectors that are stepped are then that,
/// over the E of the first point. So a change of E does not pass for growth.
pub(super) struct OpenLoop<'s, 'a, T: Scalar> {
    pub variation: &'s Variation<T>,
    /// The terms of A, and those of E if it varies.
    pub terms: &'s [Vec<Coefficient<'s, T>>; 2],
    pub points: &'s FrozenPoints,
    /// Those of the model at each point.
    pub resolvents: &'s [Resolvents<'a, T>],
}

impl<T: Scalar> OpenLoop<'_, '_, T> {
    /// `vectors` without the modes that are too fast for a `step`.
    pub fn smoothed(&self, vectors: Matrix<T>, step: TimeStep) -> Result<Matrix<T>> {
        let point = self.points.nearest(&step.mean(&self.variation.signals)).0;
        self.resolvents[point].smoothed((THETA * step.length).recip(), SMOOTHING, vectors)
    }

    /// `x` after a `step` of the θ-method.
    pub fn stepped(&self, x: &Matrix<T>, step: TimeStep) -> Result<Matrix<T>> {
        let mut next = self.within(x, step)?;
        if self.variation.lifts_with_time() {
            next = self.massed(&step.mean(&self.variation.signals), &next)?;
            self.resolvents[0].pencil.solve_mass(next.view_mut())?;
        }
        Ok(Matrix::combination([&next, x], &[THETA.recip(), 1.0 - THETA.recip()]))
    }

    /// The states that `x` stands for at the share θ of a `step`, as a basis must hold them.
    pub fn within(&self, x: &Matrix<T>, step: TimeStep) -> Result<Matrix<T>> {
        let (shift, weights) = ((THETA * step.length).recip(), step.mean(&self.variation.signals));
        let right = self.massed(
            if self.variation.lifts_with_time() { &self.points.weights[0] } else { &weights },
            x,
        )?;
        self.solved(right.scaled(T::of(shift)), shift, &weights)
    }

    /// E `x` for these `weights`.
    fn massed(&self, weights: &[f64], x: &Matrix<T>) -> Result<Matrix<T>> {
        if !self.variation.layout.mass.is_empty() {
            return self.variation.layout.product(self.terms, weights, [0.0, 1.0], x);
        }
        self.resolvents[0].pencil.massed(x)
    }

    /// (`shift` E − A)⁻¹ `right` for these `weights`, by GMRES on the solve of the model that is frozen nearest.
    /// The columns count as one long vector, so that they share each solve.
    fn solved(&self, right: Matrix<T>, shift: f64, weights: &[f64]) -> Result<Matrix<T>> {
        let point = self.points.nearest(weights).0;
        let (pencil, n, width) = (self.resolvents[point].pencil, right.rows(), right.columns());
        let frozen = |mut block: Matrix<T>| {
            self.resolvents[point].solve(&[(shift, width)], block.view_mut())?;
            Ok::<_, Error>(Matrix::from(block.into_vec()))
        };
        let beyond = self.points.beyond(point, weights);
        let correction = |z: &Matrix<T>| {
            let z = Matrix::from_vec(n, width, z.as_slice().to_vec());
            frozen(self.variation.layout.product(self.terms, &beyond, [1.0, -shift], &z)?)
        };
        let mut z = frozen(right)?;
        let first = correction(&z)?;
        let length = pencil.rows().norm(first.as_slice())?;
        if length > T::EPSILON * pencil.rows().norm(z.as_slice())? {
            let iteration = Iteration {
                dense: *pencil.dense(),
                rows: pencil.rows(),
                matrix: &|x, y| correction(x).map(|it| *y = x.minus(&it)),
                preconditioner: None,
                tolerance: RESIDUAL.0,
                enough: RESIDUAL.1,
                epsilon: T::EPSILON + pencil.properties().product_noise,
            };
            z.add_scaled(T::of(length), &iteration.gmres(&first.scaled(T::of(length.recip())))?);
        }
        Ok(Matrix::from_vec(n, width, z.into_vec()))
    }
}
