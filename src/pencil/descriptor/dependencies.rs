//! The null vectors of a system Jacobian, which its pattern does not show.

use std::collections::BTreeMap;

use super::offsets::Offsets;
use crate::Result;
use crate::linalg::rows::noise;
use crate::linalg::{Dense, Matrix, Orientation, Scalar, SparseMatrix};
use crate::solves::Scaling;
use crate::solves::direct::Factoriser;

/// A scaled block is singular if its least singular value is about so many ε or less. Guards accuracy.
const SINGULAR: f64 = 64.0;

/// The random vectors of the inverse iteration, so that none is missed by chance. Guards accuracy.
const PROBES: usize = 4;

/// A weight, or a sum of entries, within so many ε of its neighbours or its terms is zero. Guards
/// the structure.
pub(super) const CANCELLED: f64 = 1e3;

/// Rows, or columns, with weights under which their leading entries sum to zero.
pub(super) struct Combination {
    /// The one of the largest weight, which is 1. The sum can take its place.
    pub pivot: usize,
    pub terms: Vec<(usize, f64)>,
    /// The offset that they share.
    pub level: i32,
}

/// A singular diagonal block. A side is `None` if its null vector mixes offsets, since only derivatives
/// of its terms would cancel.
pub(super) struct Dependency {
    pub block: usize,
    pub rows: Option<Combination>,
    pub columns: Option<Combination>,
}

impl Dependency {
    /// Its two sides, if they are constraints and the forces of constraints.
    pub fn of_constraints(&self) -> Option<[&Combination; 2]> {
        Some([self.rows.as_ref()?, self.columns.as_ref()?]).filter(|it| it[0].level > it[1].level)
    }
}

/// One dependency for each singular block, and the block of each row and of each column.
pub(super) struct Dependencies {
    pub found: Vec<Dependency>,
    pub blocks: [Vec<usize>; 2],
}

impl Dependencies {
    /// Those of the `jacobian` that belongs to `offsets`, within the diagonal `blocks` of its rows and of
    /// its columns.
    pub fn of<T: Scalar>(
        dense: &Dense<T>,
        jacobian: &SparseMatrix<T>,
        offsets: &Offsets,
        [of_row, of_column]: [Vec<usize>; 2],
    ) -> Result<Self> {
        let n = jacobian.rows();
        // A zero pivot is replaced on the diagonal, which must not join two blocks.
        let places = places_in_blocks([&of_row, &of_column]);
        let diagonal = jacobian
            .rearranged(n, |i, j, it| (of_row[i] == of_column[j]).then_some((places[i], j, it)));
        let scaling = Scaling::of(&diagonal, None);
        let factoriser = Factoriser::new(&[&scaling.apply(&diagonal, 1.0)], dense.product);
        // One solve serves all blocks. The solution for noise has about the norm 1 / σ in each.
        let magnified = |orientation| -> Result<Matrix<T>> {
            let mut x = noise(n, PROBES, 20);
            factoriser.regularised(&[1.0.into()], orientation)?.solve(x.view_mut(), None)?;
            Ok(x)
        };
        let (right, mut squares) = (magnified(Orientation::Plain)?, vec![0.0; n]);
        for probe in (0..PROBES).map(|k| right.column(k)) {
            probe.iter().zip(&of_column).for_each(|(x, &block)| squares[block] += x.wide().powi(2));
        }
        let is_singular = |block: usize| squares[block].sqrt() * SINGULAR * T::EPSILON >= 1.0;
        let mut members = BTreeMap::<usize, [Vec<usize>; 2]>::new();
        for (side, blocks) in [&of_row, &of_column].into_iter().enumerate() {
            for (i, &block) in blocks.iter().enumerate().filter(|it| is_singular(*it.1)) {
                members.entry(block).or_default()[side].push(i);
            }
        }
        let left = if members.is_empty() {
            Matrix::default()
        } else {
            let placed = magnified(Orientation::Transposed)?;
            Matrix::from_fn(n, PROBES, |i, k| placed[(places[i], k)])
        };
        let row_scales = Vec::from_iter(places.iter().map(|&place| scaling.rows[place]));
        let dependency = |(block, [rows, columns]): (usize, [Vec<usize>; 2])| Dependency {
            block,
            rows: combination(&left, &rows, &row_scales, &offsets.equations),
            columns: combination(&right, &columns, &scaling.columns, &offsets.states),
        };
        Ok(Self {
            found: members.into_iter().map(dependency).collect(),
            blocks: [of_row, of_column],
        })
    }
}

/// For each row, the place of a column of its block. That is its own place where it can be.
fn places_in_blocks(blocks: [&[usize]; 2]) -> Vec<usize> {
    let mut places = Vec::from_iter(0..blocks[0].len());
    let [rows, columns] = blocks.map(|side| {
        let mut moved = Vec::from_iter((0..side.len()).filter(|&i| blocks[0][i] != blocks[1][i]));
        moved.sort_by_key(|&i| side[i]);
        moved
    });
    rows.into_iter().zip(columns).for_each(|(row, column)| places[row] = column);
    places
}

/// The null vector on these `members`, from the largest of the `probes`, which are in the units `scales`.
fn combination<T: Scalar>(
    probes: &Matrix<T>,
    members: &[usize],
    scales: &[f64],
    offsets: &[i32],
) -> Option<Combination> {
    let places = (0..PROBES).flat_map(|k| members.iter().map(move |&i| (i, k)));
    let size = |at: &(usize, usize)| probes[*at].abs().wide();
    let (pivot, k) = places.max_by(|a, b| size(a).total_cmp(&size(b)))?;
    let (share, level) = (|i: usize| (probes[(i, k)] / probes[(pivot, k)]).wide(), offsets[pivot]);
    let is_pure =
        members.iter().all(|&i| offsets[i] == level || share(i).abs() <= T::EPSILON.sqrt());
    let terms =
        members.iter().filter(|&&i| offsets[i] == level && share(i).abs() > CANCELLED * T::EPSILON);
    let terms = terms.map(|&i| (i, share(i) * scales[i] / scales[pivot])).collect();
    (is_pure && size(&(pivot, k)).is_finite()).then_some(Combination { pivot, terms, level })
}
