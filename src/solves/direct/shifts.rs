//! Shifted solves that take one factorisation each.

use num_complex::Complex;

use super::{Factoriser, SharedSolve};
use crate::Result;
use crate::linalg::{Orientation, Prepared, Scalar, ShiftedSolve};

/// A way to solve with s E − A through one factorisation of a [`Factoriser`].
pub(crate) trait Factorisable<T: Scalar>: Sync {
    fn factoriser(&self) -> &Factoriser<T>;

    fn shifted(&self, shift: Complex<f64>, orientation: Orientation) -> Result<SharedSolve<'_, T>>;

    /// See [`ShiftedSolve::prepare_mass`].
    fn mass(&self, _orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        Ok(None)
    }
}

/// Its shifted solves, which are factorised side by side.
pub(crate) struct Factorisations<F>(pub F);

impl<T: Scalar, F: Factorisable<T>> ShiftedSolve<T> for Factorisations<F> {
    fn prepare(&self, shift: Complex<f64>, orientation: Orientation) -> Result<Prepared<'_, T>> {
        Ok(self.0.shifted(shift, orientation)?)
    }

    fn prepare_all(
        &self,
        shifts: &[Complex<f64>],
        orientation: Orientation,
    ) -> Vec<Result<Prepared<'_, T>>> {
        self.0.factoriser().side_by_side(shifts, |shift| self.0.shifted(shift, orientation))
    }

    fn predicted_work(&self) -> Option<f64> {
        Some(self.0.factoriser().work())
    }

    fn takes_complex_shifts(&self) -> bool {
        true
    }

    fn prepare_mass(&self, orientation: Orientation) -> Result<Option<Prepared<'_, T>>> {
        self.0.mass(orientation)
    }
}
