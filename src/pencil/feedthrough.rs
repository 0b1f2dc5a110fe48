//! What the outputs of a model with algebraic states see of its inputs at once.

use super::Pencil;
use crate::Result;
use crate::linalg::{Matrix, Scalar};

/// The feedthrough of algebraic states.
pub(crate) struct Feedthrough<T> {
    /// M₀ times the sources: the part of the state that follows them at once.
    pub response: Matrix<T>,
    /// What the functionals see of that.
    pub matrix: Matrix<T>,
    /// Its relative error, in units of ε.
    pub error: f64,
}

impl<T: Scalar> dyn Pencil<T> + '_ {
    /// `seen_by`ᵀ M₀ `sources`, if there are algebraic states.
    pub fn feedthrough(
        &self,
        sources: &Matrix<T>,
        seen_by: &Matrix<T>,
    ) -> Result<Option<Feedthrough<T>>> {
        let Some(response) = self.instant_response(sources, seen_by)? else { return Ok(None) };
        let inner =
            |x: &Matrix<T>, y: &Matrix<T>| self.rows().inner(self.dense(), &[x.view()], y.view());
        let (sum, terms) =
            (inner(seen_by, &response)?, inner(&seen_by.magnitudes(), &response.magnitudes())?);
        let cancellation = if sum.norm() > 0.0 { terms.norm() / sum.norm() } else { 0.0 };
        let error = cancellation * (1.0 + self.properties().mass_error / T::EPSILON);
        Ok(Some(Feedthrough { response, matrix: sum.cast(), error }))
    }
}
