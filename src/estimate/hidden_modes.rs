//! How much of a growing mode a Krylov space of noise can have missed.
//!
//! A Krylov basis V from noise w has F V = V H + R. A mode λ with the left eigenvector y then has the share
//! yᵀw = yᵀR (λ − H)⁻¹ Vᵀw in the noise. Away from the eigenvalues of H, the largest ‖R (λ − H)⁻¹ Vᵀw‖ to the right of
//! a vertical line lies on that line. Once it is far below the share that noise gives any mode, there is no other mode there.

use num_complex::Complex;

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::subspace::Basis;

/// Up to so many states, all eigenvalues are computed where a search leaves a doubt. Saves time.
pub(crate) const ALL_MODES: usize = 1000;

/// The frequencies in each decade at which the share is bounded, besides those of the resonances. Guards accuracy.
const FREQUENCIES_PER_DECADE: f64 = 3.0;

/// Whether the noise with the coordinates `start` has at most this `share` of any mode that grows faster than `rate`,
/// and is not among the `ritz_values` of `basis`. None of those may be zero if the rate is.
pub(crate) fn excludes_growth<T: Scalar>(
    basis: &Basis<'_, T>,
    start: &Matrix<T>,
    ritz_values: &[Complex<f64>],
    (rate, share): (f64, f64),
) -> Result<bool> {
    let (dense, k, h) = (basis.pencil.dense(), basis.columns(), basis.projected());
    let [mut residual, weighted] = basis.sketches(k);
    dense.add_mul(&mut residual, -1.0, &weighted, h);
    let sizes = || ritz_values.iter().map(|it| it.norm().max(rate));
    let low = sizes().fold(f64::MAX, f64::min);
    let decades = (sizes().fold(basis.pencil.properties().fastest_rate, f64::max) / low).log10();
    let grid = (-1..=(decades * FREQUENCIES_PER_DECADE) as i32 + 2)
        .map(|i| low * 10f64.powf(f64::from(i) / FREQUENCIES_PER_DECADE));
    let resonances = ritz_values.iter().filter(|it| it.im > (-it.re).max(0.0)).map(|it| it.im);
    let is_excluded = |frequency: f64| {
        let shifted = h.shifted(Complex::new(rate, frequency));
        let right = start.resized(shifted.rows(), 1);
        dense.solve(shifted, right).is_ok_and(|x| {
            dense.mul(&residual, &Matrix::from_vec(k, x.rows() / k, x.into_vec())).norm() <= share
        })
    };
    basis.pencil.rows().all([0.0].into_iter().chain(resonances).chain(grid).all(is_excluded))
}
