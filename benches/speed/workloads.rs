//! The work that is timed, written once for any backend. All of it runs on one thread.

use std::hint::black_box;

use krylov_dre::models::{self, Model};
use krylov_dre::{
    DenseKernels, FnOperator, Integrator, LinearOperator, Lqr, Matrix, Scalar, Solver, Space,
    SparseMatrix, backends,
};

/// Named pieces of work.
pub type Workloads = Vec<(&'static str, Box<dyn FnMut()>)>;

/// The order of a typical projected equation, and the width of a typical block.
const ORDER: usize = 160;
const WIDTH: usize = 12;

/// The workloads of each backend and scalar, under its name.
pub fn on_every_backend() -> Vec<(String, Workloads)> {
    macro_rules! on {
        ($backend:ident, $scalar:ty) => {{
            let a = models::heat::<$scalar>(216).unwrap().a().clone();
            let products = vec![
                (
                    "sparse product, faer's type",
                    product(faer::sparse::SparseColMat::<usize, $scalar>::from(&a)),
                ),
                ("sparse product, sprs's type", product(sprs::CsMat::<$scalar>::from(&a))),
                ("sparse product, `SparseMatrix`", product(a)),
                ("stencil product, closure", product(cube::<$scalar>(36))),
            ];
            type Backend = backends::$backend<$scalar>;
            let all = [kernels::<Backend>(), products, solves::<Backend>()].into_iter().flatten();
            (format!("{} {}", Backend::NAME, <$scalar>::NAME), all.collect())
        }};
    }
    vec![on!(Faer, f64), on!(Nalgebra, f64), on!(Faer, f32), on!(Nalgebra, f32)]
}

/// Seeded entries between −½ and ½.
pub fn noise<T: Scalar>(rows: usize, columns: usize) -> Matrix<T> {
    let mut random = fastrand::Rng::with_seed(1);
    Matrix::from_fn(rows, columns, |_, _| T::of(random.f64() - 0.5))
}

fn work<R>(mut task: impl FnMut() -> R + 'static) -> Box<dyn FnMut()> {
    Box::new(move || drop(black_box(task())))
}

fn kernels<B: DenseKernels>() -> Workloads {
    let square = || noise::<B::Scalar>(ORDER, ORDER);
    let definite = || {
        let a = square();
        Matrix::from_fn(ORDER, ORDER, |i, j| {
            a[(i, j)] + a[(j, i)] + B::Scalar::of(if i == j { ORDER as f64 } else { 0.0 })
        })
    };
    let product = |a: Matrix<B::Scalar>, b: Matrix<B::Scalar>| {
        let mut c = Matrix::zeros(a.columns(), b.columns());
        work(move || B::product(B::Scalar::of(1.0), a.view().t(), (&b).into(), false, c.view_mut()))
    };
    let with = |a: Matrix<B::Scalar>, task: fn(Matrix<B::Scalar>)| work(move || task(a.clone()));
    vec![
        ("product, order 160", product(square(), square())),
        ("inner products, 1024 × 12 by 160", product(noise(1024, WIDTH), noise(1024, ORDER))),
        (
            "LU solve, order 160",
            with(square(), |mut a| B::lu_solve(a.clone().view_mut(), a.view_mut()).unwrap()),
        ),
        ("Cholesky, order 160", with(definite(), |mut a| B::cholesky(a.view_mut()).unwrap())),
        ("QR, 160 × 40", with(noise(ORDER, 40), |a| drop(B::qr(a.view())))),
        (
            "symmetric eigenvectors, order 160",
            with(definite(), |a| {
                drop(B::symmetric_eigen(a.view(), Some(a.clone().view_mut())).unwrap())
            }),
        ),
        ("eigenvalues, order 160", with(square(), |a| drop(B::eigenvalues(a.view()).unwrap()))),
        (
            "singular values, order 160",
            with(square(), |a| drop(B::singular_values(a.view()).unwrap())),
        ),
    ]
}

/// The 7-point Laplacian on the unit cube, as a closure.
pub fn cube<T: Scalar>(side: usize) -> FnOperator<'static, T> {
    let weight = T::of(((side + 1) as f64).powi(2));
    let stencil = move |x: &[T], y: &mut [T]| {
        for (line, y) in y.chunks_mut(side).enumerate() {
            let (here, at) = (&x[line * side..][..side], [line % side, line / side]);
            y.iter_mut().zip(here).for_each(|(y, &x)| *y = T::of(-6.0) * weight * x);
            let add =
                |y: &mut [T], x: &[T]| y.iter_mut().zip(x).for_each(|(y, &x)| *y += weight * x);
            add(&mut y[1..], here);
            add(y, &here[1..]);
            for (index, step) in at.into_iter().zip([1, side]) {
                let neighbours =
                    [(index > 0).then(|| line - step), (index + 1 < side).then_some(line + step)];
                neighbours.into_iter().flatten().for_each(|other| add(y, &x[other * side..]));
            }
        }
    };
    FnOperator::new(side.pow(3), stencil).symmetric()
}

/// The same, stored.
pub fn solid(side: usize) -> SparseMatrix {
    let (n, weight) = (side.pow(3), ((side + 1) as f64).powi(2));
    let links = (0..n).flat_map(|i| [1, side, side * side].map(|step| (i, step)));
    let links = links.filter(|(i, step)| i / step % side + 1 < side);
    let entries = links.flat_map(|(i, step)| [(i, i + step, weight), (i + step, i, weight)]);
    SparseMatrix::from_triplets(n, n, entries.chain((0..n).map(|i| (i, i, -6.0 * weight)))).unwrap()
}

/// The product of an operator of 46,656 states with a block.
fn product<T: Scalar>(operator: impl LinearOperator<T> + 'static) -> Box<dyn FnMut()> {
    let (x, mut y) = (noise(operator.size(), WIDTH), Matrix::zeros(operator.size(), WIDTH));
    work(move || operator.apply(x.view(), y.view_mut()).unwrap())
}

/// The regulator problem of a generated model.
pub fn regulator<T: Scalar>(model: &Model<T>) -> Lqr<'_, T> {
    Lqr::new(model.system(), model.b(), model.c())
}

fn solves<B: DenseKernels>() -> Workloads {
    // Both scalars are asked for the tolerance that `f32` can meet.
    let solve = |model: Model<B::Scalar>, horizon: f64, space: Space, integrator: Integrator| {
        let solver =
            Solver::<B>::default().threads(1).tolerance(1e-2).space(space).integrator(integrator);
        work(move || solver.lqr(&regulator(&model), horizon).unwrap().converged().unwrap())
    };
    let (heat, wind) =
        (|side| models::heat(side).unwrap(), |side| models::convection_diffusion(side).unwrap());
    let doubling = Integrator::Doubling;
    vec![
        ("doubling, order 144", solve(heat(12), 1.0, Space::Full, doubling)),
        ("Davison–Maki, order 144", solve(heat(12), 1.0, Space::Full, Integrator::DavisonMaki)),
        ("rational space, heat, n = 2,500", solve(heat(50), 0.1, Space::Rational, doubling)),
        ("polynomial space, heat, n = 2,500", solve(heat(50), 0.1, Space::Polynomial, doubling)),
        ("whole solve, heat, n = 10,000", solve(heat(100), 1.0, Space::Auto, doubling)),
        ("whole solve, convection, n = 10,000", solve(wind(100), 1.0, Space::Auto, doubling)),
    ]
}
