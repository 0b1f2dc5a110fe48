//! faer's dense routines on this library's views.

use faer::Spec;
use faer::diag::DiagMut;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt::factor as llt;
use faer::linalg::evd::{self, ComputeEigenvectors};
use faer::linalg::lu::partial_pivoting as lu;
use faer::linalg::matmul::matmul;
use faer::linalg::svd::{self, ComputeSvdVectors};
use faer::linalg::{householder, triangular_solve};
use faer::reborrow::{Reborrow, ReborrowMut};
use faer::traits::RealField;
use faer::{Accum, Conj, Par};
use num_complex::Complex;

use crate::backends::kernels::{not_positive_definite, zero_pivot};
use crate::{MatMut, MatRef, Matrix, Operand, Result, Scalar};

pub(super) trait Real: Scalar + RealField {}
impl<T: Scalar + RealField> Real for T {}

pub(super) fn view<T: Scalar>(a: MatRef<'_, T>) -> faer::MatRef<'_, T> {
    faer::MatRef::from_column_major_slice_with_stride(a.data(), a.rows(), a.columns(), a.stride())
}

pub(super) fn view_mut<T: Scalar>(a: MatMut<'_, T>) -> faer::MatMut<'_, T> {
    let (rows, columns, stride) = (a.rows(), a.columns(), a.stride());
    faer::MatMut::from_column_major_slice_with_stride_mut(a.into_data(), rows, columns, stride)
}

fn operand<T: Scalar>(a: Operand<'_, T>) -> faer::MatRef<'_, T> {
    if a.is_transposed() { view(a.stored()).transpose() } else { view(a.stored()) }
}

pub(super) fn product<T: Real>(
    alpha: T,
    a: Operand<'_, T>,
    b: Operand<'_, T>,
    accumulate: bool,
    c: MatMut<'_, T>,
) {
    let mode = if accumulate { Accum::Add } else { Accum::Replace };
    matmul(view_mut(c), mode, operand(a), operand(b), alpha, Par::Seq);
}

/// The reflections that are applied together.
const QR_BLOCK: usize = 32;

/// Householder QR from faer's reflections. Its own `qr_in_place` drops the part of a column below
/// 16 · rows · ε of its norm, which in a tall matrix is far above rounding.
pub(super) fn qr<T: Real>(a: MatRef<'_, T>) -> (Matrix<T>, Matrix<T>) {
    let (rows, columns) = (a.rows(), a.columns());
    let size = rows.min(columns);
    let mut packed = a.to_matrix();
    let mut factors = Matrix::zeros(QR_BLOCK, size);
    let mut scratch = MemBuffer::new(faer::linalg::temp_mat_scratch::<T>(QR_BLOCK, columns));
    let stack = MemStack::new(&mut scratch);
    let blocks = (0..size).step_by(QR_BLOCK).map(|first| first..size.min(first + QR_BLOCK));
    for block in blocks.clone() {
        let rest = view_mut(packed.view_mut().block(block.start..rows, block.start..columns));
        let factor = view_mut(factors.view_mut().block(0..block.len(), block));
        reflect(rest, factor, stack);
    }
    let mut q = Matrix::from_fn(rows, size, |i, j| T::of(f64::from(i == j)));
    for block in blocks.rev() {
        householder::apply_block_householder_on_the_left_in_place_with_conj(
            view(packed.block(block.start..rows, block.clone())),
            view(factors.block(0..block.len(), block.clone())),
            Conj::No,
            view_mut(q.view_mut().block(block.start..rows, block.start..size)),
            Par::Seq,
            stack,
        );
    }
    (q, Matrix::from_fn(size, columns, |i, j| if i <= j { packed[(i, j)] } else { T::zero() }))
}

/// Triangularises as many columns of `a` as `factor` has, and applies the reflections to the rest.
fn reflect<T: Real>(a: faer::MatMut<'_, T>, mut factor: faer::MatMut<'_, T>, stack: &mut MemStack) {
    let width = factor.ncols();
    let (mut panel, rest) = a.split_at_col_mut(width);
    if width == 1 {
        let (mut head, tail) = panel.rb_mut().col_mut(0).split_at_row_mut(1);
        factor[(0, 0)] = householder::make_householder_in_place(&mut head[0], tail).tau;
    } else {
        let half = width / 2;
        let (first, mut coupling, _, second) = factor.rb_mut().split_at_mut(half, half);
        reflect(panel.rb_mut(), first, stack);
        reflect(panel.rb_mut().get_mut(half.., half..), second, stack);
        // The factor's upper triangle is that of Vᵀ V, where V has a unit diagonal.
        let (left, right) = panel.rb().get(half.., ..).split_at_col(half);
        let top = width - half;
        for (i, j) in (0..half).flat_map(|i| (0..top).map(move |j| (i, j))) {
            let below: T = (j + 1..top).map(|k| left[(k, i)] * right[(k, j)]).sum();
            coupling[(i, j)] = left[(j, i)] + below;
        }
        let (left, right) = (left.get(top.., ..), right.get(top.., ..));
        matmul(coupling, Accum::Add, left.transpose(), right, T::one(), Par::Seq);
    }
    householder::apply_block_householder_transpose_on_the_left_in_place_with_conj(
        panel.rb(),
        factor.rb(),
        Conj::No,
        rest,
        Par::Seq,
        stack,
    );
}

pub(super) fn lu_solve<T: Real>(a: MatMut<'_, T>, b: MatMut<'_, T>) -> Result<()> {
    let (mut a, b) = (view_mut(a), view_mut(b));
    let n = a.nrows();
    let needed = lu::factor::lu_in_place_scratch::<usize, T>(n, n, Par::Seq, Default::default())
        .or(lu::solve::solve_in_place_scratch::<usize, T>(n, b.ncols(), Par::Seq));
    let mut scratch = MemBuffer::new(needed);
    let stack = MemStack::new(&mut scratch);
    let (mut forward, mut inverse) = (vec![0_usize; n], vec![0; n]);
    let (_, order) = lu::factor::lu_in_place(
        a.rb_mut(),
        &mut forward,
        &mut inverse,
        Par::Seq,
        stack,
        Default::default(),
    );
    if !(0..n).all(|i| a[(i, i)].is_normal()) {
        return Err(zero_pivot(n));
    }
    lu::solve::solve_in_place(a.rb(), a.rb(), order, b, Par::Seq, stack);
    Ok(())
}

pub(super) fn cholesky<T: Real>(a: MatMut<'_, T>) -> Result<()> {
    let n = a.rows();
    let needed = llt::cholesky_in_place_scratch::<T>(n, Par::Seq, Default::default());
    llt::cholesky_in_place(
        view_mut(a),
        Default::default(),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(needed)),
        Default::default(),
    )
    .map_err(|_| not_positive_definite(n))?;
    Ok(())
}

pub(super) fn lower_solve<T: Real>(l: MatRef<'_, T>, b: MatMut<'_, T>) {
    triangular_solve::solve_lower_triangular_in_place(view(l), view_mut(b), Par::Seq);
}

pub(super) fn symmetric_eigen<T: Real>(
    a: MatRef<'_, T>,
    vectors: Option<MatMut<'_, T>>,
) -> Option<Vec<T>> {
    let wanted = if vectors.is_some() { ComputeEigenvectors::Yes } else { ComputeEigenvectors::No };
    let needed = evd::self_adjoint_evd_scratch::<T>(a.rows(), wanted, Par::Seq, Default::default());
    let mut values = vec![T::zero(); a.rows()];
    evd::self_adjoint_evd(
        view(a),
        DiagMut::from_slice_mut(&mut values),
        vectors.map(view_mut),
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(needed)),
        Default::default(),
    )
    .ok()?;
    Some(values)
}

/// faer's multishift QR sorts its deflation window without a limit on the passes, and can loop for ever where
/// eigenvalues coincide. Its plain QR has a limit, so that serves up to the order at which it becomes too slow.
const MULTISHIFT_FROM: usize = 300;

pub(super) fn eigenvalues<T: Real>(a: MatRef<'_, T>) -> Option<Vec<Complex<T>>> {
    let (n, no) = (a.rows(), ComputeEigenvectors::No);
    let mut params = Spec::<evd::EvdParams, T>::default();
    params.schur.blocking_threshold = MULTISHIFT_FROM;
    let needed = evd::evd_scratch::<T>(n, no, no, Par::Seq, params);
    let (mut real, mut imaginary) = (vec![T::zero(); n], vec![T::zero(); n]);
    evd::evd_real(
        view(a),
        DiagMut::from_slice_mut(&mut real),
        DiagMut::from_slice_mut(&mut imaginary),
        None,
        None,
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(needed)),
        params,
    )
    .ok()?;
    Some(real.into_iter().zip(imaginary).map(|(re, im)| Complex::new(re, im)).collect())
}

pub(super) fn singular_values<T: Real>(a: MatRef<'_, T>) -> Option<Vec<T>> {
    let (n, no) = (a.rows(), ComputeSvdVectors::No);
    let needed = svd::svd_scratch::<T>(n, n, no, no, Par::Seq, Default::default());
    let mut values = vec![T::zero(); n];
    svd::svd(
        view(a),
        DiagMut::from_slice_mut(&mut values),
        None,
        None,
        Par::Seq,
        MemStack::new(&mut MemBuffer::new(needed)),
        Default::default(),
    )
    .ok()?;
    Some(values)
}
