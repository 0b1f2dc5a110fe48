//! Matchings of rows to columns, and the block triangular form that follows from one.

use crate::linalg::matrix::max_abs;
use crate::linalg::{Scalar, SparseMatrix};

const NONE: usize = usize::MAX;

/// Entries of at least these shares of their row's largest are matched in turn. Saves delayed pivots.
const PREFERENCE: [f64; 4] = [1.0, 0.1, 1e-3, 0.0];

/// Pairs of a row and a column of a square matrix.
pub(crate) struct Matching {
    pub column_of: Vec<usize>,
    row_of: Vec<usize>,
}

impl Matching {
    pub fn empty(n: usize) -> Self {
        Self { column_of: vec![NONE; n], row_of: vec![NONE; n] }
    }

    /// A matching of all rows that prefers large entries, or else a row that is left over.
    pub fn heavy<T: Scalar>(matrix: &SparseMatrix<T>) -> Result<Self, usize> {
        let tops: Vec<f64> = (0..matrix.rows()).map(|i| max_abs(matrix.row(i).1)).collect();
        let (mut matching, mut left) = (Self::empty(matrix.rows()), Vec::new());
        for share in PREFERENCE {
            left = matching.grow(matrix, |i, _, value| value.abs().wide() >= share * tops[i]);
        }
        left.first().map_or(Ok(matching), |&row| Err(row))
    }

    /// Grows as far as the entries that are `admitted` allow. Returns the rows that stay unmatched,
    /// and then those that alternating paths reach from them.
    pub fn grow<T: Scalar>(
        &mut self,
        matrix: &SparseMatrix<T>,
        admitted: impl Fn(usize, usize, T) -> bool,
    ) -> Vec<usize> {
        let n = matrix.rows();
        // Each round searches breadth first from all unmatched rows at once, in disjoint trees.
        loop {
            let free = (0..n).filter(|&i| self.column_of[i] == NONE);
            let mut queue: Vec<(usize, usize)> = free.map(|i| (i, i)).collect();
            let (mut parent, mut next, mut grown) = (vec![NONE; n], 0, false);
            while let Some(&(row, root)) = queue.get(next) {
                next += 1;
                let (columns, values) = matrix.row(row);
                for (mut j, &value) in columns.iter().map(|&j| j as usize).zip(values) {
                    if self.column_of[root] != NONE || parent[j] != NONE || !admitted(row, j, value)
                    {
                        continue;
                    }
                    parent[j] = row;
                    if self.row_of[j] != NONE {
                        queue.push((self.row_of[j], root));
                        continue;
                    }
                    while j != NONE {
                        self.row_of[j] = parent[j];
                        j = std::mem::replace(&mut self.column_of[parent[j]], j);
                    }
                    grown = true;
                }
            }
            if !grown {
                return queue.into_iter().map(|it| it.0).collect();
            }
        }
    }

    /// The irreducible diagonal block of each row and of each column of a `matrix` whose rows are all matched. The
    /// matrix is singular exactly if one of these blocks is. This is Kosaraju's algorithm.
    pub fn blocks<T: Scalar>(&self, matrix: &SparseMatrix<T>) -> [Vec<usize>; 2] {
        let n = matrix.rows();
        let (mut seen, mut finished, mut path) = (vec![false; n], Vec::new(), Vec::new());
        for start in 0..n {
            let mut next = Some(start);
            loop {
                if let Some(j) = next.filter(|&j| !std::mem::replace(&mut seen[j], true)) {
                    path.push((j, matrix.row(self.row_of[j]).0.iter()));
                }
                let Some((j, onward)) = path.last_mut() else { break };
                next = onward.next().map(|&k| k as usize);
                if next.is_none() {
                    finished.push(*j);
                    path.pop();
                }
            }
        }
        let (reversed, mut blocks) = (matrix.transpose(), vec![NONE; n]);
        for &root in finished.iter().rev() {
            let mut open = vec![root];
            while let Some(j) = open.pop() {
                if blocks[j] == NONE {
                    blocks[j] = root;
                    open.extend(reversed.row(j).0.iter().map(|&i| self.column_of[i as usize]));
                }
            }
        }
        [self.column_of.iter().map(|&j| blocks[j]).collect(), blocks]
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Matrix;

    fn sparse<const N: usize>(rows: &[[f64; N]]) -> SparseMatrix {
        (&Matrix::from_rows(rows)).into()
    }

    #[test]
    fn a_row_gives_up_its_largest_entry_only_where_another_row_needs_it() {
        let matrix = sparse(&[[1.0, 9.0, 2.0], [0.0, 5.0, 0.0], [7.0, 0.0, 3.0]]);
        assert_eq!(Matching::heavy(&matrix).unwrap().column_of, [2, 1, 0]);
        let deficient = sparse(&[[1.0, 1.0, 1.0], [0.0, 5.0, 0.0], [0.0, 1.0, 0.0]]);
        assert!(matches!(Matching::heavy(&deficient), Err(1 | 2)));
    }

    #[test]
    fn columns_share_a_block_only_if_each_depends_on_the_other() {
        let matrix = sparse(&[
            [0.0, 0.0, 1.0, 1.0],
            [1.0, 1.0, 1.0, 0.0],
            [0.0, 0.0, 1.0, 2.0],
            [1.0, 0.0, 0.0, 0.0],
        ]);
        let [_, blocks] = Matching::heavy(&matrix).unwrap().blocks(&matrix);
        assert_eq!(blocks[2], blocks[3]);
        assert!(blocks[0] != blocks[1] && !blocks[..2].contains(&blocks[2]), "{blocks:?}");
    }
}
