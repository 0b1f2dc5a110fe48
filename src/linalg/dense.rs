//! Dense algebra on a backend's kernels.

use num_complex::Complex;

use super::{
    DenseKernels, MatMut, MatRef, Matrix, Operand, Scalar, ShiftedSolve, SparseMatrix, parallel,
};
use crate::{Error, ErrorKind, Result};

/// Speed only: a thread's share of a product has at least this many columns, to pay for packing.
const LEAST_SHARE: usize = 16;
/// Speed only: a symmetric product goes in strips a multiple of this wide, which skip most of one triangle.
const STRIP: usize = 48;
/// Speed only: each strip packs the left factor anew, so there are at most so many.
const MOST_STRIPS: usize = 8;
/// Speed only: with a right-hand side per so many rows, the solves outweigh the factorisation.
const ROWS_PER_SOLVE: usize = 2;
/// Accuracy: a diagonal entry is scaled as at least ε to this power times the largest entry.
const GRADING_DEPTH: i32 = 2;
/// Accuracy: an entry beyond this many √(aᵢᵢ aⱼⱼ) shows noise that equilibration would magnify.
const GRADING_SLACK: f64 = 1.01;
/// Accuracy: an eigenvalue below this many ε times the largest is noise, and is dropped.
const RANK_NOISE: f64 = 4.0;

