//! The a priori bounds: above the true error, equal to their formulas, and free of overflow.

use std::f64::consts::{E, LN_10, PI};

use approx::assert_relative_eq;
use krylov_dre::backends::DefaultBackend;
use krylov_dre::paper::{Algorithm, Bounds};
use krylov_dre::{DenseKernels, Equation, FnOperator, Matrix, Scalar, System};

use crate::conformance::for_each_backend;
use crate::paper::{assert_refused, series_exponential};
use crate::properties::{Case, distance, gram, scaled};
use crate::support::{spectral_norm, sum};

for_each_backend!(
    each_bound_lies_above_the_true_error,
    estimated_norms_lie_just_above_the_true_ones,
    small_equations_get_their_exact_norms,
);

fn without_quadratic(case: &Case) -> Case {
    Case { b: Matrix::zeros(case.a.rows(), 0), ..case.clone() }
}

fn each_bound_lies_above_the_true_error<T: Scalar, B: DenseKernels<Scalar = T>>() {
    let mut closest = [0f64; 5];
    for (seed, centre, time) in [(0, -1.5, 2.0), (2, -1.5, 0.5), (1, 0.0, 0.1), (3, 1.0, 0.5)] {
        let riccati = Case::new(seed, centre);
        let lyapunov = without_quadratic(&riccati);
        let [full, linear] =
            [&riccati, &lyapunov].map(|case| case.with(Bounds::estimate::<B>).unwrap());
        let exact = [&riccati, &lyapunov].map(|case| case.exact(time));
        let moved = series_exponential(&riccati.a, &riccati.c, time);
        let mut check = |index: usize, error: f64, bound: f64| {
            // The bounds know nothing of rounding.
            assert!(error <= bound + 100.0 * T::EPSILON, "bound {index}: {error:e} > {bound:e}");
            closest[index] = closest[index].max(error / bound.max(1e-4));
        };
        for k in 1..=6 {
            let algorithm = Algorithm::<B>::new(k);
            let [x, y] = [&riccati, &lyapunov].map(|case| case.approximate(&algorithm, time));
            let arnoldi = algorithm.arnoldi(&riccati.a.cast::<T>(), &riccati.c.cast()).unwrap();
            let error = distance(&arnoldi.exponential(time).unwrap().cast(), &moved);
            check(0, error / spectral_norm(&riccati.c), full.exponential(k, time).unwrap().value());
            check(1, distance(&x, &exact[0]), full.riccati(k, time).unwrap().value());
            check(2, distance(&y, &exact[1]), linear.lyapunov(k, time).unwrap().value());
            if seed % 2 == 0 {
                assert!(linear.logarithmic_norm() < 0.0);
                if let Some(bound) = linear.negative_semidefinite().refined(k, time).unwrap() {
                    check(3, distance(&y, &exact[1]), bound.value());
                }
            }
            for x in [&x, &y, &exact[0], &exact[1]] {
                check(4, spectral_norm(x), full.solution(time).unwrap().value());
            }
        }
    }
    // A bound that is always huge would pass too.
    assert!(closest.iter().all(|&share| share > 1e-3), "{closest:?}");
}

