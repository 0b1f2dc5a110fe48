//! What every backend's dense kernels and matrix types must do, in f32 and f64.

use approx::assert_abs_diff_eq;
use krylov_dre::{Complex, DenseKernels, ErrorKind, LinearOperator, Matrix, Scalar, backends};

/// Makes a test of each generic function, for each backend and scalar.
macro_rules! for_each_backend {
    ($($test:ident),* $(,)?) => {
        for_each_backend!(@one "faer", faer_f32, Faer<f32>, $($test)*);
        for_each_backend!(@one "faer", faer_f64, Faer<f64>, $($test)*);
        for_each_backend!(@one "nalgebra", nalgebra_f32, Nalgebra<f32>, $($test)*);
        for_each_backend!(@one "nalgebra", nalgebra_f64, Nalgebra<f64>, $($test)*);
    };
    (@one $feature:literal, $module:ident, $Backend:ident<$T:ty>, $($test:ident)*) => {
        #[cfg(feature = $feature)]
        mod $module {
            $(
                #[test]
                fn $test() {
                    super::$test::<$T, krylov_dre::backends::$Backend<$T>>();
                }
            )*
        }
    };
}
pub(crate) use for_each_backend;

for_each_backend!(
    product_matches_the_triple_loop_on_strided_blocks,
    qr_is_orthonormal_and_restores_each_column,
    qr_keeps_a_small_difference_between_tall_columns,
    lu_solve_pivots_and_refuses_singular_matrices,
    cholesky_reads_the_lower_triangle_and_refuses_indefinite_matrices,
    symmetric_eigen_matches_closed_forms,
    symmetric_eigen_copes_with_zero_rows_and_graded_entries,
    eigenvalues_match_closed_forms,
    singular_values_match_those_that_were_put_in,
);

/// Entries in (−1, 1) that both scalar types hold exactly.
pub(crate) fn random(rows: usize, columns: usize, seed: u64) -> Matrix {
    let mut random = fastrand::Rng::with_seed(seed);
    Matrix::from_fn(rows, columns, |_, _| f64::from(random.f32() * 2.0 - 1.0))
}

fn times(a: &Matrix, b: &Matrix) -> Matrix {
    let entry = |i, j| (0..a.columns()).map(|k| a[(i, k)] * b[(k, j)]).sum();
    Matrix::from_fn(a.rows(), b.columns(), entry)
}

fn scaled(a: &Matrix, factor: f64) -> Matrix {
    Matrix::from_fn(a.rows(), a.columns(), |i, j| a[(i, j)] * factor)
}

/// The orthogonal matrix of the discrete sine transform.
fn sines(n: usize) -> Matrix {
    let step = std::f64::consts::PI / (n + 1) as f64;
    let entry = |i, j| (((i + 1) * (j + 1)) as f64 * step).sin() * (2.0 / (n + 1) as f64).sqrt();
    Matrix::from_fn(n, n, entry)
}

#[track_caller]
fn assert_close<T: Scalar>(found: &Matrix<T>, expected: &Matrix, roundings: f64) {
    assert_eq!((found.rows(), found.columns()), (expected.rows(), expected.columns()));
    for (found, &expected) in found.as_slice().iter().zip(expected.as_slice()) {
        assert_abs_diff_eq!(found.wide(), expected, epsilon = roundings * T::EPSILON);
    }
}

/// A matrix inside a frame of NaN, so that a kernel that strays from its block is found out.
struct Framed<T>(Matrix<T>);

impl<T: Scalar> Framed<T> {
    fn new(a: &Matrix) -> Self {
        let mut framed = Self(Matrix::from_fn(a.rows() + 3, a.columns() + 2, |_, _| T::nan()));
        framed.view_mut().copy_from(a.cast().view());
        framed
    }

    fn view(&self) -> krylov_dre::MatRef<'_, T> {
        self.0.view().block(2..self.0.rows() - 1, 1..self.0.columns() - 1)
    }

    fn view_mut(&mut self) -> krylov_dre::MatMut<'_, T> {
        let (rows, columns) = (self.0.rows(), self.0.columns());
        self.0.view_mut().block(2..rows - 1, 1..columns - 1)
    }

    fn inner(&self) -> Matrix<T> {
        let inner = self.view().to_matrix();
        let numbers = self.0.as_slice().iter().filter(|x| !x.is_nan()).count();
        assert_eq!(numbers, inner.as_slice().len(), "the block is written, and only the block");
        inner
    }
}

