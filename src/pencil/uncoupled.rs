//! A model whose states fall into small groups that do not act on each other, as they do in modal form.

use crate::linalg::{Dense, Matrix, Scalar, SparseMatrix};

/// The most states of a group. A longer chain of them may magnify its input although every mode decays. Guards accuracy.
const MAX_GROUP: usize = 4;

/// An eigenvalue is good to so many ε of its group's matrix. Guards accuracy.
const EIGENVALUE_ROUNDING: f64 = 10.0;

/// Whether the model consists of such groups, and none has a mode that grows faster than `rate`.
pub(super) fn bounds_growth_by<T: Scalar>(
    dense: &Dense<T>,
    (a, mass): (&SparseMatrix<T>, Option<&SparseMatrix<T>>),
    rate: f64,
) -> bool {
    let is_bounded = |group: &Vec<usize>| {
        let part = |of: &SparseMatrix<T>| {
            Matrix::from_fn(group.len(), group.len(), |i, j| of.get(group[i], group[j]))
        };
        let Ok(f) = mass.map_or_else(|| Ok(part(a)), |it| dense.solve(part(it), part(a))) else {
            return false;
        };
        let allowed = rate - EIGENVALUE_ROUNDING * T::EPSILON * f.norm();
        dense.eigenvalues(&f).is_ok_and(|values| values.iter().all(|it| it.re <= allowed))
    };
    let entries = a.triplets().chain(mass.into_iter().flat_map(SparseMatrix::triplets));
    let links = entries.filter(|it| !it.2.is_zero()).map(|(i, j, _)| (i, j));
    groups(a.rows(), links)
        .is_some_and(|all| all.iter().filter(|it| !it.is_empty()).all(is_bounded))
}

/// The `states` that the `links` join, unless a group is too large. Some of the lists are empty.
fn groups(states: usize, links: impl Iterator<Item = (usize, usize)>) -> Option<Vec<Vec<usize>>> {
    let (mut parents, mut sizes) = (Vec::from_iter(0..states), vec![1; states]);
    let root = |parents: &[usize], mut state: usize| {
        while parents[state] != state {
            state = parents[state];
        }
        state
    };
    for (i, j) in links {
        let (i, j) = (root(&parents, i), root(&parents, j));
        if i != j {
            (parents[j], sizes[i]) = (i, sizes[i] + sizes[j]);
        }
        if sizes[i] > MAX_GROUP {
            return None;
        }
    }
    let mut groups = vec![Vec::new(); states];
    (0..states).for_each(|state| groups[root(&parents, state)].push(state));
    Some(groups)
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::backends::DefaultBackend;

    /// Whether three resonances with these `more` entries of A, and with this diagonal of E, grow at most at the rate 1.
    fn is_bounded(more: &[(usize, usize, f64)], mass: [f64; 6]) -> bool {
        let resonances = (0..3).flat_map(|i| [(i, i + 3, 1.0), (i + 3, i, -900.0)]);
        let a = SparseMatrix::from_triplets(6, 6, resonances.chain(more.iter().copied())).unwrap();
        let e = SparseMatrix::from_triplets(6, 6, (0..6).map(|i| (i, i, mass[i]))).unwrap();
        bounds_growth_by(&Dense::of::<DefaultBackend>(), (&a, Some(&e)), 1.0)
    }

    #[test]
    fn the_modes_of_every_group_count_with_their_mass() {
        assert!(is_bounded(&[(5, 5, 1.9)], [1.0; 6]));
        assert!(!is_bounded(&[(5, 5, 2.1)], [1.0; 6]));
        assert!(!is_bounded(&[(5, 5, 1.9)], [1.0, 1.0, 1.0, 1.0, 1.0, 0.5]));
        assert!(!is_bounded(&[], [1.0, -1.0, 1.0, 1.0, 1.0, 1.0]));
    }

    #[test]
    fn a_coupling_joins_groups_until_they_are_too_large() {
        assert!(is_bounded(&[(3, 1, 1.0), (4, 0, 1.0)], [1.0; 6]));
        // A circulatory force makes the pair flutter.
        assert!(!is_bounded(&[(3, 1, 100.0), (4, 0, -100.0)], [1.0; 6]));
        assert!(!is_bounded(&[(3, 1, 1e-9), (4, 2, 1e-9)], [1.0; 6]));
    }
}
