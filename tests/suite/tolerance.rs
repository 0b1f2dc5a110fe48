//! The tolerance on problems at the edges: of scale, of time, of rank and of stability.

use approx::assert_relative_eq;
use krylov_dre::{
    Controller, Equation, ErrorKind, Lqr, Matrix, Outcome, RankCut, Rational, Shortfall, Solver,
    Space, SparseMatrix, System, backends::DefaultBackend, models,
};

use crate::exact::scalar_solution;
use crate::support::{controller_error, formed, product, relative_error, spectral_norm};

const SPACES: [Space; 3] = [Space::Auto, Space::Rational, Space::Polynomial];

fn scaled(matrix: &Matrix, factor: f64) -> Matrix {
    Matrix::from_fn(matrix.rows(), matrix.columns(), |i, j| factor * matrix[(i, j)])
}

fn diagonal(n: usize, entry: impl Fn(usize) -> f64) -> SparseMatrix {
    SparseMatrix::from_triplets(n, n, (0..n).map(|i| (i, i, entry(i)))).unwrap()
}

fn heat(side: usize, solver: Solver<'_, DefaultBackend>, horizon: f64) -> Outcome<Controller> {
    let model = models::heat(side).unwrap();
    solver.lqr(&Lqr::new(model.system(), model.b(), model.c()), horizon).unwrap()
}

fn full_size_heat(side: usize, outputs: usize, horizon: f64) -> Controller {
    heat(side, Solver::new().space(Space::Full).tolerance(1e-10).outputs(outputs), horizon)
        .converged()
        .unwrap()
}

#[test]
fn a_change_of_units_changes_nothing() {
    let model = models::heat::<f64>(10).unwrap();
    let expected = full_size_heat(10, 10, 1.0);
    for (which, factor) in (0..4).flat_map(|which| [(which, 1e12), (which, 1e-12)]) {
        let [equation, time, input, cost] =
            std::array::from_fn(|i| if i == which { factor } else { 1.0f64 });
        let a = SparseMatrix::from(&scaled(&model.a().to_dense(), equation));
        let mass = SparseMatrix::from(&scaled(&model.mass().unwrap().to_dense(), equation * time));
        let r = scaled(&Matrix::identity(model.b().columns()), (input * cost).powi(2));
        let problem = Lqr::new(
            System::new(&a).mass(&mass),
            scaled(model.b(), equation * input),
            scaled(model.c(), cost),
        )
        .input_weight(r);
        for space in SPACES {
            let result =
                Solver::new().space(space).lqr(&problem, time).unwrap().converged().unwrap();
            let times = result.times().iter().zip(expected.times());
            let gains = times.map(|(&t, &u)| {
                (scaled(&result.gain(t).unwrap(), input), expected.gain(u).unwrap())
            });
            assert!(relative_error(gains) <= 1e-8, "unit {which} by {factor} in {space:?}");
        }
    }
}

#[test]
fn horizons_from_1e_minus_9_to_1e9_meet_the_tolerance() {
    for horizon in [1e-9, 1e-4, 1e3, 1e9] {
        let reference =
            heat(9, Solver::new().space(Space::Full).tolerance(1e-7), horizon).converged().unwrap();
        for space in SPACES {
            let result =
                heat(9, Solver::new().space(space).tolerance(1e-6), horizon).converged().unwrap();
            assert!(controller_error(&result, &reference) <= 1e-6, "{horizon} in {space:?}");
        }
    }
}

