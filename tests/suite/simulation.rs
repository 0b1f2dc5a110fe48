//! The closed loop achieves the cost that the controller promises.

use std::cell::Cell;
use std::f64::consts::PI;
use std::ops::ControlFlow;

use approx::{assert_abs_diff_eq, assert_relative_eq};
use krylov_dre::backends::DefaultBackend;
use krylov_dre::{
    ErrorKind, FnOperator, Lqr, Matrix, Progress, Simulation, Solver, Space, System, models,
};

use crate::support::tridiagonal;

fn scalar(value: f64) -> Matrix {
    Matrix::from_rows(&[[value]])
}

fn random(rows: usize, columns: usize, seed: u64) -> Matrix {
    let mut rng = fastrand::Rng::with_seed(seed);
    Matrix::from_fn(rows, columns, |_, _| 2.0 * rng.f64() - 1.0)
}

fn times(matrix: &Matrix, factor: f64) -> Matrix {
    Matrix::from_fn(matrix.rows(), matrix.columns(), |i, j| factor * matrix[(i, j)])
}

/// Designs and runs, and checks that the two costs agree.
#[track_caller]
fn run_with(
    solver: &Solver<DefaultBackend>,
    problem: &Lqr,
    horizon: f64,
    x0: &[f64],
) -> Simulation {
    let controller = solver.lqr(problem, horizon).unwrap().converged().unwrap();
    let run = solver.simulate(problem, &controller, x0).unwrap();
    assert_relative_eq!(
        run.cost(),
        run.predicted_cost().unwrap(),
        epsilon = 0.0,
        max_relative = 1e-6
    );
    assert!(run.times().is_sorted_by(|a, b| a < b));
    assert_eq!((run.times()[0], run.times().last()), (0.0, Some(&horizon)));
    run
}

#[track_caller]
fn run(problem: &Lqr, horizon: f64, x0: &[f64]) -> Simulation {
    run_with(&Solver::new(), problem, horizon, x0)
}

#[test]
fn an_integrator_follows_the_hyperbolic_cosine() {
    // ẋ = u with the cost x² + u² has P = tanh(T − t), and x = x₀ cosh(T − t) / cosh T.
    let a = scalar(0.0);
    let run = run(&Lqr::new(&a, scalar(1.0), scalar(1.0)), 3.0, &[2.0]);
    assert_relative_eq!(run.cost(), 4.0 * 3f64.tanh(), max_relative = 1e-7);
    for (j, t) in run.times().iter().enumerate() {
        let [x, u] = [(3.0 - t).cosh(), -(3.0 - t).sinh()].map(|it| 2.0 * it / 3f64.cosh());
        assert_abs_diff_eq!(run.outputs()[(0, j)], x, epsilon = 1e-6);
        assert_abs_diff_eq!(run.state_norms()[j], x, epsilon = 1e-6);
        assert_abs_diff_eq!(run.inputs()[(0, j)], u, epsilon = 1e-6);
    }
    assert_relative_eq!(run.final_state()[0], 2.0 / 3f64.cosh(), max_relative = 1e-6);
}

#[test]
fn a_heavy_terminal_cost_gives_a_constant_input() {
    // ẋ = u with the cost ∫ u² + z² x(T)² has u = −x₀ / (T + 1/z²), though the gain rises to z².
    let a = scalar(0.0);
    let problem = Lqr::new(&a, scalar(1.0), scalar(0.0)).terminal_factor(scalar(1e3));
    let run = run(&problem, 2.0, &[1.0]);
    assert_relative_eq!(run.cost(), 1.0 / (2.0 + 1e-6), max_relative = 1e-7);
    for &u in run.inputs().as_slice() {
        assert_relative_eq!(u, -1.0 / (2.0 + 1e-6), max_relative = 1e-5);
    }
}

#[test]
fn a_terminal_layer_below_the_rounding_of_the_horizon_does_no_harm() {
    // As above, but the gain falls from z² within 1e-16 of the end.
    let a = scalar(0.0);
    let problem = Lqr::new(&a, scalar(1.0), scalar(0.0)).terminal_factor(scalar(1e8));
    assert_relative_eq!(run(&problem, 2.0, &[1.0]).cost(), 0.5, max_relative = 1e-6);
}

#[test]
fn an_unstable_scalar_costs_its_algebraic_solution_on_any_horizon_or_scale() {
    // The horizons put the shift of a step exactly on the eigenvalue.
    let a = scalar(1.0);
    let problem = Lqr::new(&a, scalar(1.0), scalar(1.0));
    for (horizon, x0) in [(512.0, 1.0), (2f64.powi(30), 1e-120), (64.0, 1e120)] {
        let cost = run(&problem, horizon, &[x0]).cost();
        assert_relative_eq!(cost / x0 / x0, 1.0 + 2f64.sqrt(), max_relative = 1e-6);
    }
}

