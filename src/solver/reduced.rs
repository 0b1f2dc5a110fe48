//! The projected problem, and the norms of the full-size matrices that its solutions stand for.

use crate::Result;
use crate::flow::SmallEquation;
use crate::linalg::matrix::dot;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Scalar};

/// The problem on a basis of k columns. Y stands for W Y Wᵀ, and k × m coefficients g for the gain
/// (W g)ᵀ.
#[derive(Clone, Debug)]
pub(crate) struct Reduced<T: Scalar> {
    pub dense: Dense<T>,
    pub equation: SmallEquation<T>,
    /// g = Y `input` + `offset`
    pub input: Matrix<T>,
    pub offset: Matrix<T>,
    /// Wᵀ W divided by `stretch`, unless that is the identity.
    pub gram: Option<Matrix<T>>,
    /// The size of the entries of Wᵀ W.
    pub stretch: f64,
}

impl<T: Scalar> Reduced<T> {
    pub fn order(&self) -> usize {
        self.equation.a.rows()
    }

    /// The coefficients of the gain that belongs to `y`.
    pub fn gain(&self, y: &Matrix<T>) -> Matrix<T> {
        let mut gain = self.offset.clone();
        self.dense.add_mul(&mut gain, 1.0, y, &self.input);
        gain
    }

    fn weigh(&self, x: &Matrix<T>) -> Matrix<T> {
        self.gram.as_ref().map_or_else(|| x.clone(), |gram| self.dense.mul(gram, x))
    }

    /// ‖W x‖ for each column x.
    pub fn column_norms(&self, x: &Matrix<T>) -> Vec<f64> {
        let weighted = self.weigh(x);
        (0..x.columns())
            .map(|j| (dot(x.column(j), weighted.column(j)).max(0.0) * self.stretch).sqrt())
            .collect()
    }

    /// ‖W g‖₂
    pub fn tall_norm(&self, g: &Matrix<T>) -> Result<f64> {
        let (unit, size) = unit_sized(g);
        let square =
            self.dense.symmetric_eigenvalues(&self.dense.mul(unit.t(), &self.weigh(&unit)))?;
        Ok(square.first().map_or(0.0, |top| (top.max(0.0) * self.stretch).sqrt() * size))
    }

    /// ‖W y Wᵀ‖₂ for a symmetric `y`, from below and to within some percent.
    pub fn value_norm(&self, y: &Matrix<T>) -> f64 {
        self.stretch * dominant(&self.dense, y, |x| self.weigh(x))
    }
}

/// A copy with entries of at most 1, and the factor that restores it.
fn unit_sized<T: Scalar>(matrix: &Matrix<T>) -> (Matrix<T>, f64) {
    let size = matrix.max_abs().max(T::min_positive_value().wide());
    (matrix.clone().scaled(T::of(size.recip())), size)
}

/// The spectral radius of `y` Γ by power iteration from several starts, where `weigh` applies the
/// positive definite Γ.
pub(super) fn dominant<T: Scalar>(
    dense: &Dense<T>,
    y: &Matrix<T>,
    weigh: impl Fn(&Matrix<T>) -> Matrix<T>,
) -> f64 {
    const STARTS: usize = 4;
    const ITERATIONS: usize = 5;
    let (y, size) = unit_sized(y);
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
