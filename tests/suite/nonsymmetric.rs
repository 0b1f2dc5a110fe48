//! The non-symmetric equation.

mod campaign;
mod problems;
mod reference;

use std::f64::consts::FRAC_PI_2;
use std::ops::ControlFlow;

use krylov_dre::{
    Equation, ErrorKind, FnOperator, Integrator, Matrix, NonsymmetricEquation,
    NonsymmetricSolution, Progress, Rational, Shortfall, Solver, Space, SparseMatrix, System,
    models,
};

use crate::support::{self, diagonal, product, spectral_norm, sum};

fn formed(solution: &NonsymmetricSolution, time: f64) -> Matrix {
    let (left, right) = solution.factors(time).unwrap();
    product(&left, &right.transpose())
}

fn matrix_free(matrix: &SparseMatrix) -> FnOperator<'static> {
    let apply = |entries: Vec<(usize, usize, f64)>| {
        move |x: &[f64], y: &mut [f64]| {
            y.fill(0.0);
            entries.iter().for_each(|&(i, j, value)| y[i] += value * x[j]);
        }
    };
    FnOperator::new(matrix.rows(), apply(matrix.triplets().collect()))
        .with_transpose(apply(matrix.transpose().triplets().collect()))
}

/// The error that the tolerance bounds. It is relative to the largest norm from each time on, unless that is `waived`.
fn error(found: &[Matrix], expected: &[Matrix], waived: bool) -> f64 {
    let norms = Vec::from_iter(expected.iter().map(spectral_norm));
    let of = |at: usize| {
        let scale =
            norms[if waived { 0 } else { at }..].iter().copied().fold(f64::MIN_POSITIVE, f64::max);
        spectral_norm(&sum(&found[at], -1.0, &expected[at])) / scale
    };
    (0..found.len()).map(of).fold(0.0, f64::max)
}

/// `solution` has converged, and is within its tolerance of `exact` at these `times`.
#[track_caller]
fn assert_follows(solution: &NonsymmetricSolution, times: &[f64], exact: impl Fn(f64) -> Matrix) {
    let (found, expected): (Vec<_>, Vec<_>) =
        times.iter().map(|&t| (formed(solution, t), exact(t))).unzip();
    let (report, error) =
        (solution.report(), error(&found, &expected, solution.report().late_error.is_some()));
    assert!(report.shortfall.is_none() && error <= report.tolerance, "error {error:e}, {report:?}");
}

fn waves(n: usize, columns: usize) -> Matrix {
    Matrix::from_fn(n, columns, |i, j| (0.37 * (i * (j + 1)) as f64).cos() / (n as f64).sqrt())
}

/// `count` rates from −`slowest` to −`fastest`, in equal ratios.
fn rates(count: usize, slowest: f64, fastest: f64) -> Vec<f64> {
    (0..count).map(|i| -slowest * (fastest / slowest).powf(i as f64 / (count - 1) as f64)).collect()
}

/// The Sylvester equation with the diagonals `a` and `d`, from an initial value of this `weight`.
#[track_caller]
fn assert_solves_sylvester(
    solver: &Solver<'_, krylov_dre::backends::DefaultBackend>,
    a: &[f64],
    d: &[f64],
    weight: f64,
) -> usize {
    let (c, g, z, y) =
        (waves(a.len(), 2), waves(d.len(), 2), vec![weight; a.len()], vec![1.0; d.len()]);
    let (left, right, constant) = (diagonal(a), diagonal(d), product(&c, &g.transpose()));
    let equation = NonsymmetricEquation::new(&left, &right, c, g).initial_factors(z, y);
    let solution = solver.solve_nonsymmetric(&equation, 1.0).unwrap().into_best();
    assert_follows(&solution, &[0.0, 3e-6, 1e-3, 0.1, 0.437, 1.0], |t| {
        let entry = |i, j, rate: f64| {
            constant[(i, j)] * (rate * t).exp_m1() / rate + weight * (rate * t).exp()
        };
        Matrix::from_fn(a.len(), d.len(), |i, j| entry(i, j, a[i] + d[j]))
    });
    solution.report().columns
}

