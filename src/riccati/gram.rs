//! The norms of the full-size matrices that the coefficients on a basis stand for.

use crate::Result;
use crate::linalg::matrix::dot;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};

/// The starts and the steps of a power iteration, which give a norm to some percent. They guard accuracy.
const STARTS: usize = 4;
const ITERATIONS: usize = 5;

/// The Gram matrix Wᵀ W of a basis W.
#[derive(Clone, Debug)]
pub(crate) struct Gram<T: Scalar> {
    pub dense: Dense<T>,
    pub order: usize,
    /// Wᵀ W divided by `scale`, unless that is the identity.
    pub matrix: Option<Matrix<T>>,
    /// The size of the entries of Wᵀ W.
    pub scale: f64,
}

impl<T: Scalar> Gram<T> {
    /// That of `order` columns, which are orthonormal unless there is a `matrix` Wᵀ W.
    pub fn new(dense: Dense<T>, order: usize, matrix: Option<Matrix<T>>) -> Self {
        let matrix = matrix.filter(|_| order > 0);
        let scale = matrix.as_ref().map_or(1.0, Matrix::max_abs);
        Self { dense, order, matrix: matrix.map(|it| it.scaled(T::of(scale.recip()))), scale }
    }

    /// Wᵀ W x, divided by `scale`.
    pub fn weigh(&self, x: &Matrix<T>) -> Matrix<T> {
        self.matrix.as_ref().map_or_else(|| x.clone(), |gram| self.dense.mul(gram, x))
    }

    /// The length of each column of W, relative to the longest.
    pub fn column_lengths(&self) -> Vec<f64> {
        let length =
            |j| self.matrix.as_ref().map_or(1.0, |gram| gram[(j, j)].wide().max(0.0).sqrt());
        (0..self.order).map(|j| length(j).max(T::min_positive_value().wide())).collect()
    }

    /// Y for a basis whose lifted columns all have the length of the longest.
    pub fn equilibrated(&self, y: &Matrix<T>) -> Matrix<T> {
        let lengths = self.column_lengths();
        Matrix::from_fn(y.rows(), y.rows(), |i, j| {
            T::of(y[(i, j)].wide() * lengths[i] * lengths[j])
        })
    }

    /// ‖W x‖ for each column x.
    pub fn column_norms(&self, x: &Matrix<T>) -> Vec<f64> {
        let weighted = self.weigh(x);
        (0..x.columns())
            .map(|j| (dot(x.column(j), weighted.column(j)).max(0.0) * self.scale).sqrt())
            .collect()
    }

    /// ‖W g‖₂
    pub fn tall_norm(&self, g: &Matrix<T>) -> Result<f64> {
        let (unit, size) = g.unit_sized();
        let square =
            self.dense.symmetric_eigenvalues(&self.dense.mul(unit.t(), &self.weigh(&unit)))?;
        Ok(square.first().map_or(0.0, |top| (top.max(0.0) * self.scale).sqrt() * size))
    }

    /// ‖W y Wᵀ‖₂ for a symmetric `y`, from below and to within some percent.
    pub fn value_norm(&self, y: &Matrix<T>) -> f64 {
        self.scale * spectral_radius(&self.dense, y, |x| self.weigh(x))
    }
}

/// The spectral radius of `y` Γ by power iteration from several starts, where `weigh` applies the
/// positive definite Γ.
pub(crate) fn spectral_radius<T: Scalar>(
    dense: &Dense<T>,
    y: &Matrix<T>,
    weigh: impl Fn(&Matrix<T>) -> Matrix<T>,
) -> f64 {
    let (y, size) = y.unit_sized();
    let (mut x, mut radius) = (noise(y.rows(), STARTS, 6), 0.0f64);
    for iteration in 0..=ITERATIONS {
        let mut weighted = weigh(&x);
        for j in 0..STARTS {
            let length = dot(x.column(j), weighted.column(j)).max(0.0).sqrt();
            if iteration > 0 {
                radius = radius.max(length);
            }
            weighted.scale_column(j, T::of(if length > 0.0 { length.recip() } else { 0.0 }));
        }
        if iteration < ITERATIONS {
            x = dense.mul(&y, &weighted);
        }
    }
    radius * size
}

/// About the largest modulus of an eigenvalue of a `matrix` that need not be normal. Only the last step of the power
/// iteration counts, since the first ones show its norm.
pub(crate) fn dominant_modulus<T: Scalar>(dense: &Dense<T>, matrix: &Matrix<T>) -> f64 {
    let step = |x: Matrix<T>, _| dense.mul(matrix, &x.clone().scaled(T::of(x.norm().recip())));
    (0..=ITERATIONS).fold(noise(matrix.rows(), STARTS, 6), step).norm()
}
