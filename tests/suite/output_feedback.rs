//! Filters on data, LQG control under noise, and controllers of small order.

use approx::assert_relative_eq;
use krylov_dre::models::{self, Model};
use krylov_dre::{
    ControllerMatrices, Equation, ErrorKind, Kalman, Lqg, Lqr, Matrix, NoisyRuns, Reduction,
    RunSettings, Solver, Space, Table,
};

use crate::support::{diagonal, formed, one_of_each_kind, product, sum};

const FOR_EVER: f64 = f64::INFINITY;

fn lqg(model: &Model) -> Lqg<'_> {
    let regulator = Lqr::new(model.system(), model.b(), model.c()).input_weight(vec![0.1]);
    Lqg::new(
        regulator,
        Kalman::new(model.system(), model.b(), model.c()).measurement_noise(vec![0.1]),
    )
}

#[track_caller]
fn assert_as_predicted(runs: &NoisyRuns, most_error: f64) {
    let NoisyRuns { mean_cost, standard_error, predicted_cost, .. } = *runs;
    let is_near =
        (mean_cost - predicted_cost).abs() <= 4.0 * standard_error + 0.005 * predicted_cost;
    assert!(
        is_near && standard_error < most_error * predicted_cost,
        "{mean_cost} ± {standard_error}, not {predicted_cost}"
    );
}

/// For ẋ = u + w and y = x + 2 u + v, P = K = tanh t. With u = 1 and y = t + 3, x̂ = t + 1 − 1 / cosh t.
#[test]
fn the_estimate_of_an_integrator_has_its_closed_form() {
    let a = diagonal(&[0.0]);
    let problem = Kalman::new(&a, vec![1.0], vec![1.0]).input(vec![1.0]).feedthrough(vec![2.0]);
    let filter = Solver::new().kalman(&problem, 3.0).unwrap().converged().unwrap();
    let since = [0.0, 0.1, 0.7, 0.7, 2.0, 3.0];
    let data =
        Table::new(since.map(|it| 100.0 + it), Matrix::from_rows(&since.map(|it| [1.0, it + 3.0])))
            .unwrap();
    let found = Solver::new().estimate(&problem, &filter, &data, None).unwrap();
    assert_eq!(found.times, [100.0, 100.1, 100.7, 102.0, 103.0]);
    for (j, t) in found.times.iter().map(|it| it - 100.0).enumerate() {
        let expected = [t + 1.0 - 1.0 / t.cosh(), t.tanh(), t + 3.0 - 1.0 / t.cosh()];
        let found = [&found.states, &found.variances, &found.outputs].map(|it| it[(0, j)]);
        assert!((0..3).all(|i| (found[i] - expected[i]).abs() < 1e-7), "{found:?} at {t}");
    }
    let short = Solver::new().kalman(&problem, 2.0).unwrap().into_best();
    assert!(
        Solver::new()
            .estimate(&problem, &short, &data, None)
            .unwrap_err()
            .to_string()
            .contains("horizon 2")
    );
}

#[test]
fn from_exact_data_and_the_true_start_the_estimate_is_the_state() {
    for model in one_of_each_kind() {
        let (solver, regulator) = (Solver::new(), Lqr::new(model.system(), model.b(), model.c()));
        let (c, x0) = (model.c(), model.c().transpose().column(0).to_vec());
        let run =
            solver.simulate(&regulator, solver.lqr(&regulator, 1.0).unwrap().best(), &x0).unwrap();
        let signals = [run.inputs(), run.outputs()].map(|it| it.transpose().into_vec()).concat();
        let values = Matrix::from_vec(run.times().len(), model.b().columns() + c.rows(), signals);
        let (data, problem) = (
            Table::new(run.times().to_vec(), values).unwrap(),
            Kalman::new(model.system(), model.b(), c),
        );
        let (problem, solver) = (problem.input(model.b()), solver.tolerance(1e-6));
        let filter = solver.kalman(&problem, FOR_EVER).unwrap().converged().unwrap();
        let found = solver.estimate(&problem, &filter, &data, Some(&x0)).unwrap();
        let last = Matrix::from(found.states.column(found.times.len() - 1));
        assert!(sum(&last, -1.0, &run.final_state().into()).norm() < 1e-3 * run.state_norms()[0]);
    }
}

