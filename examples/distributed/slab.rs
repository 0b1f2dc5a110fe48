//! The heat equation on the unit cube, cut into slabs of whole layers, one for each rank.

use std::cell::Cell;
use std::ops::Range;

use krylov_dre::{LinearOperator, MatMut, MatRef, Matrix, Result, SparseMatrix};
use mpi::topology::SimpleCommunicator;
use mpi::traits::{Communicator, Destination, Source};

const CONDUCTIVITY: f64 = 0.05;

/// Boxes, by their lower corners. Each is 0.3 a side.
const HEATERS: [[f64; 3]; 2] = [[0.1, 0.2, 0.15], [0.6, 0.5, 0.55]];
const SENSORS: [[f64; 3]; 2] = [[0.3, 0.4, 0.3], [0.5, 0.2, 0.45]];

/// Some layers of a grid with `side`³ inner nodes. Node (x, y, z) is state x + side (y + side z).
pub struct Slab {
    side: usize,
    layers: Range<usize>,
}

impl Slab {
    /// The share of `rank`. With more ranks than layers, the last ranks have none.
    pub fn new(side: usize, rank: usize, ranks: usize) -> Self {
        let start = |rank: usize| rank * (side / ranks) + rank.min(side % ranks);
        Self { side, layers: start(rank)..start(rank + 1) }
    }

    /// This slab's states among those of the cube.
    pub fn states(&self) -> Range<usize> {
        self.layers.start * self.side.pow(2)..self.layers.end * self.side.pow(2)
    }

    fn coupling(&self) -> f64 {
        CONDUCTIVITY * ((self.side + 1) as f64).powi(2)
    }

    /// A column for each box, which is `value` on this slab's nodes inside it.
    fn indicators(&self, corners: &[[f64; 3]], value: f64) -> Matrix {
        let (side, states) = (self.side, self.states());
        Matrix::from_fn(states.len(), corners.len(), |i, j| {
            let inside = |axis: usize| {
                let index = (states.start + i) / side.pow(axis as u32) % side;
                (0.0..0.3).contains(&((index + 1) as f64 / (side + 1) as f64 - corners[j][axis]))
            };
            if (0..3).all(inside) { value } else { 0.0 }
        })
    }

    /// This slab's rows of B.
    pub fn b(&self) -> Matrix {
        self.indicators(&HEATERS, 100.0)
    }

    /// This slab's columns of C, which takes mean temperatures.
    pub fn c(&self) -> Matrix {
        self.indicators(&SENSORS, (0.3 * (self.side + 1) as f64).powi(-3)).transpose()
    }

    /// The block of A that couples this slab to itself.
    pub fn diagonal_block(&self) -> Result<SparseMatrix> {
        let (side, n, coupling) = (self.side, self.states().len(), self.coupling());
        let mut entries: Vec<_> = (0..n).map(|i| (i, i, -6.0 * coupling)).collect();
        for (step, length) in [(1, side), (side, side), (side * side, self.layers.len())] {
            for i in (0..n).filter(|i| i / step % length + 1 < length) {
                entries.extend([(i, i + step, coupling), (i + step, i, coupling)]);
            }
        }
        SparseMatrix::from_triplets(n, n, entries)
    }
}

/// A slab's rows of A, as a seven-point stencil.
pub struct Laplacian<'a> {
    pub slab: &'a Slab,
    pub world: &'a SimpleCommunicator,
    /// The messages that this rank has sent to its neighbours.
    pub messages: Cell<usize>,
}

impl Laplacian<'_> {
    /// The layers below and above the slab, for all columns of `x`. Outside the cube they are zero.
    fn halos(&self, x: MatRef<'_, f64>) -> [Matrix; 2] {
        let (Slab { side, layers }, rank) = (self.slab, self.world.rank());
        let area = side * side;
        let mut halos = [(); 2].map(|()| Matrix::zeros(area, x.columns()));
        let edges =
            [0, x.rows() - area].map(|at| x.block(at..at + area, 0..x.columns()).to_matrix());
        let neighbours =
            [(layers.start > 0).then_some(rank - 1), (layers.end < *side).then_some(rank + 1)];
        mpi::request::scope(|scope| {
            let mut requests = Vec::new();
            for ((halo, edge), neighbour) in halos.iter_mut().zip(&edges).zip(neighbours) {
                let Some(neighbour) = neighbour else { continue };
                let process = self.world.process_at_rank(neighbour);
                requests.push(process.immediate_receive_into(scope, halo.as_mut_slice()));
                requests.push(process.immediate_send(scope, edge.as_slice()));
                self.messages.set(self.messages.get() + 1);
            }
            requests.into_iter().for_each(|request| request.wait_without_status());
        });
        halos
    }
}

impl LinearOperator for Laplacian<'_> {
    fn size(&self) -> usize {
        self.slab.states().len()
    }

    fn is_symmetric(&self) -> bool {
        true
    }

    fn apply(&self, x: MatRef<'_, f64>, mut y: MatMut<'_, f64>) -> Result<()> {
        if self.size() == 0 {
            return Ok(());
        }
        let (side, coupling, [below, above]) =
            (self.slab.side, self.slab.coupling(), self.halos(x));
        let wall = vec![0.0; side];
        for j in 0..x.columns() {
            let own = x.column(j).chunks(side * side);
            let layers: Vec<&[f64]> =
                [below.column(j)].into_iter().chain(own).chain([above.column(j)]).collect();
            for (index, out) in y.column_mut(j).chunks_mut(side).enumerate() {
                let (z, row) = (index / side + 1, index % side);
                let line = |z: usize, row: usize| &layers[z][row * side..][..side];
                let (here, down, up) = (line(z, row), line(z - 1, row), line(z + 1, row));
                let south = if row > 0 { line(z, row - 1) } else { &wall };
                let north = if row + 1 < side { line(z, row + 1) } else { &wall };
                for i in 0..side {
                    out[i] = coupling * (down[i] + up[i] + south[i] + north[i] - 6.0 * here[i]);
                }
                out[1..].iter_mut().zip(here).for_each(|(y, west)| *y += coupling * west);
                out.iter_mut().zip(&here[1..]).for_each(|(y, east)| *y += coupling * east);
            }
        }
        Ok(())
    }
}
