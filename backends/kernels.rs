//! What the dense kernels of the built-in backends have in common.

use crate::{Error, ErrorKind};

/// Implements [`DenseKernels`](crate::DenseKernels) by the functions of the module `dense` that is
/// in scope. The implementation is not generic, so that it is compiled once, with this library.
macro_rules! dense_kernels {
    ($Backend:ident<$T:ty>, $name:literal $(, $sparse_solver:path)?) => {
        const _: () = {
            use $crate::backends::spectra::{self, Unchecked};
            use $crate::{Complex, DenseKernels, MatMut, MatRef, Matrix, Operand, Result};

            impl DenseKernels for $Backend<$T> {
                type Scalar = $T;

                const NAME: &'static str = $name;

                fn product(
                    alpha: $T,
                    a: Operand<'_, $T>,
                    b: Operand<'_, $T>,
                    accumulate: bool,
                    c: MatMut<'_, $T>,
                ) {
                    dense::product(alpha, a, b, accumulate, c);
                }

                fn qr(a: MatRef<'_, $T>) -> (Matrix<$T>, Matrix<$T>) {
                    dense::qr(a)
                }

                fn lu_solve(a: MatMut<'_, $T>, b: MatMut<'_, $T>) -> Result<()> {
                    dense::lu_solve(a, b)
                }

                fn cholesky(mut a: MatMut<'_, $T>) -> Result<()> {
                    dense::cholesky(a.view_mut())?;
                    (1..a.columns()).for_each(|j| a.column_mut(j)[..j].fill(0.0));
                    Ok(())
                }

                fn lower_solve(l: MatRef<'_, $T>, b: MatMut<'_, $T>) -> Result<()> {
                    dense::lower_solve(l, b);
                    Ok(())
                }

                fn symmetric_eigen(
                    a: MatRef<'_, $T>,
                    vectors: Option<MatMut<'_, $T>>,
                ) -> Result<Vec<$T>> {
                    spectra::symmetric_eigen::<$T, Self>(a, vectors)
                }

                fn eigenvalues(a: MatRef<'_, $T>) -> Result<Vec<Complex<$T>>> {
                    spectra::eigenvalues::<$T, Self>(a)
                }

                fn singular_values(a: MatRef<'_, $T>) -> Result<Vec<$T>> {
                    spectra::singular_values::<$T, Self>(a)
                }

                $(fn own_sparse_solver(
                    a: $crate::SparseMatrix<$T>,
                    mass: Option<$crate::SparseMatrix<$T>>,
                ) -> Result<Box<dyn $crate::ShiftedSolve<$T>>> {
                    $sparse_solver(a, mass)
                })?
            }

            impl Unchecked for $Backend<$T> {
                fn try_symmetric_eigen(
                    a: &Matrix<$T>,
                    vectors: Option<MatMut<'_, $T>>,
                ) -> Option<Vec<$T>> {
                    dense::symmetric_eigen(a.view(), vectors)
                }

                fn try_eigenvalues(a: &Matrix<$T>) -> Option<Vec<Complex<$T>>> {
                    dense::eigenvalues(a.view())
                }

                fn try_singular_values(a: &Matrix<$T>) -> Option<Vec<$T>> {
                    dense::singular_values(a.view())
                }
            }
        };
    };
}

pub(super) fn zero_pivot(n: usize) -> Error {
    let message = format!("a dense {n} × {n} matrix is singular to working precision");
    Error::new(ErrorKind::Singular, message)
}

pub(super) fn not_positive_definite(n: usize) -> Error {
    Error::new(ErrorKind::Singular, format!("a dense {n} × {n} matrix is not positive definite"))
}
