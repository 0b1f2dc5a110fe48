//! The paper's algorithms, its figures, and the corrections to it.

use approx::{assert_abs_diff_eq, assert_relative_eq};
use krylov_dre::backends::DefaultBackend;
use krylov_dre::paper::{Bounds, Cut, StandardForm};
use krylov_dre::{
    Complex, DenseKernels, Equation, Error, ErrorKind, LinearOperator, Lqr, Matrix, Orientation,
    ShiftedSolve, Solver, Space, SparseMatrix, System, models,
};

use crate::conformance::random;
use crate::exact::scalar_solution;
use crate::properties::{Case, distance, gram, lifted, scaled};
use crate::support::{formed, product, relative_error, spectral_norm, sum};

type Algorithm = krylov_dre::paper::Algorithm<DefaultBackend>;

/// Each error must be there, and hold its words.
#[track_caller]
pub fn assert_refused<const N: usize>(errors: [(Option<Error>, &str); N]) {
    for (error, words) in errors {
        assert!(
            error.as_ref().is_some_and(|e| e.to_string().contains(words)),
            "{words}: {error:?}"
        );
    }
}

/// exp(t A) B by the power series, for a moderate ‖t A‖.
pub fn series_exponential(a: &Matrix, b: &Matrix, time: f64) -> Matrix {
    let (mut term, mut total) = (b.clone(), b.clone());
    for j in 1..80 {
        term = scaled(&product(a, &term), time / f64::from(j));
        total = sum(&total, 1.0, &term);
    }
    total
}

/// 100 · tridiag(1, −2, 1)
fn laplacian(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| [-200.0, 100.0].get(i.abs_diff(j)).copied().unwrap_or(0.0))
}

