//! faer's matrices as operators, inputs and results.

use faer::sparse::linalg::matmul::{dense_sparse_matmul, sparse_dense_matmul};
use faer::sparse::{
    SparseColMat, SparseColMatRef, SparseRowMat, SymbolicSparseColMat, SymbolicSparseRowMat,
};
use faer::traits::RealField;
use faer::{Accum, Col, Index, Mat, Par, Row};

use super::dense::{Real, view, view_mut};
use crate::backends::convert::{compressed_rows, nonzeros};
use crate::{MatMut, MatRef, Matrix, Scalar, SparseMatrix};

impl<T: Scalar> From<&Mat<T>> for Matrix<T> {
    fn from(matrix: &Mat<T>) -> Self {
        matrix.as_ref().into()
    }
}

impl<T: Scalar> From<faer::MatRef<'_, T>> for Matrix<T> {
    fn from(matrix: faer::MatRef<'_, T>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }
}

impl<T: Scalar> From<&Matrix<T>> for Mat<T> {
    fn from(matrix: &Matrix<T>) -> Self {
        Self::from_fn(matrix.rows(), matrix.columns(), |i, j| matrix[(i, j)])
    }
}

impl<T: Scalar> From<&Col<T>> for Matrix<T> {
    fn from(column: &Col<T>) -> Self {
        Self::from_fn(column.nrows(), 1, |i, _| column[i])
    }
}

impl<T: Scalar> From<&Row<T>> for Matrix<T> {
    fn from(row: &Row<T>) -> Self {
        Self::from_fn(1, row.ncols(), |_, j| row[j])
    }
}

/// The columns, one after another.
impl<T: Scalar> From<&Matrix<T>> for Col<T> {
    fn from(matrix: &Matrix<T>) -> Self {
        Self::from_fn(matrix.as_slice().len(), |i| matrix.as_slice()[i])
    }
}

impl<T: Scalar> From<&SparseMatrix<T>> for SparseRowMat<usize, T> {
    fn from(matrix: &SparseMatrix<T>) -> Self {
        let (rows, columns) = (matrix.rows(), matrix.columns());
        let (starts, indices, values) = compressed_rows(matrix);
        Self::new(SymbolicSparseRowMat::new_checked(rows, columns, starts, None, indices), values)
    }
}

impl<T: Scalar> From<&SparseMatrix<T>> for SparseColMat<usize, T> {
    fn from(matrix: &SparseMatrix<T>) -> Self {
        let (rows, columns) = (matrix.rows(), matrix.columns());
        let (starts, indices, values) = compressed_rows(&matrix.transpose());
        Self::new(SymbolicSparseColMat::new_checked(rows, columns, starts, None, indices), values)
    }
}

from_owned!([T: Scalar] Mat<T> => Matrix<T>);
from_owned!([T: Scalar] Matrix<T> => Mat<T>);
from_owned!([T: Scalar] Col<T> => Matrix<T>);
from_owned!([T: Scalar] Row<T> => Matrix<T>);
from_owned!([T: Scalar] Matrix<T> => Col<T>);
from_owned!([T: Scalar] SparseMatrix<T> => SparseRowMat<usize, T>);
from_owned!([T: Scalar] SparseMatrix<T> => SparseColMat<usize, T>);
dense_copy!([I: Index, T: Scalar + RealField] SparseColMat<I, T>);
dense_copy!([I: Index, T: Scalar + RealField] SparseRowMat<I, T>);

fn sparse_product<I: Index, T: Real>(
    a: SparseColMatRef<'_, I, T>,
    x: MatRef<'_, T>,
    y: MatMut<'_, T>,
    transposed: bool,
) {
    let (x, y) = (view(x), view_mut(y));
    if transposed {
        dense_sparse_matmul(
            y.transpose_mut(),
            Accum::Replace,
            x.transpose(),
            a,
            T::one(),
            Par::Seq,
        );
    } else {
        sparse_dense_matmul(y, Accum::Replace, a, x, T::one(), Par::Seq);
    }
}

stored_operator!(
    [I: Index, T: Scalar + RealField] SparseColMat<I, T>,
    |a| (a.nrows(), a.ncols()),
    a.triplet_iter().map(|entry| (entry.row, entry.col, *entry.val)),
    |x, y, transposed| sparse_product(a.as_ref(), x, y, transposed)
);

stored_operator!(
    [I: Index, T: Scalar + RealField] SparseRowMat<I, T>,
    |a| (a.nrows(), a.ncols()),
    a.as_ref().transpose().triplet_iter().map(|entry| (entry.col, entry.row, *entry.val)),
    |x, y, transposed| sparse_product(a.as_ref().transpose(), x, y, !transposed)
);

stored_operator!(
    [T: Scalar + RealField] Mat<T>,
    |a| a.shape(),
    nonzeros(a.shape(), |i, j| a[(i, j)]),
    |x, y, transposed| {
        let a = if transposed { a.transpose() } else { a.as_ref() };
        faer::linalg::matmul::matmul(view_mut(y), Accum::Replace, a, view(x), T::one(), Par::Seq)
    }
);