fn product_matches_the_triple_loop_on_strided_blocks<T: Scalar, B: DenseKernels<Scalar = T>>() {
    let sizes = [1, 3, 6, 37];
    for case in 0..64 * 8 {
        let [rows, depth, columns] = [0, 2, 4].map(|shift| sizes[case >> shift & 3]);
        let [flip_a, flip_b, accumulate] = [6, 7, 8].map(|shift| case >> shift & 1 == 1);
        let (a, b, c) =
            (random(rows, depth, 1), random(depth, columns, 2), random(rows, columns, 3));
        let store = |m: &Matrix, flip| Framed::new(&if flip { m.transpose() } else { m.clone() });
        let (left, right) = (store(&a, flip_a), store(&b, flip_b));
        let left = if flip_a { left.view().t() } else { left.view().into() };
        let right = if flip_b { right.view().t() } else { right.view().into() };
        let mut result = Framed::new(&scaled(&c, if accumulate { 1.0 } else { f64::NAN }));
        B::product(T::of(-0.5), left, right, accumulate, result.view_mut());
        let product = times(&a, &b);
        let entry = |i, j| f64::from(accumulate) * c[(i, j)] - 0.5 * product[(i, j)];
        assert_close(&result.inner(), &Matrix::from_fn(rows, columns, entry), 2.0 * depth as f64);
    }
}

fn qr_is_orthonormal_and_restores_each_column<T: Scalar, B: DenseKernels<Scalar = T>>() {
    for (rows, columns) in [(1, 1), (1, 4), (5, 1), (7, 7), (40, 75), (130, 70)] {
        // Among the columns are zero, repeated, tiny and huge ones.
        let scales = [1.0, 0.0, 1e-25, 1.0, 1e25];
        let base = random(rows, columns, 4);
        let a = Matrix::from_fn(rows, columns, |i, j| {
            base[(i, j - usize::from(j % 5 == 3))] * scales[j % 5]
        });
        let (q, r) = B::qr(Framed::new(&a).view());
        let (q, r) = (q.cast(), r.cast::<f64>());
        let identity = Matrix::identity(rows.min(columns));
        assert_close(&times(&q.transpose(), &q).cast::<T>(), &identity, 30.0);
        assert!((0..columns).all(|j| r.column(j).iter().skip(j + 1).all(|&x| x == 0.0)));
        let unscaled = |m: &Matrix| {
            Matrix::from_fn(rows, columns, |i, j| m[(i, j)] / scales[j % 5].max(1e-30))
        };
        assert_close(&unscaled(&times(&q, &r)).cast::<T>(), &unscaled(&a), 60.0);
    }
}

fn qr_keeps_a_small_difference_between_tall_columns<T: Scalar, B: DenseKernels<Scalar = T>>() {
    let (rows, gap) = (4096, 8192.0 * T::EPSILON);
    let a = Matrix::from_fn(rows, 2, |i, j| T::of(1.0 + j as f64 * [gap, -gap][i % 2]));
    let (_, r) = B::qr(a.view());
    assert_abs_diff_eq!(r[(1, 1)].abs().wide() / (64.0 * gap), 1.0, epsilon = 0.01);
}

fn lu_solve_pivots_and_refuses_singular_matrices<T: Scalar, B: DenseKernels<Scalar = T>>() {
    for (n, columns, scale) in
        [(1, 1, 1.0), (2, 3, 1e-24), (13, 1, 1e24), (70, 9, 1.0), (150, 40, 1.0)]
    {
        // Orthogonal, but with small first diagonal entries.
        let (a, x) = (scaled(&sines(n), scale), random(n, columns, 5));
        let mut b = Framed::new(&times(&a, &x));
        B::lu_solve(Framed::new(&a).view_mut(), b.view_mut()).unwrap();
        assert_close(&b.inner(), &x, 10.0 * n as f64);

        let singular = Matrix::from_fn(n, n, |i, j| if i == n / 2 { 0.0 } else { a[(i, j)] });
        let error = B::lu_solve(singular.cast().view_mut(), b.view_mut()).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Singular);
    }
    let mut b = Matrix::from(vec![1.0, 2.0]).cast();
    B::lu_solve(Matrix::from_rows(&[[0.0, 1.0], [4.0, 0.0]]).cast().view_mut(), b.view_mut())
        .unwrap();
    assert_close(&b, &vec![0.5, 1.0].into(), 0.0);
}