#[test]
fn a_stiff_sylvester_equation_has_its_closed_form_at_every_time() {
    let (a, d) = (rates(500, 0.1, 1e6), rates(350, 1.0, 1e4));
    for (tolerance, weight) in [(1e-3, 0.0), (1e-8, 0.0), (1e-6, 1e-3)] {
        let columns = assert_solves_sylvester(&Solver::new().tolerance(tolerance), &a, &d, weight);
        assert!(columns < 250, "{columns} columns at {tolerance:e}");
    }
}

#[test]
fn the_polynomial_space_and_the_full_size_have_it_too() {
    let (a, d) = (rates(400, 0.1, 30.0), rates(30, 1.0, 20.0));
    assert!(assert_solves_sylvester(&Solver::new().space(Space::Polynomial), &a, &d, 0.01) < 150);
    assert_eq!(assert_solves_sylvester(&Solver::new().space(Space::Full), &a[..45], &d, 0.01), 45);
}

#[test]
fn growth_on_one_side_that_the_other_side_cancels_does_not_overflow() {
    let shifted = |rates: Vec<f64>, shift: f64| Vec::from_iter(rates.iter().map(|it| it + shift));
    let (a, d) = (shifted(rates(20, 0.1, 30.0), 1e5), shifted(rates(30, 1.0, 20.0), -1e5));
    assert_solves_sylvester(&Solver::new(), &a, &d, 0.01);
}

#[test]
fn a_growing_mode_that_the_data_hardly_touch_is_found() {
    let (mut a, d, mut c) = (rates(400, 1.0, 100.0), [-1.0], vec![1.0; 400]);
    (a[0], c[0]) = (21.0, 1e-6);
    let (left, right) = (diagonal(&a), diagonal(&d));
    for space in [Space::Rational, Space::Polynomial] {
        let equation = NonsymmetricEquation::new(&left, &right, &c[..], vec![1.0]);
        let solution =
            Solver::new().space(space).tolerance(1e-3).solve_nonsymmetric(&equation, 1.0).unwrap();
        let exact = |t: f64| {
            Matrix::from_fn(400, 1, |i, _| c[i] * ((a[i] - 1.0) * t).exp_m1() / (a[i] - 1.0))
        };
        assert_follows(solution.best(), &[0.5, 1.0], exact);
    }
}

#[test]
fn a_symmetric_equation_has_the_solution_of_the_symmetric_solver() {
    let model = models::convection_diffusion(20).unwrap();
    let (a, transposed, c, b) =
        (model.a(), model.a().transpose(), model.b(), model.c().transpose());
    let z = waves(400, 1);
    let symmetric = Equation::new(a, c).quadratic_factor(&b).initial_factor(&z);
    let expected =
        Solver::new().tolerance(1e-11).solve(&symmetric, 1.0).unwrap().converged().unwrap();
    let (free, free_transposed) = (matrix_free(a), matrix_free(&transposed));
    for systems in [
        [System::new(a), System::new(&transposed)],
        [System::new(&free), System::new(&free_transposed)],
    ] {
        let equation = NonsymmetricEquation::new(systems[0], systems[1], c, c)
            .quadratic_factors(&b, &b)
            .initial_factors(&z, &z);
        let solution = Solver::new().tolerance(1e-6).solve_nonsymmetric(&equation, 1.0).unwrap();
        assert_follows(solution.best(), &[0.0, 0.1, 0.5, 1.0], |t| {
            support::formed(&expected.at(t).unwrap())
        });
    }
}

/// X = z(t) y(t)ᵀ / (1 + `gain` ∫ yᵀ u wᵀ z) with ż = A z and ẏ = Dᵀ y, for diagonal A and D and vectors of ones.
struct RankOne {
    a: Vec<f64>,
    d: Vec<f64>,
    gain: f64,
}

impl RankOne {
    fn new(gain: f64) -> Self {
        Self { a: rates(400, 0.1, 1e3), d: rates(330, 0.2, 50.0), gain: gain / (400.0 * 330.0) }
    }

