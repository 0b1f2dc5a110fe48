//! nalgebra's dense routines on this library's views.

use nalgebra::{DMatrix, DMatrixView, DMatrixViewMut, Dyn, U1};
use num_complex::Complex;

use super::{Real, blocked, francis};
use crate::backends::kernels::{not_positive_definite, zero_pivot};
use crate::linalg::matrix::max_abs;
use crate::linalg::power_of_two;
use crate::{MatMut, MatRef, Matrix, Operand, Result};

fn view<T: Real>(a: MatRef<'_, T>) -> DMatrixView<'_, T> {
    let (rows, columns) = (Dyn(a.rows()), Dyn(a.columns()));
    DMatrixView::from_slice_with_strides_generic(a.data(), rows, columns, U1, Dyn(a.stride()))
}

fn view_mut<T: Real>(a: MatMut<'_, T>) -> DMatrixViewMut<'_, T> {
    let (rows, columns, stride) = (Dyn(a.rows()), Dyn(a.columns()), Dyn(a.stride()));
    DMatrixViewMut::from_slice_with_strides_generic(a.into_data(), rows, columns, U1, stride)
}

fn operand<T: Real>(a: Operand<'_, T>) -> DMatrixView<'_, T, Dyn, Dyn> {
    let ((rows, columns), stride) = (a.shape(), a.stored().stride());
    let (down, across) = if a.is_transposed() { (stride, 1) } else { (1, stride) };
    DMatrixView::from_slice_with_strides(a.stored().data(), rows, columns, down, across)
}

/// nalgebra's blocked product needs every dimension to be at least this.
const BLOCKED: usize = 6;

pub(super) fn product<T: Real>(
    alpha: T,
    a: Operand<'_, T>,
    b: Operand<'_, T>,
    accumulate: bool,
    mut c: MatMut<'_, T>,
) {
    let beta = if accumulate { T::one() } else { T::zero() };
    let ((rows, depth), columns) = (a.shape(), c.columns());
    if rows.min(depth).min(columns) >= BLOCKED {
        view_mut(c).gemm(alpha, &operand(a), &operand(b), beta);
    } else if columns > 2 && rows.min(depth) >= 4 * BLOCKED {
        // Padding b with zeros gives one pass over a, and not one for each column.
        let mut padded = DMatrix::zeros(depth, BLOCKED);
        padded.columns_mut(0, columns).copy_from(&operand(b));
        let mut result = c.view().to_matrix().resized(rows, BLOCKED);
        view_mut(result.view_mut()).gemm(alpha, &operand(a), &padded, beta);
        c.copy_from(result.column_range(0..columns));
    } else if a.is_transposed() {
        // The unblocked products need the columns of a to be contiguous.
        let (a, mut c) = (view(a.stored()), view_mut(c));
        match b.is_transposed() {
            true => c.gemm_tr(alpha, &a, &operand(b), beta),
            false => c.gemm_tr(alpha, &a, &view(b.stored()), beta),
        }
    } else {
        view_mut(c).gemm(alpha, &view(a.stored()), &operand(b), beta);
    }
}

pub(super) fn qr<T: Real>(a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
    // nalgebra sums squares as they come, so each column is brought near 1 first.
    let scales: Vec<T> =
        (0..a.columns()).map(|j| T::of(power_of_two::<T>(max_abs(a.column(j))))).collect();
    let scaled = DMatrix::from_fn(a.rows(), a.columns(), |i, j| a[(i, j)] / scales[j]);
    let (q, r) = scaled.qr().unpack();
    (q.into(), Matrix::from_fn(r.nrows(), r.ncols(), |i, j| r[(i, j)] * scales[j]))
}

pub(super) fn lu_solve<T: Real>(a: MatMut<'_, T>, b: MatMut<'_, T>) -> Result<()> {
    let (mut a, mut b) = (view_mut(a), view_mut(b));
    let swaps = blocked::lu(a.as_view_mut()).ok_or_else(|| zero_pivot(b.nrows()))?;
    blocked::swap_rows(b.as_view_mut(), &swaps);
    blocked::lower_solve(a.as_view(), b.as_view_mut(), true);
    blocked::upper_solve(a.as_view(), b);
    Ok(())
}

pub(super) fn cholesky<T: Real>(a: MatMut<'_, T>) -> Result<()> {
    let n = a.rows();
    blocked::cholesky(view_mut(a)).ok_or_else(|| not_positive_definite(n))
}

pub(super) fn lower_solve<T: Real>(l: MatRef<'_, T>, b: MatMut<'_, T>) {
    blocked::lower_solve(view(l), view_mut(b), false);
}

/// Without a limit, nalgebra's iterations can run for ever. They need two or three sweeps a value.
fn sweeps(n: usize) -> usize {
    100 + 12 * n
}

pub(super) fn symmetric_eigen<T: Real>(
    a: MatRef<'_, T>,
    vectors: Option<MatMut<'_, T>>,
) -> Option<Vec<T>> {
    // The routine for the values alone takes no limit.
    let eigen = view(a).clone_owned().try_symmetric_eigen(T::of(T::EPSILON), sweeps(a.rows()))?;
    if let Some(vectors) = vectors {
        view_mut(vectors).copy_from(&eigen.eigenvectors);
    }
    Some(eigen.eigenvalues.data.into())
}

pub(super) fn eigenvalues<T: Real>(a: MatRef<'_, T>) -> Option<Vec<Complex<T>>> {
    francis::eigenvalues(view(a).clone_owned().hessenberg().unpack_h().into())
}

pub(super) fn singular_values<T: Real>(a: MatRef<'_, T>) -> Option<Vec<T>> {
    let (a, limit) = (view(a).clone_owned(), sweeps(a.rows()));
    let svd = a.try_svd_unordered(false, false, T::of(T::EPSILON), limit)?;
    Some(svd.singular_values.data.into())
}