fn estimated_norms_lie_just_above_the_true_ones<T: Scalar, B: DenseKernels<Scalar = T>>() {
    // A = [[D, w I], [−w I, D]] is normal, with the eigenvalues dᵢ ± i w, and S is diagonal.
    let (half, w) = (400, 3.0);
    let d = |i: usize| -1.0 + 2.0 * (PI * (i % half) as f64 / (half - 1) as f64).cos();
    for scale in [1.0, T::max_value().wide().powf(0.7), T::max_value().wide().powf(-0.7)] {
        let turned = |sign: f64| {
            move |x: &[T], y: &mut [T]| {
                for (i, y) in y.iter_mut().enumerate() {
                    let other = if i < half { x[i + half].wide() } else { -x[i - half].wide() };
                    *y = T::of(scale * (d(i) * x[i].wide() + sign * w * other));
                }
            }
        };
        let a = FnOperator::new(2 * half, turned(1.0)).with_transpose(turned(-1.0));
        let s = FnOperator::new(2 * half, |x: &[T], y: &mut [T]| {
            (0..2 * half).for_each(|i| y[i] = T::of(d(i) + 3.0) * x[i]);
        });
        let equation = Equation::new(&a, vec![T::one(); 2 * half]).quadratic_operator(&s);
        let bounds = Bounds::estimate::<B>(&equation).unwrap();
        assert!((1.0..1.01).contains(&(bounds.norm() / (scale * 3f64.hypot(w)))), "{bounds:?}");
        assert!((1.0..1.05).contains(&(bounds.logarithmic_norm() / scale)), "{bounds:?}");
        let with = |s: f64| bounds.quadratic_norm(s).riccati(3, 0.01).unwrap();
        assert!(
            scale != 1.0 || (with(4.0)..with(4.05)).contains(&bounds.riccati(3, 0.01).unwrap())
        );
    }
}

fn small_equations_get_their_exact_norms<T: Scalar, B: DenseKernels<Scalar = T>>() {
    let case = Case::new(1, -0.5);
    let skew = Case { a: sum(&case.a, -1.0, &case.a.transpose()), ..case.clone() };
    for case in [Case { a: scaled(&case.a, 0.0), ..case.clone() }, skew, case] {
        let symmetric = scaled(&sum(&case.a, 1.0, &case.a.transpose()), 0.5);
        let rates = <DefaultBackend>::symmetric_eigen(symmetric.view(), None).unwrap();
        let [z, c, b] = [&case.z, &case.c, &case.b].map(|factor| spectral_norm(&gram(factor)));
        let exact = Bounds::new(spectral_norm(&case.a), rates[rates.len() - 1]);
        let exact = exact.initial_norm(z).source_norm(c).quadratic_norm(b);
        let estimated = case.with(Bounds::estimate::<B>).unwrap();
        let [exact, estimated] = [exact, estimated].map(|b| b.riccati(2, 0.2).unwrap().value());
        assert_relative_eq!(estimated, exact, max_relative = 2e3 * T::EPSILON, epsilon = 0.0);
    }
}

#[test]
fn bounds_equal_their_formulas() {
    let (t, k, factorial) = (0.5f64, 4, 24.0);
    let phi = |z: f64| if z == 0.0 { 1.0 } else { z.exp_m1() / z };
    let close = |found: krylov_dre::Result<krylov_dre::paper::Bound>, expected: f64| {
        assert_relative_eq!(found.unwrap().value(), expected, max_relative = 1e-12);
    };
    for mu in [-1.0, 0.0, 1.5] {
        let linear = Bounds::new(3.0, mu).initial_norm(2.0).source_norm(5.0);
        let (g, z) = ((t * mu).exp().max(1.0), 2.0 * t * mu);
        let p = 81.0 * (2.0 * t.powi(4) / factorial + 5.0 * t.powi(5) / (5.0 * factorial));
        let alpha = 2.0 * g * g + 5.0 * t * phi(z).max(1.0);
        close(linear.solution(t), 2.0 * z.exp() + 5.0 * t * phi(z));
        close(linear.largest_solution(t), alpha);
        close(linear.exponential(k, t), 2.0 * g * (3.0 * t).powi(4) / factorial);
        close(linear.lyapunov(k, t), 4.0 * g * g * p);
        close(linear.rank_cut(1e-3, t), 1e-3 * z.exp());
        let b = t * 0.1 * alpha;
        let constant = (1.0 + 2.0 * b * g * (1.0 + b * phi(b * g))) * (2.0 * b * g * g).exp();
        close(linear.quadratic_norm(0.1).riccati(k, t), 4.0 * g * g * p * constant);
    }
    // ρ t = 5
    let bounds =
        Bounds::new(400.0, 0.0).initial_norm(1.0).source_norm(20.0).negative_semidefinite();
    let refined = |k| bounds.refined(k, 0.05).transpose();
    assert!(refined(4).is_none());
    close(refined(5).unwrap(), 40.0 / E);
    close(refined(20).unwrap(), 8.0 * (-5f64).exp() * (E / 4.0).powi(20));
}

