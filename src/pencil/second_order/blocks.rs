//! M, D and K in a pencil with A = [[0, I], [−K, −D]] and E = diag(I, M).

use crate::linalg::{LinearOperator, MatMut, MatRef, Matrix, Scalar, SparseMatrix};

/// Factors on the rows make K symmetric if they leave a gap of ε to this power. Saves columns.
const SYMMETRY_SLACK: f64 = 0.5;

/// They span at most ε to this power. More would be the exponential that hides transport. Guards accuracy.
const RANGE: f64 = -0.5;

pub(in crate::pencil) struct Blocks<T> {
    pub(super) mass: SparseMatrix<T>,
    pub(super) damping: SparseMatrix<T>,
    pub(super) stiffness: SparseMatrix<T>,
}

impl<T: Scalar> Blocks<T> {
    /// The blocks, if A and E have that form. An absent E is the identity.
    pub fn find(a: &SparseMatrix<T>, e: Option<&SparseMatrix<T>>) -> Option<Self> {
        let n = a.rows() / 2;
        let is_unit = |matrix: &SparseMatrix<T>, i: usize, column: usize| {
            let others = matrix.row(i).1.iter().filter(|it| !it.is_zero()).count() - 1;
            others == 0 && matrix.get(i, column) == T::one()
        };
        let has_units = |matrix: &SparseMatrix<T>, offset: usize| {
            (0..n).all(|i| !matrix.get(i, i + offset).is_zero() && is_unit(matrix, i, i + offset))
        };
        let is_split =
            |e: &SparseMatrix<T>| e.triplets().all(|(i, j, it)| i < n || j >= n || it.is_zero());
        if a.rows() != 2 * n
            || !has_units(a, n)
            || !e.is_none_or(|e| has_units(e, 0) && is_split(e))
        {
            return None;
        }
        let block = |matrix: &SparseMatrix<T>, first: usize, sign: T| {
            matrix.rearranged(n, |i, j, it| {
                Some((i.checked_sub(n)?, j.checked_sub(first).filter(|&j| j < n)?, sign * it))
            })
        };
        Some(Self {
            mass: e.map_or_else(|| SparseMatrix::identity(n), |e| block(e, n, T::one())),
            damping: block(a, n, -T::one()),
            stiffness: block(a, 0, -T::one()),
        })
    }

    /// The factors on the rows that make K symmetric again, where a lumped mass was divided out. Without
    /// such factors they are ones.
    pub(super) fn symmetriser(&self) -> Vec<f64> {
        let (k, n) = (&self.stiffness, self.stiffness.rows());
        if k.is_symmetric() || !self.mass.is_diagonal() {
            return vec![1.0; n];
        }
        let (mut factors, mut open) = (vec![0.0; n], Vec::new());
        for root in 0..n {
            open.push((root, 1.0));
            while let Some((i, factor)) = open.pop() {
                if factors[i] == 0.0 {
                    factors[i] = factor;
                    let ratios = k
                        .row(i)
                        .0
                        .iter()
                        .map(|&j| j as usize)
                        .map(|j| (j, (k.get(i, j) / k.get(j, i)).wide()));
                    open.extend(
                        ratios.map(|(j, ratio)| (j, factor * ratio)).filter(|it| it.1 > 0.0),
                    );
                }
            }
        }
        let mirrors = k.triplets().all(|(i, j, value)| {
            let [own, mirror] = [factors[i] * value.wide(), factors[j] * k.get(j, i).wide()];
            (own - mirror).abs() <= T::EPSILON.powf(SYMMETRY_SLACK) * own.abs()
        });
        let range = factors.iter().copied().fold(0.0, f64::max)
            / factors.iter().copied().fold(1.0, f64::min);
        if mirrors && range <= T::EPSILON.powf(RANGE) { factors } else { vec![1.0; n] }
    }
}

/// The upper and the lower half of the rows.
pub(super) fn halves<T: Scalar>(x: MatRef<'_, T>) -> [Matrix<T>; 2] {
    let n = x.rows() / 2;
    [0..n, n..2 * n].map(|rows| x.row_range(rows).to_matrix())
}

/// Writes the two `halves` to `x`.
pub(super) fn stack<T: Scalar>(halves: [&Matrix<T>; 2], mut x: MatMut<'_, T>) {
    let (n, columns) = (x.rows() / 2, x.columns());
    for (half, rows) in halves.into_iter().zip([0..n, n..2 * n]) {
        x.view_mut().block(rows, 0..columns).copy_from(half.view());
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const DIVIDED: [[f64; 4]; 4] = [
        [0.0, 0.0, 1.0, 0.0],
        [0.0, 0.0, 0.0, 1.0],
        [-2.0, 1.0, -0.1, 0.0],
        [0.25, -0.5, 0.0, 0.0],
    ];

    #[test]
    fn the_form_is_found_and_the_masses_with_it() {
        let blocks = Blocks::find(&(&Matrix::from_rows(&DIVIDED)).into(), None).unwrap();
        assert_eq!((blocks.damping.get(0, 0), blocks.stiffness.get(1, 0)), (0.1, -0.25));
        assert_eq!(blocks.symmetriser(), [1.0, 4.0]);
    }

    #[test]
    fn any_other_entry_in_the_first_rows_or_beside_the_mass_is_another_form() {
        for (of_e, at) in [(false, (0, 0)), (false, (1, 3)), (true, (0, 2)), (true, (3, 1))] {
            let mut matrices = [Matrix::from_rows(&DIVIDED), Matrix::identity(4)];
            matrices[usize::from(of_e)][at] += 0.5;
            let [a, e] = matrices.each_ref().map(SparseMatrix::from);
            assert!(Blocks::find(&a, Some(&e)).is_none(), "{at:?}");
        }
    }
}
