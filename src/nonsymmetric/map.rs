//! The flow over one span of time, as the map Δ ↦ P + E Δ (I + G Δ)⁻¹ F.
//!
//! Δ is the difference from a centre, so P is the step that the solution takes from there. The solution has
//! a pole wherever I + G Δ is singular.

use super::small::Centred;
use crate::Result;
use crate::linalg::dense::overflow;
use crate::linalg::{Dense, Matrix, Scalar};

/// The map's four matrices. E and F are kept less the identity, since they would round a slow rate by ε over the span.
#[derive(Clone)]
pub(super) struct Map<T> {
    left_drift: Matrix<T>,
    right_drift: Matrix<T>,
    pub g: Matrix<T>,
    pub p: Matrix<T>,
}

/// (I + `a`)(I + `b`) − I
fn composed<T: Scalar>(dense: &Dense<T>, a: &Matrix<T>, b: &Matrix<T>) -> Matrix<T> {
    let mut drift = dense.mul(a, b);
    drift.add_scaled(T::one(), a);
    drift.add_scaled(T::one(), b);
    drift
}

/// (I + `left`) `x` (I + `right`) − `x`
fn moved<T: Scalar>(
    dense: &Dense<T>,
    left: &Matrix<T>,
    x: &Matrix<T>,
    right: &Matrix<T>,
) -> Matrix<T> {
    let (mut change, mut half) = (dense.mul(left, x), x.clone());
    half.add_scaled(T::one(), &change);
    dense.add_mul(&mut change, 1.0, &half, right);
    change
}

/// exp(`a`) − I, for a matrix whose norm is below 1.
fn exponential_drift<T: Scalar>(dense: &Dense<T>, a: &Matrix<T>) -> Result<Matrix<T>> {
    let (even, odd) = dense.pade_parts(a);
    dense.solve(even.minus(&odd), odd.scaled(T::of(2.0)))
}

impl<T: Scalar> Centred<T> {
    /// The 1-norm of each block of [[−D, S], [R, A]] is at most this, once R and S are scaled alike.
    pub fn rate(&self) -> f64 {
        let coupling = self.slope.norm_one().sqrt() * self.quadratic.norm_one().sqrt();
        self.a.norm_one().max(self.d.norm_one()).max(coupling)
    }
}

impl<T: Scalar> Map<T> {
    /// The map over a `span` of at most a quarter over the equation's [rate](Centred::rate).
    ///
    /// With Φ = exp(`span` [[−D, S], [R, A]]), it has F = Φ₁₁⁻¹, G = F Φ₁₂, P = Φ₂₁ F and E = Φ₂₂ − Φ₂₁ G.
    pub fn short(dense: &Dense<T>, equation: &Centred<T>, span: f64) -> Result<Self> {
        let Centred { a, d, slope, quadratic } = equation;
        let (k, l) = (a.rows(), d.rows());
        // In this unit of Δ, both blocks off the diagonal have a norm of at most a quarter.
        let unit = (4.0 * span * slope.norm_one()).max(T::min_positive_value().wide());
        let mut generator = Matrix::zeros(l + k, l + k);
        let blocks = [(0, 0, d, -1.0), (0, l, quadratic, unit), (l, 0, slope, 1.0), (l, l, a, 1.0)];
        for (row, column, block, factor) in blocks {
            let block = block.clone().scaled(T::of(span)).scaled(T::of(factor));
            let divisor = if row > column { unit } else { 1.0 };
            generator.set_block(row, column, block.scaled(T::of(divisor.recip())).view());
        }
        let drift = exponential_drift(dense, &generator)?;
        let (mut corner, lower) =
            (drift.block(0..l, 0..l).to_matrix(), drift.block(l..l + k, 0..l).to_matrix());
        corner.add_diagonal(T::one());
        let divided = dense.solve(corner, drift.block(0..l, 0..l + k).to_matrix())?;
        let right_drift = divided.column_range(0..l).to_matrix().scaled(-T::one());
        let (g, mut p) = (divided.column_range(l..l + k).to_matrix(), lower.clone());
        dense.add_mul(&mut p, 1.0, &lower, &right_drift);
        let mut left_drift = drift.block(l..l + k, l..l + k).to_matrix();
        dense.add_mul(&mut left_drift, -1.0, &lower, &g);
        let (g, p) = (g.scaled(T::of(unit.recip())), p.scaled(T::of(unit)));
        Self { left_drift, right_drift, g, p }.finite()
    }

    fn finite(self) -> Result<Self> {
        let parts = [&self.left_drift, &self.right_drift, &self.g, &self.p];
        if parts.iter().all(|it| it.is_finite()) { Ok(self) } else { Err(overflow::<T>()) }
    }

    /// The most by which E or F magnifies, and at least 1.
    pub fn growth(&self) -> f64 {
        self.left_drift.max_abs().max(self.right_drift.max_abs()).max(1.0)
    }

    /// The same flow around a centre that has moved by `offset`. I + `offset` G must be far from singular.
    pub fn recentred(&self, dense: &Dense<T>, offset: &Matrix<T>) -> Result<Self> {
        let Self { left_drift, right_drift, g, p } = self;
        let mut p = p.clone();
        if g.max_abs() == 0.0 {
            p.add_scaled(T::one(), &moved(dense, left_drift, offset, right_drift));
            return Self { p, ..self.clone() }.finite();
        }
        // With N = (I + O G)⁻¹ O, the inverse of I + O G is I − N G, and that of I + G O is I − G N.
        let mut divisor = dense.mul(offset, g);
        divisor.add_diagonal(T::one());
        let divided = dense.solve(divisor, offset.clone())?;
        let [left, right] =
            [dense.mul(&divided, g), dense.mul(g, &divided)].map(|it| it.scaled(-T::one()));
        dense.add_mul(&mut p, 1.0, &left, offset);
        p.add_scaled(T::one(), &moved(dense, left_drift, &divided, right_drift));
        let mut new_g = g.clone();
        dense.add_mul(&mut new_g, 1.0, &right, g);
        let (left_drift, right_drift) =
            (composed(dense, left_drift, &left), composed(dense, &right, right_drift));
        Self { left_drift, right_drift, g: new_g, p }.finite()
    }

    /// The map applied twice. I + P G must be far from singular.
    pub fn doubled(&self, dense: &Dense<T>) -> Result<Self> {
        let Self { left_drift, right_drift, g, mut p } = self.recentred(dense, &self.p)?;
        p.add_scaled(T::one(), &self.p);
        let mut sum = self.g.clone();
        if g.max_abs() > 0.0 {
            sum.add_scaled(T::one(), &g);
            sum.add_scaled(T::one(), &moved(dense, &self.right_drift, &g, &self.left_drift));
        }
        let left_drift = composed(dense, &left_drift, &self.left_drift);
        let right_drift = composed(dense, &self.right_drift, &right_drift);
        Self { left_drift, right_drift, g: sum, p }.finite()
    }
}