#[test]
fn costs_match_on_a_stiff_plate_from_a_rough_state_under_ever_cheaper_control() {
    let plate = models::heat(14).unwrap();
    let system = plate.system();
    for weight in [1.0, 1e-4, 1e-8] {
        let r = times(&Matrix::identity(4), weight);
        let problem = Lqr::new(system, plate.b(), plate.c()).input_weight(r);
        run(&problem, 50.0, random(196, 1, 1).as_slice());
    }
}

#[test]
fn costs_match_with_nonsymmetric_mass_feedthrough_and_terminal_cost() {
    let (a, mass) = (tridiagonal(80, 30.0, |_| -49.0, 20.0), tridiagonal(80, 0.3, |_| 1.0, -0.1));
    let problem = Lqr::new(System::new(&a).mass(&mass), random(80, 2, 1), random(3, 80, 2))
        .feedthrough(random(3, 2, 3))
        .input_weight(Matrix::from_rows(&[[0.2, 0.1], [0.1, 0.3]]))
        .terminal_factor(times(&random(80, 2, 4), 5.0));
    run(&problem, 1.5, random(80, 1, 5).as_slice());
}

#[test]
fn costs_match_when_the_input_is_far_smaller_than_the_terms_of_the_feedback() {
    // Cheap control lets unseen modes grow, and a terminal cost then asks for nearly exact steering.
    for seed in 0..12 {
        let a = times(&random(10, 10, seed), 1.7);
        let problem = Lqr::new(&a, random(10, 1, seed + 20), random(1, 10, seed + 40))
            .feedthrough(scalar(0.3))
            .input_weight(scalar(1e-6))
            .terminal_factor(times(&random(10, 2, seed + 60), 1e3));
        run(&problem, 5.0, random(10, 1, 80).as_slice());
    }
}

#[test]
fn costs_match_with_weights_in_full() {
    let (a, q) = (random(6, 6, 1), tridiagonal(6, -1.0, |_| 3.0, -1.0).to_dense());
    let problem = Lqr::from_state_weight(&a, random(6, 2, 2), &q)
        .cross_weight(times(&random(6, 2, 3), 0.3))
        .terminal_weight(times(&q, 2.0));
    run(&problem, 2.0, random(6, 1, 4).as_slice());
}

#[test]
fn costs_match_when_the_gain_oscillates_in_step_with_the_horizon() {
    let a = Matrix::from_rows(&[[0.0, 1.0], [-1.0, 0.0]]);
    let problem = Lqr::new(&a, vec![0.0, 0.1], Matrix::zeros(0, 2)).terminal_factor(vec![3.0, 0.0]);
    run(&problem, 64.0 * PI, &[1.0, 0.5]);
}

#[test]
fn costs_match_when_the_state_is_ruled_by_a_part_that_costs_nothing() {
    let a = Matrix::from_rows(&[[0.0, 0.0, 0.0], [0.0, -0.1, 30.0], [0.0, -30.0, -0.1]]);
    let problem = Lqr::new(&a, vec![0.0, 0.0, 1.0], Matrix::from_rows(&[[0.0, 1.0, 0.0]]));
    run(&problem, 5.0, &[1e5, 1.0, 0.0]);
}

#[test]
fn costs_match_across_time_steps_without_a_stored_matrix() {
    let n = 120;
    let stencil = FnOperator::new(n, |x: &[f64], y: &mut [f64]| {
        for (i, y) in y.iter_mut().enumerate() {
            let left = if i > 0 { x[i - 1] } else { 0.0 };
            *y = 50.0 * (left - 2.0 * x[i] + x.get(i + 1).unwrap_or(&0.0));
        }
    })
    .symmetric();
    let problem = Lqr::new(&stencil, random(n, 1, 1), random(1, n, 2));
    let solver = Solver::new().space(Space::Polynomial).steps(7).keep_history(true);
    run_with(&solver, &problem, 0.7, random(n, 1, 3).as_slice());
}

#[test]
fn single_precision_matches_to_its_own_tolerance() {
    let model = models::convection_diffusion::<f32>(10).unwrap();
    let solver = Solver::<DefaultBackend<f32>>::default();
    let problem = Lqr::new(model.a(), model.b(), model.c());
    let controller = solver.lqr(&problem, 1.0).unwrap().converged().unwrap();
    let run = solver.simulate(&problem, &controller, &[1.0; 100]).unwrap();
    assert_relative_eq!(run.cost(), run.predicted_cost().unwrap(), max_relative = 1e-3);
}

