//! The infinite horizon.

use approx::assert_relative_eq;
use krylov_dre::{
    Equation, ErrorKind, FnOperator, Kalman, Lqr, Matrix, Solver, Space, SparseMatrix, models,
};

use crate::support::{diagonal, formed, one_of_each_kind, product, relative_error, sum};

const FOR_EVER: f64 = f64::INFINITY;

/// Too many for all eigenvalues to be computed, so that only the search can find a mode.
const STATES: usize = 1500;

/// A stable diagonal model with this `block` in its last two states.
fn with_block(block: [[f64; 2]; 2]) -> SparseMatrix {
    with_block_in(STATES, block)
}

fn with_block_in(states: usize, block: [[f64; 2]; 2]) -> SparseMatrix {
    let n = states - 2;
    let stable = (0..n).map(|i| (i, i, -1.0 - (i * i) as f64 / 100.0));
    let last = (0..4).map(|at| (n + at / 2, n + at % 2, block[at / 2][at % 2]));
    SparseMatrix::from_triplets(states, states, stable.chain(last)).unwrap()
}

/// A column that is 1 on the stable states, and has these `last` entries.
fn port(last: [f64; 2]) -> Matrix {
    port_in(STATES, last)
}

fn port_in(states: usize, last: [f64; 2]) -> Matrix {
    [vec![1.0; states - 2], last.into()].concat().into()
}

#[test]
fn the_double_integrator_has_its_closed_form() {
    let a = Matrix::from_rows(&[[0.0, 1.0], [0.0, 0.0]]);
    let problem = Lqr::new(&a, vec![0.0, 1.0], Matrix::identity(2));
    let controller = Solver::new().lqr(&problem, FOR_EVER).unwrap().converged().unwrap();
    assert_eq!((controller.times(), controller.horizon()), (&[0.0][..], FOR_EVER));
    let (root, mode) = (3f64.sqrt(), controller.report().slowest_mode.unwrap());
    for time in [0.0, 7.0] {
        let value = (
            formed(&controller.cost_to_go(time).unwrap()),
            Matrix::from_rows(&[[root, 1.0], [1.0, root]]),
        );
        assert!(
            relative_error([
                value,
                (controller.gain(time).unwrap(), Matrix::from_rows(&[[1.0, root]]))
            ]) < 1e-12
        );
    }
    assert_relative_eq!(mode.re, -root / 2.0, max_relative = 1e-10);
    assert_relative_eq!(mode.im, 0.5, max_relative = 1e-10);
    assert!(controller.report().residual.unwrap() < 1e-13);
    assert_eq!(controller.gain(-1.0).unwrap_err().kind(), ErrorKind::InvalidInput);
}

#[test]
fn the_gramian_of_a_diagonal_model_has_its_closed_form() {
    let rates = Vec::from_iter((1..=300).map(|i| -f64::from(i * i)));
    let a = diagonal(&rates);
    let solution = Solver::new()
        .solve(&Equation::new(&a, vec![1.0; 300]), FOR_EVER)
        .unwrap()
        .converged()
        .unwrap();
    let exact = Matrix::from_fn(300, 300, |i, j| -1.0 / (rates[i] + rates[j]));
    assert!(relative_error([(formed(&solution.at(0.0).unwrap()), exact)]) < 1e-8);
    assert!(solution.report().columns < 100);
    assert_relative_eq!(solution.report().slowest_mode.unwrap().re, -1.0, max_relative = 1e-2);
}

#[test]
fn every_kind_of_model_has_the_limit_of_a_long_horizon() {
    for model in one_of_each_kind() {
        let solver = Solver::new().space(Space::Rational).tolerance(1e-7);
        let regulator = Lqr::new(model.system(), model.b(), model.c());
        let steady = solver.lqr(&regulator, FOR_EVER).unwrap().converged().unwrap();
        let long = -40.0 / steady.report().slowest_mode.unwrap().re;
        let finite = solver.lqr(&regulator, long).unwrap().converged().unwrap();
        assert!(relative_error([(steady.gain(0.0).unwrap(), finite.gain(0.0).unwrap())]) < 2e-7);
        let run = solver.simulate(&regulator, &steady, model.c().transpose().column(0)).unwrap();
        assert_relative_eq!(run.cost(), run.predicted_cost().unwrap(), max_relative = 1e-5);

        let filter = Kalman::new(model.system(), model.b(), model.c());
        let [steady, finite] =
            [FOR_EVER, long].map(|it| solver.kalman(&filter, it).unwrap().converged().unwrap());
        assert!(relative_error([(steady.gain(0.0).unwrap(), finite.gain(long).unwrap())]) < 2e-7);
    }
}

