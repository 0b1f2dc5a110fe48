//! LU, Cholesky and triangular solves that halve the matrix until it is small.
//!
//! nalgebra's own work a column at a time. These spend nearly all their time in its product.

use nalgebra::{DMatrixView, DMatrixViewMut};
use num_traits::Float;

use super::Real;

/// The order up to which a matrix is not halved. Its halves are wide enough for the fast product.
const SMALL: usize = 12;

/// b ← l⁻¹ b from the lower triangle of `l`, with ones on its diagonal if `unit`.
pub(super) fn lower_solve<T: Real>(
    l: DMatrixView<'_, T>,
    mut b: DMatrixViewMut<'_, T>,
    unit: bool,
) {
    let half = l.nrows() / 2;
    if l.nrows() > SMALL {
        let (mut top, mut bottom) = b.rows_range_pair_mut(..half, half..);
        lower_solve(l.view_range(..half, ..half), top.as_view_mut(), unit);
        bottom.gemm(-T::one(), &l.view_range(half.., ..half), &top, T::one());
        lower_solve(l.view_range(half.., half..), bottom, unit);
        return;
    }
    // The rows of b are independent work for the processor, where one column is a single chain.
    let mut rows = b.transpose();
    for j in 0..l.nrows() {
        let (mut done, mut rest) = rows.columns_range_pair_mut(j, j + 1..);
        if !unit {
            done /= l[(j, j)];
        }
        rest.ger(-T::one(), &done, &l.view_range(j + 1.., j), T::one());
    }
    b.tr_copy_from(&rows);
}

/// b ← u⁻¹ b from the upper triangle of `u`.
pub(super) fn upper_solve<T: Real>(u: DMatrixView<'_, T>, mut b: DMatrixViewMut<'_, T>) {
    let half = u.nrows() / 2;
    if u.nrows() > SMALL {
        let (mut top, mut bottom) = b.rows_range_pair_mut(..half, half..);
        upper_solve(u.view_range(half.., half..), bottom.as_view_mut());
        top.gemm(-T::one(), &u.view_range(..half, half..), &bottom, T::one());
        upper_solve(u.view_range(..half, ..half), top);
        return;
    }
    let mut rows = b.transpose();
    for j in (0..u.nrows()).rev() {
        let (mut rest, mut done) = rows.columns_range_pair_mut(..j, j);
        done /= u[(j, j)];
        rest.ger(-T::one(), &done, &u.view_range(..j, j), T::one());
    }
    b.tr_copy_from(&rows);
}

/// Swaps row j with row `swaps[j]`, for each j in turn.
pub(super) fn swap_rows<T: Real>(mut a: DMatrixViewMut<'_, T>, swaps: &[usize]) {
    for mut column in a.column_iter_mut() {
        swaps.iter().enumerate().for_each(|(j, &i)| column.as_mut_slice().swap(j, i));
    }
}

/// Factorises a tall `a` in place, and returns its row swaps; `None` at a zero pivot.
pub(super) fn lu<T: Real>(mut a: DMatrixViewMut<'_, T>) -> Option<Vec<usize>> {
    let (columns, half) = (a.ncols(), a.ncols() / 2);
    if columns <= SMALL {
        let eliminate = |j| {
            let pivot = j + a.view_range(j.., j).iamax();
            a.swap_rows(j, pivot);
            let diagonal = Some(a[(j, j)]).filter(|&value| Float::is_normal(value))?;
            nalgebra::linalg::gauss_step(&mut a, diagonal, j);
            Some(pivot)
        };
        return (0..columns).map(eliminate).collect();
    }
    let (mut left, mut right) = a.columns_range_pair_mut(..half, half..);
    let mut swaps = lu(left.as_view_mut())?;
    swap_rows(right.as_view_mut(), &swaps);
    let (mut top, mut bottom) = right.rows_range_pair_mut(..half, half..);
    lower_solve(left.rows_range(..half), top.as_view_mut(), true);
    bottom.gemm(-T::one(), &left.rows_range(half..), &top, T::one());
    let later = lu(bottom)?;
    swap_rows(left.rows_range_mut(half..), &later);
    swaps.extend(later.iter().map(|i| half + i));
    Some(swaps)
}

/// Factorises the lower triangle of `a` in place; `None` if it is not positive definite.
pub(super) fn cholesky<T: Real>(mut a: DMatrixViewMut<'_, T>) -> Option<()> {
    let half = a.nrows() / 2;
    if a.nrows() <= SMALL {
        let l = a.clone_owned().cholesky()?.unpack();
        a.copy_from(&l);
        return l.diagonal().iter().all(|&value| Float::is_normal(value)).then_some(());
    }
    let (mut left, mut right) = a.columns_range_pair_mut(..half, half..);
    let (mut corner, mut below) = left.rows_range_pair_mut(..half, half..);
    cholesky(corner.as_view_mut())?;
    let mut transposed = below.transpose();
    lower_solve(corner.as_view(), transposed.as_view_mut(), false);
    below.tr_copy_from(&transposed);
    let mut rest = right.rows_range_mut(half..);
    rest.gemm(-T::one(), &below, &transposed, T::one());
    cholesky(rest)
}