#[test]
fn zero_data_give_zero() {
    let (n, ones) = (70, Matrix::from_fn(70, 1, |_, _| 1.0));
    let (a, nothing) = (diagonal(n, |i| -1.0 - i as f64), Matrix::zeros(n, 1));
    for space in SPACES {
        let solve = |a: &SparseMatrix, b: &Matrix, c: &Matrix| {
            Solver::new()
                .space(space)
                .lqr(&Lqr::new(a, b, c.transpose()), 2.0)
                .unwrap()
                .converged()
                .unwrap()
        };
        for result in [solve(&a, &ones, &nothing), solve(&diagonal(n, |_| 0.0), &nothing, &nothing)]
        {
            assert_eq!(result.gain(0.3).unwrap(), Matrix::zeros(1, n));
            assert_eq!(result.cost_to_go(0.0).unwrap().rank().unwrap(), 0);
        }
        // With A = B = 0, P(0) = T Cᵀ C.
        let idle = solve(&diagonal(n, |_| 0.0), &nothing, &ones);
        assert_eq!(idle.gain(0.0).unwrap(), Matrix::zeros(1, n));
        assert_relative_eq!(
            idle.cost_to_go(0.0).unwrap().norm().unwrap(),
            2.0 * n as f64,
            max_relative = 1e-12
        );
    }
}

#[test]
fn an_unstable_mode_is_followed_over_a_very_long_horizon() {
    // One fast unstable state and one very slow stable one, each with its own input and output.
    let (rates, identity) = ([3.0, -1e-4], Matrix::identity(2));
    let (a, b) = (diagonal(2, |i| rates[i]), Matrix::from_rows(&[[1.0, 0.0], [0.0, 1e-4]]));
    let equation = Equation::new(&a, identity).quadratic_factor(&b);
    let solution = Solver::new().solve(&equation, 3e4).unwrap().converged().unwrap();
    for &t in &solution.times()[1..] {
        let x = formed(&solution.at(t).unwrap());
        (0..2).for_each(|i| {
            assert_relative_eq!(
                x[(i, i)],
                scalar_solution(rates[i], 1.0, b[(i, i)].powi(2), 0.0, t),
                max_relative = 1e-8
            )
        });
    }
}

#[test]
fn a_faint_unstable_mode_is_not_overlooked() {
    let (n, rate) = (400, |i: usize| if i == 0 { 0.02 } else { -0.3 - i as f64 / 400.0 });
    let (a, c) = (diagonal(n, rate), Matrix::from_fn(n, 1, |i, _| if i == 0 { 1e-5 } else { 1.0 }));
    let entry = |i: usize, j: usize| {
        c[(i, 0)] * c[(j, 0)] * (800.0 * (rate(i) + rate(j))).exp_m1() / (rate(i) + rate(j))
    };
    for space in SPACES {
        let outcome = Solver::new()
            .space(space)
            .tolerance(1e-2)
            .solve(&Equation::new(&a, &c), 800.0)
            .unwrap();
        let error = relative_error([(
            formed(&outcome.best().at(800.0).unwrap()),
            Matrix::from_fn(n, n, entry),
        )]);
        assert!(outcome.shortfall().is_some() || error <= 1e-2, "{space:?}: {error}");
        assert!(error < 0.5, "the mode was not found in {space:?}");
    }
}

#[test]
fn an_initial_value_carried_far_along_a_chain_is_not_lost() {
    // X(t) = x xᵀ, where x holds the Poisson weights of mean t. Short bases see it leave, and agree on zero.
    let n = 260;
    let a = SparseMatrix::from_triplets(
        n,
        n,
        (0..n).map(|i| (i, i, -1.0)).chain((1..n).map(|i| (i, i - 1, 1.0))),
    )
    .unwrap();
    let equation =
        Equation::new(&a, Matrix::zeros(n, 0))
            .initial_factor(Matrix::from_fn(n, 1, |i, _| f64::from(i == 0)));
    let weight = |i: usize| ((1..=i).map(|j| (150.0 / j as f64).ln()).sum::<f64>() - 150.0).exp();
    for space in SPACES {
        let solution = Solver::new()
            .space(space)
            .outputs(1)
            .tolerance(1e-4)
            .solve(&equation, 150.0)
            .unwrap()
            .converged()
            .unwrap();
        let expected = Matrix::from_fn(n, n, |i, j| weight(i) * weight(j));
        assert!(
            spectral_norm(&crate::support::sum(
                &formed(&solution.at(150.0).unwrap()),
                -1.0,
                &expected
            )) <= 1e-4,
            "{space:?}"
        );
    }
}

