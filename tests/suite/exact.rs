//! Solutions against closed forms, and against an integration of the matrix equation that shares
//! no code with the solver.

use krylov_dre::{
    DenseKernels, Equation, Integrator, Kalman, Lqr, Matrix, Rational, Scalar, Solver, Space,
    SparseMatrix, System,
};

use crate::support::{formed, product, relative_error, sum};

/// x(t) for ẋ = 2 a x + q − s x², x(0) = x₀.
pub fn scalar_solution(a: f64, q: f64, s: f64, x0: f64, t: f64) -> f64 {
    let root = (a * a + q * s).sqrt();
    let tanh = (root * t).tanh() / root;
    (x0 + (a * x0 + q) * tanh) / (1.0 + (s * x0 - a) * tanh)
}

/// The solution at 0, T/4, …, T by the classical Runge–Kutta method.
fn runge_kutta(f: &Matrix, q: &Matrix, s: &Matrix, x0: &Matrix, horizon: f64) -> Vec<Matrix> {
    let slope = |x: &Matrix| {
        let fx = product(f, x);
        sum(&sum(&sum(&fx, 1.0, &fx.transpose()), 1.0, q), -1.0, &product(&product(x, s), x))
    };
    let (h, mut x, mut values) = (horizon / 2000.0, x0.clone(), vec![x0.clone()]);
    for step in 1..=2000 {
        let k1 = slope(&x);
        let k2 = slope(&sum(&x, h / 2.0, &k1));
        let k3 = slope(&sum(&x, h / 2.0, &k2));
        let k4 = slope(&sum(&x, h, &k3));
        x = sum(&sum(&x, h / 6.0, &sum(&k1, 1.0, &k4)), h / 3.0, &sum(&k2, 1.0, &k3));
        if step % 500 == 0 {
            values.push(x.clone());
        }
    }
    values
}

fn outer(factor: &Matrix) -> Matrix {
    product(factor, &factor.transpose())
}

fn diagonal(values: impl ExactSizeIterator<Item = f64>) -> Matrix {
    let values: Vec<f64> = values.collect();
    Matrix::from_fn(values.len(), values.len(), |i, j| if i == j { values[i] } else { 0.0 })
}

/// A non-symmetric model whose mass matrix has an inverse in closed form. All its entries are exact
/// in `f32`.
struct Skewed {
    a: Matrix,
    mass: Matrix,
    inverse: Matrix,
    b: Matrix,
    c: Matrix,
    z: Matrix,
}

fn skewed() -> Skewed {
    let n = 60;
    let band = |i: usize, j: usize| (j + 1).wrapping_sub(i);
    let thin = |rows: usize, columns: usize, phase: usize| {
        Matrix::from_fn(rows, columns, |i, j| {
            ((7 * i + 3 * j + i * j + phase) % 9) as f64 / 16.0 - 0.25
        })
    };
    Skewed {
        a: Matrix::from_fn(n, n, |i, j| [3.0, -3.5, 1.0].get(band(i, j)).copied().unwrap_or(0.0)),
        mass: Matrix::from_fn(n, n, |i, j| {
            [0.0, 1.0, -0.25].get(band(i, j)).copied().unwrap_or(0.0)
        }),
        inverse: Matrix::from_fn(
            n,
            n,
            |i, j| if j >= i { 0.25f64.powi((j - i) as i32) } else { 0.0 },
        ),
        b: thin(n, 2, 0),
        c: thin(2, n, 4),
        z: thin(n, 1, 2),
    }
}

fn tolerance<B: DenseKernels>() -> f64 {
    if B::Scalar::EPSILON < 1e-10 { 1e-9 } else { 1e-3 }
}

fn solvers<B: DenseKernels>() -> Vec<Solver<'static, B>> {
    let base = || Solver::<B>::default().tolerance(tolerance::<B>()).outputs(4);
    let mut all = Vec::from(
        [Space::Auto, Space::Rational, Space::Polynomial, Space::Full]
            .map(|space| base().space(space)),
    );
    all.push(base().space(Space::Polynomial).integrator(Integrator::DavisonMaki));
    all.push(base().generator(Rational::with_poles([1.0, 6.0])));
    all
}

