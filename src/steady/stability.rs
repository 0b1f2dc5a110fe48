//! Whether the whole closed loop is stable, of which a basis for the solution shows only what the data excite.

use num_complex::Complex;

use crate::Result;
use crate::estimate::{HiddenShare, affords_all_modes};
use crate::linalg::{Dense, Extended, Matrix, Scalar};
use crate::monitor::Monitor;
use crate::pencil::Resolvents;
use crate::riccati::{Trajectory, rightmost};
use crate::subspace::{Basis, Scope, SearchSpace, Space};

/// Noise has a smaller share than this in a given mode about as rarely. Guards accuracy.
const LEAST_SHARE: f64 = 1e-4;
/// The first look is at so many columns, and each later one at so many times the last. Saves time.
const LOOKS: (usize, f64) = (12, 1.5);
/// A Ritz value has settled if it hardly moves without one part in so many of the columns.
const LAST_PART: usize = 4;
/// That is by this share of its decay rate for the slowest mode, and by the second of its size for one that
/// a basis is to start from. Saves time.
const SETTLED: (f64, f64) = (0.01, 1e-6);
/// A decay rate within so many ε of the projected operator is none. Guards accuracy.
const RATE_ROUNDING: f64 = 20.0;

pub(super) enum Stability<T> {
    /// With the slowest mode, if the search has found it.
    Stable(Option<Complex<f64>>),
    /// Vectors that span modes which do not decay fast enough.
    Suspects(Matrix<T>),
    Unknown,
}

/// The search for the modes of one closed loop.
pub(super) struct StabilitySearch<'r, 'a, T: Scalar> {
    pub closed: &'r Resolvents<'a, T>,
    pub space: Space,
    pub scope: Scope,
    /// A mode that decays more slowly than this is a suspect too.
    pub least_rate: f64,
    /// Whether the entries of the model prove that no oscillation of it grows, and the feedback is slower
    /// than the model. A search that finds no suspect then needs no proof.
    pub passive: bool,
    /// Whether no mode of the model oscillates, so that the slowest is the nearest to 0.
    pub diffusive: bool,
}

/// A Ritz value, and how far it has moved with the last columns.
#[derive(Clone, Copy)]
struct Mode {
    value: Complex<f64>,
    moved: f64,
}

impl<T: Scalar> StabilitySearch<'_, '_, T> {
    /// Searches from `noise`, which is M⁻¹ times entries of size 1.
    pub fn run(&self, noise: &Matrix<T>) -> Result<Stability<T>> {
        match self.search(noise) {
            // Feedback that is 1 / ε times faster than a shift can make the solve at that shift singular.
            Err(error) if error.is_breakdown() => {
                self.at_full_size().map_or(Ok(Stability::Unknown), |it| it.run(noise))
            }
            outcome => outcome,
        }
    }

    /// The search among all eigenvalues, if the model is small enough and this is not that search.
    fn at_full_size(&self) -> Option<Self> {
        let (is_small, scope) =
            (affords_all_modes(self.closed.pencil), Scope::over(self.scope.span));
        (is_small && self.space != Space::Full).then_some(Self {
            space: Space::Full,
            scope,
            ..*self
        })
    }

    fn search(&self, noise: &Matrix<T>) -> Result<Stability<T>> {
        let (pencil, mut generator) = (self.closed.pencil, self.space.generator());
        let silent = Monitor::new(None, pencil.rows());
        let mut search =
            SearchSpace::new(&mut *generator, self.closed, &silent, noise.clone(), self.scope)?;
        let null = pencil.properties().null_rate;
        let (length, mut columns) = (search.basis.coordinates(noise.view())?.norm(), LOOKS.0);
        loop {
            search.extend_to(columns)?;
            let (basis, exact) = (&search.basis, search.stagnated || search.basis.is_complete());
            let (modes, blur) = (modes(basis, exact)?, rate_rounding(basis)?);
            let is_firm =
                |it: &Mode| it.moved <= SETTLED.1 * it.value.norm() + blur.max(SETTLED.0 * null);
            let is_settled = |it: &Mode| it.moved <= SETTLED.0 * it.value.re.abs();
            let (suspects, others): (Vec<Mode>, Vec<_>) = modes.iter().partition(|it| {
                it.value.re >= -blur.max(self.least_rate) || it.value.norm() <= null
            });
            if !suspects.is_empty() && suspects.iter().all(is_firm) {
                return vectors(basis, &suspects);
            }
            let slowest = rightmost(others.iter().filter(|it| is_settled(it)).map(|it| it.value));
            let is_last = search.limit().is_some();
            let is_found =
                suspects.is_empty() && slowest == rightmost(others.iter().map(|it| it.value));
            let stable = match () {
                () if exact => true,
                () if self.passive && (self.diffusive || is_last) => {
                    !suspects.iter().any(|it| is_firm(it) || is_settled(it))
                }
                () => {
                    (is_found || is_last)
                        && suspects.is_empty()
                        && HiddenShare::new(basis, 0.0)?.is_at_most(LEAST_SHARE / length)?
                }
            };
            if stable && is_found {
                return Ok(Stability::Stable(slowest));
            }
            if is_last {
                return match self.at_full_size() {
                    Some(full) => full.run(noise),
                    None if stable => Ok(Stability::Stable(slowest)),
                    None if suspects.is_empty() => Ok(Stability::Unknown),
                    None => vectors(basis, &suspects),
                };
            }
            columns = (LOOKS.1 * basis.columns() as f64).ceil() as usize;
        }
    }
}

