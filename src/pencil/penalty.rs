//! States that a penalty on the diagonal of A holds at zero, as finite-element codes impose Dirichlet
//! conditions.

use super::{Coefficient, Neglected, PencilOptions};
use crate::Result;
use crate::linalg::matrix::max_abs;
use crate::linalg::{Matrix, Scalar, SparseMatrix};

/// The penalised states of stored matrices.
pub(super) struct Penalty<T> {
    a: SparseMatrix<T>,
    mass: SparseMatrix<T>,
    pub held: Vec<bool>,
    pub neglected: Neglected,
}

/// For each state, the sum of the magnitudes in its row and its column, without the diagonal.
fn couplings<T: Scalar>(matrix: &SparseMatrix<T>) -> Vec<f64> {
    let mut sums = vec![0.0; matrix.rows()];
    for (i, j, value) in matrix.triplets().filter(|(i, j, _)| i != j) {
        sums[i] += value.abs().wide();
        sums[j] += value.abs().wide();
    }
    sums
}

impl<T: Scalar> Penalty<T> {
    /// The states that can be held at zero with a negligible error, if there are any.
    pub fn find(
        a: &Coefficient<'_, T>,
        mass: Option<&Coefficient<'_, T>>,
        PencilOptions { negligible, data, .. }: PencilOptions<'_, T>,
    ) -> Option<Self> {
        // Beyond √ε, rounding with the penalty kept costs less than neglecting it.
        let (a, negligible) = (a.entries.clone()?, negligible.min(T::EPSILON.sqrt()));
        let (n, diagonal) = (a.rows(), |matrix: &SparseMatrix<T>, i| matrix.get(i, i).wide());
        let is_dominant = |i: usize, coupling: f64| coupling < negligible * diagonal(&a, i).abs();
        let in_row = |i: usize| {
            let (columns, values) = a.row(i);
            columns
                .iter()
                .zip(values)
                .filter(|(j, _)| **j as usize != i)
                .map(|it| it.1.abs().wide())
                .sum()
        };
        (0..n).find(|&i| is_dominant(i, in_row(i)))?;

        let mass = mass.map_or(Some(SparseMatrix::identity(n)), |mass| mass.entries.clone())?;
        let coupling = couplings(&a);
        let time = |i: usize| -diagonal(&mass, i) / diagonal(&a, i);
        let mut held: Vec<bool> = (0..n)
            .map(|i| coupling[i] > 0.0 && is_dominant(i, coupling[i]) && time(i) > 0.0)
            .collect();
        let free = (0..n).filter(|&i| !held[i] && coupling[i] > 0.0);
        let rates = free.map(|i| coupling[i] / max_abs(mass.row(i).1));
        let rate = rates.filter(|rate| rate.is_finite()).reduce(f64::max)?;
        // With a penalty on E too, the state is slow, and no constraint.
        (0..n).for_each(|i| held[i] &= time(i) * rate < negligible);

        // Data that are large on the held states, as for control through the boundary, act all the same.
        let largest = |it: &Matrix<T>, on: bool| {
            let rows = (0..n).filter(|&i| held[i] == on);
            rows.flat_map(|i| (0..it.columns()).map(move |j| it[(i, j)].abs().wide()))
                .fold(0.0, f64::max)
        };
        let excess = data
            .iter()
            .map(|it| largest(it, true) / largest(it, false))
            .fold(1.0, f64::max)
            .powi(2);
        let states = || (0..n).filter(|&i| held[i]);
        let share = states()
            .map(|i| (coupling[i] / diagonal(&a, i).abs()).max(time(i) * rate))
            .reduce(f64::max)?;
        let neglected = Neglected {
            share: excess * share,
            time: excess * states().map(time).fold(0.0, f64::max),
        };
        (neglected.share < negligible).then_some(Self { a, mass, held, neglected })
    }

    /// A and E with the held states cut off. They become copies of an average stable state, so that
    /// they disturb no estimate of a rate.
    pub fn free_matrices(&self) -> Result<[SparseMatrix<T>; 2]> {
        let (n, held) = (self.held.len(), &self.held);
        let cut_off = |matrix: &SparseMatrix<T>, sign: f64| {
            let sizes: Vec<f64> =
                (0..n).filter(|&i| !held[i]).map(|i| max_abs(matrix.row(i).1)).collect();
            let typical =
                sizes.iter().filter(|&&size| size > 0.0).map(|size| size.ln()).sum::<f64>();
            let typical = T::of(sign * (typical / sizes.len() as f64).exp());
            let kept = matrix.triplets().filter(|&(i, j, _)| !(held[i] || held[j]));
            SparseMatrix::from_triplets(
                n,
                n,
                kept.chain((0..n).filter(|&i| held[i]).map(|i| (i, i, typical))),
            )
        };
        Ok([cut_off(&self.a, -1.0)?, cut_off(&self.mass, 1.0)?])
    }
}
