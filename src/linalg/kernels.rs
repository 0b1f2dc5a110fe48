//! The trait that a backend implements.

use num_complex::Complex;

use super::{MatMut, MatRef, Matrix, Operand, Scalar, ShiftedSolve, SparseMatrix};
use crate::solves::direct;
use crate::{Error, Result};

/// The dense routines of a linear algebra library, for one scalar type.
///
/// The solver calls them with matching, non-empty shapes, and the decompositions with finite
/// entries. Each runs on the calling thread; the solver itself runs independent calls side by side.
pub trait DenseKernels: 'static {
    /// The type of the entries.
    type Scalar: Scalar;

    /// The backend's name, for reports.
    const NAME: &'static str;

    /// c += α a b if `accumulate`, and otherwise c = α a b, whatever c held.
    fn product(
        alpha: Self::Scalar,
        a: Operand<'_, Self::Scalar>,
        b: Operand<'_, Self::Scalar>,
        accumulate: bool,
        c: MatMut<'_, Self::Scalar>,
    );

    /// The thin factors (Q, R) of a = Q R: Q has min(rows, columns) orthonormal columns.
    fn qr(a: MatRef<'_, Self::Scalar>) -> (Matrix<Self::Scalar>, Matrix<Self::Scalar>);

    /// b ← a⁻¹ b by LU with partial pivoting; `a` is scratch space.
    ///
    /// A zero pivot is an error of kind [`Singular`](crate::ErrorKind::Singular).
    fn lu_solve(a: MatMut<'_, Self::Scalar>, b: MatMut<'_, Self::Scalar>) -> Result<()>;

    /// a ← L, where a = L Lᵀ and L is zero above its diagonal. Only the lower triangle is read.
    ///
    /// A matrix that is not positive definite is an error of kind
    /// [`Singular`](crate::ErrorKind::Singular).
    fn cholesky(a: MatMut<'_, Self::Scalar>) -> Result<()>;

    /// b ← l⁻¹ b for an invertible lower triangular `l` that is zero above its diagonal.
    fn lower_solve(l: MatRef<'_, Self::Scalar>, b: MatMut<'_, Self::Scalar>) -> Result<()> {
        Self::lu_solve(l.to_matrix().view_mut(), b)
    }

    /// The rising eigenvalues of a symmetric matrix. Its orthonormal eigenvectors go to the columns
    /// of `vectors`, if that is given.
    fn symmetric_eigen(
        a: MatRef<'_, Self::Scalar>,
        vectors: Option<MatMut<'_, Self::Scalar>>,
    ) -> Result<Vec<Self::Scalar>>;

    /// The eigenvalues of a square matrix, in any order.
    fn eigenvalues(a: MatRef<'_, Self::Scalar>) -> Result<Vec<Complex<Self::Scalar>>>;

    /// The falling singular values.
    fn singular_values(a: MatRef<'_, Self::Scalar>) -> Result<Vec<Self::Scalar>>;

    /// Sparse factorisations of s E − A and of E, where `mass` is E or `None` for the identity.
    ///
    /// The default is the library's own sparse Cholesky and LU, with a fill-reducing ordering.
    fn sparse_solver(
        a: SparseMatrix<Self::Scalar>,
        mass: Option<SparseMatrix<Self::Scalar>>,
    ) -> Result<Box<dyn ShiftedSolve<Self::Scalar>>> {
        direct::factorisations(a, mass, Self::product)
    }

    /// The same from the backend's own library, which [`LinearSolver::Backend`](crate::LinearSolver::Backend)
    /// selects. The default refuses, for a library that has none.
    fn own_sparse_solver(
        _a: SparseMatrix<Self::Scalar>,
        _mass: Option<SparseMatrix<Self::Scalar>>,
    ) -> Result<Box<dyn ShiftedSolve<Self::Scalar>>> {
        Err(Error::invalid(format!(
            "the {} backend has no sparse factorisations of its own; choose another linear solver",
            Self::NAME
        )))
    }
}
