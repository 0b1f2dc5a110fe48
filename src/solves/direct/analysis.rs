//! The tree of fronts, which depends on the pattern alone, and the walk over it.

use std::ops::Range;

use super::graph::{Graph, NONE, inverse};
use super::ordering;
use super::tree::Tree;
use crate::Result;
use crate::linalg::{Scalar, SparseMatrix, memory, parallel};

/// Speed only: clearing, assembling and copying an entry of a front, counted in multiplications.
const ENTRY_COST: f64 = 20.0;
/// Speed only: the fixed cost of eliminating a column, counted in multiplications.
const COLUMN_COST: f64 = 2000.0;
/// Speed only: the stored zeros that cost as much as the fixed part of one more front.
const FREE_ZEROS: u64 = 8;
/// Speed only: a tree is shared out from this many times the work that is worth a thread.
const SHARE_FROM: f64 = 4.0;
/// Speed only: a thread's share is made of at least this many subtrees, so that loads even out.
const SUBTREES_PER_THREAD: usize = 2;

/// The dense matrix in which some consecutive columns are eliminated together.
#[derive(Clone, Copy)]
pub(super) struct Shape {
    /// The columns that it eliminates.
    pub(super) width: u32,
    /// Its rows: those columns, and then the border that it passes on to its parent.
    pub(super) height: u32,
}

/// Fronts one after another, with the rows of each.
#[derive(Clone, Default)]
pub(super) struct Fronts {
    pub(super) shapes: Vec<Shape>,
    pub(super) rows: Vec<u32>,
}

impl Fronts {
    pub(super) fn push(&mut self, width: usize, rows: &[u32]) {
        self.shapes.push(Shape { width: width as u32, height: rows.len() as u32 });
        self.rows.extend_from_slice(rows);
    }

    /// The width and rows of each front.
    pub(super) fn iter(&self) -> impl Iterator<Item = (usize, &[u32])> {
        self.shapes.iter().scan(0, |end, shape| {
            let start = std::mem::replace(end, *end + shape.height as usize);
            Some((shape.width as usize, &self.rows[start..*end]))
        })
    }
}

pub(super) struct Analysis {
    /// The state that each column of the factor stands for.
    pub(super) order: Vec<u32>,
    /// The column of each state.
    pub(super) position: Vec<u32>,
    /// Sets of subtrees that are independent of each other, and last the fronts above them. Each is
    /// in postorder, and the rows of each front rise.
    pub(super) parts: Vec<Fronts>,
    work: f64,
}

/// A front before its rows are known.
struct Node {
    columns: Range<u32>,
    height: u32,
    parent: u32,
}

impl Node {
    /// Its time, in that of a multiplication in a large product.
    fn work(&self) -> f64 {
        let (width, height) = (self.columns.len() as f64, f64::from(self.height));
        (height.powi(3) - (height - width).powi(3)) / 6.0
            + ENTRY_COST * height * height
            + COLUMN_COST * width
    }
}

impl Analysis {
    /// Analyses the union of the patterns of square matrices and their transposes.
    pub(super) fn new<T: Scalar>(matrices: &[&SparseMatrix<T>]) -> Result<Self> {
        let graph = Graph::new(matrices);
        let tree = ordering::choose(&graph)?;
        let entries: f64 = tree.count.iter().map(|&count| f64::from(count)).sum();
        check_memory(entries * size_of::<T>() as f64)?;
        let (order, nodes) = amalgamate(tree);
        let position = inverse(&order);
        let work = nodes.iter().map(Node::work).sum();
        let (part_of, count) = share_out(&nodes, work);
        let mut parts = vec![Fronts::default(); count];
        // The borders that wait for their parent, as its number and where they lie.
        let mut waiting: Vec<(u32, usize, Range<usize>)> = Vec::new();
        let (mut seen_by, mut rows) = (vec![NONE; order.len()], Vec::new());
        for ((node, part), number) in nodes.iter().zip(part_of).zip(0..) {
            rows.clear();
            rows.extend(node.columns.clone());
            let mut add = |row: u32| {
                if row >= node.columns.end && seen_by[row as usize] != number {
                    seen_by[row as usize] = number;
                    rows.push(row);
                }
            };
            while let Some((_, part, border)) = waiting.pop_if(|border| border.0 == number) {
                parts[part].rows[border].iter().copied().for_each(&mut add);
            }
            for column in node.columns.clone() {
                graph.of(order[column as usize]).iter().for_each(|&v| add(position[v as usize]));
            }
            let width = node.columns.len();
            rows[width..].sort_unstable();
            debug_assert_eq!(rows.len(), node.height as usize);
            let start = parts[part].rows.len();
            parts[part].push(width, &rows);
            if node.parent != NONE {
                waiting.push((node.parent, part, start + width..start + rows.len()));
            }
        }
        Ok(Self { order, position, parts, work })
    }

    /// The time of a Cholesky factorisation, in that of a multiplication in a large product.
    pub(super) fn work(&self) -> usize {
        self.work as usize
    }

    /// The rows of the largest front.
    pub(super) fn tallest(&self) -> f64 {
        let heights = self.parts.iter().flat_map(|part| &part.shapes).map(|shape| shape.height);
        f64::from(heights.max().unwrap_or(0))
    }

