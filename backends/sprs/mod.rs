//! sprs's matrices, in CSR or CSC, as operators for any backend.

use sprs::prod::{mul_acc_mat_vec_csc, mul_acc_mat_vec_csr};
use sprs::{CsMat, CsMatI, CsMatViewI, MulAcc, SpIndex};

use super::convert::compressed_rows;
use crate::{MatMut, MatRef, Scalar, SparseMatrix};

/// The result is in CSR.
impl<T: Scalar> From<&SparseMatrix<T>> for CsMat<T> {
    fn from(matrix: &SparseMatrix<T>) -> Self {
        let (starts, indices, values) = compressed_rows(matrix);
        Self::new((matrix.rows(), matrix.columns()), starts, indices, values)
    }
}

from_owned!([T: Scalar] SparseMatrix<T> => CsMat<T>);
dense_copy!([T: Scalar + MulAcc, I: SpIndex, P: SpIndex] CsMatI<T, I, P>);

fn product<T: Scalar + MulAcc, I: SpIndex, P: SpIndex>(
    a: CsMatViewI<'_, T, I, P>,
    x: MatRef<'_, T>,
    mut y: MatMut<'_, T>,
) {
    y.fill(T::zero());
    for j in 0..x.columns() {
        if a.is_csr() {
            mul_acc_mat_vec_csr(a.view(), x.column(j), y.column_mut(j));
        } else {
            mul_acc_mat_vec_csc(a.view(), x.column(j), y.column_mut(j));
        }
    }
}

stored_operator!(
    [T: Scalar + MulAcc, I: SpIndex, P: SpIndex] CsMatI<T, I, P>,
    |a| a.shape(),
    a.iter().map(|(&value, (i, j))| (i.index(), j.index(), value)),
    |x, y, transposed| product(if transposed { a.transpose_view() } else { a.view() }, x, y)
);
