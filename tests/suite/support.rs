//! Dense algebra for comparing results, and other parts that several topics use.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::models::{self, Model};
use krylov_dre::{
    Controller, DenseKernels, MatMut, Matrix, PreparedSolve, Result, Scalar, Snapshot, SparseMatrix,
};

pub fn product(a: &Matrix, b: &Matrix) -> Matrix {
    let mut c = Matrix::zeros(a.rows(), b.columns());
    if a.columns() > 0 && !c.as_slice().is_empty() {
        DefaultBackend::<f64>::product(1.0, a.into(), b.into(), false, c.view_mut());
    }
    c
}

/// a + factor · b
pub fn sum(a: &Matrix, factor: f64, b: &Matrix) -> Matrix {
    assert_eq!((a.rows(), a.columns()), (b.rows(), b.columns()));
    Matrix::from_fn(a.rows(), a.columns(), |i, j| a[(i, j)] + factor * b[(i, j)])
}

pub fn spectral_norm(a: &Matrix) -> f64 {
    let size = a.norm();
    assert!(size.is_finite());
    if size == 0.0 {
        return 0.0;
    }
    let unit = Matrix::from_fn(a.rows(), a.columns(), |i, j| a[(i, j)] / size);
    size * DefaultBackend::<f64>::singular_values(unit.view()).unwrap()[0]
}

/// The n × n matrix that a snapshot's factor stands for.
pub fn formed<T: Scalar>(snapshot: &Snapshot<'_, T>) -> Matrix {
    let factor = snapshot.factor().unwrap().cast();
    product(&factor, &factor.transpose())
}

/// The largest distance in a list of (result, expected) pairs, relative to the largest expected norm.
pub fn relative_error(pairs: impl IntoIterator<Item = (Matrix, Matrix)>) -> f64 {
    let (mut error, mut scale) = (0f64, 0f64);
    for (result, expected) in pairs {
        error = error.max(spectral_norm(&sum(&result, -1.0, &expected)));
        scale = scale.max(spectral_norm(&expected));
    }
    if error == 0.0 { 0.0 } else { error / scale }
}

/// The error that the tolerance bounds: the larger of P's and K's, over the output times.
pub fn controller_error<T: Scalar>(result: &Controller<T>, expected: &Controller) -> f64 {
    let times = result.times().iter();
    let values = times.clone().map(|&t| {
        (formed(&result.cost_to_go(t).unwrap()), formed(&expected.cost_to_go(t).unwrap()))
    });
    let gains = times.map(|&t| (result.gain(t).unwrap().cast(), expected.gain(t).unwrap()));
    relative_error(values).max(relative_error(gains))
}

/// A solve, with a claim as to whether its matrix is positive definite.
pub struct Declared<S>(pub S, pub bool);

impl<S: PreparedSolve> PreparedSolve for Declared<S> {
    fn solve(&self, real: MatMut<'_, f64>, imaginary: Option<MatMut<'_, f64>>) -> Result<()> {
        self.0.solve(real, imaginary)
    }

    fn is_positive_definite(&self) -> bool {
        self.1
    }
}

/// A small model of each kind: with a mass matrix, non-symmetric, with constraints, and of second order.
pub fn one_of_each_kind() -> [Model; 4] {
    [models::heat(9), models::convection_diffusion(9), models::flow(6), models::membrane(6)]
        .map(Result::unwrap)
}

/// The `n` × `n` matrix with these entries below, on and above its diagonal.
pub fn tridiagonal(n: usize, below: f64, on: impl Fn(usize) -> f64, above: f64) -> SparseMatrix {
    let beside = (1..n).flat_map(|i| [(i, i - 1, below), (i - 1, i, above)]);
    SparseMatrix::from_triplets(n, n, (0..n).map(|i| (i, i, on(i))).chain(beside)).unwrap()
}

/// A diagonal matrix.
pub fn diagonal(entries: &[f64]) -> SparseMatrix {
    let triplets = entries.iter().enumerate().map(|(i, &it)| (i, i, it));
    SparseMatrix::from_triplets(entries.len(), entries.len(), triplets).unwrap()
}
