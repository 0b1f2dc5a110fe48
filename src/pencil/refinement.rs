//! Products that are summed in double-double arithmetic, and iterative refinement with them.
//!
//! They give an ill-conditioned E its digits back. Refining the solve alone would not: E⁻¹ magnifies
//! the rounding of A x as much as its own, and E x cancels where x is nearly a null vector.

use crate::Result;
use crate::linalg::{Extended, MatMut, MatRef, Matrix, PreparedSolve, Scalar, SparseMatrix};

/// `matrix` `x`, with twice the digits of its factors.
pub(super) fn exact_product<T: Scalar>(
    matrix: &SparseMatrix<T>,
    x: MatRef<'_, T>,
) -> Matrix<Extended> {
    let wide = |value: T| Extended::of(value.wide());
    Matrix::from_fn(x.rows(), x.columns(), |i, j| {
        let ((indices, entries), x) = (matrix.row(i), x.column(j));
        indices.iter().zip(entries).map(|(&at, &entry)| wide(entry) * wide(x[at as usize])).sum()
    })
}

/// Solves `matrix` x = `right` by `solve`, and corrects x in so many `rounds`. Returns the size of the
/// last correction relative to x.
pub(super) fn solve_refined<T: Scalar>(
    matrix: &SparseMatrix<T>,
    solve: &dyn PreparedSolve<T>,
    (right, mut x): (&Matrix<Extended>, MatMut<'_, T>),
    rounds: usize,
) -> Result<f64> {
    let (mut sum, mut size) = (right.cast::<T>(), 0.0);
    solve.solve(sum.view_mut(), None)?;
    for _ in 0..rounds {
        let mut correction = right.minus(&exact_product(matrix, sum.view())).cast();
        solve.solve(correction.view_mut(), None)?;
        sum.add_scaled(T::one(), &correction);
        size = correction.norm() / sum.norm();
    }
    x.copy_from(sum.view());
    Ok(size)
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::backends::DefaultBackend;
    use crate::{DenseKernels, Orientation};

    #[test]
    fn refinement_recovers_the_digits_that_a_hilbert_matrix_loses() {
        // The factor makes every entry an integer, so the right side is exact.
        let dense = Matrix::from_fn(8, 8, |i, j| 360_360.0 / (i + j + 1) as f64);
        let (matrix, exact) = (SparseMatrix::from(&dense), Matrix::from_fn(8, 1, |_, _| 1.0));
        let solver =
            DefaultBackend::<f64>::sparse_solver(matrix.clone(), Some(matrix.clone())).unwrap();
        let solve = solver.prepare_mass(Orientation::Plain).unwrap().unwrap();
        let [plain, refined] = [0, 3].map(|rounds| {
            let (right, mut x) = (exact_product(&matrix, exact.view()), Matrix::zeros(8, 1));
            solve_refined(&matrix, &*solve, (&right, x.view_mut()), rounds).unwrap();
            x.minus(&exact).max_abs()
        });
        assert!(plain > 1e-10 && refined < 1e-15, "{plain} {refined}");
    }
}