#[test]
fn a_terminal_cost_that_rounding_swamps_is_not_called_converged() {
    // X S t is 1e22 or more along b, so the rounding of S alone acts on the other direction of Z. In
    // truth that direction keeps its norm of 1.
    let n = 60;
    let a = diagonal(n, |_| -1.0);
    let unit =
        |i: usize, j: usize| if j == 0 || i.is_multiple_of(2) { 1.0 } else { -1.0 } / (n as f64).sqrt();
    for (size, space) in [1e14, 1e20].into_iter().flat_map(|size| SPACES.map(|space| (size, space)))
    {
        let b = Matrix::from_fn(n, 1, |i, _| size * (0.6 * unit(i, 0) + 0.8 * unit(i, 1)));
        let equation =
            Equation::new(&a, Matrix::zeros(n, 0)).initial_factor(Matrix::from_fn(n, 2, unit));
        let solver = Solver::new().space(space).tolerance(0.1);
        if let Outcome::Converged(solution) =
            solver.solve(&equation.quadratic_factor(b), 1e-6).unwrap()
        {
            let norm = solution.at(1e-6).unwrap().norm().unwrap();
            assert!((norm - 1.0).abs() <= 0.1, "{space:?} claims the norm {norm} at {size:e}");
        }
    }
}

#[test]
fn a_fast_faint_resonance_is_not_overlooked() {
    let (n, rate, omega) = (202, |i: usize| -(1.0 + i as f64).powi(2), 1e5);
    let ringing = [(n - 2, n - 1, omega), (n - 1, n - 2, -omega)];
    let a = SparseMatrix::from_triplets(n, n, (0..n - 2).map(|i| (i, i, rate(i))).chain(ringing))
        .unwrap();
    for faint in [0.1, 0.03, 0.01] {
        let c = Matrix::from_fn(n, 1, |i, _| if i < n - 2 { 1.0 / (1 + i) as f64 } else { faint });
        let solver = Solver::new().space(Space::Rational).tolerance(1e-2);
        let solution = solver.solve(&Equation::new(&a, c), 100.0).unwrap().converged().unwrap();
        // A rotation keeps the length of its part of C, so that block's trace is t times its square.
        let x = formed(&solution.at(100.0).unwrap());
        let missed = (x[(n - 2, n - 2)] + x[(n - 1, n - 1)] - 200.0 * faint * faint).abs();
        assert!(missed <= 2e-2 * spectral_norm(&x), "{faint}: {missed}");
    }
}

#[test]
fn states_in_very_different_units_meet_the_tolerance() {
    // The same chain of masses twice: in units where all is near 1, and with velocities 1e5 times larger.
    let (half, unit) = (40, |i: usize| if i < 40 { 1.0 } else { 1e5 });
    let stiffness = |i: usize, j: usize| [2.0, -1.0].get(i.abs_diff(j)).copied().unwrap_or(0.0);
    let a = Matrix::from_fn(2 * half, 2 * half, |i, j| match (i < half, j < half) {
        (true, _) => f64::from(j == i + half),
        (false, true) => -stiffness(i - half, j),
        (false, false) => -0.1 * stiffness(i - half, j - half),
    });
    let (b, c) = (
        Matrix::from_fn(2 * half, 1, |i, _| f64::from(i == half + 3)),
        Matrix::from_fn(1, 2 * half, |_, j| f64::from(j == 9)),
    );
    let expected = Solver::new()
        .space(Space::Full)
        .tolerance(1e-11)
        .lqr(&Lqr::new(&a, &b, &c), 50.0)
        .unwrap()
        .converged()
        .unwrap();
    let a = Matrix::from_fn(2 * half, 2 * half, |i, j| a[(i, j)] * unit(i) / unit(j));
    for space in [Space::Auto, Space::Rational] {
        let result = Solver::new()
            .space(space)
            .lqr(&Lqr::new(&a, scaled(&b, 1e5), &c), 50.0)
            .unwrap()
            .converged()
            .unwrap();
        let converted = |gain: Matrix| Matrix::from_fn(1, 2 * half, |_, j| gain[(0, j)] / unit(j));
        let gains = result
            .times()
            .iter()
            .map(|&t| (result.gain(t).unwrap(), converted(expected.gain(t).unwrap())));
        assert!(relative_error(gains) <= 1e-8, "{space:?}");
    }
}