/// For ẋ = u + w and y = x + v, P = tanh(T − t) and Σ = tanh t. Without an end, the cost rate is P + P² Σ = 2.
#[test]
fn the_mean_cost_of_an_integrator_is_its_closed_form() {
    let a = diagonal(&[0.0]);
    let problem =
        Lqg::new(Lqr::new(&a, vec![1.0], vec![1.0]), Kalman::new(&a, vec![1.0], vec![1.0]));
    let rate = |t: f64| (2.0 - t).tanh() + (2.0 - t).tanh().powi(2) * t.tanh();
    let integral: f64 = (0..20_000).map(|i| rate((f64::from(i) + 0.5) * 1e-4) * 1e-4).sum();
    for (horizon, expected) in [(2.0, 0.25 * 2f64.tanh() + integral), (FOR_EVER, 2.0)] {
        let compensator = Solver::new().lqg(&problem, horizon).unwrap().converged().unwrap();
        let runs = Solver::new()
            .simulate_lqg(&problem, &compensator, &RunSettings::new(4000).initial_state(&[0.5]))
            .unwrap();
        assert_relative_eq!(runs.predicted_cost, expected, max_relative = 1e-6);
        assert_as_predicted(&runs, 0.02);
    }
}

#[test]
fn on_every_kind_of_model_the_mean_cost_is_the_predicted_one() {
    for (model, horizon) in one_of_each_kind().iter().zip([FOR_EVER, 1.0, 1.0, FOR_EVER]) {
        let (solver, problem) = (Solver::new().tolerance(1e-6), lqg(model));
        let compensator = solver.lqg(&problem, horizon).unwrap().converged().unwrap();
        assert_as_predicted(
            &solver.simulate_lqg(&problem, &compensator, &RunSettings::new(96)).unwrap(),
            0.1,
        );
    }
}

#[test]
fn a_prior_and_a_terminal_cost_count_and_the_seed_decides_the_runs() {
    let a = Matrix::from_rows(&[[0.0, 1.0], [2.0, -0.1]]);
    let regulator = Lqr::new(&a, vec![0.0, 1.0], Matrix::identity(2)).terminal_weight(vec![30.0]);
    let filter = Kalman::new(&a, Matrix::identity(2), Matrix::from_rows(&[[1.0, 0.0]]))
        .feedthrough(vec![0.5]);
    let (solver, problem) =
        (Solver::new(), Lqg::new(regulator, filter.initial_covariance(vec![4.0])));
    let compensator = solver.lqg(&problem, 2.0).unwrap().converged().unwrap();
    let runs = |count, seed| {
        solver.simulate_lqg(&problem, &compensator, &RunSettings::new(count).seed(seed)).unwrap()
    };
    assert_as_predicted(&runs(2000, 1), 0.04);
    assert!(runs(3, 5).costs == runs(3, 5).costs && runs(3, 5).costs != runs(3, 6).costs);
    assert!(solver.reduce(&problem, &compensator, Reduction::Order(2)).unwrap().loss() < 1e-3);
}

/// The cost rate of the loop in which both matrices are formed, for `lqg` of a model without E.
fn cost_of_dense_loop(
    model: &Model,
    ControllerMatrices { a, b, c, .. }: &ControllerMatrices,
) -> f64 {
    let (n, inputs, blocks) = (
        model.states(),
        c.rows(),
        [model.a().to_dense(), product(model.b(), c), product(b, model.c()), a.clone()],
    );
    let place = |i: usize| if i < n { (0, i) } else { (1, i - n) };
    let size = n + a.rows();
    let closed = Matrix::from_fn(size, size, |i, j| {
        blocks[2 * place(i).0 + place(j).0][(place(i).1, place(j).1)]
    });
    let noise = Matrix::from_fn(size, inputs + b.columns(), |i, j| match (i < n, j < inputs) {
        (true, true) => model.b()[(i, j)],
        (false, false) => 0.1f64.sqrt() * b[(i - n, j - inputs)],
        _ => 0.0,
    });
    let solver = Solver::new().space(Space::Full);
    let covariance = formed(
        &solver.solve(&Equation::new(&closed, noise), FOR_EVER).unwrap().best().at(0.0).unwrap(),
    );
    let [state, input] = [model.c(), c].map(|it| product(&it.transpose(), it));
    let weight = |i: usize, j: usize| match (i < n, j < n) {
        (true, true) => state[(i, j)],
        (false, false) => 0.1 * input[(i - n, j - n)],
        _ => 0.0,
    };
    (0..size * size)
        .map(|at| weight(at / size, at % size) * covariance[(at / size, at % size)])
        .sum()
}

#[test]
fn a_small_controller_has_the_reported_cost_and_a_smaller_one_loses_more() {
    let model = models::convection_diffusion(12).unwrap();
    let (solver, problem) = (Solver::new().space(Space::Rational), lqg(&model));
    let compensator = solver.lqg(&problem, FOR_EVER).unwrap().converged().unwrap();
    let small = solver.reduce(&problem, &compensator, Reduction::Loss(1e-6)).unwrap();
    assert!(
        small.loss() <= 1e-6
            && (2..20).contains(&small.order())
            && small.slowest_mode().unwrap().re < 0.0
    );
    let smaller =
        solver.reduce(&problem, &compensator, Reduction::Order(small.order() - 1)).unwrap();
    assert!(smaller.loss() > 1e-6);
    for it in [small, smaller] {
        assert_relative_eq!(
            it.cost(),
            cost_of_dense_loop(&model, &it.at(0.0)),
            max_relative = 1e-7
        );
    }
}