/// Whether the loop of `solution` stays stable when its gain is rounded. Feedback 1 / ε times faster than the
/// slowest mode can be solved for in higher precision, and still not be stored.
///
/// By the small-gain theorem, a change δ of Y B moves no mode across i ω while ‖δ‖ ‖Bᵀ (F − i ω)⁻¹‖ < 1.
pub(super) fn survives_rounding<T: Scalar>(solution: &Trajectory<T>) -> bool {
    let (reduced, y) = (&solution.reduced, &solution.last().y);
    let Some(slowest) = solution.slowest_mode else { return true };
    let change = T::EPSILON * y.norm() * reduced.equation.b.norm();
    if change * reduced.equation.b.norm() <= -slowest.re {
        return true;
    }
    let equation = reduced.extended.as_deref().cloned().unwrap_or_else(|| reduced.equation.cast());
    let (dense, b) = (Dense::<Extended>::extended(), &equation.b);
    let transposed = equation.closed_loop(&dense, &y.cast()).transpose();
    [0.0, slowest.im].into_iter().all(|frequency| {
        let shifted = transposed.shifted(Complex::new(0.0, frequency));
        let right = b.resized(shifted.rows(), b.columns());
        dense.solve(shifted, right).is_ok_and(|response| change * response.norm() < 1.0)
    })
}

/// The Ritz values in the upper half-plane, which are eigenvalues if the basis is `exact`.
fn modes<T: Scalar>(basis: &Basis<'_, T>, exact: bool) -> Result<Vec<Mode>> {
    let k = basis.columns();
    let earlier = if exact { Vec::new() } else { basis.ritz_values(k - k.div_ceil(LAST_PART))? };
    let mode = |value: Complex<f64>| {
        let moved = earlier.iter().map(|it| (it - value).norm()).fold(f64::INFINITY, f64::min);
        Mode { value, moved: if exact { 0.0 } else { moved } }
    };
    Ok(basis.ritz_values(k)?.into_iter().filter(|it| it.im >= 0.0).map(mode).collect())
}

/// The rate that rounding cannot tell from zero.
fn rate_rounding<T: Scalar>(basis: &Basis<'_, T>) -> Result<f64> {
    let model = basis.pencil.properties();
    let size = basis.projected().norm_one().max(model.typical_rate);
    let [rate] =
        basis.pencil.rows().agree([(RATE_ROUNDING * T::EPSILON + model.product_noise) * size])?;
    Ok(rate)
}

fn vectors<T: Scalar>(basis: &Basis<'_, T>, modes: &[Mode]) -> Result<Stability<T>> {
    Ok(Stability::Suspects(basis.ritz_vectors(modes.iter().map(|it| it.value))?))
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::pencil::{ClosedLoop, Feedback};
    use crate::riccati::fixture::Fixture;
    use crate::{Equation, SparseMatrix};

    #[test]
    fn a_loop_whose_solves_break_down_is_no_error_and_is_not_called_stable() {
        for (n, is_small) in [(30, true), (1001, false)] {
            let rates = (0..n).map(|i| (i, i, -1.0 - i as f64));
            let a = SparseMatrix::from_triplets(n, n, rates).unwrap();
            Fixture::with(&Equation::new(&a, vec![1.0; n]), Space::Rational, 1.0, |it| {
                // The small system of every solve overflows on any processor, but the loop itself does not.
                let [actuators, sensors] = [1e156; 2].map(|it| Matrix::from_fn(n, 1, |_, _| it));
                let feedback = Feedback { actuators, sensors, law: vec![1e-306].into() };
                let closed = ClosedLoop::new(it.resolvents, feedback).unwrap();
                let search = StabilitySearch {
                    closed: &Resolvents::new(&closed, f64::INFINITY),
                    space: Space::Rational,
                    scope: Scope::over(1.0),
                    least_rate: 0.0,
                    passive: false,
                    diffusive: false,
                };
                let noise = it.resolvents.pencil.rows().noise(n, 1, 1);
                assert!(search.search(&noise).is_err_and(|it| it.is_breakdown()));
                match search.run(&noise).unwrap() {
                    Stability::Suspects(_) => assert!(is_small),
                    Stability::Unknown => assert!(!is_small),
                    Stability::Stable(_) => panic!("positive feedback is called stable"),
                }
            });
        }
    }
}