fn cholesky_reads_the_lower_triangle_and_refuses_indefinite_matrices<
    T: Scalar,
    B: DenseKernels<Scalar = T>,
>() {
    for (n, scale) in [(1, 1.0), (5, 1e-12), (31, 1e12), (140, 1.0)] {
        let base = random(n, n, 6);
        let entry = |i, j| if i == j { 1.0 } else { f64::from(i > j) * base[(i, j)] / n as f64 };
        let l = scaled(&Matrix::from_fn(n, n, entry), scale);
        let mut a = times(&l, &l.transpose());
        (0..n).for_each(|j| a.column_mut(j)[..j].fill(f64::NAN));
        let mut factor = Framed::new(&a);
        B::cholesky(factor.view_mut()).unwrap();
        assert_close(&factor.inner(), &l, 20.0 * scale);

        let x = random(n, 7, 7);
        let mut b = Framed::new(&times(&l, &x));
        B::lower_solve(Framed::new(&l).view(), b.view_mut()).unwrap();
        assert_close(&b.inner(), &x, 20.0);

        for last in [0.0, -scale] {
            a[(n - 1, n - 1)] = last;
            assert_eq!(B::cholesky(a.cast().view_mut()).unwrap_err().kind(), ErrorKind::Singular);
        }
    }
}

/// The eigenvalues, after checking that they rise and that the vectors belong to them.
fn checked_eigen<T: Scalar, B: DenseKernels<Scalar = T>>(a: &Matrix) -> Matrix<T> {
    let n = a.rows();
    let mut vectors = Framed::new(&scaled(a, f64::NAN));
    let values = B::symmetric_eigen(Framed::new(a).view(), Some(vectors.view_mut())).unwrap();
    assert!(values.is_sorted());
    let (v, roundings) = (vectors.inner().cast(), 8.0 * n as f64);
    assert_close(&times(&v.transpose(), &v).cast::<T>(), &Matrix::identity(n), roundings);
    let stretched = Matrix::from_fn(n, n, |i, j| v[(i, j)] * values[j].wide());
    assert_close(&times(a, &v).cast::<T>(), &stretched, roundings * a.norm());
    let alone = Matrix::from(B::symmetric_eigen(a.cast().view(), None).unwrap());
    assert_close(&alone, &Matrix::from(values).cast(), roundings * a.norm());
    alone
}

fn symmetric_eigen_matches_closed_forms<T: Scalar, B: DenseKernels<Scalar = T>>() {
    for (n, scale) in [(1, 1.0), (2, 1e-24), (9, 1e24), (150, 1.0)] {
        let entry = |i: usize, j| scale * [2.0, -1.0, 0.0][i.abs_diff(j).min(2)];
        let angle = |i| (i + 1) as f64 * std::f64::consts::PI / (n + 1) as f64;
        let expected = Matrix::from_fn(n, 1, |i, _| scale * (2.0 - 2.0 * angle(i).cos()));
        assert_close(
            &checked_eigen::<T, B>(&Matrix::from_fn(n, n, entry)),
            &expected,
            100.0 * scale,
        );

        let reversal = Matrix::from_fn(n, n, |i, j| f64::from(i + j + 1 == n));
        let signs = Matrix::from_fn(n, 1, |i, _| if i < n / 2 { -1.0 } else { 1.0 });
        assert_close(&checked_eigen::<T, B>(&reversal), &signs, 20.0);
        assert_close(&checked_eigen::<T, B>(&Matrix::zeros(n, n)), &Matrix::zeros(n, 1), 0.0);
    }
}

fn symmetric_eigen_copes_with_zero_rows_and_graded_entries<
    T: Scalar,
    B: DenseKernels<Scalar = T>,
>() {
    for seed in 0..200 {
        let mut choice = fastrand::Rng::with_seed(seed);
        let n = if seed % 25 == 0 { 140 } else { choice.usize(2..30) };
        let (base, decay) =
            (random(n, choice.usize(1..=n), seed), [1.0, 0.3, 1e-3_f64][seed as usize % 3]);
        let weights: Vec<f64> =
            (0..n).map(|i| f64::from(choice.bool()) * decay.powi(i as i32)).collect();
        let factor = Matrix::from_fn(n, base.columns(), |i, j| weights[i] * base[(i, j)]);
        let a = times(&factor, &factor.transpose());
        checked_eigen::<T, B>(&scaled(&a, a.norm().max(1e-300).recip()));
    }
}

