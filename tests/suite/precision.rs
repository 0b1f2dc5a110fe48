//! Digits that the working precision loses: in the projected equation, or in the user's operator.

use approx::assert_relative_eq;
use krylov_dre::{
    Equation, ErrorKind, FnOperator, Kalman, Lqr, Matrix, Shortfall, Solver, Space, SparseMatrix,
    System, models,
};

use crate::support::{formed, product, relative_error};

#[test]
fn a_weakly_controllable_model_reaches_its_algebraic_solution() {
    // With Q = 0 and an unstable A, P⁻¹ tends to the Gramian bᵢ bⱼ / (aᵢ + aⱼ), so the feedback mirrors
    // each rate. That gives kᵢ bᵢ = 2 aᵢ Π (aᵢ + aⱼ) / (aᵢ − aⱼ).
    let (n, rate) = (5, |i: usize| 1.0 + i as f64 / 4.0);
    let a = Matrix::from_fn(n, n, |i, j| f64::from(i == j) * rate(i));
    let problem =
        Lqr::new(&a, vec![1.0; n], Matrix::zeros(0, n)).terminal_factor(Matrix::identity(n));
    let expected = Matrix::from_fn(1, n, |_, i| {
        let others = (0..n).filter(|&j| j != i).map(|j| (rate(i) + rate(j)) / (rate(i) - rate(j)));
        2.0 * rate(i) * others.product::<f64>()
    });
    for space in [Space::Auto, Space::Rational] {
        let solver = Solver::new().space(space).outputs(30).tolerance(1e-10);
        let found = solver.lqr(&problem, 40.0).unwrap().converged().unwrap();
        for time in [0.0, 4.0 / 3.0, 0.123] {
            assert!(
                relative_error([(found.gain(time).unwrap(), expected.clone())]) <= 1e-10,
                "{space:?} at {time}"
            );
        }
    }
}

/// A and E whose states mix a mode of rate 1 with three that are 2⁴⁰ times faster, and with an `algebraic`
/// copy of the first state. Then the column that drives the slow mode, and the state that is that mode.
/// All entries are exact.
fn mixed_modes(algebraic: bool) -> [Matrix; 4] {
    let (n, light) = (4 + usize::from(algebraic), 0.5f64.powi(30));
    let mixing =
        Matrix::from_fn(n, 4, |i, j| if (j..4).contains(&i) { (1 + i - j) as f64 } else { 0.0 });
    let mixed = |diagonal: [f64; 4]| {
        product(&Matrix::from_fn(n, 4, |i, j| mixing[(i, j)] * diagonal[j]), &mixing.transpose())
    };
    let mut a = mixed([-1.0, -1024.0, -2048.0, -512.0]);
    if algebraic {
        (a[(4, 0)], a[(4, 4)]) = (1.0, -1.0);
    }
    let slow = Matrix::from_fn(n, 1, |i, _| mixing[(i, 0)]);
    [
        a,
        mixed([1.0, light, light, light]),
        slow,
        Matrix::from_fn(n, 1, |i, _| f64::from(i % 4 == 0)),
    ]
}

/// The solution of ṗ = 1 − 2 p − p² from 0.
fn scalar_solution(time: f64) -> f64 {
    let growth = (2f64.sqrt() * time).tanh();
    growth / (2f64.sqrt() + growth)
}