    /// Eliminates every front after its children, and returns what each part's worker made.
    pub(super) fn eliminate<'a, W: Worker<'a>>(
        &'a self,
        worker: impl Fn(&'a Fronts) -> W + Sync,
    ) -> Result<Vec<W::Output>> {
        let run = |part: &'a Fronts, mut inherited: Vec<(u32, W::Update)>| -> Result<_> {
            let (mut worker, mut own, mut children) = (worker(part), Vec::new(), Vec::new());
            for (width, rows) in part.iter() {
                // An update belongs to the front that eliminates the first row of its border.
                let pivots = rows[0]..=rows[width - 1];
                for waiting in [&mut inherited, &mut own] {
                    while let Some((_, update)) = waiting.pop_if(|u| pivots.contains(&u.0)) {
                        children.push(update);
                    }
                }
                let update = worker.eliminate(width, rows, &children)?;
                children.clear();
                own.extend(rows.get(width).map(|&first| (first, update)));
            }
            Ok((worker.finish(), own))
        };
        let (top, subtrees) = self.parts.split_last().expect("there is always a top part");
        let (mut outputs, mut updates) = (Vec::new(), Vec::new());
        for outcome in parallel::map(subtrees.iter().collect(), |part| run(part, Vec::new())) {
            let (output, left) = outcome?;
            outputs.push(output);
            updates.extend(left);
        }
        updates.sort_by_key(|update| std::cmp::Reverse(update.0));
        outputs.push(run(top, updates)?.0);
        Ok(outputs)
    }
}

/// Eliminates the fronts of one part, in order.
pub(super) trait Worker<'a> {
    /// What a front adds to its parent.
    type Update: Send;
    /// The part's share of the factor.
    type Output: Send;

    fn eliminate(
        &mut self,
        width: usize,
        rows: &'a [u32],
        children: &[Self::Update],
    ) -> Result<Self::Update>;

    fn finish(self) -> Self::Output;
}

pub(super) fn check_memory(bytes: f64) -> Result<()> {
    memory::check("the sparse factorisation", bytes)
}

/// Joins columns to their parents where that stores few zeros: each front has a fixed cost, and one
/// for each row of its border. Returns the new order of the states, and the fronts in postorder.
fn amalgamate(Tree { order, parent, count }: Tree) -> (Vec<u32>, Vec<Node>) {
    let n = order.len();
    // Of the front whose last column is j, so far.
    let (mut width, mut zeros) = (vec![1_u32; n], vec![0_u64; n]);
    let mut joined = vec![false; n];
    // Each column's children are a list. The longest goes first, as it may add no zeros at all.
    let mut heir = vec![NONE; n];
    let mut siblings = vec![NONE; n];
    for j in 0..n {
        let mut child = heir[j] as usize;
        while child < n {
            let missing = width[j] + count[j] - count[child];
            let added = u64::from(width[child]) * u64::from(missing);
            let total = zeros[j] + zeros[child] + added;
            if added == 0 || total <= FREE_ZEROS + u64::from(count[child]) {
                (width[j], zeros[j], joined[child]) = (width[j] + width[child], total, true);
            }
            child = siblings[child] as usize;
        }
        if let Some(heir) = heir.get_mut(parent[j] as usize) {
            match count.get(*heir as usize) {
                Some(&longest) if longest > count[j] => {
                    siblings[j] = std::mem::replace(&mut siblings[*heir as usize], j as u32);
                }
                _ => siblings[j] = std::mem::replace(heir, j as u32),
            }
        }
    }
    let (mut nodes, mut node_of, mut end) = (Vec::new(), heir, 0);
    for j in (0..n).filter(|&j| !joined[j]) {
        node_of[j] = nodes.len() as u32;
        let height = width[j] + count[j] - 1;
        nodes.push(Node { columns: end..end + width[j], height, parent: NONE });
        end += width[j];
    }
    let mut free: Vec<u32> = nodes.iter().map(|node| node.columns.end).collect();
    let mut new_order = siblings;
    for j in (0..n).rev() {
        let above = node_of.get(parent[j] as usize).copied().unwrap_or(NONE);
        match joined[j] {
            true => node_of[j] = above,
            false => nodes[node_of[j] as usize].parent = above,
        }
        free[node_of[j] as usize] -= 1;
        new_order[free[node_of[j] as usize] as usize] = order[j];
    }
    (new_order, nodes)
}

/// The part of each front, and the number of parts.
fn share_out(nodes: &[Node], total: f64) -> (Vec<usize>, usize) {
    let threads = parallel::threads();
    if threads == 1 || total < SHARE_FROM * parallel::WORTH_A_THREAD as f64 {
        return (vec![0; nodes.len()], 1);
    }
    let mut below: Vec<f64> = nodes.iter().map(Node::work).collect();
    for (i, node) in nodes.iter().enumerate().filter(|(_, node)| node.parent != NONE) {
        below[node.parent as usize] += below[i];
    }
    // The largest subtrees that are small beside a thread's share go, heaviest first, each to the
    // part that has least so far.
    let is_top = |i: usize| {
        below.get(i).is_none_or(|&work| work > total / (SUBTREES_PER_THREAD * threads) as f64)
    };
    let mut roots: Vec<usize> =
        (0..nodes.len()).filter(|&i| !is_top(i) && is_top(nodes[i].parent as usize)).collect();
    roots.sort_by(|&i, &j| below[j].total_cmp(&below[i]));
    let (mut part_of, mut loads) = (vec![threads; nodes.len()], vec![0.0_f64; threads]);
    for root in roots {
        part_of[root] = (0..threads).min_by(|&p, &q| loads[p].total_cmp(&loads[q])).unwrap_or(0);
        loads[part_of[root]] += below[root];
    }
    for i in (0..nodes.len()).rev().filter(|&i| !is_top(nodes[i].parent as usize)) {
        part_of[i] = part_of[nodes[i].parent as usize];
    }
    (part_of, threads + 1)
}
