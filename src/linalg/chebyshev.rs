//! Polynomials on [0, 1], given by their values at the Chebyshev points that include both ends.
//!
//! Each function gives the weights of those values in some quantity. One value stands for a constant.

use std::f64::consts::PI;

/// The points, rising.
pub(crate) fn nodes(count: usize) -> Vec<f64> {
    let node = |i: usize| (PI * i as f64 / (2 * (count - 1)) as f64).sin().powi(2);
    if count == 1 { vec![0.5] } else { (0..count).map(node).collect() }
}

/// Half at the two ends, and one between them.
fn end_weight(i: usize, count: usize) -> f64 {
    if i == 0 || i == count - 1 { 0.5 } else { 1.0 }
}

fn alternating(i: usize) -> f64 {
    if i.is_multiple_of(2) { 1.0 } else { -1.0 }
}

/// The weights of the value at `share`, by the barycentric formula.
pub(crate) fn interpolation(count: usize, share: f64) -> Vec<f64> {
    let nodes = nodes(count);
    let term = |i: usize| alternating(i) * end_weight(i, count) / (share - nodes[i]);
    if let Some(hit) = (0..count).find(|&i| !term(i).is_finite()) {
        return (0..count).map(|i| f64::from(i == hit)).collect();
    }
    let sum: f64 = (0..count).map(term).sum();
    (0..count).map(|i| term(i) / sum).collect()
}

/// The weights of the coefficient of the Chebyshev polynomial of this `degree`, for at least two points.
pub(crate) fn coefficient(count: usize, degree: usize) -> Vec<f64> {
    let intervals = (count - 1) as f64;
    let factor = 2.0 * alternating(degree) * end_weight(degree, count) / intervals;
    let weight = |i: usize| end_weight(i, count) * (PI * (degree * i) as f64 / intervals).cos();
    (0..count).map(|i| factor * weight(i)).collect()
}

/// The weights of the derivative at `share`.
pub(crate) fn derivative(count: usize, share: f64) -> Vec<f64> {
    // The derivative of the polynomial of degree d is d times that of the second kind of degree d − 1.
    let (x, mut weights, mut second_kind) = (2.0 * share - 1.0, vec![0.0; count], (0.0, 1.0));
    for degree in 1..count {
        let slope = 2.0 * degree as f64 * second_kind.1;
        weights.iter_mut().zip(coefficient(count, degree)).for_each(|(sum, it)| *sum += slope * it);
        second_kind = (second_kind.1, 2.0 * x * second_kind.1 - second_kind.0);
    }
    weights
}

#[cfg(test)]
mod tests {
    use approx::assert_abs_diff_eq;

    use super::*;

    #[test]
    fn a_cubic_has_its_value_its_slope_and_its_coefficients() {
        // This is 2 + T₃(2 s − 1).
        let cubic = |s: f64| 2.0 + 4.0 * (2.0 * s - 1.0).powi(3) - 3.0 * (2.0 * s - 1.0);
        for count in [4, 7] {
            let of = |weights: Vec<f64>| -> f64 {
                weights.iter().zip(nodes(count)).map(|(weight, node)| weight * cubic(node)).sum()
            };
            for share in [0.0, 0.3, 1.0] {
                let slope = 24.0 * (2.0 * share - 1.0f64).powi(2) - 6.0;
                assert_abs_diff_eq!(of(interpolation(count, share)), cubic(share), epsilon = 1e-14);
                assert_abs_diff_eq!(of(derivative(count, share)), slope, epsilon = 1e-12);
            }
            for (degree, expected) in [2.0, 0.0, 0.0, 1.0].into_iter().enumerate() {
                assert_abs_diff_eq!(of(coefficient(count, degree)), expected, epsilon = 1e-14);
            }
        }
    }
}
