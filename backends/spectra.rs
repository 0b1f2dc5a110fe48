//! Checks and second attempts around a library's iterative decompositions.
//!
//! Those compare with absolute thresholds, and can stall or return NaN on matrices with much
//! structure, such as zero rows or a permutation. So each gets a matrix whose largest entry is near
//! 1, its result is checked against an invariant, and a failure is tried again after a random
//! orthogonal change of basis.

use num_complex::Complex;

use crate::linalg::matrix::{dot, norm};
use crate::linalg::power_of_two;
use crate::{DenseKernels, Error, ErrorKind, MatMut, MatRef, Matrix, Result, Scalar};

/// A backend's decompositions as they come; `None` where one does not converge.
pub(super) trait Unchecked: DenseKernels {
    /// The eigenvalues in any order, with their vectors if those are asked for.
    fn try_symmetric_eigen(
        a: &Matrix<Self::Scalar>,
        vectors: Option<MatMut<'_, Self::Scalar>>,
    ) -> Option<Vec<Self::Scalar>>;

    fn try_eigenvalues(a: &Matrix<Self::Scalar>) -> Option<Vec<Complex<Self::Scalar>>>;

    /// The singular values in any order.
    fn try_singular_values(a: &Matrix<Self::Scalar>) -> Option<Vec<Self::Scalar>>;
}

const RETRIES: u64 = 4;

/// `a` divided by a power of two near its largest entry, and that power.
fn normalised<T: Scalar>(a: MatRef<'_, T>) -> (Matrix<T>, T) {
    let a = a.to_matrix();
    let scale = T::of(power_of_two::<T>(a.max_abs()));
    (a.scaled(scale.recip()), scale)
}

/// Whether an invariant of `a` that is `expected` came out as `found`. NaN fails.
fn agrees<T: Scalar>(found: f64, expected: f64, a: &Matrix<T>) -> bool {
    let order = (a.rows() + a.columns()) as f64;
    (found - expected).abs() <= 16.0 * order * T::EPSILON * a.norm()
}

fn times<T: Scalar, B: DenseKernels<Scalar = T>>(a: &Matrix<T>, b: &Matrix<T>) -> Matrix<T> {
    let mut c = Matrix::zeros(a.rows(), b.columns());
    B::product(T::one(), a.into(), b.into(), false, c.view_mut());
    c
}

/// A seeded random orthogonal Q, and Qᵀ a Q.
fn rotated<T: Scalar, B: DenseKernels<Scalar = T>>(
    a: &Matrix<T>,
    seed: u64,
) -> (Matrix<T>, Matrix<T>) {
    let mut random = fastrand::Rng::with_seed(seed);
    let (q, _) =
        B::qr(Matrix::from_fn(a.rows(), a.rows(), |_, _| T::of(random.f64() - 0.5)).view());
    let similar = times::<T, B>(&q.transpose(), &times::<T, B>(a, &q));
    (q, similar)
}

fn failure<B: DenseKernels>(what: &str, rows: usize, columns: usize) -> Error {
    let message = format!(
        "{} did not find the {what} of a {rows} × {columns} matrix; try another backend",
        B::NAME
    );
    Error::new(ErrorKind::Numerical, message)
}

