//! Factors on the equations that make a model symmetric. Dividing out a lumped mass, or the volumes of cells,
//! hides the symmetry of diffusion, without which aggregation misjudges the couplings.

use super::products::{RowsBuilder, by_strips, symmetric_part};
use crate::linalg::{LinearOperator, Orientation, Scalar, SparseMatrix};

/// Mirrored entries may then differ by so many ε, since each factor is a long product of ratios. Guards accuracy.
const SLACK: f64 = 1e3;

/// The factors span at most ε to minus this power. Those that symmetrise strong convection span more, and
/// would leave some equations no digit. Guards accuracy.
const SPAN: f64 = 0.5;

/// D A and D E for the user's A and E, which are symmetric, and the diagonal of D.
pub(super) struct Symmetrised<T> {
    pub a: SparseMatrix<T>,
    pub mass: SparseMatrix<T>,
    pub factors: Vec<T>,
}

/// The factors along a spanning tree of the couplings. `a` is in this `orientation`.
fn factors<T: Scalar>(a: &SparseMatrix<T>, orientation: Orientation) -> Option<Vec<f64>> {
    let (mut factors, mut queue) = (vec![0.0; a.rows()], std::collections::VecDeque::new());
    let limit = T::EPSILON.powf(-SPAN);
    for root in 0..a.rows() {
        if factors[root] == 0.0 {
            factors[root] = 1.0;
            queue.push_back(root);
        }
        while let Some(i) = queue.pop_front() {
            let (columns, values) = a.row(i);
            for (j, value) in columns.iter().map(|&j| j as usize).zip(values) {
                if factors[j] == 0.0 && !value.is_zero() {
                    let ratio = value.wide() / a.get(j, i).wide();
                    factors[j] = factors[i]
                        * if orientation == Orientation::Plain { ratio } else { ratio.recip() };
                    queue.push_back(j);
                    (limit.recip()..=limit).contains(&factors[j]).then_some(())?;
                }
            }
        }
    }
    Some(factors)
}

impl<T: Scalar> Symmetrised<T> {
    /// `None` if A is symmetric already, or no factors make both matrices so. They are in this `orientation`.
    pub fn of(
        a: &SparseMatrix<T>,
        mass: &SparseMatrix<T>,
        orientation: Orientation,
    ) -> Option<Self> {
        let factors = (!a.is_symmetric()).then(|| factors(a, orientation))??;
        let scaled = |i: usize, j: usize, value: T| {
            value.wide() * factors[if orientation == Orientation::Plain { i } else { j }]
        };
        let mirrors = |matrix: &SparseMatrix<T>| {
            matrix.triplets().all(|(i, j, value)| {
                let (own, size) = (scaled(i, j, value), scaled(i, i, matrix.get(i, i)).abs());
                (own - scaled(j, i, matrix.get(j, i))).abs()
                    <= T::EPSILON * (SLACK * own.abs() + size)
            })
        };
        let symmetrised = |matrix: &SparseMatrix<T>| {
            symmetric_part(&by_strips((matrix.rows(), matrix.rows()), |rows| {
                let mut built = RowsBuilder::new(0);
                for i in rows {
                    let (columns, values) = matrix.row(i);
                    columns
                        .iter()
                        .zip(values)
                        .for_each(|(&j, &it)| built.push(j, T::of(scaled(i, j as usize, it))));
                    built.end_row();
                }
                built
            }))
        };
        (mirrors(a) && mirrors(mass)).then(|| Self {
            a: symmetrised(a),
            mass: symmetrised(mass),
            factors: factors.iter().map(|&it| T::of(it)).collect(),
        })
    }
}
