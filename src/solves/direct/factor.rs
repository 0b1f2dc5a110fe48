//! Finished factors, and the solves with them.
//!
//! A solve is bound by the speed of memory. So the values lie in the order in which it reads them,
//! and one pass serves many right-hand sides, whose entries for one row lie side by side.

use std::borrow::Cow;

use num_complex::Complex;

use super::analysis::Fronts;
use super::dense::{flushed, negligible};
use crate::linalg::vectors::{Vectors, aligned_zeros};
use crate::linalg::{MatMut, Matrix, PreparedSolve, Scalar, SparseMatrix};
use crate::{Error, ErrorKind, Result};

/// What is factorised: a weighted sum of matrices, which is never formed.
pub(super) type Sum<'a, T> = [(Complex<f64>, &'a SparseMatrix<T>)];

/// The error for a sum that has no factor.
pub(crate) fn singular() -> Error {
    Error::new(ErrorKind::Singular, "the matrix is singular to working precision")
}

/// Speed only: the columns of a front that are stored together, row by row.
pub(super) const PANEL: usize = 4;
/// Speed only: the most real columns that a pass serves, whose sums still fit in the registers.
const WIDE: usize = 16;
/// Speed only: the most complex columns, for the same reason.
const MEDIUM: usize = WIDE / 2;
/// Speed only: a narrower pass, so that a few columns are not padded to many.
const NARROW: usize = 4;
/// Accuracy: a scaled matrix whose inverse grows a vector by this share of 1/ε counts as singular.
pub(crate) const SINGULAR_GROWTH: f64 = 0.125;
/// Accuracy: one step of inverse iteration is trusted only below this share of that limit.
const CLEAR_MARGIN: f64 = 1e-8;

/// The columns of a lower triangular matrix that some fronts eliminate. Each panel runs from its
/// diagonal block, which holds the reciprocals of the diagonal, to the last row of its front.
pub(super) struct Triangle<'a, T, const N: usize> {
    pub(super) fronts: Cow<'a, Fronts>,
    pub(super) values: Vec<[T; N]>,
}

/// The values of a triangle with these fronts.
pub(super) fn stored_entries(fronts: &Fronts) -> usize {
    let front = |(width, rows): (usize, &[u32])| {
        let panel = |first| PANEL.min(width - first) * (rows.len() - first);
        (0..width).step_by(PANEL).map(panel).sum::<usize>()
    };
    fronts.iter().map(front).sum()
}

/// Appends the panels of a front whose entries are `entry(i, j)`.
#[inline(always)]
pub(super) fn push_panels<T: Scalar, const N: usize>(
    values: &mut Vec<[T; N]>,
    width: usize,
    height: usize,
    entry: impl Fn(usize, usize) -> [T; N],
) {
    for first in (0..width).step_by(PANEL) {
        let (start, columns) = (values.len(), PANEL.min(width - first));
        values.resize(start + columns * (height - first), [T::zero(); N]);
        let mut fill = |columns: usize| {
            for (row, i) in values[start..].chunks_exact_mut(columns).zip(first..) {
                row.iter_mut().zip(first..).for_each(|(value, j)| *value = entry(i, j));
            }
        };
        // With a constant width the inner loop is unrolled.
        if columns == PANEL { fill(PANEL) } else { fill(columns) }
    }
}

/// One row of `W` right-hand sides: the real parts, and then any imaginary ones.
type Row<T, const N: usize, const W: usize> = [[T; W]; N];

/// y − factor · x
#[inline(always)]
fn less<T: Scalar, const N: usize, const W: usize>(
    vectors: Vectors,
    mut y: Row<T, N, W>,
    factor: [T; N],
    x: &Row<T, N, W>,
) -> Row<T, N, W> {
    for c in 0..W {
        y[0][c] = vectors.less(y[0][c], factor[0], x[0][c]);
    }
    if N == 2 {
        let (re, im) = (0, N - 1);
        for c in 0..W {
            y[re][c] = vectors.less(y[re][c], -factor[im], x[im][c]);
            y[im][c] = vectors.less(y[im][c], factor[re], x[im][c]);
            y[im][c] = vectors.less(y[im][c], factor[im], x[re][c]);
        }
    }
    y
}

