//! What the conversions of every library's matrices have in common.

/// Adds the conversion of an owned value to that of a reference.
macro_rules! from_owned {
    ([$($generics:tt)*] $From:ty => $To:ty) => {
        impl<$($generics)*> From<$From> for $To {
            fn from(matrix: $From) -> Self {
                Self::from(&matrix)
            }
        }
    };
}

/// Lets a library's sparse matrix stand where a thin dense one is taken, as B and C are.
#[cfg(any(feature = "faer", feature = "sprs"))]
macro_rules! dense_copy {
    ([$($generics:tt)*] $Sparse:ty) => {
        impl<$($generics)*> From<&$Sparse> for $crate::Matrix<T> {
            fn from(matrix: &$Sparse) -> Self {
                $crate::SparseMatrix::from(matrix).to_dense()
            }
        }

        from_owned!([$($generics)*] $Sparse => $crate::Matrix<T>);
    };
}

/// Converts a library's stored matrix to a [`SparseMatrix`](crate::SparseMatrix), and makes it an
/// operator. `$shape` is its rows and columns, `$triplets` its entries, and `$product` writes
/// y = A x, or y = Aᵀ x if `transposed`.
macro_rules! stored_operator {
    (
        [$($generics:tt)*] $Stored:ty,
        |$a:ident| $shape:expr, $triplets:expr,
        |$x:ident, $y:ident, $transposed:ident| $product:expr
    ) => {
        const _: () = {
            use $crate::linalg::operator::check_product;
            use $crate::{LinearOperator, MatMut, MatRef, Result, SparseMatrix};

            fn entries<$($generics)*>($a: &$Stored) -> Result<SparseMatrix<T>> {
                let (rows, columns) = $shape;
                SparseMatrix::from_triplets(rows, columns, $triplets)
            }

            fn multiply<$($generics)*>(
                $a: &$Stored,
                $x: MatRef<'_, T>,
                $y: MatMut<'_, T>,
                $transposed: bool,
            ) -> Result<()> {
                check_product($shape, &$x, &$y)?;
                if $x.rows() > 0 && $x.columns() > 0 {
                    $product;
                }
                Ok(())
            }

            /// # Panics
            /// If a side passes [`SparseMatrix::MAX_SIZE`].
            impl<$($generics)*> From<&$Stored> for SparseMatrix<T> {
                fn from(matrix: &$Stored) -> Self {
                    entries(matrix).unwrap_or_else(|error| panic!("{error}"))
                }
            }

            from_owned!([$($generics)*] $Stored => SparseMatrix<T>);

            impl<$($generics)*> LinearOperator<T> for $Stored {
                fn size(&self) -> usize {
                    let $a = self;
                    $shape.0
                }

                fn apply(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
                    multiply(self, x, y, false)
                }

                fn apply_transpose(&self, x: MatRef<'_, T>, y: MatMut<'_, T>) -> Result<()> {
                    multiply(self, x, y, true)
                }

                fn is_symmetric(&self) -> bool {
                    entries(self).is_ok_and(|entries| entries.is_symmetric())
                }

                fn entries(&self) -> Option<SparseMatrix<T>> {
                    entries(self).ok()
                }
            }
        };
    };
}

/// The row starts, column indices and values of a matrix.
#[cfg(any(feature = "faer", feature = "sprs"))]
pub(super) fn compressed_rows<T: crate::Scalar>(
    matrix: &crate::SparseMatrix<T>,
) -> (Vec<usize>, Vec<usize>, Vec<T>) {
    let mut starts = vec![0];
    (0..matrix.rows()).for_each(|i| starts.push(starts[i] + matrix.row(i).0.len()));
    let (indices, values) = matrix.triplets().map(|(_, j, value)| (j, value)).unzip();
    (starts, indices, values)
}

/// The (row, column, value) entries of a dense matrix that are not zero.
#[cfg(any(feature = "faer", feature = "nalgebra"))]
pub(super) fn nonzeros<T: crate::Scalar>(
    (rows, columns): (usize, usize),
    entry: impl Fn(usize, usize) -> T,
) -> impl Iterator<Item = (usize, usize, T)> {
    let places = (0..columns).flat_map(move |j| (0..rows).map(move |i| (i, j)));
    places.map(move |(i, j)| (i, j, entry(i, j))).filter(|(_, _, value)| !value.is_zero())
}