#[test]
fn a_slow_rate_keeps_its_digits_beside_a_very_fast_one() {
    let a = diagonal(2, |i| [-1e12, -1.0][i]);
    let solution = Solver::new()
        .tolerance(1e-12)
        .solve(&Equation::new(&a, Matrix::identity(2)), 1.0)
        .unwrap()
        .converged()
        .unwrap();
    assert_relative_eq!(
        solution.at(1.0).unwrap().norm().unwrap(),
        -(-2f64).exp_m1() / 2.0,
        max_relative = 1e-12
    );
}

#[test]
fn a_gain_that_the_horizon_is_too_short_to_produce_is_declared_tiny() {
    let n = 400;
    let a = SparseMatrix::from_triplets(
        n,
        n,
        (0..n).map(|i| (i, i, -1.0)).chain((1..n).map(|i| (i, i - 1, 1.0))),
    )
    .unwrap();
    let (b, c) = (
        Matrix::from_fn(n, 1, |i, _| f64::from(i == 0)),
        Matrix::from_fn(1, n, |_, j| f64::from(j == n - 1)),
    );
    let outcome = Solver::new().space(Space::Polynomial).lqr(&Lqr::new(&a, b, c), 0.1).unwrap();
    assert_eq!(outcome.shortfall(), Some(Shortfall::TinyGain));
    assert!(
        outcome.best().report().value_error <= 1e-8 && outcome.best().report().gain_error <= 1.0
    );
}

#[test]
fn a_pole_on_an_eigenvalue_is_moved() {
    let (n, rate) = (60, |i: usize| 2.0 - i as f64 * 0.7);
    let (a, c) = (diagonal(n, rate), Matrix::from_fn(n, 1, |_, _| 1.0));
    let solver = Solver::new().generator(Rational::with_poles([2.0, 15.0]));
    let solution = solver.solve(&Equation::new(&a, c), 1.0).unwrap().converged().unwrap();
    let expected = Matrix::from_fn(n, n, |i, j| (rate(i) + rate(j)).exp_m1() / (rate(i) + rate(j)));
    assert!(relative_error([(formed(&solution.at(1.0).unwrap()), expected)]) <= 1e-8);
}

#[test]
fn a_solution_that_overflows_is_reported() {
    for (n, space) in [1, 300].into_iter().flat_map(|n| SPACES.map(|space| (n, space))) {
        let (a, c) = (
            diagonal(n, |i| if i == 0 { 5.0 } else { -(i as f64) / 50.0 }),
            Matrix::from_fn(n, 1, |_, _| 1.0),
        );
        let error = Solver::new().space(space).solve(&Equation::new(&a, c), 1e3).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::Overflow, "{n} states in {space:?}: {error}");
    }
}

#[test]
fn many_outputs_and_listed_times_meet_the_tolerance() {
    let reference = full_size_heat(14, 1, 1.0);
    for solver in
        [Solver::new().outputs(45), Solver::new().output_times([0.999, 0.5, 1e-3, 0.5, 0.3])]
    {
        let result = heat(14, solver.space(Space::Rational), 1.0).converged().unwrap();
        assert!(result.times().is_sorted() && [6, 46].contains(&result.times().len()));
        let gains =
            result.times().iter().map(|&t| (result.gain(t).unwrap(), reference.gain(t).unwrap()));
        assert!(relative_error(gains) <= 1e-8);
    }
}

