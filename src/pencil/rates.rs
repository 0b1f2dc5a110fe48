//! Cheap facts about the spectrum of E⁻¹A.

use super::Coefficient;
use super::heavy_rows::HeavyRows;
use super::shifted_solves::ShiftedSolves;
use crate::Result;
use crate::linalg::{Dense, LinearOperator, Matrix, Orientation, Scalar, SparseMatrix};
use crate::solves::direct::Factoriser;

/// Most modes grow if the cosine between F x and x passes this for a random x. Diffusion has about
/// −0.9, and oscillation about 0. Saves time.
pub(super) const MOSTLY_UNSTABLE: f64 = 0.3;

/// A matrix is semidefinite if so many ε of its diagonal make it definite. Saves columns.
const SEMIDEFINITE: f64 = 1e3;

/// The fastest rate is at least so many typical ones, as it is for a second difference. Saves time.
const FASTEST_OVER_TYPICAL: f64 = 2.0;

/// A row that should sum to zero may miss by so many ε of its diagonal entry. Saves time.
const ROW_SUM_ROUNDING: f64 = 16.0;

/// ‖A x‖ / ‖E x‖ for a random x, and the cosine of the angle between the two. `heavy` rows are scaled
/// to the size of the others.
pub(super) fn typical<T: Scalar>(
    ShiftedSolves { a, mass, rows, orientation, .. }: ShiftedSolves<'_, T>,
    heavy: Option<&HeavyRows>,
) -> Result<(f64, f64)> {
    // The rows as the user gave them are the columns of a transposed pencil.
    let relieved = |mut x: Matrix<T>, side: Orientation| {
        if let Some(heavy) = heavy.filter(|_| side == orientation) {
            (0..x.rows()).for_each(|i| x[(i, 0)] *= T::of(heavy.relief(i)));
        }
        x
    };
    let x = relieved(rows.noise(a.size(), 1, 5), Orientation::Transposed);
    let image = relieved(a.apply(x.view())?, Orientation::Plain);
    let weighted = relieved(
        mass.map_or_else(|| Ok(x.clone()), |mass| mass.apply(x.view()))?,
        Orientation::Plain,
    );
    let sizes = [rows.norm(image.as_slice())?, rows.norm(weighted.as_slice())?];
    let pairs = image.as_slice().iter().zip(weighted.as_slice());
    let cosine =
        rows.total(pairs.map(|(a, e)| a.wide() / sizes[0] * (e.wide() / sizes[1])).sum())?;
    Ok((sizes[0] / sizes[1], cosine))
}

/// Whether the stored diagonals show that the modes do not grow on average. Unlike a cosine, this does not depend on the
/// units of the states.
pub(super) fn has_no_mean_growth<T: Scalar>(
    a: &Coefficient<'_, T>,
    mass: Option<&Coefficient<'_, T>>,
) -> bool {
    let diagonal = |it: &Coefficient<'_, T>, i: usize| Some(it.entries.as_ref()?.get(i, i).wide());
    let rate = |i: usize| Some(diagonal(a, i)? / mass.map_or(Some(1.0), |it| diagonal(it, i))?);
    (0..a.size()).map(rate).sum::<Option<f64>>().is_some_and(|it| it.is_finite() && it <= 0.0)
}

/// About the largest eigenvalue in size: by Gershgorin's theorem where A and a positive definite E
/// are stored, with E taken as its diagonal.
pub(super) fn fastest<T: Scalar>(
    a: Option<&SparseMatrix<T>>,
    mass: Option<&Coefficient<'_, T>>,
    typical: f64,
) -> f64 {
    let of_row = |i: usize| {
        let sum = a?.row(i).1.iter().map(|x| x.abs().wide()).sum::<f64>();
        mass.map_or(Some(sum), |mass| Some(sum / mass.entries.as_ref()?.get(i, i).wide()))
    };
    let stored = (0..a.map_or(0, SparseMatrix::rows)).map_while(of_row).fold(0.0, f64::max);
    stored.max(FASTEST_OVER_TYPICAL * typical)
}

/// Whether A + Aᵀ is diagonally dominant and negative, which proves that nothing grows.
pub(crate) fn is_dissipative<T: Scalar>(a: &SparseMatrix<T>) -> bool {
    let symmetric = a.is_symmetric();
    (0..a.rows()).all(|i| {
        let (indices, values) = a.row(i);
        let excess = indices.iter().zip(values).map(|(&j, &value)| match j as usize {
            j if j == i => value,
            _ if symmetric => value.abs(),
            // An entry without a mirror counts in both its rows, which this row cannot see.
            j if a.get(j, i).is_zero() && !value.is_zero() => T::infinity(),
            j => (value + a.get(j, i)).abs() / T::of(2.0),
        });
        excess.sum::<T>() <= T::of(ROW_SUM_ROUNDING * T::EPSILON) * a.get(i, i).abs()
    })
}

/// Whether `matrix` is symmetric and positive semidefinite, up to rounding.
pub(super) fn is_semidefinite<T: Scalar>(
    dense: &Dense<T>,
    matrix: &SparseMatrix<T>,
) -> Result<bool> {
    let (n, sums) = (matrix.rows(), matrix.row_sums(|_| 1.0));
    let diagonal = |i: usize| matrix.get(i, i).wide();
    if !(matrix.is_symmetric() && (0..n).all(|i| diagonal(i) > 0.0 || sums[i] == 0.0)) {
        return Ok(false);
    }
    let slack = SEMIDEFINITE * T::EPSILON;
    if (0..n).all(|i| sums[i] <= (2.0 + slack) * diagonal(i)) {
        return Ok(true);
    }
    let raise = |i: usize| T::of(if sums[i] == 0.0 { 1.0 } else { slack * diagonal(i) });
    let raises = SparseMatrix::identity(n).rearranged(n, |i, j, _| Some((i, j, raise(i))));
    Ok(Factoriser::new(&[matrix, &raises], dense.product).definite(&[1.0.into(); 2])?.is_some())
}