pub(super) fn symmetric_eigen<T: Scalar, B: Unchecked<Scalar = T>>(
    a: MatRef<'_, T>,
    mut vectors: Option<MatMut<'_, T>>,
) -> Result<Vec<T>> {
    let (mut a, scale) = normalised(a);
    a.symmetrize();
    let n = a.rows();
    let attempt = |a: &Matrix<T>, mut vectors: Option<MatMut<'_, T>>| {
        let values = B::try_symmetric_eigen(a, vectors.as_mut().map(MatMut::view_mut))?;
        let sound =
            vectors.is_none_or(|vectors| are_eigenpairs::<T, B>(a, &values, vectors.view()));
        (sound && agrees(norm(&values), a.norm(), a)).then_some(values)
    };
    let first = attempt(&a, vectors.as_mut().map(MatMut::view_mut));
    let retry = |seed| {
        let (q, mut similar) = rotated::<T, B>(&a, seed);
        similar.symmetrize();
        let Some(vectors) = &mut vectors else { return attempt(&similar, None) };
        let mut inner = Matrix::zeros(n, n);
        let values = attempt(&similar, Some(inner.view_mut()))?;
        vectors.copy_from(times::<T, B>(&q, &inner).view());
        Some(values)
    };
    let values = first.or_else(|| (0..RETRIES).find_map(retry));
    let values = values.ok_or_else(|| failure::<B>("eigenvalues", n, n))?;
    let mut order: Vec<usize> = (0..n).collect();
    order.sort_by(|&i, &j| values[i].wide().total_cmp(&values[j].wide()));
    if let Some(mut vectors) = vectors.filter(|_| !order.is_sorted()) {
        let unsorted = vectors.view().to_matrix();
        (0..n).for_each(|j| vectors.column_mut(j).copy_from_slice(unsorted.column(order[j])));
    }
    Ok(order.into_iter().map(|i| values[i] * scale).collect())
}

/// Tests the lengths of the columns of V, and A V = V Λ on one random combination of them.
fn are_eigenpairs<T: Scalar, B: DenseKernels<Scalar = T>>(
    a: &Matrix<T>,
    values: &[T],
    vectors: MatRef<'_, T>,
) -> bool {
    let n = values.len();
    let mut random = fastrand::Rng::with_seed(n as u64);
    let weights: Vec<T> = (0..n).map(|_| T::of((0.5 + random.f64()) / (n as f64).sqrt())).collect();
    let pair = Matrix::from_fn(n, 2, |i, j| [weights[i], weights[i] * values[i]][j]);
    let mut images = Matrix::zeros(n, 2);
    B::product(T::one(), vectors.into(), (&pair).into(), false, images.view_mut());
    let residual: Vec<f64> =
        (0..n).map(|i| dot(a.column(i), images.column(0)) - images[(i, 1)].wide()).collect();
    let is_unit = |j| (norm(vectors.column(j)) - 1.0).abs() <= (2 * n + 8) as f64 * T::EPSILON;
    agrees(norm(&residual), 0.0, a) && (0..n).all(is_unit)
}

pub(super) fn eigenvalues<T: Scalar, B: Unchecked<Scalar = T>>(
    a: MatRef<'_, T>,
) -> Result<Vec<Complex<T>>> {
    let (a, scale) = normalised(a);
    let n = a.rows();
    if a.max_abs() == 0.0 {
        return Ok(vec![Complex::default(); n]);
    }
    let trace: f64 = (0..n).map(|i| a[(i, i)].wide()).sum();
    let attempt = |a: &Matrix<T>| {
        let values = B::try_eigenvalues(a)?;
        let sum = values.iter().map(|value| value.re.wide() + value.im.wide()).sum();
        agrees(sum, trace, a).then_some(values)
    };
    let retry = |seed| attempt(&rotated::<T, B>(&a, seed).1);
    let values = attempt(&a).or_else(|| (0..RETRIES).find_map(retry));
    let values = values.ok_or_else(|| failure::<B>("eigenvalues", n, n))?;
    Ok(values.into_iter().map(|value| value * scale).collect())
}

pub(super) fn singular_values<T: Scalar, B: Unchecked<Scalar = T>>(
    a: MatRef<'_, T>,
) -> Result<Vec<T>> {
    let (rows, columns) = (a.rows(), a.columns());
    let (a, scale) = normalised(a);
    let tall = if rows < columns { a.transpose() } else { a };
    let square = if rows == columns { tall } else { B::qr(tall.view()).1 };
    let attempt = |a: &Matrix<T>| {
        B::try_singular_values(a).filter(|values| agrees(norm(values), a.norm(), a))
    };
    let retry = |seed| attempt(&rotated::<T, B>(&square, seed).1);
    let values = attempt(&square).or_else(|| (0..RETRIES).find_map(retry));
    let mut values = values.ok_or_else(|| failure::<B>("singular values", rows, columns))?;
    values.iter_mut().for_each(|value| *value = value.abs() * scale);
    values.sort_by(|x, y| y.wide().total_cmp(&x.wide()));
    Ok(values)
}
