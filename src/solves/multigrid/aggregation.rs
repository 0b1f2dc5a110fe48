//! The prolongation of smoothed aggregation (Vaněk, Mandel and Brezina).
//!
//! States that A couples strongly form aggregates. A function that is constant on each is smoothed by one
//! step of Jacobi's method along the strong couplings. The constants here save time.

use super::products::{Accumulator, RowsBuilder, by_strips};
use crate::linalg::rows::noise;
use crate::linalg::{Matrix, Scalar, SparseMatrix};

/// A coupling is strong from this share of its row's strongest on. Trilinear elements couple corners by
/// 1/2 of the strongest in a cube, and by 1/4 along the weak direction of a stretched cell.
const STRONG: f64 = 0.3;

/// A state whose couplings sum to less than this share of its diagonal entry, as under a penalty, is
/// left to the smoother.
const DOMINATED: f64 = 0.2;

/// The steps of the power iteration that sizes Jacobi's step, and the margin on its result.
const POWER_ITERATION: (usize, f64) = (6, 1.1);

/// Jacobi's step is this over the spectral radius, which damps the upper half of the spectrum best.
const DAMPING: f64 = 4.0 / 3.0;

/// The aggregate of a state that has none.
const NONE: u32 = u32::MAX;

/// The strong couplings of a symmetric A, in which they are positive.
struct Couplings<T> {
    strong: SparseMatrix<T>,
    /// The largest of each row. It is 0 for a state that is left to the smoother.
    strongest: Vec<f64>,
    /// The diagonal of −A once the weak couplings are added to it, which keeps each row's sum.
    lumped: Vec<f64>,
}

impl<T: Scalar> Couplings<T> {
    fn new(a: &SparseMatrix<T>) -> Self {
        let (n, sizes) = (a.rows(), a.row_sums(|_| 1.0));
        let is_coupled = |i: usize| sizes[i] > (1.0 + DOMINATED) * a.get(i, i).abs().wide();
        let coupled = Vec::from_iter((0..n).map(is_coupled));
        let among_coupled = |i: usize| {
            let ((columns, values), coupled) = (a.row(i), &coupled);
            columns.iter().zip(values).filter(move |it| coupled[i] && coupled[*it.0 as usize])
        };
        let others = |i: usize| among_coupled(i).filter(move |it| *it.0 as usize != i);
        let strong = by_strips((n, n), |rows| {
            let mut built = RowsBuilder::new(0);
            for i in rows {
                let least = STRONG * others(i).map(|it| it.1.wide()).fold(0.0, f64::max);
                others(i).filter(|it| it.1.wide() > least).for_each(|it| built.push(*it.0, *it.1));
                built.end_row();
            }
            built
        });
        let values = |i: usize| strong.row(i).1.iter().map(|it| it.wide());
        let leak = |i: usize| -among_coupled(i).map(|it| it.1.wide()).sum::<f64>();
        let lumped = (0..n).map(|i| values(i).sum::<f64>() + leak(i).max(0.0)).collect();
        let strongest = (0..n).map(|i| values(i).fold(0.0, f64::max)).collect();
        Self { strong, strongest, lumped }
    }

