//! What the paper proves of the method, on seeded random equations.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::paper::{Algorithm, Approximation, Cut};
use krylov_dre::{Complex, DenseKernels, Equation, Matrix, Scalar, Solver, Space, System};

use crate::conformance::{for_each_backend, random};
use crate::support::{formed, product, relative_error, spectral_norm, sum};

for_each_backend!(
    result_is_symmetric_and_positive_semidefinite,
    result_is_monotone_in_the_data_on_a_fixed_basis,
    arnoldi_relation_holds_in_the_inner_product_of_the_mass,
    residual_and_estimate_follow_their_formulas,
    two_half_steps_equal_one_whole,
);

const N: usize = 24;

/// A random equation with ‖A‖ near 2, whose entries both scalars hold exactly.
#[derive(Clone)]
pub struct Case {
    pub a: Matrix,
    pub c: Matrix,
    pub b: Matrix,
    pub z: Matrix,
}

impl Case {
    /// A is symmetric for even seeds. Its eigenvalues lie around `centre`.
    pub fn new(seed: u64, centre: f64) -> Self {
        let noise = random(N, N, seed);
        let entry = |i: usize, j: usize| match (i == j, seed % 2) {
            (true, _) => centre,
            (false, 0) => noise[(i.min(j), i.max(j))] / 4.0,
            _ => noise[(i, j)] / 4.0,
        };
        let thin = |columns, offset| scaled(&random(N, columns, seed + offset), 0.25);
        Self { a: Matrix::from_fn(N, N, entry), c: thin(2, 100), b: thin(3, 200), z: thin(1, 300) }
    }