fn scalar<B: DenseKernels>() {
    for (a, c, b, z) in
        [(-2.0, 1.0, 3.0, 0.5), (1.5, 2.0, 1.0, 0.0), (0.0, 1.0, 1.0, 4.0), (2.0, 0.0, 1.0, 0.25)]
    {
        let [ma, mc, mb, mz] = [a, c, b, z].map(|x| Matrix::from_rows(&[[x]]).cast::<B::Scalar>());
        let equation = Equation::new(&ma, mc).quadratic_factor(mb).initial_factor(mz);
        for solver in solvers::<B>() {
            let solution = solver.solve(&equation, 2.0).unwrap().converged().unwrap();
            let expected = |t| Matrix::from_rows(&[[scalar_solution(a, c * c, b * b, z * z, t)]]);
            let pairs = [0.0, 0.013, 0.5, 1.234, 2.0]
                .map(|t| (formed(&solution.at(t).unwrap()), expected(t)));
            assert!(relative_error(pairs) < tolerance::<B>(), "a = {a}");
        }
    }
}

fn diagonal_with_operator<B: DenseKernels>() {
    let (rate, weight) = (|i: usize| 1.0 - i as f64, |i: usize| 1.0 + i as f64 / 4.0);
    let [a, s] =
        [diagonal((0..8).map(rate)), diagonal((0..8).map(weight))].map(|m| m.cast::<B::Scalar>());
    let equation = Equation::new(&a, Matrix::identity(8)).quadratic_operator(&s);
    for solver in solvers::<B>() {
        let solution = solver.solve(&equation, 1.0).unwrap().converged().unwrap();
        let expected =
            |t| diagonal((0..8).map(|i| scalar_solution(rate(i), 1.0, weight(i), 0.0, t)));
        assert!(
            relative_error([0.25, 1.0].map(|t| (formed(&solution.at(t).unwrap()), expected(t))))
                < tolerance::<B>()
        );
    }
}

fn lyapunov<B: DenseKernels>() {
    let (n, rate) = (90, |i: usize| -0.5 - i as f64 / 2.0);
    let a = SparseMatrix::from(&diagonal((0..n).map(rate))).cast::<B::Scalar>();
    let equation = Equation::new(&a, Matrix::from_fn(n, 1, |_, _| 1.0).cast());
    let expected = |t: f64| {
        Matrix::from_fn(n, n, |i, j| ((rate(i) + rate(j)) * t).exp_m1() / (rate(i) + rate(j)))
    };
    for solver in solvers::<B>() {
        let solution = solver.solve(&equation, 1.0).unwrap().converged().unwrap();
        let pairs =
            solution.times().iter().map(|&t| (formed(&solution.at(t).unwrap()), expected(t)));
        assert!(relative_error(pairs) < tolerance::<B>());
    }
}

fn regulator<B: DenseKernels>() {
    let Skewed { a, mass, inverse, b, c, z } = skewed();
    // R + Dᵀ D = [[2, 1], [1, 1]], whose inverse is known.
    let (d, r) = (
        Matrix::from_rows(&[[1.0, 0.5], [0.0, 0.5]]),
        Matrix::from_rows(&[[1.0, 0.5], [0.5, 0.5]]),
    );
    let (unweight, cross) =
        (Matrix::from_rows(&[[1.0, -1.0], [-1.0, 2.0]]), product(&d.transpose(), &c));
    let (input, shortcut) = (product(&inverse, &b), product(&unweight, &cross));
    let f = sum(&product(&inverse, &a), -1.0, &product(&input, &shortcut)).transpose();
    let q = sum(&outer(&c.transpose()), -1.0, &product(&cross.transpose(), &shortcut));
    let to_gain = product(&unweight, &input.transpose());
    let expected = runge_kutta(&f, &q, &product(&input, &to_gain), &outer(&z), 1.0);

    let [a, mass] = [a, mass].map(|m| SparseMatrix::from(&m).cast::<B::Scalar>());
    let system = System::new(&a).mass(&mass);
    let by_factors = Lqr::new(system, b.cast(), c.cast())
        .feedthrough(d.cast())
        .input_weight(r.cast())
        .terminal_factor(z.cast());
    let in_full = Lqr::from_state_weight(system, b.cast(), outer(&c.transpose()).cast())
        .cross_weight(cross.transpose().cast())
        .input_weight(Matrix::from_rows(&[[2.0, 1.0], [1.0, 1.0]]).cast())
        .terminal_weight(outer(&z).cast());
    for (solver, problem) in solvers::<B>().iter().zip([&by_factors, &in_full].into_iter().cycle())
    {
        let controller = solver.lqr(problem, 1.0).unwrap().converged().unwrap();
        let pairs = || controller.times().iter().zip(expected.iter().rev());
        let values = pairs().map(|(&t, p)| (formed(&controller.cost_to_go(t).unwrap()), p.clone()));
        let gains = pairs().map(|(&t, p)| {
            (controller.gain(t).unwrap().cast(), sum(&product(&to_gain, p), 1.0, &shortcut))
        });
        assert!(relative_error(values).max(relative_error(gains)) < tolerance::<B>());
    }
}

