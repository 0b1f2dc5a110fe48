//! One step of an implicit Runge–Kutta method with an explicit first stage (ESDIRK), for E ẋ = A x + b.
//!
//! A stage is x + z, with (s E − A) z = A x + b + Σ aᵢⱼ slopeⱼ / γ. Solving for z keeps the errors of rounding
//! and of iterations in proportion to the step. The term b is the caller's, and may depend on z.

use num_complex::Complex;

use super::tableau::{BELOW, DIAGONAL, EMBEDDED, STAGES, WEIGHTS};
use crate::Result;
use crate::linalg::validate::vet;
use crate::linalg::{Matrix, Prepared, Scalar};
use crate::pencil::Pencil;

/// The slopes E ẋ of the stages so far, for any number of runs side by side.
pub(in crate::control) struct Stages<T> {
    shift: f64,
    /// A x
    drift: Matrix<T>,
    slopes: Vec<Matrix<T>>,
}

impl<T: Scalar> Stages<T> {
    /// The step from a point with this `drift` and `slope`.
    pub fn new(shift: f64, drift: Matrix<T>, slope: Matrix<T>) -> Self {
        Self { shift, drift, slopes: vec![slope] }
    }

    /// Σ weightⱼ slopeⱼ / γ
    fn combination(&self, weights: impl Iterator<Item = f64>) -> Matrix<T> {
        let mut sum = Matrix::zeros(self.drift.rows(), self.drift.columns());
        self.slopes
            .iter()
            .zip(weights)
            .for_each(|(slope, it)| sum.add_scaled(T::of(it / DIAGONAL), slope));
        sum
    }

    fn known(&self) -> Matrix<T> {
        self.combination(BELOW[self.slopes.len()].iter().copied())
    }

    /// The right-hand side of the next stage, without b.
    pub fn right_side(&self) -> Matrix<T> {
        let mut r = self.known();
        r.add_scaled(T::one(), &self.drift);
        r
    }

    /// Finishes that stage, where `moved` is E z.
    pub fn push(&mut self, moved: Matrix<T>) {
        let slope = moved.scaled(T::of(self.shift)).minus(&self.known());
        self.slopes.push(slope);
    }

    /// The right-hand side whose solution estimates the error of the step. The solve damps its stiff part,
    /// as later steps damp that of the error.
    pub fn gap(&self) -> Matrix<T> {
        self.combination(WEIGHTS.iter().zip(EMBEDDED).map(|(b, other)| b - other))
    }

    /// The slope at the end.
    pub fn into_slope(mut self) -> Matrix<T> {
        self.slopes.swap_remove(STAGES - 1)
    }
}

/// A x
pub(in crate::control) fn drift<T: Scalar>(
    pencil: &dyn Pencil<T>,
    x: &Matrix<T>,
) -> Result<Matrix<T>> {
    let mut drift = Matrix::zeros(x.rows(), x.columns());
    pencil.apply_a(x.view(), drift.view_mut())?;
    Ok(drift)
}

/// The solve with s E − A for one shift.
pub(in crate::control) struct OpenLoop<'a, T: Scalar> {
    pub pencil: &'a dyn Pencil<T>,
    prepared: Prepared<'a, T>,
}

impl<'a, T: Scalar> OpenLoop<'a, T> {
    pub fn new(pencil: &'a dyn Pencil<T>, shift: f64) -> Result<Self> {
        Ok(Self { pencil, prepared: pencil.prepare(&[Complex::from(shift)]).swap_remove(0)? })
    }

    /// Its bytes on all ranks.
    pub fn bytes(&self) -> Result<f64> {
        self.pencil.rows().total(self.prepared.bytes() as f64)
    }

    pub fn solve(&self, mut block: Matrix<T>) -> Result<Matrix<T>> {
        if block.columns() > 0 {
            let outcome = self.prepared.solve(block.view_mut(), None);
            vet(self.pencil.rows(), "the solve with s E − A", outcome, block.view_mut())?;
            // A short step magnifies the rounding of a constraint by a power of its shift.
            self.pencil.constrain(block.view_mut())?;
        }
        Ok(block)
    }
}
