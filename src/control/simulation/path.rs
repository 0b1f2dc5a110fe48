//! How a signal reaches the state and the measurements, once algebraic states are eliminated.

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::Pencil;

/// The path of a signal u in E ẋ = A x + B u and y = C x + D u.
pub(in crate::control) struct Path<T> {
    /// The part of B that drives the states with dynamics.
    pub forces: Matrix<T>,
    /// J, where the whole state is x + J u.
    pub instant: Option<Matrix<T>>,
    /// D + C J
    pub feedthrough: Matrix<T>,
}

impl<T: Scalar> Path<T> {
    pub fn new(
        pencil: &dyn Pencil<T>,
        b: &Matrix<T>,
        c: &Matrix<T>,
        d: Option<&Matrix<T>>,
    ) -> Result<Self> {
        let mut feedthrough = d.cloned().unwrap_or_else(|| Matrix::zeros(c.rows(), b.columns()));
        let Some(found) = pencil.feedthrough(b, &c.transpose())? else {
            return Ok(Self { forces: b.clone(), instant: None, feedthrough });
        };
        feedthrough.add_scaled(T::one(), &found.matrix);
        Ok(Self {
            forces: pencil.massed(&pencil.rates(b)?)?,
            instant: Some(found.response),
            feedthrough,
        })
    }
}
