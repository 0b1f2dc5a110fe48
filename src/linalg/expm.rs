//! The matrix exponential by the Padé approximant of degree 13 (Higham, 2005).

use super::dense::overflow;
use super::{Dense, Matrix, Scalar};
use crate::Result;

/// Up to this 1-norm, the approximant is exact to the rounding of `f64`.
pub(crate) const PADE_REACH: f64 = 5.37;

/// The coefficients of the approximant's numerator, from the constant one up.
fn coefficients() -> [f64; 14] {
    let mut c = [1.0; 14];
    for j in 1..14 {
        c[j] = c[j - 1] * (14 - j) as f64 / (j * (27 - j)) as f64;
    }
    c
}

impl<T: Scalar> Dense<T> {
    /// exp(a), by scaling and squaring.
    pub(crate) fn expm(&self, a: &Matrix<T>) -> Result<Matrix<T>> {
        if !a.is_finite() {
            return Err(overflow::<T>());
        }
        let squarings = (a.norm_one() / PADE_REACH).log2().ceil().max(0.0) as i32;
        let (even, odd) = self.pade_parts(&a.clone().scaled(T::of(0.5f64.powi(squarings))));
        let mut numerator = even.clone();
        numerator.add_scaled(T::one(), &odd);
        let mut exponential = self.solve(even.minus(&odd), numerator)?;
        for _ in 0..squarings {
            exponential = self.mul(&exponential, &exponential);
        }
        if exponential.is_finite() { Ok(exponential) } else { Err(overflow::<T>()) }
    }

    /// The even and odd parts of the numerator: exp(a) ≈ (even − odd)⁻¹ (even + odd).
    fn pade_parts(&self, a: &Matrix<T>) -> (Matrix<T>, Matrix<T>) {
        let (even, odd_over_a) = pade_polynomials(self.mul(a, a), |x, y| self.mul(x, y));
        (even, self.mul(a, &odd_over_a))
    }
}

/// The numerator's even part, and its odd part divided by a, from a². `mul` multiplies two
/// polynomials in a², and may use their structure.
pub(crate) fn pade_polynomials<T: Scalar>(
    a2: Matrix<T>,
    mul: impl Fn(&Matrix<T>, &Matrix<T>) -> Matrix<T>,
) -> (Matrix<T>, Matrix<T>) {
    let c = coefficients().map(T::of);
    let a4 = mul(&a2, &a2);
    let a6 = mul(&a4, &a2);
    let combine = |first: usize| {
        let powers = a2.as_slice().iter().zip(a4.as_slice()).zip(a6.as_slice());
        let sum = powers.map(|((&x, &y), &z)| c[first] * x + c[first + 2] * y + c[first + 4] * z);
        Matrix::from_vec(a2.rows(), a2.columns(), sum.collect())
    };
    let polynomial = |parity: usize| {
        let mut sum = mul(&a6, &combine(8 + parity));
        sum.add_scaled(T::one(), &combine(2 + parity));
        sum.add_diagonal(c[parity]);
        sum
    };
    (polynomial(0), polynomial(1))
}
