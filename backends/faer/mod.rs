//! The faer backend.

mod dense;
mod sparse;

use std::marker::PhantomData;

use num_complex::Complex;

use super::spectra::{self, Unchecked};
use crate::{DenseKernels, MatMut, MatRef, Matrix, Operand, Result, ShiftedSolve, SparseMatrix};

/// The kernels of [faer](https://docs.rs/faer), with vector instructions chosen at run time.
///
/// They run on the calling thread, whatever faer's global parallelism is.
#[derive(Clone, Copy, Debug, Default)]
pub struct Faer<T = f64>(PhantomData<T>);

// The implementations are not generic, so that faer is compiled once, with this library.
macro_rules! kernels {
    ($T:ty) => {
        impl DenseKernels for Faer<$T> {
            type Scalar = $T;

            const NAME: &'static str = "faer";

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

            fn cholesky(a: MatMut<'_, $T>) -> Result<()> {
                dense::cholesky(a)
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

            fn sparse_solver(
                a: SparseMatrix<$T>,
                mass: Option<SparseMatrix<$T>>,
            ) -> Result<Box<dyn ShiftedSolve<$T>>> {
                Ok(Box::new(sparse::Pencil::new(a, mass)))
            }
        }

        impl Unchecked for Faer<$T> {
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
}

kernels!(f32);
kernels!(f64);