/// What a substitution with `W` right-hand sides works on.
struct Sweep<'a, T, const N: usize, const W: usize> {
    vectors: Vectors,
    x: &'a mut [Row<T, N, W>],
    /// What is negligible in each right-hand side.
    floor: [T; W],
}

impl<T: Scalar, const N: usize, const W: usize> Sweep<'_, T, N, W> {
    /// Stores and returns the unknown `inverse` · `sum`.
    #[inline(always)]
    fn settle(&mut self, row: u32, inverse: [T; N], sum: &Row<T, N, W>) -> Row<T, N, W> {
        let mut x = less(self.vectors, [[T::zero(); W]; N], inverse.map(|part| -part), sum);
        for part in &mut x {
            for (x, &floor) in part.iter_mut().zip(&self.floor) {
                *x = flushed(*x, floor);
            }
        }
        self.x[row as usize] = x;
        x
    }

    #[inline(always)]
    fn forward<const P: usize>(&mut self, rows: &[u32], panel: &[[T; N]]) {
        let (block, below) = panel.as_chunks::<P>().0.split_at(P);
        let mut solved = [[[T::zero(); W]; N]; P];
        for i in 0..P {
            let mut sum = self.x[rows[i] as usize];
            for j in 0..i {
                sum = less(self.vectors, sum, block[i][j], &solved[j]);
            }
            solved[i] = self.settle(rows[i], block[i][i], &sum);
        }
        for (&row, entries) in rows[P..].iter().zip(below) {
            let mut sum = self.x[row as usize];
            for j in 0..P {
                sum = less(self.vectors, sum, entries[j], &solved[j]);
            }
            self.x[row as usize] = sum;
        }
    }

    #[inline(always)]
    fn backward<const P: usize>(&mut self, rows: &[u32], panel: &[[T; N]]) {
        let (block, below) = panel.as_chunks::<P>().0.split_at(P);
        let mut sums = [[[T::zero(); W]; N]; P];
        for j in 0..P {
            sums[j] = self.x[rows[j] as usize];
        }
        for (&row, entries) in rows[P..].iter().zip(below).rev() {
            let x = self.x[row as usize];
            for j in 0..P {
                sums[j] = less(self.vectors, sums[j], entries[j], &x);
            }
        }
        for i in (0..P).rev() {
            let x = self.settle(rows[i], block[i][i], &sums[i]);
            for j in 0..i {
                sums[j] = less(self.vectors, sums[j], block[i][j], &x);
            }
        }
    }
}

impl<T: Scalar, const N: usize> Triangle<'_, T, N> {
    /// x ← L⁻¹ x, for these columns of L.
    fn forward<const W: usize>(&self, x: &mut [Row<T, N, W>], floor: [T; W]) {
        Vectors::run(
            #[inline(always)]
            |vectors| {
                let (mut sweep, mut values) = (Sweep { vectors, x, floor }, &self.values[..]);
                for (width, rows) in self.fronts.iter() {
                    for first in (0..width).step_by(PANEL) {
                        let (rows, columns) = (&rows[first..], PANEL.min(width - first));
                        let panel;
                        (panel, values) = values.split_at(columns * rows.len());
                        match columns {
                            1 => sweep.forward::<1>(rows, panel),
                            2 => sweep.forward::<2>(rows, panel),
                            3 => sweep.forward::<3>(rows, panel),
                            _ => sweep.forward::<PANEL>(rows, panel),
                        }
                    }
                }
            },
        );
    }

    /// x ← L⁻ᵀ x, for these columns of L.
    fn backward<const W: usize>(&self, x: &mut [Row<T, N, W>], floor: [T; W]) {
        Vectors::run(
            #[inline(always)]
            |vectors| {
                let mut sweep = Sweep { vectors, x, floor };
                let (mut values, mut earlier) = (&self.values[..], &self.fronts.rows[..]);
                for shape in self.fronts.shapes.iter().rev() {
                    let (width, rows) = (shape.width as usize, shape.height as usize);
                    let rows = earlier.split_off(earlier.len() - rows..).unwrap_or_default();
                    for first in (0..width).step_by(PANEL).rev() {
                        let (rows, columns) = (&rows[first..], PANEL.min(width - first));
                        let panel;
                        (values, panel) = values.split_at(values.len() - columns * rows.len());
                        match columns {
                            1 => sweep.backward::<1>(rows, panel),
                            2 => sweep.backward::<2>(rows, panel),
                            3 => sweep.backward::<3>(rows, panel),
                            _ => sweep.backward::<PANEL>(rows, panel),
                        }
                    }
                }
            },
        );
    }

    pub(super) fn shrink_to_fit(&mut self) {
        self.values.shrink_to_fit();
        self.fronts.to_mut().rows.shrink_to_fit();
        self.fronts.to_mut().shapes.shrink_to_fit();
    }

    fn bytes(&self) -> usize {
        let pattern = match &self.fronts {
            Cow::Owned(fronts) => size_of_val(&fronts.rows[..]) + size_of_val(&fronts.shapes[..]),
            Cow::Borrowed(_) => 0,
        };
        size_of_val(&self.values[..]) + pattern
    }
}