fn eigenvalues_match_closed_forms<T: Scalar, B: DenseKernels<Scalar = T>>() {
    let check = |a: Matrix, expected: &dyn Fn(usize) -> Complex<f64>, tolerance: f64| {
        let mut found = B::eigenvalues(Framed::new(&a).view()).unwrap();
        assert_eq!(found.len(), a.rows());
        for expected in (0..a.rows()).map(expected) {
            let error = |z: Complex<T>| (Complex::new(z.re.wide(), z.im.wide()) - expected).norm();
            found.sort_by(|&y, &z| error(z).total_cmp(&error(y)));
            let nearest = found.pop().unwrap();
            assert!(error(nearest) <= tolerance, "the nearest to {expected} is {nearest}");
        }
    };
    for (n, scale) in [(1, 1.0), (2, 1.0), (3, 1e24), (4, 1.0), (8, 1e-24), (33, 1.0), (120, 1.0)] {
        let rounding = 20.0 * n as f64 * T::EPSILON;
        let cycle = Matrix::from_fn(n, n, |i, j| scale * f64::from(i == (j + 1) % n));
        let root = |k| Complex::from_polar(scale, std::f64::consts::TAU * k as f64 / n as f64);
        check(cycle, &root, rounding * scale);
        check(Matrix::zeros(n, n), &|_| 0.0.into(), 0.0);
        check(Matrix::identity(n), &|_| 1.0.into(), rounding);
        let skew = Matrix::from_fn(n, n, |i, j| f64::from(i == j + 1) - f64::from(j == i + 1));
        let angle = |k| (k + 1) as f64 * std::f64::consts::PI / (n + 1) as f64;
        check(skew, &|k| Complex::new(0.0, 2.0 * angle(k).cos()), rounding);
        for width in [1e3 * T::EPSILON, T::EPSILON.sqrt() / 30.0] {
            let clustered = |k: usize| [1.0, -0.5][k % 2] + width * k as f64;
            let diagonal = Matrix::from_fn(n, n, |i, j| f64::from(i == j) * clustered(i));
            check(
                times(&times(&sines(n), &diagonal), &sines(n)),
                &|k| clustered(k).into(),
                rounding,
            );
        }
        // Rounding moves the eigenvalues of a Jordan block by its n-th root.
        for diagonal in [0.0, -3.0] {
            let jordan =
                Matrix::from_fn(n, n, |i, j| f64::from(j == i + 1) + diagonal * f64::from(i == j));
            check(jordan.transpose(), &|_| diagonal.into(), rounding.powf(1.0 / n as f64));
            check(jordan, &|_| diagonal.into(), rounding.powf(1.0 / n as f64));
        }
    }
}

fn singular_values_match_those_that_were_put_in<T: Scalar, B: DenseKernels<Scalar = T>>() {
    let shapes = [
        (1, 1, 1.0),
        (1, 6, 1.0),
        (2, 2, 1e-24),
        (3, 3, 1.0),
        (9, 40, 1e24),
        (300, 8, 1.0),
        (140, 140, 1.0),
    ];
    for (rows, columns, scale) in shapes {
        for rank in [0, 1, rows.min(columns)] {
            let value = |i: usize| f64::from(i < rank) * scale * 0.5_f64.powi(i as i32 / 2);
            let middle = Matrix::from_fn(rows, columns, |i, j| f64::from(i == j) * value(i));
            let expected = Matrix::from_fn(rows.min(columns), 1, |i, _| value(i));
            for a in [times(&times(&sines(rows), &middle), &sines(columns)), middle] {
                let found = B::singular_values(Framed::new(&a).view()).unwrap();
                assert_close(&found.into(), &expected, 100.0 * scale);
            }
        }
    }
}

/// Checks the operator that `convert` makes of a matrix.
fn assert_is_operator<O: LinearOperator>(convert: impl Fn(&Matrix) -> O) {
    let a = Matrix::from_rows(&[[1.0, 0.0, 2.0], [0.0, 0.0, 0.0], [-3.0, 4.0, 5.0]]);
    let (operator, x) = (convert(&a), random(3, 2, 8));
    let mut y = Framed::new(&scaled(&x, f64::NAN));
    operator.apply(Framed::new(&x).view(), y.view_mut()).unwrap();
    assert_close(&y.inner(), &times(&a, &x), 20.0);
    operator.apply_transpose(Framed::new(&x).view(), y.view_mut()).unwrap();
    assert_close(&y.inner(), &times(&a.transpose(), &x), 20.0);
    assert_eq!((operator.size(), operator.entries().unwrap().to_dense()), (3, a.clone()));
    assert!(!operator.is_symmetric());
    assert!(convert(&times(&a, &a.transpose())).is_symmetric());
    let error = operator.apply(random(2, 2, 9).view(), y.view_mut()).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);

    let wide = convert(&random(3, 4, 10));
    assert_eq!(wide.entries().unwrap().to_dense(), random(3, 4, 10));
    assert!(wide.apply(x.view(), y.view_mut()).unwrap_err().to_string().contains("3 × 4"));
}

