//! Tables that list the entries of a matrix: `row column value`, or Abaqus's `node dof node dof value`.

use std::collections::BTreeMap;

use super::limits::{Entries, check_matrix};
use crate::{Result, SparseMatrix};

/// The entries that a table lists.
pub(super) struct Triplets {
    /// Rows and columns are counted from 0.
    entries: Vec<(usize, usize, f64)>,
    /// The least shape that holds them.
    pub shape: (usize, usize),
    /// Whether the first line gave that shape and the number of entries, as in Matrix Market.
    pub sized: bool,
    /// Whether they came with nodes, and are numbered by node and then by degree of freedom.
    pub by_nodes: bool,
}

/// `value` as a place counted from 0, if it is one counted from 1.
fn place(value: f64) -> Option<usize> {
    let range = 1.0..=SparseMatrix::<f64>::MAX_SIZE as f64;
    (range.contains(&value) && value.fract() == 0.0).then(|| value as usize - 1)
}

impl Triplets {
    /// The entries, if every row of the table is one.
    pub fn of(table: &SparseMatrix) -> Option<Self> {
        let mut entries = match table.columns() {
            3 => (0..table.rows())
                .map(|i| Some((place(table.get(i, 0))?, place(table.get(i, 1))?, table.get(i, 2))))
                .collect::<Option<Vec<_>>>()?,
            5 => numbered_by_nodes(table)?,
            _ => return None,
        };
        let shape = entries.iter().fold((0, 0), |to, it| (to.0.max(it.0 + 1), to.1.max(it.1 + 1)));
        let (by_nodes, rest) = (table.columns() == 5, entries.len().checked_sub(1)?);
        let sized = !by_nodes && rest > 0 && entries[0] == (shape.0 - 1, shape.1 - 1, rest as f64);
        entries.drain(..usize::from(sized));
        Some(Self { entries, shape, sized, by_nodes })
    }

    /// Whether several entries come by rows or by columns, each once, as programs export them.
    pub fn is_orderly(&self) -> bool {
        let by_rows = self.entries.is_sorted_by(|a, b| (a.0, a.1) < (b.0, b.1));
        let by_columns = self.entries.is_sorted_by(|a, b| (a.1, a.0) < (b.1, b.0));
        self.entries.len() > 1 && !self.by_nodes && (by_rows || by_columns)
    }

    /// Whether there are entries on one side of the diagonal only.
    pub fn is_one_triangle(&self) -> bool {
        let stored = || self.entries.iter().filter(|it| it.2 != 0.0);
        stored().any(|it| it.0 < it.1) != stored().any(|it| it.0 > it.1)
    }

    /// The matrix of this shape, which is square if each entry is `mirrored` across the diagonal.
    pub fn matrix(&self, (rows, columns): (usize, usize), mirrored: bool) -> Result<SparseMatrix> {
        check_matrix(rows, columns, self.entries.len())?;
        let mut entries = Entries::default();
        for &(i, j, value) in self.entries.iter().filter(|it| it.2 != 0.0) {
            entries.push(i, j, value);
        }
        entries.finish(rows, columns, mirrored.then_some(1.0))
    }
}

fn numbered_by_nodes(table: &SparseMatrix) -> Option<Vec<(usize, usize, f64)>> {
    // Nodes that Abaqus adds by itself have negative numbers, and come last.
    let freedom = |i: usize, first: usize| {
        let node = table.get(i, first);
        Some((node < 0.0, place(node.abs())?, place(table.get(i, first + 1))?))
    };
    let pairs = (0..table.rows()).map(|i| Some([freedom(i, 0)?, freedom(i, 2)?]));
    let pairs = pairs.collect::<Option<Vec<_>>>()?;
    let mut numbers: BTreeMap<_, usize> = pairs.iter().flatten().map(|&it| (it, 0)).collect();
    numbers.values_mut().enumerate().for_each(|(at, number)| *number = at);
    let entry =
        |(i, [row, column]): (usize, &[_; 2])| (numbers[row], numbers[column], table.get(i, 4));
    Some(pairs.iter().enumerate().map(entry).collect())
}
