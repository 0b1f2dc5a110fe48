//! nalgebra's matrices as operators, inputs and results.

use nalgebra::{DMatrix, DVector, RealField};

use super::dense;
use crate::backends::convert::nonzeros;
use crate::{Matrix, Scalar};

impl<T: Scalar> From<DMatrix<T>> for Matrix<T> {
    fn from(matrix: DMatrix<T>) -> Self {
        Self::from_vec(matrix.nrows(), matrix.ncols(), matrix.data.into())
    }
}

impl<T: Scalar> From<&DMatrix<T>> for Matrix<T> {
    fn from(matrix: &DMatrix<T>) -> Self {
        matrix.clone().into()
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

impl<T: Scalar> From<&DVector<T>> for Matrix<T> {
    fn from(column: &DVector<T>) -> Self {
        column.as_slice().to_vec().into()
    }
}

/// The columns, one after another.
impl<T: Scalar> From<&Matrix<T>> for DVector<T> {
    fn from(matrix: &Matrix<T>) -> Self {
        Self::from_column_slice(matrix.as_slice())
    }
}

from_owned!([T: Scalar] DVector<T> => Matrix<T>);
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
