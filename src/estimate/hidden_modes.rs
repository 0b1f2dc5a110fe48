//! How much of a growing mode a Krylov space of noise can have missed.
//!
//! A Krylov basis V from noise w has F V = V H + R. A mode λ with the left eigenvector y then has the share
//! yᵀw = yᵀR (λ − H)⁻¹ Vᵀw in the noise. Away from the eigenvalues of H, the largest ‖R (λ − H)⁻¹ Vᵀw‖ to the right of
//! a vertical line lies on that line. Once it is far below the share that noise gives any mode, there is no other mode there.

use num_complex::Complex;

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::pencil::Pencil;
use crate::subspace::{Basis, damping};

/// Up to so many states, all eigenvalues are computed where a search leaves a doubt. Saves time.
const ALL_MODES: usize = 1000;

/// The frequencies in each decade at which the share is bounded, besides those of the resonances. Guards accuracy.
const FREQUENCIES_PER_DECADE: f64 = 3.0;

/// Whether all eigenvalues of `pencil` may be computed.
pub(crate) fn affords_all_modes<T: Scalar>(pencil: &dyn Pencil<T>) -> bool {
    pencil.properties().states <= ALL_MODES && !pencil.rows().is_distributed()
}

/// Bounds the share of growing modes in the first column of a Krylov basis.
pub(crate) struct HiddenShare<'b, 'a, T: Scalar> {
    basis: &'b Basis<'a, T>,
    /// A sketch of R.
    residual: Matrix<T>,
    /// The points of the line at which the share is bounded.
    points: Vec<Complex<f64>>,
}

impl<'b, 'a, T: Scalar> HiddenShare<'b, 'a, T> {
    /// For the modes that grow faster than `rate`, and are not among the Ritz values of `basis`. None of those may be
    /// zero if the rate is.
    pub fn new(basis: &'b Basis<'a, T>, rate: f64) -> Result<Self> {
        let (pencil, ritz_values) = (basis.pencil, basis.ritz_values(basis.columns())?);
        let sizes = || ritz_values.iter().map(|it| it.norm().max(rate));
        let low = sizes().fold(f64::MAX, f64::min);
        let decades = (sizes().fold(pencil.properties().fastest_rate, f64::max) / low).log10();
        let grid = (-1..=(decades * FREQUENCIES_PER_DECADE) as i32 + 2)
            .map(|i| low * 10f64.powf(f64::from(i) / FREQUENCIES_PER_DECADE));
        let resonances = ritz_values.iter().filter(|it| it.im > (-it.re).max(0.0)).map(|it| it.im);
        let frequencies = [0.0].into_iter().chain(resonances).chain(grid);
        let points = frequencies.map(|it| Complex::new(rate, it)).collect();
        Ok(Self { basis, residual: basis.residual_sketch(), points })
    }

    /// The bound at one `point`, on this rank.
    fn at(&self, point: Complex<f64>) -> f64 {
        let dense = self.basis.pencil.dense();
        let bound = self.basis.resolved_start(point).map(|x| dense.mul(&self.residual, &x).norm());
        bound.ok().filter(|it| it.is_finite()).unwrap_or(f64::MAX)
    }

    /// Whether no such mode has more than this `share`.
    pub fn is_at_most(&self, share: f64) -> Result<bool> {
        self.basis.pencil.rows().all(self.points.iter().all(|&it| self.at(it) <= share))
    }

    /// Poles that would bring the bound down to `share`, the most needed first. The two solves at each
    /// leave no residual there, and little near it.
    pub fn poles(&self, share: f64) -> Result<Vec<Complex<f64>>> {
        let mut open = Vec::from_iter(self.points.iter().map(|&it| (it, self.at(it))));
        let mut poles = Vec::new();
        while let Some(&(pole, bound)) = open.iter().max_by(|a, b| a.1.total_cmp(&b.1))
            && bound > share
        {
            open.retain(|it| it.0 != pole);
            open.iter_mut().for_each(|it| it.1 *= damping(it.0, pole).powi(2));
            poles.push(pole);
        }
        self.basis.pencil.rows().agree_on_values(Ok(poles))
    }
}
