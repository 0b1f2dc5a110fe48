//! The matrix exponential by the Padé approximant of degree 13 (Higham, 2005), or of degree 5 for a very short step.

use super::dense::overflow;
use super::{Dense, Matrix, Scalar};
use crate::Result;

/// Accuracy: up to this 1-norm, the approximant is exact to the rounding of `f64`.
const PADE_REACH: f64 = 5.37;

/// The 1-norm up to which the approximant is exact to the rounding of `T`. Its relative error grows
/// with the 26th power.
pub(crate) fn pade_reach<T: Scalar>() -> f64 {
    PADE_REACH * (T::EPSILON / f64::EPSILON).min(1.0).powf(1.0 / 26.0)
}

/// The approximant of degree 5 errs by this times the eleventh power of the norm.
const QUINTIC_ERROR: f64 = 1e-10;

/// The degree of an approximant.
#[derive(Clone, Copy)]
pub(crate) enum Degree {
    /// It takes half the products.
    Five,
    Thirteen,
}

impl Degree {
    /// The lower one if it errs by at most `allowed` at this `norm`.
    pub fn at(norm: f64, allowed: f64) -> Self {
        if QUINTIC_ERROR * norm.powi(11) <= allowed { Self::Five } else { Self::Thirteen }
    }
}

/// The N coefficients (2m − j)! / (j! (m − j)!) of the numerator of degree m, over a power of two
/// that brings them into range. Each is exact in `f64`.
fn coefficients<const N: usize>() -> [f64; N] {
    let mut c = [1u64; N];
    for j in (1..N).rev() {
        c[j - 1] = c[j] * (j * (2 * N - 1 - j)) as u64 / (N - j) as u64;
    }
    c.map(|it| it as f64 / c[0].next_power_of_two() as f64)
}

impl<T: Scalar> Dense<T> {
    /// exp(a), by scaling and squaring.
    pub(crate) fn expm(&self, a: &Matrix<T>) -> Result<Matrix<T>> {
        if !a.is_finite() {
            return Err(overflow::<T>());
        }
        let squarings = (a.norm_one() / pade_reach::<T>()).log2().ceil().max(0.0) as i32;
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
    pub(crate) fn pade_parts(&self, a: &Matrix<T>) -> (Matrix<T>, Matrix<T>) {
        let (even, odd_over_a) =
            pade_polynomials(Degree::Thirteen, self.mul(a, a), |x, y| self.mul(x, y));
        (even, self.mul(a, &odd_over_a))
    }
}

/// The numerator's even part, and its odd part divided by a, from a². `mul` multiplies two
/// polynomials in a², and may use their structure.
pub(crate) fn pade_polynomials<T: Scalar>(
    degree: Degree,
    a2: Matrix<T>,
    mul: impl Fn(&Matrix<T>, &Matrix<T>) -> Matrix<T>,
) -> (Matrix<T>, Matrix<T>) {
    let a4 = mul(&a2, &a2);
    if let Degree::Five = degree {
        let c = coefficients::<6>();
        let polynomial = |parity: usize| {
            let mut sum = Matrix::combination([&a2, &a4], &[c[parity + 2], c[parity + 4]]);
            sum.add_diagonal(T::of(c[parity]));
            sum
        };
        return (polynomial(0), polynomial(1));
    }
    let c = coefficients::<14>().map(T::of);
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