    /// The strong couplings of state `i`.
    fn of(&self, i: usize) -> impl Iterator<Item = (usize, f64)> + '_ {
        let (columns, values) = self.strong.row(i);
        columns.iter().zip(values).map(|(&j, value)| (j as usize, value.wide()))
    }

    /// The neighbours that are strong from both sides. Those across a jump of the coefficients are not.
    fn mutual(&self, i: usize) -> impl Iterator<Item = usize> + '_ {
        self.of(i).filter(|&(j, value)| value > STRONG * self.strongest[j]).map(|it| it.0)
    }

    /// The aggregate of each state, and their number.
    fn aggregates(&self) -> (Vec<u32>, usize) {
        let n = self.strongest.len();
        let (mut aggregate, mut count) = (vec![NONE; n], 0);
        for i in 0..n {
            let is_free = |j: usize| aggregate[j] == NONE;
            if is_free(i) && self.mutual(i).next().is_some() && self.mutual(i).all(is_free) {
                self.mutual(i).chain([i]).for_each(|j| aggregate[j] = count);
                count += 1;
            }
        }
        // The rest join their strongest neighbour in one of those, or else form aggregates of their own.
        let whole = aggregate.clone();
        for i in (0..n).filter(|&i| whole[i] == NONE) {
            let taken = self.of(i).filter(|it| whole[it.0] != NONE);
            aggregate[i] = taken.max_by(|a, b| a.1.total_cmp(&b.1)).map_or(NONE, |it| whole[it.0]);
        }
        for i in 0..n {
            if aggregate[i] == NONE && self.strongest[i] > 0.0 {
                for j in self.mutual(i).chain([i]) {
                    aggregate[j] = if aggregate[j] == NONE { count } else { aggregate[j] };
                }
                count += 1;
            }
        }
        (aggregate, count as usize)
    }

    /// The spectral radius of the strong part of −A over its diagonal. It lies between 1 and 2.
    fn spectral_radius(&self) -> f64 {
        let (mut x, mut radius): (Matrix<T>, _) = (noise(self.lumped.len(), 1, 23), 1.0);
        for _ in 0..POWER_ITERATION.0 {
            let (pulled, before) = (self.strong.times(x.view()), x.norm());
            for ((x, pulled), &lumped) in
                x.as_mut_slice().iter_mut().zip(pulled.as_slice()).zip(&self.lumped)
            {
                *x -= T::of(if lumped > 0.0 { pulled.wide() / lumped } else { 0.0 });
            }
            radius = x.norm() / before;
        }
        if radius.is_finite() { (POWER_ITERATION.1 * radius).clamp(1.0, 2.0) } else { 2.0 }
    }
}

/// The map from the aggregates of a symmetric `a` to its states.
pub(super) fn prolongation<T: Scalar>(a: &SparseMatrix<T>) -> SparseMatrix<T> {
    let couplings = Couplings::new(a);
    let ((aggregate, count), step) =
        (couplings.aggregates(), DAMPING / couplings.spectral_radius());
    by_strips((a.rows(), count), |rows| {
        let (mut built, mut row) = (RowsBuilder::new(0), Accumulator::new(count));
        for i in rows {
            let pulled = couplings.of(i).map(|(j, value)| (j, step * value / couplings.lumped[i]));
            for (j, weight) in pulled.chain([(i, 1.0 - step)]).filter(|it| aggregate[it.0] != NONE)
            {
                row.add(aggregate[j], weight);
            }
            row.move_to(&mut built);
        }
        built
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Diffusion on a closed grid of 12 × 12, whose couplings along the rows are `along`, and 1 across them.
    fn grid(along: f64) -> SparseMatrix {
        let links = (0..144)
            .flat_map(|i| [(i, i / 12 * 12 + (i + 1) % 12, along), (i, (i + 12) % 144, 1.0)]);
        let entries =
            links.flat_map(|(i, j, it)| [(i, j, it), (j, i, it), (i, i, -it), (j, j, -it)]);
        SparseMatrix::from_triplets(144, 144, entries).unwrap()
    }

    #[test]
    fn the_prolongation_holds_the_constants_and_coarsens_several_fold() {
        let prolongation = prolongation(&grid(1.0));
        assert!((144 / 9..=144 / 4).contains(&prolongation.columns()));
        let ones = Matrix::from_fn(prolongation.columns(), 1, |_, _| 1.0);
        assert!(
            prolongation.times(ones.view()).as_slice().iter().all(|it| (it - 1.0).abs() < 1e-14)
        );
    }

    #[test]
    fn aggregates_follow_the_strong_direction_of_stretched_cells() {
        let (aggregate, _) = Couplings::new(&grid(100.0)).aggregates();
        let pairs = (0..144).flat_map(|i| (0..i).map(move |j| (i, j)));
        assert!(
            pairs.filter(|&(i, j)| aggregate[i] == aggregate[j]).all(|(i, j)| i / 12 == j / 12)
        );
    }

    #[test]
    fn a_state_under_a_penalty_is_left_to_the_smoother() {
        let entries = Vec::from_iter(grid(1.0).triplets().chain([(5, 5, -1e30)]));
        let prolongation = prolongation(&SparseMatrix::from_triplets(144, 144, entries).unwrap());
        assert!(prolongation.row(5).0.is_empty() && !prolongation.row(6).0.is_empty());
    }
}