#[test]
fn a_small_model_keeps_its_slow_mode_when_e_is_ill_conditioned_or_singular() {
    let tolerance = 1e-10;
    for algebraic in [false, true] {
        let [a, mass, slow, dual] = mixed_modes(algebraic);
        let (system, solver) = (System::new(&a).mass(&mass), Solver::new().tolerance(tolerance));
        let regulator = Lqr::new(system, &slow, slow.transpose());
        let regulator = solver.lqr(&regulator, 2.0).unwrap().converged().unwrap();
        let filter = Kalman::new(system, &slow, slow.transpose());
        let filter = solver.kalman(&filter, 2.0).unwrap().converged().unwrap();
        for time in [2.0, 0.6, 0.123] {
            let times = |it: &Matrix| product(it, &Matrix::from(vec![scalar_solution(time)]));
            let pairs = [
                (
                    formed(&regulator.cost_to_go(2.0 - time).unwrap()),
                    product(&times(&slow), &slow.transpose()),
                ),
                (regulator.gain(2.0 - time).unwrap(), times(&slow).transpose()),
                (
                    formed(&filter.covariance(time).unwrap()),
                    product(&times(&dual), &dual.transpose()),
                ),
            ];
            for pair in pairs {
                assert!(relative_error([pair]) <= tolerance, "{algebraic} at {time}");
            }
        }
    }
}

#[test]
fn an_unstable_mode_out_of_reach_is_not_seeded_by_a_basis() {
    let a = Matrix::identity(2);
    let problem = Lqr::from_state_weight(&a, vec![0.0, 1.0], Matrix::identity(2));
    let found =
        Solver::new().space(Space::Rational).lqr(&problem, 30.0).unwrap().converged().unwrap();
    assert_relative_eq!(found.gain(0.0).unwrap()[(0, 1)], 1.0 + 2f64.sqrt(), max_relative = 1e-8);
    assert_relative_eq!(
        found.cost_to_go(0.0).unwrap().norm().unwrap(),
        60f64.exp_m1() / 2.0,
        max_relative = 1e-8
    );
}

#[test]
fn the_estimate_sees_an_operator_that_computes_in_single_precision() {
    let (n, rate) = (120, |i: usize| -1.0 - i as f64 / 4.0);
    let product = |x: &[f64], y: &mut [f64]| {
        (0..n).for_each(|i| y[i] = f64::from(rate(i) as f32 * x[i] as f32))
    };
    let exact = Matrix::from_fn(n, n, |i, j| (rate(i) + rate(j)).exp_m1() / (rate(i) + rate(j)));
    for a in [FnOperator::new(n, product), FnOperator::new(n, product).symmetric()] {
        for (tolerance, shortfall) in [(1e-4, None), (1e-10, Some(Shortfall::Rounding))] {
            let solver =
                Solver::new().space(Space::Polynomial).tolerance(tolerance).max_columns(100);
            let outcome = solver.solve(&Equation::new(&a, vec![1.0; n]), 1.0).unwrap();
            let error = relative_error([(formed(&outcome.best().at(1.0).unwrap()), exact.clone())]);
            assert_eq!(outcome.shortfall(), shortfall);
            assert!(error <= outcome.best().report().error_estimate, "{error:e} at {tolerance:e}");
        }
    }
}

#[test]
fn a_stiffness_matrix_with_the_wrong_sign_is_named() {
    let model = models::heat::<f64>(40).unwrap();
    let negated = model.a().triplets().map(|(i, j, value)| (i, j, -value));
    let a = SparseMatrix::from_triplets(1600, 1600, negated).unwrap();
    let problem = Lqr::new(System::new(&a).mass(model.mass().unwrap()), model.b(), model.c());
    let error = Solver::new().lqr(&problem, 1.0).unwrap_err();
    assert!(
        error.kind() == ErrorKind::Overflow && error.to_string().contains("sign of A"),
        "{error}"
    );
}

#[test]
fn the_wrong_sign_is_named_in_a_small_model_too() {
    let n = 20;
    let a = Matrix::from_fn(n, n, |i, j| {
        400.0 * (2.0 * f64::from(i == j) - f64::from(i.abs_diff(j) == 1))
    });
    let (b, c) =
        (Matrix::from_fn(n, 1, |i, _| f64::from(i == 0)), Matrix::from_fn(1, n, |_, j| j as f64));
    let error = Solver::new().lqr(&Lqr::new(&a, b, c), 1.0).unwrap_err();
    assert!(error.to_string().contains("sign of A"), "{error}");
}