fn filter<B: DenseKernels>() {
    let Skewed { a, mass, inverse, b, c, z } = skewed();
    let (w, v) = (
        Matrix::from_rows(&[[1.0, 0.5], [0.5, 0.25]]),
        Matrix::from_rows(&[[2.0, 1.0], [1.0, 1.0]]),
    );
    let (noise, to_gain) = (
        product(&inverse, &b),
        product(&c.transpose(), &Matrix::from_rows(&[[1.0, -1.0], [-1.0, 2.0]])),
    );
    let q = product(&product(&noise, &w), &noise.transpose());
    let expected = runge_kutta(&product(&inverse, &a), &q, &product(&to_gain, &c), &outer(&z), 1.0);

    let [a, mass] = [a, mass].map(|m| SparseMatrix::from(&m).cast::<B::Scalar>());
    let problem = Kalman::new(System::new(&a).mass(&mass), b.cast(), c.cast())
        .process_noise(w.cast())
        .measurement_noise(v.cast());
    let problems =
        [problem.clone().initial_factor(z.cast()), problem.initial_covariance(outer(&z).cast())];
    for (solver, problem) in solvers::<B>().iter().zip(problems.iter().cycle()) {
        let filter = solver.kalman(problem, 1.0).unwrap().converged().unwrap();
        let pairs = || filter.times().iter().zip(&expected);
        let values = pairs().map(|(&t, p)| (formed(&filter.covariance(t).unwrap()), p.clone()));
        let gains = pairs().map(|(&t, p)| (filter.gain(t).unwrap().cast(), product(p, &to_gain)));
        assert!(relative_error(values).max(relative_error(gains)) < tolerance::<B>());
    }
}

macro_rules! on {
    ($name:ident, $backend:ty) => {
        mod $name {
            #[test]
            fn scalar_equation_matches_its_closed_form() {
                super::scalar::<$backend>();
            }

            #[test]
            fn diagonal_equation_with_full_rank_s_matches_its_closed_form() {
                super::diagonal_with_operator::<$backend>();
            }

            #[test]
            fn lyapunov_equation_matches_its_closed_form() {
                super::lyapunov::<$backend>();
            }

            #[test]
            fn regulator_with_nonsymmetric_mass_and_cross_term_matches_runge_kutta() {
                super::regulator::<$backend>();
            }

            #[test]
            fn filter_with_nonsymmetric_mass_matches_runge_kutta() {
                super::filter::<$backend>();
            }
        }
    };
}

#[cfg(feature = "faer")]
on!(faer_f64, krylov_dre::backends::Faer<f64>);
#[cfg(feature = "faer")]
on!(faer_f32, krylov_dre::backends::Faer<f32>);
#[cfg(feature = "nalgebra")]
on!(nalgebra_f64, krylov_dre::backends::Nalgebra<f64>);
#[cfg(feature = "nalgebra")]
on!(nalgebra_f32, krylov_dre::backends::Nalgebra<f32>);
