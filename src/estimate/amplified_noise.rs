//! Noise in which the growing modes stand out, for models with more resonances than a basis can hold.
//!
//! The Cayley transform (s − F)⁻¹ (s + F) is a step of the trapezoidal rule. It magnifies the modes that grow and no
//! other, whatever their frequency, and a step costs one solve with one factorisation. So thousands of steps are cheap.

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::Resolvents;
use crate::subspace::orthogonalise::orthonormalise;

/// So many columns are kept, each so many steps after the last. They keep a mode that grows fast from drowning a
/// slower one. Guards accuracy.
pub(super) const AMPLIFIED_COLUMNS: usize = 40;
const STEPS: usize = 100;

/// The trapezoidal rule does not damp fast modes, so this many implicit Euler steps come first. Guards accuracy.
const SMOOTHING: usize = 4;

/// All steps together last at least so many horizons. Shorter steps would reach higher frequencies, but magnify no mode
/// enough. Guards accuracy.
const LEAST_DURATION: f64 = 1.0;

/// Orthonormal columns from `noise`, each made by many steps from the last. They serve best up to this `frequency`.
pub(super) fn amplified<T: Scalar>(
    resolvents: &Resolvents<'_, T>,
    mut noise: Matrix<T>,
    frequency: f64,
    horizon: f64,
) -> Result<Matrix<T>> {
    // A step lasts 2 / s.
    let shift =
        frequency.min(2.0 * (AMPLIFIED_COLUMNS * STEPS) as f64 / (LEAST_DURATION * horizon));
    let mut kept = Matrix::zeros(noise.rows(), 0);
    for _ in 0..SMOOTHING {
        noise = resolvents.apply(&[shift.into()], noise.view())?.scaled(T::of(shift));
    }
    let advance = |x: &mut Matrix<T>, kept: &Matrix<T>| {
        // With equal strides, some frequencies would always be seen in the same phase.
        for _ in 0..STEPS + kept.columns() % 2 {
            x.add_scaled(T::of(-2.0 * shift), &resolvents.apply(&[shift.into()], x.view())?);
        }
        orthonormalise(resolvents.pencil, kept.view(), x)
    };
    while kept.columns() < AMPLIFIED_COLUMNS && noise.columns() > 0 {
        match advance(&mut noise, &kept) {
            // A mode beside the shift overflows, but one so fast hides from no search.
            Err(error) if error.is_breakdown() => break,
            outcome => outcome?,
        }
        kept.append_columns(noise.view());
    }
    Ok(kept)
}
