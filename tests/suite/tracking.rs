//! Regulators that follow a reference.

use approx::assert_relative_eq;
use krylov_dre::{Controller, ErrorKind, Lqr, Matrix, Solver, Space, Table, models};

use crate::support::{diagonal, one_of_each_kind, relative_error};

/// A ramp, a jump between two output times, and a plateau, for so many `signals`.
fn ramp_and_jump(signals: usize, horizon: f64) -> Table {
    let values = Matrix::from_fn(4, signals, |i, j| [0.0, 1.0, -0.5, -0.5][i] * (1.0 + j as f64));
    Table::new([0.0, 0.43, 0.43, 1.0].map(|it| it * horizon), values).unwrap()
}

/// For ẋ = u and r = 1 from t = 1 on, f(t) = (sinh(T − max(t, 1))) / cosh(T − t).
#[test]
fn the_feedforward_of_an_integrator_has_its_closed_form_at_any_time() {
    let (a, step) =
        (diagonal(&[0.0]), Table::new([0.0, 1.0, 1.0, 3.0], vec![0.0, 0.0, 1.0, 1.0]).unwrap());
    let controller = Solver::new()
        .lqr(&Lqr::new(&a, vec![1.0], vec![1.0]).track(step), 3.0)
        .unwrap()
        .converged()
        .unwrap();
    for &time in controller.times().iter().chain(&[0.123, 1.0, 2.999]) {
        let expected = (3.0 - time.max(1.0)).sinh() / (3.0 - time).cosh();
        assert!(
            (controller.feedforward(time).unwrap().unwrap()[0] - expected).abs() < 1e-12,
            "{time}"
        );
    }
}

/// Without dynamics that reach y = D u, the best input is D r / (R + D²).
#[test]
fn with_a_feedthrough_an_output_at_a_jump_takes_the_later_row() {
    let (a, step) =
        (diagonal(&[-1.0]), Table::new([0.0, 0.3, 0.3, 1.0], vec![5.0, 5.0, 10.0, 10.0]).unwrap());
    let problem = Lqr::new(&a, vec![0.0], vec![1.0]).feedthrough(vec![2.0]).track(step);
    let controller = Solver::new().lqr(&problem, 1.0).unwrap().converged().unwrap();
    for (index, &time) in controller.times().iter().enumerate() {
        let expected = if index < 3 { 2.0 } else { 4.0 };
        assert_relative_eq!(
            controller.feedforward(time).unwrap().unwrap()[0],
            expected,
            max_relative = 1e-12
        );
    }
}

#[test]
fn every_kind_of_model_follows_a_reference_at_the_predicted_cost() {
    for model in one_of_each_kind() {
        let problem = Lqr::new(model.system(), model.b(), model.c()).input_weight(vec![1e-2]);
        let (problem, solver) =
            (problem.track(ramp_and_jump(model.c().rows(), 2.0)), Solver::new().tolerance(1e-7));
        let [controller, full] = [Space::Rational, Space::Full].map(|space| {
            solver.clone().space(space).lqr(&problem, 2.0).unwrap().converged().unwrap()
        });
        let all = |it: &Controller| {
            Matrix::from(Vec::from_iter(
                it.times().iter().flat_map(|&t| it.feedforward(t).unwrap().unwrap()),
            ))
        };
        assert!(relative_error([(all(&controller), all(&full))]) < 2e-7);
        for x0 in [&vec![0.0; model.states()][..], model.c().transpose().column(0)] {
            let run = solver.simulate(&problem, &controller, x0).unwrap();
            assert_relative_eq!(run.cost(), run.predicted_cost().unwrap(), max_relative = 1e-5);
        }
    }
}

#[test]
fn every_term_of_the_cost_is_in_the_prediction() {
    let model = models::convection_diffusion::<f64>(4).unwrap();
    let (inputs, outputs) = (model.b().columns(), model.c().rows());
    let problem = Lqr::new(model.system(), model.b(), model.c())
        .feedthrough(Matrix::from_fn(outputs, inputs, |i, j| 0.3 + (i + 2 * j) as f64))
        .state_weight(vec![0.5])
        .cross_weight(Matrix::from_fn(16, inputs, |i, j| 0.02 * ((i + j) as f64).sin()))
        .terminal_factor(vec![0.4; 16])
        .steady_terminal_cost()
        .track(ramp_and_jump(outputs, 1.0));
    let controller = Solver::new().lqr(&problem, 1.0).unwrap().converged().unwrap();
    let run = Solver::new().simulate(&problem, &controller, &[0.7; 16]).unwrap();
    assert_relative_eq!(run.cost(), run.predicted_cost().unwrap(), max_relative = 1e-6);
}

#[test]
fn a_table_is_refused_with_its_row() {
    let refusal = |times: &[f64], last: f64| {
        let values =
            Matrix::from_fn(times.len(), 1, |i, _| if i + 1 == times.len() { last } else { 0.0 });
        Table::new(times.iter().copied(), values).unwrap_err().to_string()
    };
    assert!(refusal(&[0.0, 2.0, 1.0], 0.0).contains("backwards in row 3"));
    assert!(refusal(&[0.0, 1.0, 1.0, 1.0], 0.0).contains("row 4"));
    assert!(refusal(&[0.0, 1.0], f64::NAN).contains("row 2"));
    assert!(refusal(&[0.0], 0.0).contains("two rows"));
}

#[test]
fn a_reference_that_does_not_fit_is_refused() {
    let a = diagonal(&[-1.0]);
    let tracking =
        |signals, end| Lqr::new(&a, vec![1.0], vec![1.0]).track(ramp_and_jump(signals, end));
    let cases = [
        (Solver::new(), tracking(2, 1.0), 1.0, "2 signals"),
        (Solver::new(), tracking(1, 0.9), 1.0, "must cover the horizon"),
        (Solver::new(), tracking(1, 1.0), f64::INFINITY, "infinite horizon"),
        (Solver::new().steps(2), tracking(1, 1.0), 1.0, "no time steps"),
    ];
    for (solver, problem, horizon, words) in cases {
        let error = solver.lqr(&problem, horizon).unwrap_err();
        assert!(
            error.kind() == ErrorKind::InvalidInput && error.to_string().contains(words),
            "{error}"
        );
    }
    let controller = Solver::new().lqr(&tracking(1, 1.0), 1.0).unwrap().into_best();
    let error = Solver::new().simulate(&tracking(1, 2.0), &controller, &[0.0]).unwrap_err();
    assert!(error.to_string().contains("another reference"), "{error}");
}