    /// Runs `work` on the equation in the scalar `T`.
    pub fn with<T: Scalar, R>(&self, work: impl FnOnce(&Equation<'_, T>) -> R) -> R {
        let a = self.a.cast::<T>();
        let equation = Equation::new(&a, self.c.cast()).initial_factor(self.z.cast());
        work(&equation.quadratic_factor(self.b.cast()))
    }

    /// X(`time`) without projection.
    pub fn exact(&self, time: f64) -> Matrix {
        let solver = Solver::new().space(Space::Full).tolerance(1e-12).outputs(1);
        let solution = self.with(|equation| solver.solve(equation, time)).unwrap();
        formed(&solution.converged().unwrap().at(time).unwrap())
    }

    /// V Y Vᵀ, which unlike the factor is not semidefinite by its form.
    pub fn approximate<B: DenseKernels>(&self, algorithm: &Algorithm<B>, time: f64) -> Matrix {
        lifted(&self.with(|equation| algorithm.solve(equation, time)).unwrap())
    }
}

pub fn scaled(a: &Matrix, factor: f64) -> Matrix {
    sum(&Matrix::zeros(a.rows(), a.columns()), factor, a)
}

pub fn gram(factor: &Matrix) -> Matrix {
    product(factor, &factor.transpose())
}

pub fn lifted<T: Scalar>(x: &Approximation<T>) -> Matrix {
    let v = x.arnoldi().basis().cast();
    product(&product(&v, &x.projected().cast()), &v.transpose())
}

pub fn distance(a: &Matrix, b: &Matrix) -> f64 {
    spectral_norm(&sum(a, -1.0, b))
}

fn least_eigenvalue(a: &Matrix) -> f64 {
    <DefaultBackend>::symmetric_eigen(a.view(), None).unwrap()[0]
}

/// The polynomial space, and rational ones with real and with complex poles.
fn spaces<B: DenseKernels>(blocks: usize) -> [Algorithm<B>; 3] {
    let new = || Algorithm::new(blocks);
    [new(), new().poles([3.0, 5.0]), new().poles([Complex::new(3.0, 2.0)])]
}

fn cases() -> impl Iterator<Item = Case> {
    (0..12).map(|seed| Case::new(seed, [-1.5, -0.5, 0.25][seed as usize % 3]))
}

fn result_is_symmetric_and_positive_semidefinite<T: Scalar, B: DenseKernels<Scalar = T>>() {
    for case in cases() {
        let mut results = Vec::from(spaces::<B>(3).map(|space| case.approximate(&space, 1.5)));
        for space in [Space::Polynomial, Space::Rational] {
            let solver = Solver::<B>::default().space(space).tolerance(1e-2);
            let solution = case.with(|equation| solver.solve(equation, 1.5)).unwrap().into_best();
            results.push(solution.at(1.5).unwrap().apply(&Matrix::identity(N)).unwrap().cast());
        }
        for x in results {
            let rounding = 50.0 * T::EPSILON * spectral_norm(&x);
            assert!(rounding > 0.0 && distance(&x, &x.transpose()) <= rounding);
            assert!(least_eigenvalue(&x) >= -rounding);
        }
    }
}

/// Also the third correction: more S gives less X, where the printed condition says more.
fn result_is_monotone_in_the_data_on_a_fixed_basis<T: Scalar, B: DenseKernels<Scalar = T>>() {
    // Scaling columns keeps their span, and with it the basis.
    let stretched = |factor: &Matrix, by: f64| {
        Matrix::from_fn(N, factor.columns(), |i, j| factor[(i, j)] * if j == 0 { by } else { 1.0 })
    };
    for case in cases().map(|case| Case { b: scaled(&case.b, 4.0), ..case }) {
        let larger = [
            Case { c: stretched(&case.c, 2.0), ..case.clone() },
            Case { b: stretched(&case.b, 0.25), ..case.clone() },
            Case { z: stretched(&case.z, 2.0), ..case.clone() },
        ];
        for space in spaces::<B>(3) {
            let x = case.approximate(&space, 1.0);
            for above in larger.iter().map(|larger| larger.approximate(&space, 1.0)) {
                let (gap, size) = (sum(&above, -1.0, &x), spectral_norm(&above));
                assert!(least_eigenvalue(&gap) >= -200.0 * T::EPSILON * size);
                assert!(spectral_norm(&gap) > 1e-3 * size);
            }
        }
    }
}

fn arnoldi_relation_holds_in_the_inner_product_of_the_mass<T, B>()
where
    T: Scalar,
    B: DenseKernels<Scalar = T>,
{
    let band = |i: usize, j: usize| [1.0, 0.25].get(i.abs_diff(j)).copied().unwrap_or(0.0);
    for (case, weighted) in cases().flat_map(|case| [(case.clone(), false), (case, true)]) {
        let mass = if weighted { Matrix::from_fn(N, N, band) } else { Matrix::identity(N) };
        let (a, stored) = (case.a.cast::<T>(), mass.cast::<T>());
        let system = if weighted { System::new(&a).mass(&stored) } else { System::new(&a) };
        for (space, columns) in spaces::<B>(4).into_iter().zip([8, 8, 14]) {
            let arnoldi = space.arnoldi(system, &case.c.cast()).unwrap();
            let [v, h, u, g] =
                [arnoldi.basis(), arnoldi.projected(), arnoldi.next_block(), arnoldi.coupling()]
                    .map(Matrix::cast);
            assert_eq!(v.columns(), columns);
            let right = product(&mass, &sum(&product(&v, &h), 1.0, &product(&u, &g)));
            let roundings = relative_error([(right, product(&case.a, &v))]) / T::EPSILON;
            assert!(roundings <= 100.0, "{roundings}");

            let both =
                Matrix::from_vec(N, columns + u.columns(), [v.into_vec(), u.into_vec()].concat());
            let inner = product(&both.transpose(), &product(&mass, &both));
            assert!(distance(&inner, &Matrix::identity(both.columns())) <= 50.0 * T::EPSILON);
        }
    }
}

fn residual_and_estimate_follow_their_formulas<T: Scalar, B: DenseKernels<Scalar = T>>() {
    // The difference quotient is of sixth order, and this spacing balances it against rounding.
    let (h, accuracy) = (0.3 * T::EPSILON.powf(1.0 / 7.0), 20.0 * T::EPSILON.powf(0.8));
    for case in cases() {
        for space in spaces::<B>(2).map(|space| space.substeps(2)) {
            let mut integral = Matrix::zeros(N, N);
            for time in [0.5, 1.0] {
                let at = |offset: f64| case.approximate(&space, time + offset * h);
                let across = |offset: f64| sum(&at(offset), -1.0, &at(-offset));
                let weighted = sum(&sum(&across(3.0), -9.0, &across(2.0)), 45.0, &across(1.0));
                let slope = scaled(&weighted, 1.0 / (60.0 * h));
                let (x, ax) = (at(0.0), product(&case.a, &at(0.0)));
                let linear = sum(&sum(&ax, 1.0, &ax.transpose()), 1.0, &gram(&case.c));
                let residual = sum(&sum(&linear, -1.0, &gram(&product(&x, &case.b))), -1.0, &slope);

                let result = case.with(|equation| space.solve(equation, time)).unwrap();
                let (arnoldi, y) = (result.arnoldi(), result.projected().cast());
                let left = product(&arnoldi.next_block().cast(), &arnoldi.coupling().cast());
                let half = product(&product(&left, &y), &arnoldi.basis().cast().transpose());
                let slack = accuracy * spectral_norm(&x);
                assert!(distance(&residual, &sum(&half, 1.0, &half.transpose())) <= slack);
                assert!(spectral_norm(&residual) > 10.0 * slack);
                integral = sum(&integral, 0.5, &residual);
                if time == 1.0 {
                    assert!((result.estimate() - spectral_norm(&integral)).abs() <= slack);
                }
            }
        }
    }
}

fn two_half_steps_equal_one_whole<T: Scalar, B: DenseKernels<Scalar = T>>() {
    for case in cases() {
        let exact = case.exact(1.0);
        for space in spaces::<B>(N) {
            let march = |equation: &Equation<'_, T>| {
                space.march(equation, 1.0, 2, Cut::Absolute(0.0), |_| Ok(()))
            };
            let (halves, whole) =
                (lifted(&case.with(march).unwrap()), case.approximate(&space, 1.0));
            assert!(relative_error([(halves, whole)]) <= 200.0 * T::EPSILON);
        }
        let tolerance = T::EPSILON.sqrt();
        for (space, steps) in
            [Space::Polynomial, Space::Rational].map(|s| [(s, 1), (s, 2)]).concat()
        {
            let solver = Solver::<B>::default().space(space).steps(steps).tolerance(tolerance);
            let solution = case.with(|equation| solver.solve(equation, 1.0)).unwrap();
            let x = formed(&solution.converged().unwrap().at(1.0).unwrap());
            // The tolerance is relative to the largest norm, which may be that of the start.
            let largest = spectral_norm(&exact).max(spectral_norm(&gram(&case.z)));
            assert!(distance(&x, &exact) <= tolerance * largest);
        }
    }
}
