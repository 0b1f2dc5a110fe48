//! Rough time steps of the varying model at full size, without feedback.

use crate::linalg::{Matrix, Scalar};
use crate::pencil::{Coefficient, Resolvents};
use crate::schedule::{FrozenPoints, Layout, Signals, TimeStep};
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
pub(super) struct OpenLoop<'s, 'a, T: Scalar> {
    pub signals: &'s Signals,
    pub layout: &'s Layout,
    /// The terms of A, and those of E if it varies.
    pub terms: &'s [Vec<Coefficient<'s, T>>; 2],
    pub points: &'s FrozenPoints,
    /// Those of the model at each point.
    pub resolvents: &'s [Resolvents<'a, T>],
}

impl<T: Scalar> OpenLoop<'_, '_, T> {
    /// `vectors` without the modes that are too fast for a `step`.
    pub fn smoothed(&self, vectors: Matrix<T>, step: TimeStep) -> Result<Matrix<T>> {
        let point = self.points.nearest(&step.mean(self.signals)).0;
        let (resolvents, shift) = (&self.resolvents[point], (THETA * step.length).recip());
        (0..SMOOTHING).try_fold(vectors, |it, _| {
            Ok(resolvents.apply(&[shift.into()], it.view())?.scaled(T::of(shift)))
        })
    }

    /// `x` after a `step` of the θ-method. That is z − c x, where (s E₁ − A) z = s (E₀ + c E₁) x and c = (1 − θ) / θ.
    pub fn stepped(&self, x: &Matrix<T>, step: TimeStep) -> Result<Matrix<T>> {
        let (shift, c, mass) =
            ((THETA * step.length).recip(), THETA.recip() - 1.0, self.layout.mass.clone());
        let (mut earlier, mut weights) = (step.mean(self.signals), step.mean(self.signals));
        // In a regulator's equation it is E x that is continuous, so E counts at the ends of the step.
        if self.signals.reversed {
            earlier = self.signals.at(step.start);
            weights[mass.clone()].copy_from_slice(&self.signals.at(step.end())[mass.clone()]);
        }
        let (point, mut right) = (self.points.nearest(&weights).0, x.clone());
        if mass.is_empty() {
            self.resolvents[point].pencil.apply_mass(x.view(), right.view_mut())?;
            right.scale(T::of(shift * (1.0 + c)));
        } else {
            let both = Vec::from_iter(earlier.iter().zip(&weights).map(|it| it.0 + c * it.1));
            right = self.layout.product(self.terms, &both, [0.0, shift], x)?;
        }
        let mut z = self.solved(right, shift, (&weights, point))?;
        z.add_scaled(T::of(-c), x);
        Ok(z)
    }

    /// (`shift` E − A)⁻¹ `right` for these `weights`, by GMRES on the solve of the model that is frozen at a `point`.
    /// The columns count as one long vector, so that they share each solve.
    fn solved(
        &self,
        right: Matrix<T>,
        shift: f64,
        (weights, point): (&[f64], usize),
    ) -> Result<Matrix<T>> {
        let (pencil, n, width) = (self.resolvents[point].pencil, right.rows(), right.columns());
        let frozen = |mut block: Matrix<T>| {
            self.resolvents[point].solve(&[(shift, width)], block.view_mut())?;
            Ok::<_, Error>(Matrix::from(block.into_vec()))
        };
        let beyond = self.points.beyond(point, weights);
        let correction = |z: &Matrix<T>| {
            let z = Matrix::from_vec(n, width, z.as_slice().to_vec());
            frozen(self.layout.product(self.terms, &beyond, [1.0, -shift], &z)?)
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
