//! A breadth-first search through the couplings of A. It tells cheaply how much a factorisation would
//! fill in, and gives an order in which neighbours lie close.

use crate::linalg::{Scalar, SparseMatrix};

/// Nested dissection of a solid mesh takes at least about so many times the cube of its middle level, in
/// multiplications. Saves time.
const WORK_PER_CUBE: f64 = 0.6;

/// That holds for a mesh, which has at least so many entries in a row. Its levels are at least the second
/// figure times the cube root of its states; a network has fewer. Saves time.
const MESH: (usize, f64) = (5, 0.5);

/// The states are renumbered if that brings coupled ones so many times closer. Saves time.
const WORTH_RENUMBERING: f64 = 2.0;

/// The levels of the search from a state on the rim.
pub(super) struct Survey {
    order: Vec<u32>,
    /// Where each level ends in `order`.
    ends: Vec<usize>,
}

impl Survey {
    pub fn new<T: Scalar>(a: &SparseMatrix<T>) -> Self {
        let first = Self::from(a, 0);
        Self::from(a, first.order[first.ends[first.middle().1] - 1])
    }

    /// The search from `start`, and then from each state that it has not reached.
    fn from<T: Scalar>(a: &SparseMatrix<T>, start: u32) -> Self {
        let (mut order, mut ends, mut seen) = (Vec::new(), Vec::new(), vec![false; a.rows()]);
        for root in [start].into_iter().chain(0..a.rows() as u32) {
            let mut done = order.len();
            order.extend((!std::mem::replace(&mut seen[root as usize], true)).then_some(root));
            while done < order.len() {
                let level = done..order.len();
                done = level.end;
                ends.push(done);
                for at in level {
                    let next = a.row(order[at] as usize).0.iter().copied();
                    order.extend(next.filter(|&j| !std::mem::replace(&mut seen[j as usize], true)));
                }
            }
        }
        Self { order, ends }
    }

    fn width(&self, level: usize) -> usize {
        self.ends[level] - level.checked_sub(1).map_or(0, |before| self.ends[before])
    }

    /// The level that holds the middle state, and the last one after it that has more than one state.
    fn middle(&self) -> (usize, usize) {
        let middle = self.ends.partition_point(|&end| 2 * end <= self.order.len());
        let wide = (middle + 1..self.ends.len()).take_while(|&level| self.width(level) > 1);
        (middle, wide.last().unwrap_or(middle))
    }

    /// A low estimate of the multiplications in a Cholesky factorisation, if `a` looks like a mesh.
    pub fn least_work<T: Scalar>(&self, a: &SparseMatrix<T>) -> Option<f64> {
        let (n, levels) = (a.rows(), (0..self.ends.len()).filter(|&it| self.width(it) > 1).count());
        let is_mesh = a.nonzeros() >= MESH.0 * n && levels as f64 >= MESH.1 * (n as f64).cbrt();
        is_mesh.then(|| WORK_PER_CUBE * (self.width(self.middle().0) as f64).powi(3))
    }

    /// The order of the search, if it is clearly better than that of `a`.
    pub fn better_order<T: Scalar>(self, a: &SparseMatrix<T>) -> Option<Vec<u32>> {
        let distance: usize = a.triplets().map(|(i, j, _)| i.abs_diff(j)).sum();
        // Coupled states lie in the same level or in neighbouring ones.
        let width = self.width(self.middle().0) as f64;
        (distance as f64 > WORTH_RENUMBERING * width * a.nonzeros() as f64).then_some(self.order)
    }
}
