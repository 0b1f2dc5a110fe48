//! Fewer terms for the same A(t), where some are combinations of others.
//!
//! A term is dropped only if the others give each of its rows to rounding. A coarser cut would move the slow
//! modes of a stiff model by an unknown amount. The terms that stay are the user's own, so they keep
//! their symmetry and their zeros.

use crate::linalg::matrix::{dot, max_abs, norm};
use crate::linalg::{Matrix, Scalar, SparseMatrix};

/// A dropped term is reproduced to so many ε of the largest entry in each row. Guards accuracy.
const REPRODUCED: f64 = 16.0;

/// Terms are compared only if their common pattern has at most so many times their mean entries. Saves memory.
const MOST_FILL: usize = 4;

/// The terms that stay, and the weight of each (a row) in every term (a column).
pub(super) struct Compressed {
    pub kept: Vec<usize>,
    pub weights: Matrix,
}

/// Compresses finite `terms` of one size by Gram–Schmidt with pivoting, if that drops any.
pub(super) fn compress<T: Scalar>(terms: &[SparseMatrix<T>]) -> Option<Compressed> {
    let (n, count) = (terms[0].rows(), terms.len());
    let (mut pattern, mut starts) = (Vec::new(), vec![0]);
    for i in 0..n {
        let mut row = Vec::from_iter(terms.iter().flat_map(|it| it.row(i).0).copied());
        row.sort_unstable();
        row.dedup();
        pattern.extend(row);
        starts.push(pattern.len());
    }
    let stored: usize = terms.iter().map(SparseMatrix::nonzeros).sum();
    if pattern.len() * count > MOST_FILL * stored {
        return None;
    }
    // Each row is scaled by its size in the largest term.
    let size = |j: usize, i: usize| max_abs(terms[j].row(i).1);
    let scale = |i| (0..count).map(|j| size(j, i)).fold(f64::MIN_POSITIVE, f64::max);
    let (scales, mut rest) =
        (Vec::from_iter((0..n).map(scale)), Matrix::zeros(pattern.len(), count));
    for (j, term) in terms.iter().enumerate() {
        for (i, column, value) in term.triplets() {
            let at = pattern[starts[i]..starts[i + 1]].binary_search(&(column as u32)).ok()?;
            rest[(starts[i] + at, j)] = value.wide() / scales[i];
        }
    }
    let is_reproduced = |rest: &Matrix, j: usize| {
        let left = |i: usize| max_abs(&rest.column(j)[starts[i]..starts[i + 1]]) * scales[i];
        (0..n).all(|i| left(i) <= REPRODUCED * T::EPSILON * size(j, i))
    };
    let (mut kept, mut triangle, mut open) = (Vec::new(), Vec::new(), Vec::from_iter(0..count));
    loop {
        open.retain(|&j| !is_reproduced(&rest, j));
        let lengths = open.iter().map(|&j| (j, norm(rest.column(j))));
        let Some((pivot, length)) = lengths.max_by(|a, b| a.1.total_cmp(&b.1)) else { break };
        let (unit, mut row) =
            (Vec::from_iter(rest.column(pivot).iter().map(|x| x / length)), vec![0.0; count]);
        open.retain(|&j| j != pivot);
        row[pivot] = length;
        // The second pass removes what the rounding of the first long sum has left.
        for j in open.iter().flat_map(|&j| [j; 2]) {
            let overlap = dot(rest.column(j), &unit);
            rest.column_mut(j).iter_mut().zip(&unit).for_each(|(x, y)| *x -= overlap * y);
            row[j] += overlap;
        }
        kept.push(pivot);
        triangle.push(row);
    }
    let mut weights = Matrix::zeros(kept.len(), count);
    for (j, i) in (0..count).flat_map(|j| (0..kept.len()).rev().map(move |i| (j, i))) {
        let later: f64 = (i + 1..kept.len()).map(|l| triangle[i][kept[l]] * weights[(l, j)]).sum();
        weights[(i, j)] = (triangle[i][j] - later) / triangle[i][kept[i]];
    }
    (1..count).contains(&kept.len()).then_some(Compressed { kept, weights })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Diffusion whose conductivity in cell i is `conductivity(i)`.
    fn rod(conductivity: impl Fn(f64) -> f64) -> SparseMatrix {
        let cell = |i: usize| {
            let k = conductivity(i as f64 / 200.0);
            [(i, i, -k), (i + 1, i + 1, -k), (i, i + 1, k), (i + 1, i, k)]
        };
        SparseMatrix::from_triplets(201, 201, (0..200).flat_map(cell)).unwrap()
    }

    #[test]
    fn a_smooth_family_needs_few_terms_and_each_member_is_kept_to_rounding() {
        let terms = Vec::from_iter((0..100).map(|t| rod(|x| (x * f64::from(t) / 100.0).exp())));
        let Compressed { kept, weights } = compress(&terms).unwrap();
        assert!(kept.len() <= 14, "{}", kept.len());
        for (j, term) in terms.iter().enumerate() {
            let mut rest = term.to_dense();
            (0..kept.len())
                .for_each(|i| rest.add_scaled(-weights[(i, j)], &terms[kept[i]].to_dense()));
            assert!(rest.max_abs() < 1e-13, "{j}: {:e}", rest.max_abs());
        }
    }

    #[test]
    fn a_difference_far_below_the_entries_is_not_dropped() {
        assert!(compress(&[rod(|_| 1.0), rod(|x| 1.0 + 1e-12 * x)]).is_none());
    }
}
