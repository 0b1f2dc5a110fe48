//! The fastest and the slowest mode of a model.

use krylov_dre::paper::Algorithm;
use krylov_dre::{Complex, DenseKernels, MatRef, Matrix, Result, System};

/// Up to this many states, all eigenvalues are computed.
const ALL: usize = 400;

/// The Arnoldi steps towards each end of the spectrum.
const STEPS: usize = 32;

/// Eigenvalues of E⁻¹A.
pub struct TimeScales {
    /// The one of the largest modulus.
    pub fastest: Complex<f64>,
    /// The one of the least modulus, unless the steps did not settle on it.
    pub slowest: Option<Complex<f64>>,
    /// How many of those that were found have a positive real part.
    pub unstable: usize,
    /// Whether all were found.
    pub complete: bool,
}

impl TimeScales {
    pub fn of<B: DenseKernels<Scalar = f64>>(system: System<'_>) -> Result<Self> {
        let n = system.size();
        let by_modulus = |matrix: MatRef<'_, f64>| -> Result<Vec<Complex<f64>>> {
            let mut values = B::eigenvalues(matrix)?;
            values.sort_by(|a, b| a.norm().total_cmp(&b.norm()));
            Ok(values)
        };
        if n <= ALL {
            let whole = Algorithm::<B>::new(1).arnoldi(system, &Matrix::identity(n))?;
            let all = by_modulus(whole.projected().view())?;
            return Ok(Self::among(&all, all[all.len() - 1], true));
        }
        let mut random = fastrand::Rng::with_seed(1);
        let start = Matrix::from_fn(n, 1, |_, _| random.f64() - 0.5);
        let outer = Algorithm::<B>::new(STEPS).arnoldi(system, &start)?;
        let fastest = by_modulus(outer.projected().view())?.pop().unwrap_or_default();
        drop(outer);

        // A pole at 0 itself would fail on a singular A.
        let pole = rounding(fastest).max(f64::MIN_POSITIVE.sqrt());
        let inner = Algorithm::<B>::new(STEPS).poles([pole]).arnoldi(system, &start)?;
        let (projected, fewer) = (inner.projected().view(), inner.basis().columns() * 3 / 4);
        // A Ritz value can lie anywhere in the field of values. One that stays put is an eigenvalue.
        let earlier = match inner.basis().columns() < STEPS {
            true => by_modulus(projected)?,
            false => by_modulus(projected.block(0..fewer, 0..fewer))?,
        };
        let stays = |value: &Complex<f64>| {
            earlier.iter().any(|other| (other - value).norm() <= 1e-3 * value.norm() + pole)
        };
        let settled: Vec<_> = by_modulus(projected)?.into_iter().filter(stays).collect();
        Ok(Self::among(&settled, fastest, false))
    }

    /// From the `found` eigenvalues, by rising modulus.
    fn among(found: &[Complex<f64>], fastest: Complex<f64>, complete: bool) -> Self {
        let unstable = found.iter().filter(|value| value.re > rounding(fastest)).count();
        Self { fastest, slowest: found.first().copied(), unstable, complete }
    }
}

/// The size below which an eigenvalue cannot be told from zero.
pub fn rounding(fastest: Complex<f64>) -> f64 {
    1e3 * f64::EPSILON * fastest.norm()
}