#[test]
fn the_open_loop_costs_the_integral_of_its_exponentials() {
    // y = exp(−t) + 1000 exp(−1e6 t), whose fast part holds half of the cost.
    let (a, mass) = (
        Matrix::from_rows(&[[-2.0, 0.0], [0.0, -1e6]]),
        Matrix::from_rows(&[[2.0, 0.0], [0.0, 1.0]]),
    );
    let problem =
        Lqr::new(System::new(&a).mass(&mass), vec![1.0, 1.0], Matrix::from_rows(&[[1.0, 1e3]]))
            .terminal_factor(vec![3.0, 0.0]);
    let run = Solver::new().simulate_open_loop(&problem, 1.0, &[1.0, 1.0]).unwrap();
    let end = (-2f64).exp();
    let exact = (1.0 - end) / 2.0 + 2e3 / (1e6 + 1.0) + 0.5 + 9.0 * end;
    assert_relative_eq!(run.cost(), exact, max_relative = 1e-7);
    assert_eq!((run.predicted_cost(), run.overflowed(), run.inputs().norm()), (None, false, 0.0));
}

#[test]
fn an_open_loop_that_overflows_says_so_and_keeps_its_start() {
    let a = scalar(1.0);
    let problem = Lqr::new(&a, scalar(1.0), scalar(1.0));
    let run = Solver::new().simulate_open_loop(&problem, 1024.0, &[1.0]).unwrap();
    assert_eq!((run.overflowed(), run.cost()), (true, f64::INFINITY));
    let last = *run.times().last().unwrap();
    assert!((300.0..355.0).contains(&last), "{last}");
    assert_relative_eq!(run.final_state()[0], last.exp(), max_relative = 1e-4);
}

#[test]
fn a_state_that_is_zero_or_unseen_costs_nothing() {
    let a = Matrix::from_rows(&[[-2.0, 1.0], [1.0, -2.0]]);
    let (solver, problem) =
        (Solver::new(), Lqr::new(&a, vec![1.0, 0.3], Matrix::from_rows(&[[0.7, 0.7]])));
    let controller = solver.lqr(&problem, 4.0).unwrap().converged().unwrap();
    for x0 in [[0.0, 0.0], [0.3, -0.3]] {
        let run = solver.simulate(&problem, &controller, &x0).unwrap();
        assert_abs_diff_eq!(run.cost(), 0.0, epsilon = 1e-20);
        assert_abs_diff_eq!(run.final_state()[0], x0[0] * (-12f64).exp(), epsilon = 1e-8);
    }
}

#[test]
fn what_does_not_fit_is_refused() {
    let (a, other, solver) = (scalar(-1.0), Matrix::identity(2), Solver::new());
    let problem = Lqr::new(&a, scalar(1.0), scalar(1.0));
    let controller = solver.lqr(&problem, 1.0).unwrap().converged().unwrap();
    let (larger, weighted) =
        (Lqr::new(&other, &other, &other), problem.clone().input_weight(&other));
    for (outcome, cause) in [
        (solver.simulate(&problem, &controller, &[1.0, 2.0]), "x0 has 2 rows"),
        (solver.simulate(&problem, &controller, &[f64::NAN]), "x0 has NaN"),
        (solver.simulate(&larger, &controller, &[1.0, 2.0]), "is 1 × 1 but must be 2 × 2"),
        (solver.simulate(&weighted, &controller, &[1.0]), "R is 2 × 2"),
        (solver.simulate_open_loop(&problem, -1.0, &[1.0]), "horizon"),
    ] {
        let error = outcome.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn an_observer_cancels_a_run_on_its_way() {
    let (a, seen) = (scalar(-1.0), Cell::new(0.0));
    let problem = Lqr::new(&a, scalar(1.0), scalar(1.0));
    let controller = Solver::new().lqr(&problem, 1.0).unwrap().converged().unwrap();
    let observer = |progress: &Progress| {
        seen.set(progress.covered);
        if progress.covered < 0.5 { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
    };
    let outcome = Solver::new().observer(&observer).simulate(&problem, &controller, &[1.0]);
    assert_eq!((outcome.unwrap_err().kind(), seen.get()), (ErrorKind::Cancelled, 0.5));
}

#[test]
fn a_controller_that_dropped_its_history_is_not_simulated_across_the_gaps() {
    // The limit on memory leaves room to keep the first step, and only the last has an output.
    let model = models::heat(12).unwrap();
    let problem = Lqr::new(model.system(), model.b(), model.c());
    let solver = Solver::new().steps(8).outputs(1).max_memory(1_600_000);
    let controller = solver.lqr(&problem, 1.0).unwrap().converged().unwrap();
    assert!(controller.gain(0.99).is_ok() && controller.gain(0.0).is_ok());
    assert_eq!(controller.gain(0.5).unwrap_err().kind(), ErrorKind::Unavailable);
    let refusal = solver.simulate(&problem, &controller, &[1.0; 144]).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::Unavailable);
    run_with(&solver.keep_history(true), &problem, 1.0, &[1.0; 144]);
}
