//! Norms and inner products of slices.

use std::ops::Range;

use super::Scalar;
use super::vectors::Vectors;

/// Speed only: a reduction keeps this many independent partial results, so that it vectorises.
const LANES: usize = 8;

/// Speed only: a long search for the largest entry keeps this many, in the widest vectors.
const WIDE: usize = 32;

/// Accuracy: in this range of norms no square has overflowed, and none that counts underflowed.
const PLAIN_NORMS: Range<f64> = 1e-140..1e140;

/// The largest magnitude; NaN if an entry is not finite.
pub(crate) fn max_abs<T: Scalar>(values: &[T]) -> f64 {
    if values.len() < WIDE * LANES {
        return max_abs_in::<T, LANES>(values);
    }
    Vectors::run(
        #[inline(always)]
        |_| max_abs_in::<T, WIDE>(values),
    )
}

#[inline(always)]
fn max_abs_in<T: Scalar, const N: usize>(values: &[T]) -> f64 {
    let (chunks, rest) = values.as_chunks::<N>();
    let mut last = [T::zero(); N];
    last[..rest.len()].copy_from_slice(rest);
    let (mut largest, mut poison) = (last.map(T::abs), last.map(|x| x * T::zero()));
    for chunk in chunks {
        for i in 0..N {
            largest[i] = if largest[i] > chunk[i].abs() { largest[i] } else { chunk[i].abs() };
            poison[i] += chunk[i] * T::zero();
        }
    }
    (largest.into_iter().fold(T::zero(), T::max) + poison.into_iter().sum()).wide()
}

/// The inner product of two slices, summed in `f64`.
pub(crate) fn dot<T: Scalar>(x: &[T], y: &[T]) -> f64 {
    let ((x, x_rest), (y, y_rest)) = (x.as_chunks::<LANES>(), y.as_chunks::<LANES>());
    let mut sums = [0.0; LANES];
    for (x, y) in x.iter().zip(y) {
        sums = std::array::from_fn(|i| sums[i] + x[i].wide() * y[i].wide());
    }
    sums.iter().sum::<f64>()
        + x_rest.iter().zip(y_rest).map(|(x, y)| x.wide() * y.wide()).sum::<f64>()
}

/// The Euclidean norm, free of overflow; NaN if an entry is not finite.
pub(crate) fn norm<T: Scalar>(values: &[T]) -> f64 {
    let plain = dot(values, values).sqrt();
    if PLAIN_NORMS.contains(&plain) {
        return plain;
    }
    let top = max_abs(values);
    if top == 0.0 {
        return 0.0;
    }
    top * values.iter().map(|x| (x.wide() / top).powi(2)).sum::<f64>().sqrt()
}