    fn divisor(&self, t: f64) -> f64 {
        let rates = self.a.iter().flat_map(|a| self.d.iter().map(move |d| a + d));
        1.0 + self.gain * rates.map(|rate| (rate * t).exp_m1() / rate).sum::<f64>()
    }

    fn exact(&self, t: f64) -> Matrix {
        let divisor = self.divisor(t);
        Matrix::from_fn(400, 330, |i, j| ((self.a[i] + self.d[j]) * t).exp() / divisor)
    }

    fn solve(&self, horizon: f64) -> krylov_dre::Result<NonsymmetricSolution> {
        let (a, d) = (diagonal(&self.a), diagonal(&self.d));
        let equation =
            NonsymmetricEquation::new(&a, &d, Matrix::zeros(400, 0), Matrix::zeros(330, 0))
                .quadratic_factors(vec![self.gain; 330], vec![1.0; 400])
                .initial_factors(vec![1.0; 400], vec![1.0; 330]);
        Solver::new().tolerance(1e-6).solve_nonsymmetric(&equation, horizon)?.converged()
    }
}

#[test]
fn a_heavy_initial_value_does_not_hide_the_errors_after_its_fall() {
    let problem = RankOne::new(1e6);
    let solution = problem.solve(1.0).unwrap();
    assert_follows(&solution, &[0.0, 1e-7, 1e-3, 0.3, 1.0], |t| problem.exact(t));
    assert_eq!(
        (solution.report().late_error, solution.factors(0.3).unwrap().0.columns()),
        (None, 1)
    );
}

#[test]
fn an_escape_of_a_large_model_comes_with_its_time_and_the_solution_before_it_is_right() {
    let problem = RankOne::new(-20.0);
    let error = problem.solve(1.0).unwrap_err();
    let time = error.escape_time().unwrap();
    assert_eq!(error.kind(), ErrorKind::FiniteEscape);
    assert!(
        problem.divisor(time * (1.0 - 1e-6)) > 0.0 && problem.divisor(time * (1.0 + 1e-6)) < 0.0
    );
    assert_follows(&problem.solve(0.99 * time).unwrap(), &[0.5 * time, 0.99 * time], |t| {
        problem.exact(t)
    });
}

#[test]
fn a_heavy_quadratic_term_counts_before_the_basis_has_reached_it() {
    // z has the Poisson weights of mean 10 t, and X = z / (1 + g ∫ z₃₆ dt).
    let links = (0..400).flat_map(|i| [(i, i, -10.0), ((i + 1) % 400, i, 10.0)]);
    let (a, zero) = (SparseMatrix::from_triplets(400, 400, links).unwrap(), Matrix::zeros(1, 1));
    let unit = |at: usize| Matrix::from_fn(400, 1, |i, _| f64::from(i == at));
    let weight =
        |i: usize, t: f64| (1..=i).fold((-10.0 * t).exp(), |it, k| it * 10.0 * t / k as f64);
    let divisor = |g: f64, t: f64| 1.0 + g * (37..100).map(|i| weight(i, t)).sum::<f64>() / 10.0;
    let solve = |g: f64| {
        let equation =
            NonsymmetricEquation::new(&a, &zero, Matrix::zeros(400, 0), Matrix::zeros(1, 0))
                .quadratic_factors(vec![g], unit(36))
                .initial_factors(unit(0), vec![1.0]);
        Solver::new().space(Space::Polynomial).tolerance(1e-2).solve_nonsymmetric(&equation, 1.0)
    };
    assert!(divisor(1e12, 1.0) > 3.0);
    assert_follows(solve(1e12).unwrap().best(), &[0.5, 1.0], |t| {
        Matrix::from_fn(400, 1, |i, _| weight(i, t) / divisor(1e12, t))
    });
    assert!(divisor(-1e12, solve(-1e12).unwrap_err().escape_time().unwrap()).abs() < 0.1);
}