#[test]
fn the_reported_residual_is_that_of_the_equation() {
    let model = models::convection_diffusion::<f64>(14).unwrap();
    let equation = Equation::new(model.a(), model.c().transpose()).quadratic_factor(model.b());
    let solver = Solver::new().space(Space::Rational).tolerance(1e-3);
    let solution = solver.solve(&equation, FOR_EVER).unwrap().converged().unwrap();
    let x = solution.at(0.0).unwrap().apply(&Matrix::identity(196)).unwrap();
    let (drift, gain) = (product(&model.a().to_dense(), &x), product(&x, model.b()));
    let source = product(&model.c().transpose(), model.c());
    let residual = sum(
        &sum(&sum(&drift, 1.0, &drift.transpose()), 1.0, &source),
        -1.0,
        &product(&gain, &gain.transpose()),
    );
    let ratio = solution.report().residual.unwrap() / (residual.norm() / source.norm());
    assert!((0.4..2.5).contains(&ratio), "{ratio}");
}

/// Without a cost, the feedback mirrors an unstable mode in the imaginary axis.
#[test]
fn unstable_modes_that_the_outputs_miss_are_mirrored() {
    let real = ([[0.25, 0.0], [0.0, -3.0]], (-0.25, 0.0));
    let fast_oscillation = ([[0.25, 300.0], [-300.0, 0.25]], (-0.25, 300.0));
    for (block, (re, im)) in [real, fast_oscillation] {
        let a = with_block(block);
        let problem = Lqr::new(&a, port([1.0; 2]), port([0.0; 2]).transpose());
        let controller =
            Solver::new().tolerance(1e-6).lqr(&problem, FOR_EVER).unwrap().converged().unwrap();
        let mode = controller.report().slowest_mode.unwrap();
        assert!((mode.re - re).abs() < 5e-3 && (mode.im - im).abs() < 5e-3, "{mode}");
    }
}

#[test]
fn the_slowest_mode_may_be_a_resonance_that_the_outputs_miss() {
    let a = with_block([[-1e-3, 700.0], [-700.0, -1e-3]]);
    let problem = Lqr::new(&a, port([1.0; 2]), port([0.0; 2]).transpose());
    let controller =
        Solver::new().tolerance(1e-4).lqr(&problem, FOR_EVER).unwrap().converged().unwrap();
    let mode = controller.report().slowest_mode.unwrap();
    assert!((mode.re + 1e-3).abs() < 1e-4 && (mode.im - 700.0).abs() < 1e-3, "{mode}");
}

#[test]
fn both_copies_of_a_repeated_unstable_mode_are_found() {
    let a = with_block([[2.0, 0.0], [0.0, 2.0]]);
    let b = Matrix::from_vec(
        STATES,
        2,
        [port([1.0, 0.0]).into_vec(), port([0.0, 1.0]).into_vec()].concat(),
    );
    let problem = Lqr::new(&a, b, port([0.0; 2]).transpose());
    let controller =
        Solver::new().tolerance(1e-6).lqr(&problem, FOR_EVER).unwrap().converged().unwrap();
    let run = Solver::new().simulate(&problem, &controller, port([1.0, -2.0]).as_slice()).unwrap();
    assert!(run.final_state()[STATES - 2..].iter().all(|it| it.abs() < 0.05));
}

#[test]
fn the_mode_that_leaves_no_solution_is_named() {
    let (growing, turning, still) =
        ([[0.5, 0.0], [0.0, -1.0]], [[0.0, 7.0], [-7.0, 0.0]], [[0.0, 0.0], [0.0, -1.0]]);
    let cases = [
        (growing, 0.0, 1.0, "5.0000e-1 is unstable and out of the inputs' reach"),
        (growing, 0.0, 0.0, "5.0000e-1 is unstable and out of the inputs' reach"),
        (
            turning,
            0.0,
            1.0,
            "±7.0000e0i is on the imaginary axis, as far as rounding can tell, and out of",
        ),
        (
            turning,
            1.0,
            0.0,
            "±7.0000e0i is on the imaginary axis, as far as rounding can tell, and unseen",
        ),
        (
            still,
            1.0,
            0.0,
            "mode 0 is on the imaginary axis, as far as rounding can tell, and unseen",
        ),
    ];
    for (block, reached, seen, words) in cases {
        // Naming an unseen resonance can take most of the states as columns; see docs/limits.md.
        let states = if block == turning && seen == 0.0 { 400 } else { STATES };
        let (large, small) = (with_block_in(states, block), Matrix::from_rows(&block));
        let problems = [
            Lqr::new(&large, port_in(states, [reached; 2]), port_in(states, [seen; 2]).transpose()),
            Lqr::new(&small, vec![reached; 2], Matrix::from_rows(&[[seen; 2]])),
        ];
        for problem in problems {
            let error = Solver::new()
                .lqr(&problem, FOR_EVER)
                .map(|it| it.best().report().clone())
                .unwrap_err();
            assert!(
                error.kind() == ErrorKind::Unstabilizable && error.to_string().contains(words),
                "{error}"
            );
        }
    }
}

