//! Units for the equations, the states and time, in which a pencil's entries are of like size.
//!
//! Sinkhorn's iteration makes every row and column of r |E| + |A| sum to 1. Its limit does not depend
//! on the units that the matrices come in.

use crate::linalg::{Scalar, SparseMatrix, power_of_two};

/// Arbitrary units go in the first few sweeps. What converges slowly varies slowly, and does little
/// harm. Saves time.
const SWEEPS: usize = 32;

/// The sweeps end once no column changes by more than this share. Saves time.
const SETTLED: f64 = 0.02;

/// Powers of two.
pub(crate) struct Scaling {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
    /// The rate r at which E weighs as much as the part of A in the same rows and columns.
    pub rate: f64,
}

impl Scaling {
    /// The scaling of `a`, together with `e` if there is one.
    pub fn of<T: Scalar>(a: &SparseMatrix<T>, e: Option<&SparseMatrix<T>>) -> Self {
        let (n, none) = (a.rows(), a.rearranged(a.rows(), |_, _, _| None));
        let e = e.unwrap_or(&none);
        let differential = e.column_sums(|_| 1.0);
        let (mut rows, mut columns, mut rate) = (vec![1.0; n], vec![1.0; n], 1.0);
        let inverse = |[a, e]: [Vec<f64>; 2], rate: f64| -> Vec<f64> {
            let sums = a.iter().zip(e).map(|(a, e)| a + rate * e);
            sums.map(|sum| if sum.is_normal() { sum.recip() } else { 1.0 }).collect()
        };
        for sweep in 1..=SWEEPS {
            let sums = [a, e].map(|it| it.row_sums(|j| columns[j]));
            // On a chain of integrators the rate has no limit, so it is renewed only a few times.
            if sweep.is_power_of_two() && sweep < SWEEPS {
                let beside = a.row_sums(|j| if differential[j] > 0.0 { columns[j] } else { 0.0 });
                let ratios = beside.iter().zip(&sums[1]).map(|(a, e)| (a / e).ln());
                let ratios: Vec<f64> = ratios.filter(|it| it.is_finite()).collect();
                rate = (ratios.iter().sum::<f64>() / ratios.len().max(1) as f64).exp();
            }
            rows = inverse(sums, rate);
            let next = inverse([a, e].map(|it| it.column_sums(|i| rows[i])), rate);
            let earlier = std::mem::replace(&mut columns, next);
            if columns.iter().zip(earlier).all(|(now, then)| (now / then - 1.0).abs() <= SETTLED) {
                break;
            }
        }
        let rounded = |scales: Vec<f64>| scales.into_iter().map(power_of_two::<T>).collect();
        Self { rows: rounded(rows), columns: rounded(columns), rate: power_of_two::<T>(rate) }
    }

    /// `factor` times `matrix`, in these units.
    pub fn apply<T: Scalar>(&self, matrix: &SparseMatrix<T>, factor: f64) -> SparseMatrix<T> {
        matrix.rearranged(matrix.rows(), |i, j, value| {
            Some((i, j, T::of(value.wide() * self.rows[i] * self.columns[j] * factor)))
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Matrix;

    #[test]
    fn arbitrary_units_are_undone() {
        let (n, mut random) = (60, fastrand::Rng::with_seed(3));
        let units: Vec<f64> = (0..2 * n).map(|_| 10f64.powi(random.i32(-6..=6))).collect();
        let in_units = |entry: &dyn Fn(usize) -> f64| -> SparseMatrix {
            (&Matrix::from_fn(n, n, |i, j| units[i] * entry(i.abs_diff(j)) * units[n + j])).into()
        };
        let a = in_units(&|offset| [-2e5, 1e5].get(offset).copied().unwrap_or(0.0));
        let e = in_units(&|offset| f64::from(offset == 0));
        let scaling = Scaling::of(&a, Some(&e));
        assert!((1e5..1e7).contains(&scaling.rate), "{}", scaling.rate);
        let scaled = scaling.apply(&e, scaling.rate);
        assert!((0..n).all(|i| (0.02..=1.0).contains(&scaled.get(i, i))));
    }
}