#[test]
fn the_default_backend_is_faer_where_it_is_enabled() {
    let expected = if cfg!(feature = "faer") { "faer" } else { "nalgebra" };
    assert_eq!(<backends::DefaultBackend>::NAME, expected);
}

#[cfg(feature = "faer")]
#[test]
fn faer_matrices_are_operators_and_convert_both_ways() {
    use faer::sparse::{SparseColMat, SparseRowMat};
    use krylov_dre::SparseMatrix;

    assert_is_operator(|a| faer::Mat::<f64>::from(a));
    assert_is_operator(|a| SparseColMat::<usize, f64>::from(SparseMatrix::from(a)));
    assert_is_operator(|a| SparseRowMat::<usize, f64>::from(SparseMatrix::from(a)));
    let (ours, theirs) =
        (Matrix::from_rows(&[[1.0, 2.0], [3.0, 4.0]]), faer::mat![[1.0, 2.0], [3.0, 4.0]]);
    assert_eq!(faer::Mat::from(ours.clone()), theirs);
    assert_eq!(Matrix::from(theirs.transpose()), ours.transpose());
    assert_eq!(Matrix::from(faer::row![1.0, 2.0]), Matrix::from_rows(&[[1.0, 2.0]]));
    assert_eq!(Matrix::from(theirs), ours);
    assert_eq!(faer::Col::from(ours), faer::col![1.0, 3.0, 2.0, 4.0]);
    assert_eq!(Matrix::from(faer::col![1.0, 2.0]), Matrix::from_rows(&[[1.0], [2.0]]));
    let entry = [faer::sparse::Triplet::new(0, 2, 7.0)];
    let sparse = SparseColMat::<u32, f32>::try_new_from_triplets(2, 3, &entry).unwrap();
    assert_eq!(Matrix::from(&sparse), Matrix::from_rows(&[[0.0, 0.0, 7.0], [0.0; 3]]));
    assert!(SparseMatrix::from(sparse).triplets().eq([(0, 2, 7.0)]));
}

#[cfg(feature = "nalgebra")]
#[test]
fn nalgebra_matrices_are_operators_and_convert_both_ways() {
    use nalgebra::{DMatrix, DVector};

    assert_is_operator(|a| DMatrix::<f64>::from(a));
    let ours = Matrix::from_rows(&[[1.0, 2.0], [3.0, 4.0]]);
    let theirs = DMatrix::from_row_slice(2, 2, &[1.0, 2.0, 3.0, 4.0]);
    assert_eq!(DMatrix::from(ours.clone()), theirs);
    assert_eq!(Matrix::from(&theirs), ours);
    assert_eq!(Matrix::from(theirs.row(1)), Matrix::from_rows(&[[3.0, 4.0]]));
    assert_eq!(Matrix::from(nalgebra::Matrix2::new(1.0, 2.0, 3.0, 4.0)), ours);
    assert_eq!(DVector::from(ours), DVector::from_vec(vec![1.0, 3.0, 2.0, 4.0]));
    assert_eq!(Matrix::from(DVector::from_vec(vec![1.0, 2.0])), Matrix::from_rows(&[[1.0], [2.0]]));
}

#[cfg(feature = "sprs")]
#[test]
fn sprs_matrices_are_operators_in_both_layouts() {
    use krylov_dre::SparseMatrix;

    assert_is_operator(|a| sprs::CsMat::<f64>::from(SparseMatrix::from(a)));
    assert_is_operator(|a| sprs::CsMat::<f64>::from(SparseMatrix::from(a)).to_csc());
    let sparse = sprs::CsMatI::<f32, u32>::new_csc((2, 3), vec![0, 0, 0, 1], vec![0], vec![7.0]);
    assert_eq!(Matrix::from(&sparse), Matrix::from_rows(&[[0.0, 0.0, 7.0], [0.0; 3]]));
    assert!(SparseMatrix::from(sparse).triplets().eq([(0, 2, 7.0)]));
}
