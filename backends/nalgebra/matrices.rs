//! nalgebra's matrices as operators, inputs and results.

use nalgebra::{DMatrix, DVector, Dim, RawStorage, RealField};

use super::dense;
use crate::backends::convert::nonzeros;
use crate::{Matrix, Scalar};

/// Any dense matrix, vector or view, of fixed or dynamic size.
impl<T: Scalar, R: Dim, C: Dim, S: RawStorage<T, R, C>> From<&nalgebra::Matrix<T, R, C, S>>
    for Matrix<T>
{
    fn from(matrix: &nalgebra::Matrix<T, R, C, S>) -> Self {
        Self::from_fn(matrix.nrows(), matrix.ncols(), |i, j| matrix[(i, j)])
    }
}

impl<T: Scalar> From<Matrix<T>> for DMatrix<T> {
    fn from(matrix: Matrix<T>) -> Self {
        Self::from_vec(matrix.rows(), matrix.columns(), matrix.into_vec())
    }
}

impl<T: Scalar> From<&Matrix<T>> for DMatrix<T> {
    fn from(matrix: &Matrix<T>) -> Self {
        matrix.clone().into()
    }
}

/// The columns, one after another.
impl<T: Scalar> From<&Matrix<T>> for DVector<T> {
    fn from(matrix: &Matrix<T>) -> Self {
        Self::from_column_slice(matrix.as_slice())
    }
}

from_owned!([T: Scalar, R: Dim, C: Dim, S: RawStorage<T, R, C>] nalgebra::Matrix<T, R, C, S> => Matrix<T>);
from_owned!([T: Scalar] Matrix<T> => DVector<T>);

stored_operator!(
    [T: Scalar + RealField] DMatrix<T>,
    |a| a.shape(),
    nonzeros(a.shape(), |i, j| a[(i, j)]),
    |x, y, transposed| {
        let a = MatRef::new(a.as_slice(), a.nrows(), a.ncols());
        dense::product(T::one(), if transposed { a.t() } else { a.into() }, x.into(), false, y)
    }
);
