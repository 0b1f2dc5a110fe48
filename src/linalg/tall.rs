//! Products with matrices of n rows, a panel of rows at a time.

use super::{Dense, MatMut, MatRef, Matrix, Scalar, parallel};

/// Speed: the rows whose part of a block stays in cache while the basis streams past it.
/// Accuracy: no longer sum of an inner product is formed in the scalar's own precision.
const PANEL: usize = 1024;

/// Speed only: the most partial sums that an inner product holds at once.
const GROUPS: usize = 16;

/// Speed only: reading an entry from memory takes about as long as this many multiplications.
const STREAM_COST: usize = 8;

/// Speed only: the same for an entry that is also written back.
const REWRITE_COST: usize = 16;

/// Speed only: the same for an entry that is scaled or added to.
const UPDATE_COST: usize = 10;

impl<T: Scalar> Dense<T> {
    /// [l₁, l₂, …]ᵀ `right` over the rows of this rank. Panels are summed in `f64`, in an order
    /// that does not depend on the threads.
    pub(crate) fn tall_inner(&self, left: &[MatRef<'_, T>], right: MatRef<'_, T>) -> Matrix<f64> {
        let (n, width) = (right.rows(), right.columns());
        let depth: usize = left.iter().map(MatRef::columns).sum();
        let span = n.div_ceil((parallel::EVEN_PARTS * (n / PANEL)).clamp(1, GROUPS)).max(1);
        let starts = (0..n).step_by(span).collect();
        let parts = parallel::map_if_large(n * depth * width.max(STREAM_COST), starts, |start| {
            // Kernels repack a transposed left factor, so that is the narrow one.
            let (mut sum, mut part) =
                (Matrix::<f64>::zeros(width, depth), Matrix::zeros(width, depth));
            let end = (start + span).min(n);
            for first in (start..end).step_by(PANEL) {
                let (rows, mut at) = (first..(first + PANEL).min(end), 0);
                for block in left {
                    let target = part.view_mut().block(0..width, at..at + block.columns());
                    let (block, right) =
                        (block.row_range(rows.clone()), right.row_range(rows.clone()));
                    self.product(T::one(), right.t(), block.into(), false, target);
                    at += block.columns();
                }
                sum.as_mut_slice()
                    .iter_mut()
                    .zip(part.as_slice())
                    .for_each(|(s, p)| *s += p.wide());
            }
            sum
        });
        let mut total = Matrix::zeros(width, depth);
        parts.iter().for_each(|part| total.add_scaled(1.0, part));
        total.transpose()
    }

    /// target −= tall · small
    pub(crate) fn tall_subtract(
        &self,
        target: MatMut<'_, T>,
        tall: MatRef<'_, T>,
        small: &Matrix<T>,
    ) {
        if tall.columns() == 0 {
            return;
        }
        let work = tall.rows() * tall.columns() * small.columns().max(STREAM_COST);
        each_panel(work, target, |rows, panel| {
            let product = self.mul(tall.row_range(rows), small);
            for (j, piece) in panel.iter_mut().enumerate() {
                piece.iter_mut().zip(product.column(j)).for_each(|(x, &y)| *x -= y);
            }
        });
    }

    /// target = tall · small
    pub(crate) fn tall_product(
        &self,
        target: MatMut<'_, T>,
        tall: MatRef<'_, T>,
        small: MatRef<'_, T>,
    ) {
        let work = tall.rows() * tall.columns() * small.columns().max(STREAM_COST);
        each_panel(work, target, |rows, panel| {
            scatter(&self.mul(tall.row_range(rows), small), panel)
        });
    }

    /// tall · small
    pub(crate) fn tall_mul(&self, tall: MatRef<'_, T>, small: &Matrix<T>) -> Matrix<T> {
        let mut product = Matrix::zeros(tall.rows(), small.columns());
        self.tall_product(product.view_mut(), tall, small.view());
        product
    }

    /// block ← block · small, where `small` has at most as many columns as rows.
    pub(crate) fn tall_transform(&self, block: &mut Matrix<T>, small: &Matrix<T>) {
        let work = block.as_slice().len() * small.columns().max(REWRITE_COST);
        each_panel(work, block.view_mut(), |rows, panel| {
            let copy = Matrix::from_vec(rows.len(), panel.len(), panel.concat());
            scatter(&self.mul(&copy, small), &mut panel[..small.columns()]);
        });
        block.keep_columns(&Vec::from_iter(0..small.columns()));
    }
}

/// Multiplies each column of `block` by its factor.
pub(crate) fn scale_columns<T: Scalar>(block: &mut Matrix<T>, factors: &[T]) {
    each_panel(UPDATE_COST * block.as_slice().len(), block.view_mut(), |_, panel| {
        for (piece, &factor) in panel.iter_mut().zip(factors) {
            piece.iter_mut().for_each(|x| *x *= factor);
        }
    });
}

/// target += block
pub(crate) fn add_to<T: Scalar>(target: MatMut<'_, T>, block: &Matrix<T>) {
    each_panel(UPDATE_COST * block.as_slice().len(), target, |rows, panel| {
        for (j, piece) in panel.iter_mut().enumerate() {
            piece.iter_mut().zip(&block.column(j)[rows.clone()]).for_each(|(x, &y)| *x += y);
        }
    });
}

fn scatter<T: Scalar>(source: &Matrix<T>, panel: &mut [&mut [T]]) {
    panel.iter_mut().enumerate().for_each(|(j, piece)| piece.copy_from_slice(source.column(j)));
}

/// Runs `task` on each panel of `target`, with the panel's rows and its pieces of the columns.
pub(crate) fn each_panel<T: Scalar>(
    work: usize,
    target: MatMut<'_, T>,
    task: impl Fn(std::ops::Range<usize>, &mut [&mut [T]]) + Sync,
) {
    let n = target.rows();
    let height = parallel::panel_height(n, PANEL);
    let panels = target.into_panels(height).into_iter().enumerate().collect();
    parallel::map_if_large(work, panels, |(p, mut panel)| {
        task(p * height..((p + 1) * height).min(n), &mut panel);
    });
}