#[test]
fn bounds_do_not_overflow() {
    for k in [100, 101, 3000] {
        let terms = (1..=k).map(|j| (1e6 / j as f64).log10()).sum::<f64>();
        let bound = Bounds::new(1e3, 1.0).exponential(k, 1e3).unwrap();
        assert_relative_eq!(
            bound.log10(),
            2f64.log10() + 1e3 / LN_10 + terms,
            max_relative = 1e-13
        );
        assert_eq!(bound.value(), f64::INFINITY);
    }
    let sizes = [0.0, 1e-300, 1.0, 1e308];
    for code in 0..4usize.pow(6) {
        let [norm, mu, z, c, s, t] = [0, 1, 2, 3, 4, 5].map(|digit| sizes[code >> (2 * digit) & 3]);
        for (mu, k) in [(mu, 1), (-mu, 7), (mu, usize::MAX)] {
            let linear = Bounds::new(norm, mu).initial_norm(z).source_norm(c);
            let refined = linear.negative_semidefinite().refined(k, t).transpose();
            let all = [
                linear.solution(t),
                linear.exponential(k, t),
                linear.quadratic_norm(s).riccati(k, t),
            ];
            for bound in all.into_iter().chain(refined) {
                assert!(!bound.unwrap().log10().is_nan(), "{linear:?}, {s}, {t}, {k}");
            }
        }
    }
}

#[test]
fn printed_riccati_constant_fails_on_a_growing_system() {
    // X(0) is the first unit vector's square, and A = 5 I + a coupling that one block cannot see.
    let a = Matrix::from_rows(&[[5.0, 1.0], [1.0, 5.0]]);
    let (none, z) = (Matrix::zeros(2, 0), Matrix::from(vec![1.0, 0.0]));
    let case = Case { a, c: none.clone(), b: none, z };
    let error =
        distance(&case.approximate(&Algorithm::<DefaultBackend>::new(1), 1.0), &case.exact(1.0));
    // For S = 0 the printed c(t) is 4, and ‖A‖ t ‖X₀‖ = 6.
    assert!(error > 1e3 * 4.0 * 6.0);
    assert!(error < Bounds::new(6.0, 6.0).initial_norm(1.0).riccati(1, 1.0).unwrap().value());
}

#[test]
fn bounds_refuse_what_they_do_not_cover() {
    let (bounds, a) = (Bounds::new(1.0, 0.0), Matrix::<f64>::identity(2));
    let with_mass = Equation::new(System::new(&a).mass(&a), vec![1.0, 0.0]);
    let one_way = FnOperator::new(2, |x: &[f64], y: &mut [f64]| y[0] = x[1]);
    let estimate = |equation| Bounds::estimate::<DefaultBackend>(equation).err();
    assert_refused([
        (bounds.quadratic_norm(1.0).lyapunov(1, 1.0).err(), "only for S = 0"),
        (bounds.quadratic_norm(1.0).rank_cut(1.0, 1.0).err(), "only for S = 0"),
        (bounds.refined(1, 1.0).err(), "negative semidefinite"),
        (bounds.exponential(0, 1.0).err(), "blocks is 0"),
        (bounds.solution(-1.0).err(), "the time is -1"),
        (bounds.source_norm(f64::NAN).riccati(1, 1.0).err(), "‖Q‖ is NaN"),
        (Bounds::new(1.0, f64::NAN).negative_semidefinite().solution(1.0).err(), "μ(A) is NaN"),
        (estimate(&with_mass), "StandardForm"),
        (estimate(&Equation::new(&one_way, vec![1.0, 0.0])), "transpose"),
    ]);
}