#[test]
fn no_step_leaps_over_a_pole_even_if_it_is_double_or_the_horizon_is_a_period() {
    for (order, horizon) in [(1, 2.0), (1, 64.0 * FRAC_PI_2), (2, 64.0 * FRAC_PI_2), (2, 1e9)] {
        // Ẋ = I + X² has the solution I tan t.
        let (zero, identity) = (Matrix::zeros(order, order), Matrix::identity(order));
        let equation = NonsymmetricEquation::new(&zero, &zero, &identity, &identity)
            .quadratic_factors(sum(&zero, -1.0, &identity), &identity);
        let error = Solver::new().solve_nonsymmetric(&equation, horizon).unwrap_err();
        assert!((error.escape_time().unwrap() - FRAC_PI_2).abs() < 1e-9, "{error}");
        assert!(error.to_string().contains("t = 1.570796"), "{error}");
    }
}

#[test]
fn a_brief_pair_of_poles_is_an_escape_and_a_near_miss_is_none() {
    // X = (cos ωt, −sin ωt) / (1 + g sin ωt) has a pole only if g ≥ 1.
    let (frequency, zero) = (32.0 * FRAC_PI_2, Matrix::zeros(1, 1));
    let rotation = Matrix::from_rows(&[[0.0, frequency], [-frequency, 0.0]]);
    let solve = |g: f64| {
        let equation =
            NonsymmetricEquation::new(&rotation, &zero, Matrix::zeros(2, 0), Matrix::zeros(1, 0))
                .quadratic_factors(vec![g * frequency], vec![1.0, 0.0])
                .initial_factors(vec![1.0, 0.0], vec![1.0]);
        Solver::new().solve_nonsymmetric(&equation, 2.0)
    };
    let time = solve(1.001).unwrap_err().escape_time().unwrap();
    assert!((frequency * time - 2.0 * FRAC_PI_2 - 1.001f64.recip().asin()).abs() < 1e-7);
    assert_follows(solve(0.999).unwrap().best(), &[0.1, 1.0, 2.0], |t| {
        let (sine, cosine) = (frequency * t).sin_cos();
        Matrix::from(Vec::from([cosine, -sine].map(|it| it / (1.0 + 0.999 * sine))))
    });
}

#[test]
fn a_solution_that_decays_to_nothing_is_right_against_its_start_and_warns() {
    let a = diagonal(&[-100.0, -200.0]);
    let equation = NonsymmetricEquation::new(&a, &a, vec![0.0; 2], vec![0.0; 2])
        .initial_factors(vec![1.0; 2], vec![1.0; 2]);
    let solution = Solver::new().solve_nonsymmetric(&equation, 10.0).unwrap().converged().unwrap();
    assert!(solution.report().late_error.is_some());
    assert_follows(&solution, &[0.0, 0.01, 10.0], |t| {
        Matrix::from_fn(2, 2, |i, j| (-100.0 * (i + j + 2) as f64 * t).exp())
    });
}

#[test]
fn zero_data_give_factors_without_columns() {
    let a = diagonal(&rates(100, 1.0, 10.0));
    for space in [Space::Auto, Space::Full] {
        let equation = NonsymmetricEquation::new(&a, &a, vec![1.0; 100], vec![0.0; 100]);
        let solution = Solver::new()
            .space(space)
            .solve_nonsymmetric(&equation, 1.0)
            .unwrap()
            .converged()
            .unwrap();
        let (left, right) = solution.factors(0.3).unwrap();
        assert_eq!([left.rows(), left.columns(), right.rows(), right.columns()], [100, 0, 100, 0]);
    }
}