/// L or Uᵀ, with the way from the states to its rows.
struct Side<'a, T, const N: usize> {
    position: Cow<'a, [u32]>,
    scales: Vec<T>,
    triangles: Vec<Triangle<'a, T, N>>,
}

impl<T: Scalar, const N: usize> Side<'_, T, N> {
    fn bytes(&self) -> usize {
        let position = if let Cow::Owned(own) = &self.position { size_of_val(&own[..]) } else { 0 };
        let triangles: usize = self.triangles.iter().map(Triangle::bytes).sum();
        position + size_of_val(&self.scales[..]) + triangles
    }
}

/// A matrix that is L U once its rows and columns are scaled and permuted.
pub(super) struct Factor<'a, T, const N: usize> {
    lower: Side<'a, T, N>,
    /// `None` where U is Lᵀ.
    upper: Option<Side<'a, T, N>>,
}

impl<'a, T: Scalar, const N: usize> Factor<'a, T, N> {
    pub(super) fn symmetric(
        position: &'a [u32],
        scales: Vec<T>,
        triangles: Vec<Triangle<'a, T, N>>,
    ) -> Self {
        Self { lower: Side { position: position.into(), scales, triangles }, upper: None }
    }

    /// `lower` is L and `upper` is Uᵀ; `scales` are those of the rows and of the columns.
    pub(super) fn general(
        position: &'a [u32],
        [row_scales, scales]: [Vec<T>; 2],
        lower: Vec<Triangle<'a, T, N>>,
        mut upper: Vec<Triangle<'a, T, N>>,
    ) -> Self {
        // Each column takes the number of its pivot's row, so both sweeps work in the same place.
        let mut pivot_row = vec![0; position.len()];
        for (lower, upper) in lower.iter().zip(&upper) {
            for ((width, rows), (_, columns)) in lower.fronts.iter().zip(upper.fronts.iter()) {
                (0..width).for_each(|k| pivot_row[columns[k] as usize] = rows[k]);
            }
        }
        let columns = upper.iter_mut().flat_map(|upper| &mut upper.fronts.to_mut().rows);
        columns.for_each(|column| *column = pivot_row[*column as usize]);
        let renamed = position.iter().map(|&column| pivot_row[column as usize]).collect();
        let upper = Some(Side { position: renamed, scales, triangles: upper });
        Self { upper, ..Self::symmetric(position, row_scales, lower) }
    }

    /// Solves with the scaled and permuted matrix.
    fn substitute<const W: usize>(&self, x: &mut [Row<T, N, W>], floor: [T; W]) {
        let upper = self.upper.as_ref().unwrap_or(&self.lower);
        self.lower.triangles.iter().for_each(|triangle| triangle.forward(x, floor));
        upper.triangles.iter().rev().for_each(|triangle| triangle.backward(x, floor));
    }

    /// Solves for at most `W` columns. `parts` has their real parts, and any imaginary ones.
    fn solve_columns<const W: usize>(&self, mut parts: [&mut [&mut [T]]; N], buffer: &mut Vec<T>) {
        let Side { position, scales, .. } = &self.lower;
        let x = aligned_zeros(buffer, position.len() * N * W).as_chunks_mut().0.as_chunks_mut().0;
        let mut largest = [T::zero(); W];
        for (i, (&row, &scale)) in position.iter().zip(scales).enumerate() {
            let row: &mut Row<T, N, W> = &mut x[row as usize];
            for (lanes, columns) in row.iter_mut().zip(&parts) {
                for ((lane, column), top) in lanes.iter_mut().zip(&**columns).zip(&mut largest) {
                    *lane = column[i] * scale;
                    *top = if lane.abs() > *top { lane.abs() } else { *top };
                }
            }
        }
        self.substitute(x, largest.map(|top| top * negligible()));
        let Side { position, scales, .. } = self.upper.as_ref().unwrap_or(&self.lower);
        for (i, (&row, &scale)) in position.iter().zip(scales).enumerate() {
            for (lanes, columns) in x[row as usize].iter().zip(&mut parts) {
                lanes
                    .iter()
                    .zip(&mut **columns)
                    .for_each(|(&lane, column)| column[i] = lane * scale);
            }
        }
    }

