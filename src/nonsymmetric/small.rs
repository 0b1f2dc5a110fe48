//! The projected equation Ẏ = H₀ Y + Y H₁ᵀ + C₀ C₁ᵀ − Y B₁ B₀ᵀ Y, with Y(0) = Z₀ Z₁ᵀ.

use crate::linalg::{Dense, Matrix, Scalar};

/// H, C, B and Z of one side.
#[derive(Clone, Debug)]
pub(crate) struct SmallSide<T> {
    pub operator: Matrix<T>,
    pub source: Matrix<T>,
    pub quadratic: Matrix<T>,
    pub initial: Matrix<T>,
}

#[derive(Clone, Debug)]
pub(crate) struct SmallEquation<T: Scalar> {
    pub dense: Dense<T>,
    pub sides: [SmallSide<T>; 2],
}

/// Δ̇ = A Δ + Δ D + R − Δ S Δ, which is the equation for the difference Δ from some Y.
pub(super) struct Centred<T> {
    pub a: Matrix<T>,
    pub d: Matrix<T>,
    pub slope: Matrix<T>,
    pub quadratic: Matrix<T>,
}

impl<T: Scalar> SmallEquation<T> {
    pub(super) fn initial_value(&self) -> Matrix<T> {
        self.dense.mul(&self.sides[0].initial, self.sides[1].initial.t())
    }

    /// Y B₁ and Yᵀ B₀
    fn gains(&self, y: &Matrix<T>) -> [Matrix<T>; 2] {
        let [left, right] = &self.sides;
        [self.dense.mul(y, &right.quadratic), self.dense.mul(y.t(), &left.quadratic)]
    }

    /// ‖B₀ᵀ Y B₁‖, which bounds the rates that the quadratic term adds.
    pub(super) fn feedback_rate(&self, y: &Matrix<T>) -> f64 {
        self.dense.mul(self.sides[0].quadratic.t(), &self.gains(y)[0]).norm()
    }

    /// The size of the terms whose sum is Ẏ. Their rounding is in proportion to it.
    pub(super) fn size_of_terms(&self, y: &Matrix<T>) -> f64 {
        let ([left, right], gains) = (&self.sides, self.gains(y));
        (left.operator.max_abs() + right.operator.max_abs()) * y.norm()
            + left.source.norm() * right.source.norm()
            + gains[0].norm() * gains[1].norm()
    }

    pub(super) fn around(&self, y: &Matrix<T>) -> Centred<T> {
        let (dense, [left, right], gains) = (&self.dense, &self.sides, self.gains(y));
        let (mut a, mut d) = (left.operator.clone(), right.operator.transpose());
        dense.add_mul(&mut a, -1.0, &gains[0], left.quadratic.t());
        let mut slope = dense.mul(&left.source, right.source.t());
        dense.add_mul(&mut slope, 1.0, &a, y);
        dense.add_mul(&mut slope, 1.0, y, &d);
        dense.add_mul(&mut d, -1.0, &right.quadratic, gains[1].t());
        Centred { a, d, slope, quadratic: dense.mul(&right.quadratic, left.quadratic.t()) }
    }
}
