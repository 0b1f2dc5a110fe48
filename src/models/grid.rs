//! Matrices on a square grid, assembled row by row.

use std::ops::Range;

use crate::linalg::memory;
use crate::{Error, ErrorKind, Matrix, Result, Scalar, SparseMatrix};

/// A rectangle, by its extent in x and in y.
pub(super) type Patch = [Range<f64>; 2];

/// The inner nodes of a uniform grid on the unit square.
pub(super) struct Grid {
    side: usize,
}

impl Grid {
    pub fn new(side: usize) -> Result<Self> {
        const LARGEST: usize = SparseMatrix::<f64>::MAX_SIZE.isqrt();
        const BYTES_PER_NODE: f64 = 256.0;
        if side == 0 {
            return Err(Error::invalid("the grid has no nodes; its side must be at least 1"));
        }
        if side > LARGEST {
            let message = format!("a grid with side {side} passes the limit of {LARGEST}");
            return Err(Error::new(ErrorKind::TooLarge, message));
        }
        let bytes = BYTES_PER_NODE * (side * side) as f64;
        memory::check(format_args!("a model on a {side} × {side} grid"), bytes)?;
        Ok(Self { side })
    }

    pub fn spacing(&self) -> f64 {
        1.0 / (self.side + 1) as f64
    }

    /// The matrix that weights the neighbour at (x + dx, y + dy) by `weights[dy + 1][dx + 1]`.
    pub fn stencil<T: Scalar>(&self, weights: [[f64; 3]; 3]) -> SparseMatrix<T> {
        let (side, n) = (self.side, self.side * self.side);
        let taps: Vec<_> = (0..9)
            .map(|at| (at % 3, at / 3, weights[at / 3][at % 3]))
            .filter(|&(_, _, weight)| weight != 0.0)
            .collect();
        let mut starts = Vec::with_capacity(n + 1);
        let mut indices = Vec::with_capacity(taps.len() * n);
        let mut values = Vec::with_capacity(taps.len() * n);
        starts.push(0);
        for (x, y) in (0..side).flat_map(|y| (0..side).map(move |x| (x, y))) {
            for &(dx, dy, weight) in &taps {
                if (1..=side).contains(&(x + dx)) && (1..=side).contains(&(y + dy)) {
                    indices.push((x + dx - 1 + side * (y + dy - 1)) as u32);
                    values.push(T::of(weight));
                }
            }
            starts.push(indices.len());
        }
        SparseMatrix::from_sorted_rows(n, starts, indices, values)
    }

    /// A column for each patch: the integral over it of each node's bilinear hat function, times
    /// `scale(area)`. The hats cover the square, so no column is zero however coarse the grid.
    pub fn integrals<T: Scalar>(&self, patches: &[Patch], scale: impl Fn(f64) -> f64) -> Matrix<T> {
        let mut columns = Matrix::zeros(self.side * self.side, patches.len());
        for (j, [across, up]) in patches.iter().enumerate() {
            let scale = scale((across.end - across.start) * (up.end - up.start));
            let (across, up) = (self.hat_integrals(across), self.hat_integrals(up));
            for (line, y) in columns.column_mut(j).chunks_mut(self.side).zip(up) {
                line.iter_mut().zip(&across).for_each(|(entry, x)| *entry = T::of(scale * x * y));
            }
        }
        columns
    }

    /// The integral over `interval` of the hat function of each node on a line.
    fn hat_integrals(&self, interval: &Range<f64>) -> Vec<f64> {
        let h = self.spacing();
        let up_to = |x: f64, node: usize| {
            let s = (x / h - node as f64).clamp(-1.0, 1.0);
            h * (s - s * s.abs() / 2.0)
        };
        (1..=self.side)
            .map(|node| up_to(interval.end, node) - up_to(interval.start, node))
            .collect()
    }
}