type Product<T> = fn(T, Operand<'_, T>, Operand<'_, T>, bool, MatMut<'_, T>);
type LuSolve<T> = fn(MatMut<'_, T>, MatMut<'_, T>) -> Result<()>;
type Qr<T> = fn(MatRef<'_, T>) -> (Matrix<T>, Matrix<T>);
type Spectrum<T, V> = fn(MatRef<'_, T>) -> Result<Vec<V>>;
type SymmetricEigen<T> = fn(MatRef<'_, T>, Option<MatMut<'_, T>>) -> Result<Vec<T>>;
type SparseSolver<T> =
    fn(SparseMatrix<T>, Option<SparseMatrix<T>>) -> Result<Box<dyn ShiftedSolve<T>>>;

/// One backend's kernels as a value, so that the solver is compiled once for each scalar and its
/// results carry no backend type. The methods also take the empty and non-finite matrices that
/// kernels are spared.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Dense<T: Scalar> {
    pub product: Product<T>,
    qr: Qr<T>,
    lu_solve: LuSolve<T>,
    cholesky: fn(MatMut<'_, T>) -> Result<()>,
    lower_solve: fn(MatRef<'_, T>, MatMut<'_, T>) -> Result<()>,
    symmetric_eigen: SymmetricEigen<T>,
    eigenvalues: Spectrum<T, Complex<T>>,
    singular_values: Spectrum<T, T>,
    pub sparse_solver: SparseSolver<T>,
    pub own_sparse_solver: SparseSolver<T>,
}

/// The error for numbers that have left the range of the scalar.
pub(crate) fn overflow<T: Scalar>() -> Error {
    let message = format!(
        "the solution overflows: it passes {:.0e}, the range of {}; shorten the horizon, or rescale the model",
        T::max_value(),
        T::NAME
    );
    Error::new(ErrorKind::Overflow, message)
}

/// A copy with entries of at most 1, and the factor that restores it.
fn normalised<T: Scalar>(a: &Matrix<T>) -> Result<(Matrix<T>, T)> {
    let top = a.max_abs();
    if !top.is_finite() {
        return Err(overflow::<T>());
    }
    let top = T::of(top).max(T::min_positive_value());
    Ok((a.clone().scaled(top.recip()), top))
}

impl<T: Scalar> Dense<T> {
    pub fn of<B: DenseKernels<Scalar = T>>() -> Self {
        Self {
            product: B::product,
            qr: B::qr,
            lu_solve: B::lu_solve,
            cholesky: B::cholesky,
            lower_solve: B::lower_solve,
            symmetric_eigen: B::symmetric_eigen,
            eigenvalues: B::eigenvalues,
            singular_values: B::singular_values,
            sparse_solver: B::sparse_solver,
            own_sparse_solver: B::own_sparse_solver,
        }
    }

    /// The table for a scalar that no backend takes. It has products and solves, and no more.
    pub(super) fn of_products_and_solves(product: Product<T>, lu_solve: LuSolve<T>) -> Self {
        fn absent<R>() -> R {
            unreachable!("this table has only products and solves")
        }
        Self {
            product,
            lu_solve,
            qr: |_| absent(),
            cholesky: |_| absent(),
            lower_solve: |_, _| absent(),
            symmetric_eigen: |_, _| absent(),
            eigenvalues: |_| absent(),
            singular_values: |_| absent(),
            sparse_solver: |_, _| absent(),
            own_sparse_solver: |_, _| absent(),
        }
    }

    /// c = α a b, added to c if `accumulate`.
    pub fn product(
        &self,
        alpha: T,
        a: Operand<'_, T>,
        b: Operand<'_, T>,
        accumulate: bool,
        mut c: MatMut<'_, T>,
    ) {
        let ((rows, depth), columns) = (a.shape(), b.shape().1);
        assert_eq!((rows, depth, columns), (c.rows(), b.shape().0, c.columns()), "shapes differ");
        if rows == 0 || columns == 0 || depth == 0 {
            if !accumulate {
                c.fill(T::zero());
            }
            return;
        }
        let parts = (rows * columns * depth / parallel::WORTH_A_THREAD).min(columns / LEAST_SHARE);
        let parts = parts.clamp(1, parallel::threads());
        if parts == 1 {
            return (self.product)(alpha, a, b, accumulate, c);
        }
        let mut tasks = Vec::new();
        for part in (0..parts).rev() {
            let range = columns * part / parts..c.columns();
            let (left, right) = c.split_at_column(range.start);
            tasks.push((b.column_range(range), right));
            c = left;
        }
        parallel::map(tasks, |(b, c)| (self.product)(alpha, a, b, accumulate, c));
    }

    /// a b
    pub fn mul<'a>(&self, a: impl Into<Operand<'a, T>>, b: impl Into<Operand<'a, T>>) -> Matrix<T> {
        let (a, b) = (a.into(), b.into());
        let mut c = Matrix::zeros(a.shape().0, b.shape().1);
        self.product(T::one(), a, b, false, c.view_mut());
        c
    }

    /// c += α a b
    pub fn add_mul<'a>(
        &self,
        c: &mut Matrix<T>,
        alpha: f64,
        a: impl Into<Operand<'a, T>>,
        b: impl Into<Operand<'a, T>>,
    ) {
        self.product(T::of(alpha), a.into(), b.into(), true, c.view_mut());
    }

    /// c += α a b on and above the diagonal of a square c. Most of the other triangle is not computed.
    pub fn add_upper(
        &self,
        mut c: MatMut<'_, T>,
        alpha: f64,
        a: Operand<'_, T>,
        b: Operand<'_, T>,
    ) {
        let (n, mut strips) = (c.rows(), Vec::new());
        for first in (0..n).step_by(STRIP * n.div_ceil(STRIP * MOST_STRIPS).max(1)).rev() {
            let (left, strip) = c.split_at_column(first);
            strips.push((first..first + strip.columns(), strip));
            c = left;
        }
        parallel::map_if_large(n * n * a.shape().1 / 2, strips, |(columns, strip)| {
            let (rows, width) = (0..columns.end, columns.len());
            self.product(
                T::of(alpha),
                a.row_range(rows.clone()),
                b.column_range(columns),
                true,
                strip.block(rows, 0..width),
            );
        });
    }

    /// c += a b, where both c and the product are symmetric.
    pub fn add_symmetric(&self, c: &mut Matrix<T>, a: Operand<'_, T>, b: Operand<'_, T>) {
        self.add_upper(c.view_mut(), 1.0, a, b);
        c.view_mut().mirror_upper(T::one());
    }

    /// a aᵀ
    pub fn outer(&self, a: &Matrix<T>) -> Matrix<T> {
        self.mul(a, a.t())
    }

    /// The thin factors (Q, R).
    pub fn qr(&self, a: &Matrix<T>) -> (Matrix<T>, Matrix<T>) {
        if a.as_slice().is_empty() {
            return (Matrix::zeros(a.rows(), 0), Matrix::zeros(0, a.columns()));
        }
        (self.qr)(a.view())
    }

    /// a⁻¹ b
    pub fn solve(&self, mut a: Matrix<T>, mut b: Matrix<T>) -> Result<Matrix<T>> {
        if !a.is_finite() {
            return Err(overflow::<T>());
        }
        let (n, columns) = (a.rows(), b.columns());
        if parallel::threads() > 1
            && ROWS_PER_SOLVE * columns >= n
            && n * n * columns >= parallel::WORTH_A_THREAD
        {
            // The solves outweigh the factorisation, so each thread makes its own.
            let (mut copy, (left, right)) = (a.clone(), b.view_mut().split_at_column(columns / 2));
            let (first, second) = parallel::join(
                || (self.lu_solve)(a.view_mut(), left),
                || (self.lu_solve)(copy.view_mut(), right),
            );
            first.and(second)?;
        } else if !b.as_slice().is_empty() {
            (self.lu_solve)(a.view_mut(), b.view_mut())?;
        }
        Ok(b)
    }

    /// The lower factor of a positive definite matrix.
    pub fn cholesky(&self, mut a: Matrix<T>) -> Result<Matrix<T>> {
        if !a.is_finite() {
            return Err(overflow::<T>());
        }
        if a.rows() > 0 {
            (self.cholesky)(a.view_mut())?;
        }
        Ok(a)
    }

    /// l⁻¹ b for a lower triangular l.
    pub fn lower_solve(&self, l: &Matrix<T>, mut b: Matrix<T>) -> Result<Matrix<T>> {
        if !b.as_slice().is_empty() {
            (self.lower_solve)(l.view(), b.view_mut())?;
        }
        Ok(b)
    }

    /// The falling eigenvalues of a symmetric matrix, and its eigenvectors.
    pub fn symmetric_eigen(&self, a: &Matrix<T>) -> Result<(Vec<f64>, Matrix<T>)> {
        let n = a.rows();
        let mut vectors = Matrix::zeros(n, n);
        let values = self.falling_eigenvalues(a, Some(vectors.view_mut()))?;
        Ok((values, Matrix::from_fn(n, n, |i, j| vectors[(i, n - 1 - j)])))
    }

    /// The falling eigenvalues of a symmetric matrix.
    pub fn symmetric_eigenvalues(&self, a: &Matrix<T>) -> Result<Vec<f64>> {
        self.falling_eigenvalues(a, None)
    }

    fn falling_eigenvalues(
        &self,
        a: &Matrix<T>,
        vectors: Option<MatMut<'_, T>>,
    ) -> Result<Vec<f64>> {
        let (a, scale) = normalised(a)?;
        let values =
            if a.rows() == 0 { vec![] } else { (self.symmetric_eigen)(a.view(), vectors)? };
        Ok(values.iter().rev().map(|value| value.wide() * scale.wide()).collect())
    }

    pub fn eigenvalues(&self, a: &Matrix<T>) -> Result<Vec<Complex<f64>>> {
        let (a, scale) = normalised(a)?;
        let values = if a.rows() == 0 { vec![] } else { (self.eigenvalues)(a.view())? };
        Ok(values.iter().map(|z| Complex::new(z.re.wide(), z.im.wide()) * scale.wide()).collect())
    }

    /// The real and the imaginary part of the eigenvector of `a` for this `value`, by inverse iteration.
    pub fn eigenvector(&self, a: &Matrix<T>, value: Complex<f64>) -> Result<Matrix<T>> {
        // Just beside the eigenvalue, each solve gains half the digits.
        let offset = (T::EPSILON.sqrt() * value.norm()).max(T::EPSILON * a.max_abs());
        let offset = offset.max(T::min_positive_value().wide());
        let shifted = a.shifted(value + offset).unit_sized().0;
        let mut random = fastrand::Rng::with_seed(18);
        let mut x = Matrix::from_fn(shifted.rows(), 1, |_, _| T::of(2.0 * random.f64() - 1.0));
        for _ in 0..2 {
            x = self.solve(shifted.clone(), x)?.unit_sized().0;
        }
        Ok(Matrix::from_vec(a.rows(), x.rows() / a.rows(), x.into_vec()))
    }

    /// The largest singular value.
    pub fn spectral_norm(&self, a: &Matrix<T>) -> Result<f64> {
        let (a, scale) = normalised(a)?;
        if a.as_slice().is_empty() {
            return Ok(0.0);
        }
        Ok((self.singular_values)(a.view())?[0].wide() * scale.wide())
    }

    /// The least singular value of a matrix with at least as many rows as columns.
    pub fn least_singular_value(&self, a: &Matrix<T>) -> Result<f64> {
        let (a, scale) = normalised(a)?;
        Ok((self.singular_values)(a.view())?.last().map_or(0.0, |it| it.wide() * scale.wide()))
    }

    /// F with F Fᵀ = a up to rounding, or `None` if the symmetric `a` has an eigenvalue below
    /// −`slack` times its largest.
    pub fn semidefinite_factor(&self, a: &Matrix<T>, slack: f64) -> Result<Option<Matrix<T>>> {
        // Equilibration keeps the small entries of a graded matrix.
        let n = a.rows();
        let floor = a.max_abs() * T::EPSILON.powi(GRADING_DEPTH);
        let graded = (0..n).all(|j| {
            (0..n).all(|i| {
                a[(i, j)].wide().abs()
                    <= GRADING_SLACK * a[(i, i)].wide().sqrt() * a[(j, j)].wide().sqrt()
            })
        });
        let root =
            |i: usize| if graded && floor > 0.0 { a[(i, i)].wide().max(floor).sqrt() } else { 1.0 };
        let roots: Vec<f64> = (0..n).map(root).collect();
        let balanced = Matrix::from_fn(n, n, |i, j| T::of(a[(i, j)].wide() / roots[i] / roots[j]));
        let (values, vectors) = self.symmetric_eigen(&balanced)?;
        let top = values.first().copied().unwrap_or(0.0).max(0.0);
        if values.last().is_some_and(|&least| least < -slack * top) {
            return Ok(None);
        }
        let rank =
            values.iter().take_while(|&&value| value > RANK_NOISE * T::EPSILON * top).count();
        Ok(Some(Matrix::from_fn(n, rank, |i, j| {
            vectors[(i, j)] * T::of(roots[i] * values[j].sqrt())
        })))
    }
}

/// The columns of `vectors` times the roots of `values`, for as many as there are values.
pub(crate) fn weighted_by_roots<T: Scalar>(vectors: &Matrix<T>, values: &[f64]) -> Matrix<T> {
    Matrix::from_fn(vectors.rows(), values.len(), |i, j| vectors[(i, j)] * T::of(values[j].sqrt()))
}
