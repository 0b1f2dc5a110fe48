//! A matrix function on an interval, as the polynomial through equally spaced values.

use super::{Matrix, Scalar};

/// The nodes are equally spaced, because equal gaps are what a flow gives cheaply.
pub(crate) const DEGREE: usize = 8;
/// The highest difference of the nodes, and what turns it into the error of interpolation with one
/// degree less: the largest |s (s − 1) … (s − 7)| / 8! for 0 ≤ s ≤ 7.
const DIFFERENCE: [f64; DEGREE + 1] = [1.0, -8.0, 28.0, -56.0, 70.0, -56.0, 28.0, -8.0, 1.0];
const DIFFERENCE_TO_ERROR: f64 = 0.016;

/// The values at the [`DEGREE`] + 1 nodes.
pub(crate) struct Interpolant<T>(pub Vec<Matrix<T>>);

impl<T: Scalar> Interpolant<T> {
    fn combine(&self, weights: [f64; DEGREE + 1]) -> Matrix<T> {
        let mut sum = Matrix::zeros(self.0[0].rows(), self.0[0].columns());
        self.0.iter().zip(weights).for_each(|(node, it)| sum.add_scaled(T::of(it), node));
        sum
    }

    /// The estimated error.
    pub fn doubt(&self) -> Matrix<T> {
        self.combine(DIFFERENCE.map(|weight| weight * DIFFERENCE_TO_ERROR))
    }

    /// The value at this `share` of the interval.
    pub fn at(&self, share: f64) -> Matrix<T> {
        let s = share * DEGREE as f64;
        let lagrange = |i: usize| -> f64 {
            let others = (0..=DEGREE).filter(|&j| j != i);
            others.map(|j| (s - j as f64) / (i as f64 - j as f64)).product()
        };
        self.combine(std::array::from_fn(lagrange))
    }
}
