//! A diagonal inner product for models whose states have very different units.
//!
//! With positions and velocities in SI units, ‖F‖ is about the square of the fastest rate, and rounding
//! errors grow with it. In the states D⁻¹ x, where D balances the rows of F against its columns
//! (Osborne, 1960), it is about that rate itself.

use crate::linalg::{MatMut, Scalar, SparseMatrix, power_of_two};

/// Few sweeps cure bad units. Many would start to symmetrise transport, with an exponential D.
/// Guards accuracy.
const SWEEPS: usize = 12;

/// The balanced norm must be smaller by this factor to be worth the inner product's conditioning.
/// Guards accuracy.
const WORTH: f64 = 8.0;

/// The reciprocal of E's diagonal is the start if it leaves this share of the norm. Saves sweeps.
const BETTER_START: f64 = 0.5;

/// A first sweep that leaves this share of the norm shows that the units are sound. Saves time.
const ALREADY_BALANCED: f64 = 0.9;

/// D spans at most ε to this power, so that its square keeps a few digits. Guards accuracy.
const RANGE: f64 = -0.45;

/// The inner product M = D⁻².
pub(crate) struct Balance<T> {
    /// The diagonal of D⁻¹: powers of two, or zero for a state that others determine.
    roots: Vec<T>,
    /// The largest sum of magnitudes in a row of D⁻¹ F D.
    pub rate: f64,
}

impl<T: Scalar> Balance<T> {
    /// The balance whose D⁻¹ has about these `roots` on its diagonal.
    pub fn new(roots: impl Iterator<Item = f64>, rate: f64) -> Self {
        let rounded = |root: f64| if root == 0.0 { 0.0 } else { power_of_two::<T>(root) };
        Self { roots: roots.map(rounded).map(T::of).collect(), rate }
    }

    /// The balance of F = E⁻¹A, if that is much better than the inner product in use, which is E's if
    /// `weighted`. E is taken to be its diagonal.
    pub fn of(a: &SparseMatrix<T>, mass: Option<&SparseMatrix<T>>, weighted: bool) -> Option<Self> {
        let n = a.rows();
        let diagonal: Vec<f64> =
            (0..n).map(|i| mass.map_or(1.0, |mass| mass.get(i, i).wide().abs())).collect();
        if diagonal.contains(&0.0) {
            return None;
        }
        let scaled = |d: &[f64], (i, j, value): (usize, usize, T)| {
            (value.wide() / diagonal[i] * (d[j] / d[i])).abs()
        };
        let total = |d: &[f64]| a.triplets().map(|entry| scaled(d, entry)).sum::<f64>();
        let start: Vec<f64> =
            diagonal.iter().map(|e| if weighted { e.sqrt().recip() } else { 1.0 }).collect();
        let before = total(&start);
        // Equations in different units show in E's diagonal, which then is a far better start.
        let reciprocal: Vec<f64> = diagonal.iter().map(|e| e.recip()).collect();
        let mut d = if total(&reciprocal) < BETTER_START * before { reciprocal } else { start };
        for sweep in 0..SWEEPS {
            let (mut rows, mut columns) = (vec![0.0; n], vec![0.0; n]);
            for entry in a.triplets() {
                let size = scaled(&d, entry);
                rows[entry.0] += size;
                columns[entry.1] += size;
            }
            // All states move at once, so each goes half the way.
            for i in (0..n).filter(|&i| rows[i] > 0.0 && columns[i] > 0.0) {
                d[i] *= (rows[i] / columns[i]).sqrt().sqrt();
            }
            if sweep == 0 && total(&d) > ALREADY_BALANCED * before {
                return None;
            }
        }
        let (least, range) = (d.iter().copied().fold(f64::MAX, f64::min), T::EPSILON.powf(RANGE));
        d.iter_mut().for_each(|x| *x = (*x / least).min(range).log2().round().exp2());
        let mut rows = vec![0.0; n];
        a.triplets().for_each(|entry| rows[entry.0] += scaled(&d, entry));
        let rate = rows.into_iter().fold(0.0, f64::max);
        (WORTH * total(&d) <= before).then(|| Self::new(d.iter().map(|x| x.recip()), rate))
    }

    /// block ← D^(−`power`) block
    pub fn scale(&self, mut block: MatMut<'_, T>, power: i32) {
        for j in 0..block.columns() {
            block
                .column_mut(j)
                .iter_mut()
                .zip(&self.roots)
                .for_each(|(x, root)| *x *= if root.is_zero() { *root } else { root.powi(power) });
        }
    }
}