fn with_form<R>(
    a: &SparseMatrix,
    mass: &SparseMatrix,
    work: impl FnOnce(&StandardForm<'_>) -> R,
) -> R {
    let solves = <DefaultBackend>::sparse_solver(a.clone(), Some(mass.clone())).unwrap();
    work(&StandardForm::new(a, mass, &*solves).unwrap())
}

#[test]
fn projection_is_block_hessenberg_and_block_tridiagonal_for_a_symmetric_operator() {
    for (seed, symmetric) in [(0, true), (1, false)] {
        let case = Case::new(seed, -1.0);
        let arnoldi = Algorithm::new(6).arnoldi(&case.a, &case.b).unwrap();
        assert_eq!(arnoldi.block_widths(), [3; 6]);
        let h = arnoldi.projected();
        let part = |keep: fn(usize, usize) -> bool| {
            Matrix::from_fn(18, 18, |i, j| if keep(i / 3, j / 3) { h[(i, j)] } else { 0.0 }).norm()
        };
        assert!(part(|i, j| i > j + 1) < 1e-14 && part(|i, j| i == j + 1) > 1.0);
        assert_eq!(part(|i, j| j > i + 1) < 1e-14, symmetric);
        assert_eq!(*h == h.transpose(), symmetric);
        assert_eq!(arnoldi.coupling().view().block(0..3, 0..15).to_matrix().norm(), 0.0);
    }
}

#[test]
fn exponential_converges_to_the_power_series_in_both_spaces() {
    let (a, b) = (scaled(&laplacian(120), 0.01), random(120, 2, 1));
    let exact = series_exponential(&a, &b, 1.0);
    for algorithm in [Algorithm::new(20), Algorithm::new(20).poles([8.0])] {
        let found = algorithm.arnoldi(&a, &b).unwrap().exponential(1.0).unwrap();
        assert!(distance(&found, &exact) < 1e-11);
    }
}

#[test]
fn invariant_space_ends_the_iteration_with_the_exact_solution() {
    let a = Matrix::from_fn(9, 9, |i, j| if i == j { -1.0 - i as f64 } else { 0.0 });
    let unit = |size: f64| Matrix::from_fn(9, 1, |i, _| if i == 2 { size } else { 0.0 });
    let equation =
        Equation::new(&a, unit(2.0)).initial_factor(unit(3.0)).quadratic_factor(unit(1.0));
    for algorithm in [Algorithm::new(usize::MAX), Algorithm::new(5).poles([1.0]).tolerance(1e-9)] {
        let x = algorithm.solve(&equation, 0.7).unwrap();
        assert_eq!((x.columns(), x.blocks(), x.estimate()), (1, 1, 0.0));
        let exact = scalar_solution(-3.0, 4.0, 1.0, 9.0, 0.7);
        assert_relative_eq!(lifted(&x)[(2, 2)], exact, max_relative = 1e-13);

        let nothing = Equation::new(&a, unit(0.0));
        let zero = algorithm.march(&nothing, 1.0, 2, Cut::Rank(3), |_| Ok(())).unwrap();
        assert_eq!((zero.factor().rows(), zero.factor().columns()), (9, 0));
        assert_eq!(zero.distance(&unit(2.0)).unwrap(), 4.0);
        assert_eq!(zero.arnoldi().exponential(1.0).unwrap(), unit(0.0));
    }
}

#[test]
fn stopping_rule_takes_the_first_block_that_meets_it_and_reports_a_miss() {
    let (c, b, z) = (random(80, 1, 1), random(80, 1, 2), random(80, 1, 3));
    let case = Case { a: laplacian(80), c, b, z };
    let solve =
        |algorithm: Algorithm| case.with(|equation| algorithm.solve(equation, 0.05)).unwrap();
    let x = solve(Algorithm::new(30).tolerance(1e-6));
    assert_eq!(x.tolerance_met(), Some(true));
    assert!((1e-8..1e-6).contains(&distance(&lifted(&x), &case.exact(0.05))));
    let short = solve(Algorithm::new(x.blocks() - 1).tolerance(1e-6));
    assert!(short.estimate() > 1e-6 && short.tolerance_met() == Some(false));
    assert_eq!(solve(Algorithm::new(3)).tolerance_met(), None);

    // A miss in the first step is not forgotten after later steps that meet the tolerance.
    let algorithm = Algorithm::new(30).first_step_blocks(2).tolerance(1e-6);
    let last = case.with(|e| algorithm.march(e, 0.05, 2, Cut::Rank(3), |_| Ok(()))).unwrap();
    assert!(last.estimate() <= 1e-6 && last.tolerance_met() == Some(false));
}

#[test]
fn substeps_that_lose_digits_are_reported_and_those_that_lose_all_are_refused() {
    let (c, b, z) = (random(12, 1, 1), random(12, 1, 2), random(12, 1, 3));
    let case = Case { a: laplacian(12), c, b, z };
    let solve = |m| case.with(|e| Algorithm::new(6).tolerance(1e-10).substeps(m).solve(e, 0.3));
    let error = |m| distance(&lifted(&solve(m).unwrap()), &case.exact(0.3));
    assert!(solve(30).unwrap().tolerance_met() == Some(true) && error(30) < 1e-10);
    let rough = solve(4).unwrap();
    assert!(rough.estimate() < 1e-10 && error(4) > 1e-10 && error(4) < rough.rounding());
    assert_eq!(rough.tolerance_met(), Some(false));
    assert_eq!(solve(1).unwrap_err().kind(), ErrorKind::Numerical);
    assert_refused([(case.with(|e| Algorithm::new(6).solve(e, 1e4)).err(), "leaves no digit")]);
}

#[test]
fn cuts_drop_the_expected_eigenvalues_and_add_up() {
    // With A = 0 and S = 0, each step adds Q = diag(8, 4, 2, 1).
    let root = |i: usize, j: usize| if i == j { 2f64.powi(3 - i as i32).sqrt() } else { 0.0 };
    let a = Matrix::zeros(6, 6);
    let equation = Equation::new(&a, Matrix::from_fn(6, 4, root));
    for (cut, rank, size) in [(Cut::Rank(2), 2, 2.0), (Cut::Absolute(1.5), 3, 1.0)] {
        let mut times = Vec::new();
        let visit = |x: &krylov_dre::paper::Approximation| {
            times.push(x.time());
            assert_eq!(x.factor().columns(), rank);
            assert_relative_eq!(x.cut(), size, max_relative = 1e-13);
            Ok(())
        };
        let last = Algorithm::new(2).march(&equation, 3.0, 3, cut, visit).unwrap();
        assert_eq!(times, [1.0, 2.0, 3.0]);
        let error = last.distance(&scaled(&Matrix::from_fn(6, 4, root), 3f64.sqrt())).unwrap();
        for total in [error, last.accumulated_cuts(), last.accumulated_estimate()] {
            assert_relative_eq!(total, 3.0 * size, max_relative = 1e-13);
        }
    }
}

#[test]
fn accumulated_estimate_covers_the_error_of_a_dissipative_lyapunov_equation() {
    let case = Case { b: Matrix::zeros(24, 0), ..Case::new(0, -1.5) };
    let (mut estimates, mut blocks) = (0.0, Vec::new());
    let last = case.with(|equation| {
        Algorithm::new(2).first_step_blocks(3).march(equation, 2.0, 4, Cut::Rank(5), |x| {
            estimates += x.estimate();
            blocks.push(x.blocks());
            Ok(())
        })
    });
    let last = last.unwrap();
    assert_eq!(blocks, [3, 2, 2, 2]);
    assert_relative_eq!(last.accumulated_estimate(), last.accumulated_cuts() + estimates);
    let error = distance(&gram(last.factor()), &case.exact(2.0));
    assert!((error..30.0 * error).contains(&last.accumulated_estimate()));
}

#[test]
fn first_correction_the_hamiltonian_is_transposed() {
    let a = Matrix::from_rows(&[[-1.0, 2.0], [0.0, -3.0]]);
    let equation = Equation::new(&a, vec![0.0, 1.0]).quadratic_factor(vec![1.0, 0.0]);
    let x = lifted(&Algorithm::new(2).solve(&equation, 1.0).unwrap());
    let expected = [0.10414183358362, 0.07745233498292, 0.07745233498292, 0.16536330813675];
    assert_abs_diff_eq!(x.as_slice(), &expected[..], epsilon = 1e-13);
}

#[test]
fn second_correction_the_coefficient_is_the_transpose() {
    let (case, other) = (Case::new(1, -1.0), Case::new(3, 1.5));
    let (a, mass, c) =
        (SparseMatrix::from(&case.a), SparseMatrix::from(&other.a), case.c.transpose());
    let problem = Lqr::new(System::new(&a).mass(&mass), &case.b, &c);
    let controller = Solver::new().space(Space::Full).tolerance(1e-11).lqr(&problem, 1.0).unwrap();
    let cost = formed(&controller.converged().unwrap().cost_to_go(0.0).unwrap());
    with_form(&a, &mass, |form| {
        let x = Algorithm::new(24).solve(&form.equation(&case.b, &c).unwrap(), 1.0).unwrap();
        assert!(relative_error([(lifted(&x), cost.clone())]) < 1e-10);
    });
    let divided = |right: &Matrix| {
        let mut right = right.clone();
        <DefaultBackend>::lu_solve(other.a.clone().view_mut(), right.view_mut()).unwrap();
        right
    };
    let printed =
        Case { a: divided(&case.a), b: divided(&case.b), z: scaled(&case.z, 0.0), ..case };
    assert!(relative_error([(printed.exact(1.0), cost)]) > 0.1);
}

#[test]
fn third_correction_less_q_or_more_s_gives_less_x() {
    // The printed H̃ J ≤ H J says Q̃ ≤ Q and S̃ ≥ S, and concludes that X̃ ≥ X.
    let a = Matrix::from_rows(&[[-1.0]]);
    let solve = |c: f64, b: f64| {
        let equation = Equation::new(&a, vec![c]).quadratic_factor(vec![b]);
        let x = Algorithm::new(1).solve(&equation, 1.0).unwrap().eigenvalues()[0];
        assert_relative_eq!(x, scalar_solution(-1.0, c * c, b * b, 0.0, 1.0), max_relative = 1e-13);
        x
    };
    assert!(solve(0.5, 1.0) < solve(1.0, 1.0) && solve(1.0, 2.0) < solve(1.0, 1.0));
}

#[test]
fn fourth_correction_the_rank_cut_bound_holds_only_without_s() {
    let a = Matrix::zeros(2, 2);
    let effect = |b: Vec<f64>| {
        let [whole, cut] = [1e-3, 0.0].map(|root| {
            let z = Matrix::from_rows(&[[1.0, 0.0], [0.0, root]]);
            let equation =
                Equation::new(&a, vec![0.0; 2]).initial_factor(z).quadratic_factor(b.clone());
            lifted(&Algorithm::new(2).solve(&equation, 1.0).unwrap())
        });
        distance(&whole, &cut) / Bounds::new(0.0, 0.0).rank_cut(1e-6, 1.0).unwrap().value()
    };
    assert_abs_diff_eq!(effect(vec![0.0, 0.0]), 1.0, epsilon = 1e-6);
    assert_abs_diff_eq!(effect(vec![1.0, 10.0]), 26.0, epsilon = 0.1);
}

#[test]
fn standard_form_inverts_its_own_shifted_products() {
    let (a, mass) =
        (SparseMatrix::from(&Case::new(1, -1.0).a), SparseMatrix::from(&Case::new(3, 1.5).a));
    let (shift, right) = (Complex::new(2.0, 1.0), [random(24, 2, 1), random(24, 2, 2)]);
    with_form(&a, &mass, |form| {
        for orientation in [Orientation::Plain, Orientation::Transposed] {
            let [mut re, mut im] = right.clone();
            form.prepare(shift, orientation)
                .unwrap()
                .solve(re.view_mut(), Some(im.view_mut()))
                .unwrap();
            for (x, turned, right) in
                [(&re, scaled(&im, -1.0), &right[0]), (&im, re.clone(), &right[1])]
            {
                let mut image = x.clone();
                match orientation {
                    Orientation::Plain => form.apply(x.view(), image.view_mut()).unwrap(),
                    _ => form.apply_transpose(x.view(), image.view_mut()).unwrap(),
                }
                let shifted = sum(&sum(&turned, 2.0, x), -1.0, &image);
                assert!(distance(&shifted, right) < 1e-12 * spectral_norm(right));
            }
        }
    });
}

#[test]
fn bad_input_is_refused_with_its_cause() {
    let plate = models::heat::<f64>(4).unwrap();
    let (a, mass, b) = (plate.a(), plate.mass().unwrap(), plate.b());
    let equation = Equation::new(a, b);
    let solve = |algorithm: Algorithm| algorithm.solve(&equation, 1.0).err();
    let march = |horizon, steps, cut| {
        Algorithm::new(2).march(&equation, horizon, steps, cut, |_| Ok(())).err()
    };
    let x = Algorithm::new(2).solve(&equation, 1.0).unwrap();
    let form = |given: &SparseMatrix, solved: Option<&SparseMatrix>| {
        let solves = <DefaultBackend>::sparse_solver(a.clone(), solved.cloned()).unwrap();
        StandardForm::new(a, given, &*solves).err()
    };
    let (large, halt) = (SparseMatrix::identity(1 << 20), |_: &_| Err(Error::operator("enough")));
    assert_refused([
        (solve(Algorithm::new(0)), "blocks is 0"),
        (solve(Algorithm::new(2).substeps(0)), "substeps is 0"),
        (solve(Algorithm::new(2).substeps(usize::MAX)), "at most 1000000"),
        (solve(Algorithm::new(2).tolerance(f64::NAN)), "the tolerance is NaN"),
        (solve(Algorithm::new(2).poles([0.0; 0])), "poles is empty"),
        (solve(Algorithm::new(2).poles([f64::NAN])), "not finite"),
        (march(-1.0, 1, Cut::Rank(1)), "the horizon is -1"),
        (march(1.0, 0, Cut::Rank(1)), "time steps is 0"),
        (march(1.0, 1, Cut::Rank(0)), "cut keeps is 0"),
        (march(1.0, 1, Cut::Absolute(-1.0)), "threshold is -1"),
        (Algorithm::new(2).march(&equation, 1.0, 2, Cut::Rank(1), halt).err(), "enough"),
        (Algorithm::new(2).arnoldi(a, plate.c()).err(), "B has 3 rows"),
        (Algorithm::new(usize::MAX).arnoldi(&large, &random(1 << 20, 1, 0)).err(), "GB"),
        (x.distance(plate.c()).err(), "the reference has 3 rows"),
        (x.arnoldi().exponential(f64::INFINITY).err(), "the time is inf"),
        (form(&SparseMatrix::identity(3), Some(mass)), "M is 3 × 3"),
        (form(a, Some(mass)), "does not invert M"),
        (form(mass, None), "for M"),
        (with_form(a, mass, |form| form.equation(b, b).err()), "C has 4 columns"),
    ]);
}

#[cfg(feature = "io")]
mod rail {
    use krylov_dre::io::{ModelFiles, read_matrix};

    use super::*;

    const MODEL: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../shared/models/rail1357-short");

    /// Runs `work` on the coefficient, B and C.
    fn with_rail(work: impl FnOnce(&StandardForm<'_>, &Matrix, &Matrix)) {
        let model = ModelFiles::open(MODEL).unwrap().read(&["A", "E", "B", "C"]).unwrap();
        let [a, mass, b, c] = ["A", "E", "B", "C"].map(|name| model.require(name).unwrap());
        with_form(a, mass, |form| work(form, &b.to_dense(), &c.to_dense()));
    }

    #[test]
    #[ignore = "needs ../shared"]
    fn errors_and_estimates_match_an_independent_implementation() {
        let reference = read_matrix(format!("{MODEL}/reference.npz:L")).unwrap().to_dense();
        let table = [
            (60, 9.9e-2, 3.4e-1),
            (96, 2.7e-3, 9.4e-3),
            (132, 1.6e-5, 5.5e-5),
            (156, 2.3e-7, 7.7e-7),
            (180, 1.4e-9, 4.5e-9),
        ];
        with_rail(|form, b, c| {
            for (columns, error, estimate) in table {
                let x =
                    Algorithm::new(columns / 6).solve(&form.equation(b, c).unwrap(), 10.0).unwrap();
                assert_eq!(x.columns(), columns);
                assert_abs_diff_eq!(x.distance(&reference).unwrap() / error, 1.0, epsilon = 0.2);
                assert_abs_diff_eq!(x.estimate() / estimate, 1.0, epsilon = 0.2);
            }
        });
    }

    #[test]
    #[ignore = "needs ../shared"]
    fn second_correction_changes_the_norm_of_the_solution() {
        with_rail(|form, b, c| {
            let norm =
                |equation| Algorithm::new(30).solve(equation, 10.0).unwrap().eigenvalues()[0];
            let equation = form.equation(b, c).unwrap();
            assert_abs_diff_eq!(norm(&equation), 67.89, epsilon = 0.005);

            let n = form.size();
            let printed = krylov_dre::FnOperator::fallible(n, |x, y| {
                form.apply_transpose(
                    krylov_dre::MatRef::new(x, n, 1),
                    krylov_dre::MatMut::new(y, n, 1),
                )
            });
            let mut mass = read_matrix(format!("{MODEL}/E.mtx")).unwrap().to_dense();
            let mut input = b.clone();
            <DefaultBackend>::lu_solve(mass.view_mut(), input.view_mut()).unwrap();
            let equation = Equation::new(&printed, c.transpose()).quadratic_factor(input);
            assert_abs_diff_eq!(norm(&equation), 68.98, epsilon = 0.005);
        });
    }
}