#[test]
fn time_steps_keep_the_tolerance_whether_or_not_they_end_on_output_times() {
    let reference = full_size_heat(13, 10, 0.5);
    for (space, steps) in [(Space::Rational, 3), (Space::Rational, 10), (Space::Polynomial, 17)] {
        let result = heat(13, Solver::new().space(space).steps(steps).tolerance(1e-7), 0.5)
            .converged()
            .unwrap();
        assert_eq!(result.report().steps, steps);
        assert!(controller_error(&result, &reference) <= 1e-7, "{steps} steps in {space:?}");
    }
}

#[test]
fn a_hard_cut_or_a_tight_limit_is_declared_with_an_estimate_that_covers_the_error() {
    let reference = full_size_heat(13, 10, 0.5);
    let cases = [
        (Solver::new().steps(5).rank_cut(RankCut::Rank(6)), Shortfall::TimeSteps),
        (Solver::new().steps(5).rank_cut(RankCut::Relative(1e-3)), Shortfall::TimeSteps),
        (Solver::new().max_columns(24), Shortfall::ColumnLimit),
        (Solver::new().max_memory(24 * 169 * 8).keep_history(true), Shortfall::ColumnLimit),
    ];
    for (solver, reason) in cases {
        let outcome = heat(13, solver, 0.5);
        assert_eq!(outcome.shortfall(), Some(reason));
        let (error, estimate) =
            (controller_error(outcome.best(), &reference), outcome.best().report().error_estimate);
        assert!(
            1e-8 < error && error < 0.1 && error <= estimate,
            "{reason:?}: {error} against {estimate}"
        );
        assert_eq!(outcome.converged().unwrap_err().kind(), ErrorKind::NotConverged);
    }
}

#[test]
fn a_snapshot_multiplies_as_the_matrix_that_it_stands_for() {
    let result = heat(9, Solver::new(), 1.0).converged().unwrap();
    let (snapshot, block) = (
        result.cost_to_go(0.37).unwrap(),
        Matrix::from_fn(81, 2, |i, j| ((i + 5 * j) as f64).cos() + 0.5),
    );
    let (dense, x) = (formed(&snapshot), Matrix::from(block.column(0).to_vec()));
    assert!(relative_error([(snapshot.apply(&block).unwrap(), product(&dense, &block))]) <= 1e-8);
    assert_relative_eq!(snapshot.norm().unwrap(), spectral_norm(&dense), max_relative = 1e-10);
    let form = product(&x.transpose(), &product(&dense, &x))[(0, 0)];
    assert_relative_eq!(snapshot.quadratic_form(x.as_slice()).unwrap(), form, max_relative = 1e-8);
}

#[test]
fn a_run_is_repeatable_at_each_thread_count() {
    let gains = [1, 1, 3, 3].map(|threads| {
        heat(70, Solver::new().threads(threads), 1.0).converged().unwrap().gain(0.0).unwrap()
    });
    assert!(gains[0] == gains[1] && gains[2] == gains[3]);
    assert!(relative_error([(gains[0].clone(), gains[2].clone())]) <= 1e-8);
}

#[cfg(all(feature = "faer", feature = "nalgebra"))]
#[test]
fn the_backends_agree_to_the_tolerance() {
    let model = models::convection_diffusion(15).unwrap();
    let problem = Lqr::new(model.a(), model.b(), model.c());
    let faer = Solver::new().lqr(&problem, 1.0).unwrap().converged().unwrap();
    let nalgebra = Solver::<krylov_dre::backends::Nalgebra>::default()
        .lqr(&problem, 1.0)
        .unwrap()
        .converged()
        .unwrap();
    assert!(controller_error(&nalgebra, &faer) <= 1e-8);
}