    /// Whether the scaled matrix is singular to working precision, by inverse iteration. Rounding
    /// can leave a tiny pivot of either sign in place of a zero one.
    pub(super) fn is_nearly_singular(&self) -> bool {
        let (rows, limit) = (N * self.lower.scales.len(), SINGULAR_GROWTH / T::EPSILON);
        let mut random = fastrand::Rng::with_seed(1);
        let mut x = Matrix::from_fn(rows, 1, |_, _| T::of(random.f64() - 0.5));
        let mut growth = || {
            x.scale(T::of(x.norm().recip()));
            let rows = x.as_mut_slice().as_chunks_mut::<1>().0.as_chunks_mut().0;
            self.substitute(rows, [negligible()]);
            x.norm()
        };
        // A random vector has about 1/√rows of itself in any direction, so a first step that is far
        // below the limit settles it. NaN, from an overflow, passes neither test.
        let first = growth();
        !(first * (rows as f64).sqrt() < CLEAR_MARGIN * limit
            || (first < limit && growth() < limit))
    }
}

/// Refuses right-hand sides that do not fit a matrix of order `n`.
pub(crate) fn check_block<T: Scalar>(
    n: usize,
    real: &MatMut<'_, T>,
    imaginary: Option<&MatMut<'_, T>>,
) -> Result<()> {
    let shape = |block: &MatMut<'_, T>| (block.rows(), block.columns());
    match [Some(shape(real)), imaginary.map(shape)]
        .into_iter()
        .flatten()
        .find(|&s| s != (n, real.columns()))
    {
        None => Ok(()),
        Some((rows, columns)) => Err(Error::invalid(format!(
            "a right-hand side is {rows} × {columns}, but must be {n} × {}",
            real.columns()
        ))),
    }
}

impl<T: Scalar, const N: usize> PreparedSolve<T> for Factor<'_, T, N> {
    fn is_positive_definite(&self) -> bool {
        self.upper.is_none()
    }

    fn solve(&self, real: MatMut<'_, T>, imaginary: Option<MatMut<'_, T>>) -> Result<()> {
        let n = self.lower.scales.len();
        check_block(n, &real, imaginary.as_ref())?;
        if N == 2 && imaginary.is_none() {
            return Err(Error::invalid("a solve with a complex shift needs an imaginary block"));
        }
        let mut columns = real.into_panels(n.max(1)).pop().unwrap_or_default();
        columns.extend(
            imaginary.and_then(|block| block.into_panels(n.max(1)).pop()).into_iter().flatten(),
        );
        // A real matrix takes any imaginary parts as more columns.
        let count = columns.len() / N;
        let mut parts = columns.chunks_mut(count.max(1));
        let mut parts: [_; N] = std::array::from_fn(|_| parts.next().unwrap_or_default());
        let mut buffer = Vec::new();
        while !parts[0].is_empty() {
            let count = parts[0].len().min(WIDE / N);
            let now = parts.each_mut().map(|part| part.split_off_mut(..count).unwrap_or_default());
            match count {
                1 => self.solve_columns::<1>(now, &mut buffer),
                2..=NARROW => self.solve_columns::<NARROW>(now, &mut buffer),
                _ if count <= MEDIUM || N == 2 => self.solve_columns::<MEDIUM>(now, &mut buffer),
                _ => self.solve_columns::<WIDE>(now, &mut buffer),
            }
        }
        Ok(())
    }

    fn bytes(&self) -> usize {
        self.lower.bytes() + self.upper.as_ref().map_or(0, Side::bytes)
    }

    fn as_sync(&self) -> Option<&(dyn PreparedSolve<T> + Sync)> {
        Some(self)
    }
}