#[test]
fn a_limit_on_columns_or_an_observer_ends_the_solve_with_the_best_result() {
    let a = diagonal(&rates(400, 0.1, 1e6));
    let equation = NonsymmetricEquation::new(&a, &a, waves(400, 1), waves(400, 1));
    let observer = |it: &Progress| {
        if it.columns > 12 { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    };
    for (solver, reason) in [
        (Solver::new().max_columns(12), Shortfall::ColumnLimit),
        (Solver::new().observer(&observer), Shortfall::Cancelled),
    ] {
        let outcome = solver.solve_nonsymmetric(&equation, 1.0).unwrap();
        assert_eq!(outcome.shortfall(), Some(reason));
        assert!(
            outcome.best().report().error_estimate > 1e-8
                && formed(outcome.best(), 1.0).norm() > 0.0
        );
    }
}

#[test]
fn what_does_not_fit_or_is_not_supported_is_refused_by_name() {
    let (a, d, c, g) = (diagonal(&[-1.0; 3]), diagonal(&[-1.0; 2]), waves(3, 1), waves(2, 1));
    let (fit, solver) = (NonsymmetricEquation::new(&a, &d, &c, &g), Solver::new());
    let (oblong, growing) = (Matrix::zeros(2, 3), diagonal(&[800.0; 2]));
    let one_way = FnOperator::new(2, |x: &[f64], y: &mut [f64]| y.copy_from_slice(&[x[1], 0.0]));
    for (solver, equation, horizon, cause) in [
        (&solver, NonsymmetricEquation::new(&a, &d, &c, &c), 1.0, "G is 3 × 1 but D is 2 × 2"),
        (&solver, NonsymmetricEquation::new(&a, &oblong, &c, &g), 1.0, "D is 2 × 3"),
        (
            &solver,
            NonsymmetricEquation::new(&a, &d, &c, waves(2, 2)),
            1.0,
            "C and G have 1 and 2 columns",
        ),
        (&solver, fit.clone().quadratic_factors(&c, &g), 1.0, "W is 2 × 1 but A is 3 × 3"),
        (&solver, fit.clone().initial_factors(&c, vec![0.0, f64::NAN]), 1.0, "Y has NaN in row 2"),
        (
            &solver,
            NonsymmetricEquation::new(&a, System::new(&d).mass(&d), &c, &g),
            1.0,
            "no mass matrix, but D",
        ),
        (&solver, NonsymmetricEquation::new(&a, &one_way, &c, &g), 1.0, "transpose"),
        (&solver, NonsymmetricEquation::new(&a, &growing, &c, &g), 1.0, "overflows"),
        (&solver, fit.clone(), f64::INFINITY, "infinite horizon"),
        (&solver, fit.clone(), -1.0, "must be positive"),
        (&solver.clone().steps(2), fit.clone(), 1.0, "time steps"),
        (&solver.clone().integrator(Integrator::DavisonMaki), fit.clone(), 1.0, "integrator"),
        (&solver.clone().generator(Rational::new()), fit.clone(), 1.0, "generator"),
    ] {
        let error = solver.solve_nonsymmetric(&equation, horizon).unwrap_err();
        assert!(error.to_string().contains(cause), "no {cause:?} in: {error}");
    }
    let solution = solver.solve_nonsymmetric(&fit, 1.0).unwrap().into_best();
    assert_eq!(solution.factors(1.5).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[cfg(feature = "io")]
#[test]
fn a_result_file_holds_the_solution_at_each_output_time() {
    use krylov_dre::io::{self, Destination, ResultKind};

    let (a, d, folder) = (
        diagonal(&rates(90, 1.0, 50.0)),
        diagonal(&rates(7, 1.0, 9.0)),
        tempfile::tempdir().unwrap(),
    );
    for (name, weight) in [("x.npz", 1.0), ("x.mat", 1.0), ("zero.npz", 0.0), ("zero.mat", 0.0)] {
        let equation = NonsymmetricEquation::new(&a, &d, waves(90, 1), vec![weight; 7]);
        let solution = Solver::new()
            .outputs(3)
            .solve_nonsymmetric(&equation, 1.0)
            .unwrap()
            .converged()
            .unwrap();
        let [first, second] =
            [name, "again.mat"].map(|it| Destination::new(folder.path().join(it)).unwrap());
        io::save(&first, &solution).unwrap();
        io::load(first.path()).unwrap().save(&second).unwrap();
        let saved = io::load(second.path()).unwrap();
        assert_eq!(
            (saved.kind(), saved.times(), saved.converged()),
            (ResultKind::Nonsymmetric, solution.times(), true)
        );
        assert_follows(&solution, saved.times(), |t| {
            let (left, right) = saved.factors(t).unwrap();
            product(&left, &right.transpose())
        });
        assert_follows(&solution, &[1.0], |_| {
            product(saved.factor(), &saved.right_factor().unwrap().transpose())
        });
        assert_eq!(saved.gain(0.0).unwrap_err().kind(), ErrorKind::Unavailable);
    }
}