#[test]
fn every_kind_of_model_is_reduced_for_either_horizon() {
    for model in one_of_each_kind() {
        let (solver, problem) = (Solver::new().tolerance(1e-7), lqg(&model));
        for horizon in [FOR_EVER, 1.0] {
            let compensator = solver.lqg(&problem, horizon).unwrap().converged().unwrap();
            let small = solver.reduce(&problem, &compensator, Reduction::Loss(0.01)).unwrap();
            assert!(small.order() < model.states() / 2 && small.loss() <= 0.01);
            assert!(small.cost() >= (1.0 - 1e-6) * small.full_cost());
            assert_eq!(small.times().len() > 1, horizon.is_finite());
        }
    }
}

#[test]
fn an_order_that_leaves_the_loop_unstable_is_an_error() {
    let a = diagonal(&[1.0, 2.0, -1.0]);
    let problem = Lqg::new(
        Lqr::new(&a, Matrix::identity(3), Matrix::identity(3)),
        Kalman::new(&a, Matrix::identity(3), Matrix::identity(3)),
    );
    let solver = Solver::new();
    let compensator = solver.lqg(&problem, FOR_EVER).unwrap().converged().unwrap();
    assert_eq!(
        solver.reduce(&problem, &compensator, Reduction::Order(1)).unwrap_err().kind(),
        ErrorKind::Unstabilizable
    );
    assert_eq!(solver.reduce(&problem, &compensator, Reduction::Loss(10.0)).unwrap().order(), 2);
}

#[test]
fn the_steps_resolve_a_fast_oscillation_beside_a_slow_mode_or_there_is_a_warning() {
    let a = Matrix::from_rows(&[[-0.01, 0.0, 0.0], [0.0, -0.01, 100.0], [0.0, -100.0, -0.01]]);
    let (b, c) = (vec![0.01, 0.0, 1.0], Matrix::from_rows(&[[0.01, 1.0, 0.0]]));
    let (solver, problem) =
        (Solver::new(), Lqg::new(Lqr::new(&a, b.clone(), &c), Kalman::new(&a, b, &c)));
    let compensator = solver.lqg(&problem, FOR_EVER).unwrap().converged().unwrap();
    assert_as_predicted(
        &solver.simulate_lqg(&problem, &compensator, &RunSettings::new(1024)).unwrap(),
        0.15,
    );
    let coarse =
        solver.simulate_lqg(&problem, &compensator, &RunSettings::new(16).intervals(64)).unwrap();
    assert!(coarse.step_error.unwrap() > 0.5);
}

#[test]
fn a_structure_with_a_rigid_body_mode_is_reduced() {
    let a = Matrix::from_rows(&[
        [0.0, 0.0, 1.0, 0.0],
        [0.0, 0.0, 0.0, 1.0],
        [-1.0, 1.0, -0.1, 0.1],
        [1.0, -1.0, 0.1, -0.1],
    ]);
    let (b, c) = (vec![0.0, 0.0, 1.0, 0.0], Matrix::from_rows(&[[0.0, 1.0, 0.0, 0.0]]));
    let (solver, problem) =
        (Solver::new(), Lqg::new(Lqr::new(&a, b.clone(), &c), Kalman::new(&a, b, &c)));
    let compensator = solver.lqg(&problem, FOR_EVER).unwrap().converged().unwrap();
    let whole = solver.reduce(&problem, &compensator, Reduction::Order(4)).unwrap();
    assert_relative_eq!(whole.cost(), whole.full_cost(), max_relative = 1e-7);
}

#[test]
fn a_regulator_and_a_filter_on_different_models_are_refused() {
    let [a, copy, other, mass] = [-1.0, -1.0, -2.0, 3.0].map(|it| Matrix::from_rows(&[[it]]));
    let design = |ours: krylov_dre::System<'_>, theirs: &Matrix| {
        let filter = Kalman::new(theirs, vec![1.0], vec![1.0]);
        Solver::new().lqg(&Lqg::new(Lqr::new(ours, vec![1.0], vec![1.0]), filter), 1.0)
    };
    let plain = krylov_dre::System::new(&a);
    assert!(design(plain, &copy).is_ok());
    for (ours, theirs, word) in
        [(plain, &other, "different A"), (plain.mass(&mass), &a, "different E")]
    {
        assert!(design(ours, theirs).unwrap_err().to_string().contains(word));
    }
}
