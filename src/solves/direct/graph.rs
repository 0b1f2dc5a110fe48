//! The pattern that orderings and the symbolic analysis work on.

use crate::linalg::{Scalar, SparseMatrix};

/// No vertex.
pub(super) const NONE: u32 = u32::MAX;

/// An undirected graph without loops. Each vertex's neighbours rise.
pub(super) struct Graph {
    starts: Vec<usize>,
    neighbours: Vec<u32>,
}

impl Graph {
    /// Joins i and j wherever one of the square `matrices` stores entry (i, j) or (j, i).
    pub(super) fn new<T: Scalar>(matrices: &[&SparseMatrix<T>]) -> Self {
        let n = matrices[0].rows();
        let most = matrices.iter().map(|matrix| matrix.nonzeros()).max().unwrap_or(0);
        let graph = Self::union(n, most, matrices.len(), |m, i| matrices[m].row(i).0);
        if graph.is_symmetric() {
            return graph;
        }
        let edges = || (0..n as u32).flat_map(|i| graph.of(i).iter().map(move |&j| (j, i, 0.0)));
        let mirror = SparseMatrix::<f32>::assemble(n, n, edges);
        Self::union(
            n,
            2 * most,
            2,
            |m, i| if m == 0 { graph.of(i as u32) } else { mirror.row(i).0 },
        )
    }

    /// The union of `count` patterns, where `row(m, i)` is row i of pattern m.
    fn union<'a>(
        n: usize,
        capacity: usize,
        count: usize,
        row: impl Fn(usize, usize) -> &'a [u32],
    ) -> Self {
        let (mut starts, mut neighbours) =
            (Vec::with_capacity(n + 1), Vec::with_capacity(capacity));
        let mut merged = Vec::new();
        starts.push(0);
        for i in 0..n {
            merged.clear();
            merged.extend_from_slice(row(0, i));
            for other in (1..count).map(|m| row(m, i)).filter(|&other| other != row(0, i)) {
                merged.extend_from_slice(other);
                merged.sort_unstable();
                merged.dedup();
            }
            neighbours.extend(merged.iter().filter(|&&j| j as usize != i));
            starts.push(neighbours.len());
        }
        Self { starts, neighbours }
    }

    /// Rows are visited in rising order, so each mirrored entry is the next one of its row.
    fn is_symmetric(&self) -> bool {
        let mut seen = vec![0_u32; self.len()];
        (0..self.len() as u32).all(|i| {
            self.of(i).iter().all(|&j| {
                seen[j as usize] += 1;
                self.of(j).get(seen[j as usize] as usize - 1) == Some(&i)
            })
        })
    }

    /// The number of vertices.
    pub(super) fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The sum of the degrees.
    pub(super) fn entries(&self) -> usize {
        self.neighbours.len()
    }

    /// The neighbours of a vertex.
    #[inline]
    pub(super) fn of(&self, vertex: u32) -> &[u32] {
        &self.neighbours[self.starts[vertex as usize]..self.starts[vertex as usize + 1]]
    }
}

/// The place of each item in `order`.
pub(super) fn inverse(order: &[u32]) -> Vec<u32> {
    let mut position = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&item, at)| position[item as usize] = at);
    position
}
