//! The elimination tree of an ordering, and the size of each column of its Cholesky factor.

use super::graph::{Graph, NONE, inverse};

/// Columns are numbered in postorder: each follows all its descendants directly.
pub(super) struct Tree {
    /// The vertex of each column.
    pub(super) order: Vec<u32>,
    pub(super) parent: Vec<u32>,
    /// The entries of each column of the factor, with the diagonal.
    pub(super) count: Vec<u32>,
}

impl Tree {
    /// Takes time nearly in proportion to the graph, however much the factor fills in.
    pub(super) fn new(graph: &Graph, order: &[u32]) -> Self {
        let n = order.len();
        let parent = parents(graph, order);
        let mut size = vec![1_u32; n];
        for j in (0..n).filter(|&j| parent[j] != NONE) {
            size[parent[j] as usize] += size[j];
        }
        // Each subtree takes the last places that are free under its parent.
        let (mut place, mut free, mut free_roots) = (vec![0; n], vec![0; n], n as u32);
        let mut tree = Self { order: vec![0; n], parent: vec![NONE; n], count: Vec::new() };
        let mut first = vec![0; n];
        for j in (0..n).rev() {
            let end = free.get_mut(parent[j] as usize).unwrap_or(&mut free_roots);
            place[j] = *end - 1;
            *end -= size[j];
            free[j] = place[j];
            let at = place[j] as usize;
            tree.order[at] = order[j];
            tree.parent[at] = place.get(parent[j] as usize).copied().unwrap_or(NONE);
            first[at] = place[j] + 1 - size[j];
        }
        tree.count = tree.counts(graph, &first);
        tree
    }

    /// The method of Gilbert, Ng and Peyton. Row i of the factor is a subtree. With +1 at each of
    /// its leaves, −1 where consecutive leaves meet and −1 above i, the sum over the descendants of
    /// a column is 1 inside that subtree and 0 outside. `first` is each column's first descendant.
    fn counts(&self, graph: &Graph, first: &[u32]) -> Vec<u32> {
        let n = first.len();
        let position = inverse(&self.order);
        let mut weight: Vec<i32> = (0..n).map(|j| i32::from(first[j] as usize == j)).collect();
        let mut last_leaf = vec![NONE; n];
        let mut merged: Vec<u32> = (0..n as u32).collect();
        for j in 0..n {
            let rows = graph.of(self.order[j]).iter().map(|&v| position[v as usize] as usize);
            for i in rows.filter(|&i| i > j) {
                let previous = last_leaf[i];
                if previous == NONE || previous < first[j] {
                    weight[j] += 1;
                    if previous != NONE {
                        weight[find(&mut merged, previous) as usize] -= 1;
                    }
                    last_leaf[i] = j as u32;
                }
            }
            if self.parent[j] != NONE {
                merged[j] = self.parent[j];
                weight[self.parent[j] as usize] += weight[j] - 1;
            }
        }
        weight.into_iter().map(|count| count as u32).collect()
    }

    /// The multiplications of the Cholesky factorisation.
    pub(super) fn multiplications(&self) -> f64 {
        self.count.iter().map(|&count| f64::from(count).powi(2) / 2.0).sum()
    }
}

/// The representative of a set, with path halving.
fn find(merged: &mut [u32], mut j: u32) -> u32 {
    while merged[j as usize] != j {
        merged[j as usize] = merged[merged[j as usize] as usize];
        j = merged[j as usize];
    }
    j
}

/// Liu's method: column j adopts the root of each earlier neighbour's subtree.
fn parents(graph: &Graph, order: &[u32]) -> Vec<u32> {
    let position = inverse(order);
    let mut parent = vec![NONE; order.len()];
    let mut merged: Vec<u32> = (0..order.len() as u32).collect();
    for (&vertex, j) in order.iter().zip(0..) {
        for i in graph.of(vertex).iter().map(|&v| position[v as usize]).filter(|&i| i < j) {
            let root = find(&mut merged, i) as usize;
            if root != j as usize {
                (parent[root], merged[root]) = (j, j);
            }
        }
    }
    parent
}
