//! Noise in which the growing modes stand out, for models with more resonances than a basis can hold.
//!
//! The Cayley transform (s − F)⁻¹ (s + F) is a step of the trapezoidal rule. It magnifies the modes that grow and no
//! other, whatever their frequency, and a step costs one solve with one factorisation. So thousands of steps are cheap.

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::Resolvents;
use crate::subspace::orthogonalise::orthonormalise;

/// So many columns are kept. They keep a mode that grows fast from drowning a slower one. Guards accuracy.
pub(super) const AMPLIFIED_COLUMNS: usize = 40;

/// The steps from one column to the next. A prime, so that no round frequency is always seen in the same phase.
/// Guards accuracy.
const STEPS: usize = 101;

/// The trapezoidal rule does not damp fast modes, so this many implicit Euler steps come first. Guards accuracy.
const SMOOTHING: usize = 4;

/// All steps together last at least so many horizons. Shorter steps would reach higher frequencies, but magnify no mode
/// enough. Guards accuracy.
const LEAST_DURATION: f64 = 1.0;

/// An Arnoldi basis from `noise` for a power of the transform, which serves best up to this `frequency`.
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
    noise = resolvents.smoothed(shift, SMOOTHING, noise)?;
    let advance = |x: &mut Matrix<T>, kept: &Matrix<T>| {
        for _ in 0..STEPS {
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

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::riccati::fixture::Fixture;
    use crate::{Equation, Space, SparseMatrix};

    /// At the frequency that is the shift, a step turns by a right angle.
    #[test]
    fn both_vectors_of_a_growing_resonance_stand_out_among_faster_ones() {
        for frequency in [700.0, (AMPLIFIED_COLUMNS * STEPS) as f64 / 2.0] {
            let block = |i: usize| {
                let own = if i == 0 { frequency } else { 300.0 * i as f64 };
                let (at, rate) = (2 * i, if i == 0 { 4.0 } else { -1e-3 * own });
                [(at, at, rate), (at, at + 1, own), (at + 1, at, -own), (at + 1, at + 1, rate)]
            };
            let a = SparseMatrix::from_triplets(600, 600, (0..300).flat_map(block)).unwrap();
            Fixture::with(&Equation::new(&a, vec![1.0; 600]), Space::Rational, 4.0, |it| {
                let noise = it.resolvents.pencil.rows().noise(600, 1, 1);
                let kept = amplified(it.resolvents, noise, 1e5, 4.0).unwrap();
                let held = kept.view().row_range(0..2).to_matrix().norm().powi(2);
                assert!(2.0 - held <= 1e-8, "{frequency}: {held}");
            });
        }
    }
}
