//! Mass matrices, weights and units that span many decades.

use krylov_dre::{Lqr, Matrix, Schedule, Solver, Space, SparseMatrix, System};

use super::rows;
use crate::support::{controller_error, diagonal, tridiagonal};

const N: usize = 60;

/// A bell around `centre` on a rod of length 1.
fn bell(centre: f64) -> Matrix {
    Matrix::from_fn(N, 1, |i, _| (-100.0 * (i as f64 / N as f64 - centre).powi(2)).exp() / 3.0)
}

fn cells(has: impl Fn(usize) -> bool) -> SparseMatrix {
    diagonal(&Vec::from_iter((0..N).map(|i| f64::from(has(i)))))
}

/// Asserts that projection meets the `tolerance`.
fn assert_within(problem: &Lqr<'_>, tolerance: f64) {
    let [found, full] = [(Space::Rational, tolerance), (Space::Full, 1e-8)].map(|it| {
        let solver = Solver::new().space(it.0).tolerance(it.1).outputs(2);
        solver.lqr(problem, 1.0).unwrap().converged().unwrap()
    });
    let error = controller_error(&found, &full);
    assert!(error <= tolerance, "{error:e} at {tolerance:e}");
}

#[test]
fn the_cost_to_go_keeps_its_digits_when_two_heavy_parts_trade_places() {
    let a = tridiagonal(N, 100.0, |_| -200.0, 100.0);
    let parts = [cells(|i| i % 5 == 0), cells(|i| i % 5 == 4)];
    for (heavy, tolerance) in [(1e3, 1e-8), (1e4, 1e-6), (1e5, 1e-2)] {
        let times = [0.0, 0.6, 0.6, 1.0];
        let schedule = Schedule::new()
            .e(&parts[0], rows(&times, &[0.0, 0.0, heavy, heavy]))
            .e(&parts[1], rows(&times, &[heavy, heavy, 0.0, 0.0]));
        let problem = Lqr::new(&a, bell(0.7), bell(0.55).transpose()).schedule(&schedule);
        assert_within(&problem, tolerance);
    }
}

#[test]
fn a_sensor_whose_terms_cancel_is_switched_off() {
    let (a, part) = (tridiagonal(N, 20.0, |_| -20.0, 0.0), cells(|i| i == 20));
    let (times, c) = ([0.0, 0.005, 0.005, 0.01, 0.01, 1.0], bell(0.55).transpose());
    let schedule = Schedule::new()
        .e(&part, rows(&times, &[0.0, 0.0, 0.5, 0.5, 0.0, 0.0]))
        .c(&c, rows(&times, &[-1.0, -1.0, 0.0, 0.0, -1.0, -1.0]));
    let problem = Lqr::new(&a, bell(0.5), &c).terminal_factor(bell(0.3)).schedule(&schedule);
    assert_within(&problem, 1e-5);
}

/// With A = 0 and C = 0, the inverse of the cost to go grows by the integral of (B / E)² / R. So it is known for any
/// ramp of E or R from 1 to `top`, on which the integrand has a thin layer at one end.
#[test]
fn the_estimate_sees_the_layer_at_the_end_of_a_steep_ramp() {
    let [zero, one] = [0.0, 1.0].map(|it| Matrix::from(vec![it]));
    for (top, width) in [(900f64, 0.04), (4e3, 0.02), (1e5, 0.3), (1e4, 1e-6)] {
        for (is_mass, is_rising) in [(true, true), (true, false), (false, true), (false, false)] {
            let [first, last] = if is_rising { [0.0, top - 1.0] } else { [top - 1.0, 0.0] };
            let weight = rows(&[0.0, 0.5, 0.5 + width, 1.0], &[first, first, last, last]);
            let (schedule, power, mean) = match is_mass {
                true => (Schedule::new().e(&one, weight), -2, top.recip()),
                false => (Schedule::new().r(&one, weight), -1, top.ln() / (top - 1.0)),
            };
            let flat = 0.5 * (1.0 + first).powi(power) + (0.5 - width) * (1.0 + last).powi(power);
            let expected = (1.0 + flat + width * mean).recip();
            let problem = Lqr::new(&zero, &one, &zero).terminal_factor(&one).schedule(&schedule);
            for tolerance in [1e-2, 1e-4, 1e-8] {
                let solver = Solver::new().tolerance(tolerance).outputs(2);
                let found = solver.lqr(&problem, 1.0).unwrap().converged().unwrap();
                let error = (found.cost_to_go(0.0).unwrap().norm().unwrap() - expected).abs();
                let estimate = found.report().error_estimate;
                assert!(
                    error <= estimate.max(1e-12),
                    "{error:e} > {estimate:e}: {top} over {width}"
                );
            }
        }
    }
}

/// Without a reference for its size, the simulation would follow the rounding of the first gains for ever.
#[test]
fn a_gain_that_starts_as_rounding_is_simulated() {
    let (a, part) = (tridiagonal(N, 100.0, |_| -200.0, 100.0), cells(|i| i < 10));
    let weight = rows(&[0.0, 0.5, 0.5, 0.9999, 0.9999, 1.0], &[0.0, 0.0, 9999.0, 9999.0, 0.0, 0.0]);
    let schedule = Schedule::new().e(&part, weight);
    let [b, c] = [20, 50].map(|at| Matrix::from_fn(N, 1, |i, _| f64::from(i == at)));
    let problem = Lqr::new(&a, b, c.transpose()).schedule(&schedule);
    let solver = Solver::new().space(Space::Rational);
    let controller = solver.lqr(&problem, 1.0).unwrap().converged().unwrap();
    let run = solver.simulate(&problem, &controller, &[1.0; N]).unwrap();
    assert!((run.cost() / run.predicted_cost().unwrap() - 1.0).abs() < 1e-6);
}

/// The entries beside the diagonal then rule both A x and E x, and make them point the same way for a random x.
#[test]
fn a_stable_rod_in_mixed_units_is_not_taken_for_one_with_the_wrong_sign() {
    let unit = |i: usize| if i.is_multiple_of(2) { 10.0 } else { 1.0 };
    let scaled = |matrix: SparseMatrix| {
        let entries = matrix.triplets().map(|(i, j, it)| (i, j, it * unit(i) / unit(j)));
        SparseMatrix::from_triplets(N, N, entries).unwrap()
    };
    let a = scaled(tridiagonal(N, 100.0, |_| -200.0, 100.0));
    let mass = scaled(tridiagonal(N, 1.0 / 6.0, |_| 2.0 / 3.0, 1.0 / 6.0));
    let (b, c) = (Matrix::from_fn(N, 1, |i, _| 1e4 * f64::from(i == 5)), bell(0.1).transpose());
    let schedule = Schedule::new().c(&c, rows(&[0.0, 1.0], &[0.0, 1.0]));
    let problem = Lqr::new(System::new(&a).mass(&mass), b, &c).schedule(&schedule);
    assert!(Solver::new().tolerance(1e-2).lqr(&problem, 1.0).unwrap().converged().is_ok());
}