#[test]
fn a_filter_names_the_mode_in_its_own_words() {
    let a = diagonal(&[1.0, -1.0]);
    let problem = Kalman::new(&a, vec![1.0; 2], Matrix::from_rows(&[[0.0, 1.0]]));
    let error = Solver::new().kalman(&problem, FOR_EVER).unwrap_err();
    assert!(error.to_string().contains("unstable and unseen by the measurements"), "{error}");
}

#[test]
fn products_alone_give_the_same_steady_state() {
    let rates = Vec::from_iter((0..200).map(|i| 0.3 - f64::from(i) / 2.0));
    let hidden = FnOperator::new(200, |x: &[f64], y: &mut [f64]| {
        (0..200).for_each(|i| y[i] = rates[i] * x[i])
    })
    .symmetric();
    let (stored, c) = (diagonal(&rates), Matrix::from_fn(1, 200, |_, j| f64::from(j > 0)));
    let exact = Solver::new()
        .space(Space::Full)
        .lqr(&Lqr::new(&stored, vec![1.0; 200], &c), FOR_EVER)
        .unwrap();
    for space in [Space::Polynomial, Space::Rational] {
        let solver = Solver::new().space(space).tolerance(1e-6);
        let found = solver
            .lqr(&Lqr::new(&hidden, vec![1.0; 200], &c), FOR_EVER)
            .unwrap()
            .converged()
            .unwrap();
        assert!(
            relative_error([(found.gain(0.0).unwrap(), exact.best().gain(0.0).unwrap())]) < 1e-6
        );
    }
}

#[test]
fn with_the_steady_state_as_its_terminal_cost_the_gain_is_constant() {
    let model = models::heat::<f64>(12).unwrap();
    let (solver, problem) = (Solver::new(), Lqr::new(model.system(), model.b(), model.c()));
    let steady = solver.lqr(&problem, FOR_EVER).unwrap().converged().unwrap().gain(0.0).unwrap();
    let problem = problem.steady_terminal_cost();
    let controller = solver.lqr(&problem, 0.1).unwrap().converged().unwrap();
    assert!(
        relative_error(
            controller.times().iter().map(|&t| (controller.gain(t).unwrap(), steady.clone()))
        ) < 2e-8
    );
    let run = solver.simulate(&problem, &controller, &[1.0; 144]).unwrap();
    assert_relative_eq!(run.cost(), run.predicted_cost().unwrap(), max_relative = 1e-6);
}

#[test]
fn what_belongs_to_a_finite_horizon_is_passed_over_or_refused() {
    let a = diagonal(&[0.0]);
    let problem = Lqr::new(&a, vec![1.0], vec![2.0]).terminal_factor(vec![9.0]);
    let controller = Solver::new().lqr(&problem, FOR_EVER).unwrap().converged().unwrap();
    assert!(controller.report().unused_initial_value);
    assert_relative_eq!(controller.gain(0.0).unwrap()[(0, 0)], 2.0, max_relative = 1e-12);
    for solver in [Solver::new().steps(2), Solver::new().output_times([1.0])] {
        assert_eq!(solver.lqr(&problem, FOR_EVER).unwrap_err().kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(
        Solver::new().simulate_open_loop(&problem, FOR_EVER, &[1.0]).unwrap_err().kind(),
        ErrorKind::InvalidInput
    );
}

#[test]
fn a_faint_part_that_is_a_million_times_slower_is_resolved_too() {
    for (share, power, tolerance) in [(1e-5, 2, 1e-5), (1e-4, 1, 3e-5)] {
        let modes = || (1..=300).map(f64::from);
        let slow = modes().map(|i| (-1e-6 * i.powi(power), share / i.sqrt()));
        let (rates, source): (Vec<f64>, Vec<f64>) =
            modes().map(|i| (-10.0 * i * i, 1.0 / i)).chain(slow).unzip();
        let exact =
            Matrix::from_fn(600, 600, |i, j| -source[i] * source[j] / (rates[i] + rates[j]));
        let (a, solver) =
            (diagonal(&rates), Solver::new().tolerance(tolerance).space(Space::Rational));
        let solution =
            solver.solve(&Equation::new(&a, source), FOR_EVER).unwrap().converged().unwrap();
        assert!(relative_error([(formed(&solution.at(0.0).unwrap()), exact)]) <= tolerance);
    }
}
