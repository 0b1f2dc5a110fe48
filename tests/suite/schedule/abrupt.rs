//! A conductivity or a heat capacity that changes abruptly in a part of the model, just before the solution is looked at.

use krylov_dre::{Kalman, Lqr, Matrix, Schedule, Solver, Space, SparseMatrix, System, Table};

use super::problems::chain;
use super::rows;
use crate::support::{controller_error, diagonal, relative_error, sum, tridiagonal};

const TIMES: [f64; 4] = [0.0, 0.002, 0.098, 0.1];

/// Asserts that the gain and the feedforward at t = 0 meet the `tolerance`, if a `part` of `a` follows a sawtooth.
fn assert_within_at_start([a, part, b, c]: [&Matrix; 4], reference: Table, tolerance: f64) {
    let schedule = Schedule::new().a(part, rows(&TIMES, &[0.0, 99.0, 0.0, 99.0]));
    let problem = Lqr::new(a, b, c).track(reference).schedule(&schedule);
    let [found, expected] =
        [(Space::Rational, tolerance), (Space::Full, 1e-7)].map(|(space, tolerance)| {
            let solver = Solver::new().space(space).tolerance(tolerance).outputs(1);
            let it = solver.lqr(&problem, TIMES[3]).unwrap().converged().unwrap();
            [it.gain(0.0).unwrap(), Matrix::from(it.feedforward(0.0).unwrap().unwrap())]
        });
    for (found, expected) in found.iter().zip(&expected) {
        let error = sum(found, -1.0, expected).norm() / expected.norm();
        assert!(error <= tolerance, "{} states: {error:e} at {tolerance:e}", a.rows());
    }
}

/// A sensor that sees the fastest modes of `n` cells.
fn alternating(n: usize) -> Matrix {
    Matrix::from_fn(1, n, |_, j| if j % 2 == 0 { 1.0 } else { -1.0 })
}

#[test]
fn the_error_in_fast_modes_is_seen_on_an_insulated_rod_with_a_point_input() {
    let at_one_cell = Matrix::from_fn(1, 150, |_, j| f64::from(j == 60));
    let cases =
        [(30, 1e-5), (40, 1e-3), (60, 1e-3), (60, 1e-4)].map(|it| (alternating(it.0), it.1));
    for (c, tolerance) in cases.into_iter().chain([(at_one_cell, 1e-3)]) {
        let n = c.columns();
        let (rate, place) = ((n * n) as f64, |i: usize| i as f64 / n as f64);
        let a = chain(n, |i| if i == 0 { n as f64 } else { rate * f64::from(i < n) });
        let part = chain(n, |i| rate * f64::from(0.2 < place(i) && place(i) < 0.5));
        let b = Matrix::from_fn(n, 1, |i, _| f64::from(i == 28 * n / 100));
        let reference = Table::new(TIMES, vec![-1.0, 1.0, -1.0, 1.0]).unwrap();
        assert_within_at_start([&a, &part, &b, &c], reference, tolerance);
    }
}

#[test]
fn the_error_in_fast_modes_is_seen_on_a_rod_with_cold_ends_and_a_patch_input() {
    for (n, tolerance) in [(30, 1e-5), (60, 1e-4)] {
        let (rate, place) = (((n + 1) * (n + 1)) as f64, |i: usize| i as f64 / n as f64);
        let part = chain(n, |i| rate * f64::from((0.2..0.5).contains(&place(i))));
        let b = Matrix::from_fn(n, 1, |i, _| f64::from((0.25..0.4).contains(&place(i))));
        let reference = Table::new([0.0, 0.1], vec![1.0, 2.0]).unwrap();
        assert_within_at_start(
            [&chain(n, |_| rate), &part, &b, &alternating(n)],
            reference,
            tolerance,
        );
    }
}

/// A column of `n` entries, which has this `size` times √n at one `node`.
fn point(n: usize, node: usize, size: f64) -> Matrix {
    Matrix::from_fn(n, 1, |i, _| f64::from(i == node) * size * (n as f64).sqrt())
}

/// Asserts that projection meets each of the `tolerances` at three output times up to 1.
fn assert_within(problem: &Lqr<'_>, tolerances: &[f64]) {
    let design = |space, tolerance| {
        let solver = Solver::new().space(space).tolerance(tolerance).outputs(3);
        solver.lqr(problem, 1.0).unwrap().converged().unwrap()
    };
    let full = design(Space::Full, 1e-7);
    for &tolerance in tolerances {
        let error = controller_error(&design(Space::Rational, tolerance), &full);
        assert!(error <= tolerance, "{error:e} at {tolerance:e}");
    }
}

#[test]
fn a_weak_link_that_changes_no_row_by_much_is_seen() {
    let (n, rate) = (84, 722.5);
    let link = [(50, 50, -rate), (51, 51, -rate), (50, 51, rate), (51, 50, rate)];
    let (a, link) = (
        tridiagonal(n, rate, |_| -2.0 * rate, rate),
        SparseMatrix::from_triplets(n, n, link).unwrap(),
    );
    let times = [0.0, 2.0 / 3.0 + 0.0025, 2.0 / 3.0 + 0.005, 1.0];
    let schedule = Schedule::new().a(&link, rows(&times, &[-0.99, -0.99, 0.0, 0.0]));
    let problem =
        Lqr::new(&a, point(n, 64, 10.0), point(n, 38, 0.1).transpose()).schedule(&schedule);
    assert_within(&problem, &[1e-3, 1e-5, 7.3e-6]);
}

#[test]
fn a_jump_of_the_mass_just_before_an_output_time_hides_no_error_of_the_gain() {
    let (n, jump) = (78, 2.0 / 3.0 - 1e-4);
    let (a, mass) = (
        tridiagonal(n, 6241.0, |_| -12482.0, 6241.0),
        tridiagonal(n, 1.0 / 6.0, |_| 2.0 / 3.0, 1.0 / 6.0),
    );
    let part = diagonal(&Vec::from_iter((0..n).map(|i| f64::from((18..26).contains(&i)))));
    let schedule = Schedule::new().e(&part, rows(&[0.0, jump, jump, 1.0], &[99.0, 99.0, 0.0, 0.0]));
    let (noise, sensor) = (point(n, 72, 1.0), point(n, 26, 0.1).transpose());
    let problem = Kalman::new(System::new(&a).mass(&mass), noise, sensor).schedule(&schedule);
    let [found, full] = [(Space::Rational, 1e-3), (Space::Full, 1e-6)].map(|it| {
        let solver = Solver::new().space(it.0).tolerance(it.1).outputs(3);
        solver.kalman(&problem, 1.0).unwrap().converged().unwrap()
    });
    let gains = full.times().iter().map(|&t| (found.gain(t).unwrap(), full.gain(t).unwrap()));
    assert!(relative_error(gains) <= 1e-3);
}

#[test]
fn a_ramp_of_the_mass_that_is_steeper_than_the_samples_counts_as_a_jump() {
    let (side, n) = (8, 64);
    let distance =
        |i: usize, j: usize| (i / side).abs_diff(j / side) + (i % side).abs_diff(j % side);
    let a = Matrix::from_fn(n, n, |i, j| [-32.4, 8.1].get(distance(i, j)).copied().unwrap_or(0.0));
    let part = diagonal(&Vec::from_iter((0..n).map(|i| f64::from((16..32).contains(&i)))));
    let times = [0.0, 1.0 / 3.0, 1.0 / 3.0 + 1e-3, 1.0];
    let schedule = Schedule::new().e(&part, rows(&times, &[999.0, 999.0, 0.0, 0.0]));
    let problem = Lqr::new(&a, point(n, 15, 1.0), point(n, 6, 1.0).transpose()).schedule(&schedule);
    assert_within(&problem, &[4.64e-3, 1.47e-3, 1e-3]);
}

#[test]
fn a_short_pulse_of_a_tiny_term_just_before_an_output_time_is_seen() {
    let n = 120;
    let (a, mass) =
        (tridiagonal(n, 8e3, |_| -16e3, 8e3), tridiagonal(n, 1.0 / 6.0, |_| 2.0 / 3.0, 1.0 / 6.0));
    for (node, width) in [(70, 2e-5), (66, 1e-5), (73, 5e-5)] {
        let term = SparseMatrix::from_triplets(n, n, [(node, node, -15.0)]).unwrap();
        let [start, end] = [1.0, 2.0].map(|it| 1.0 / 3.0 + it * width);
        let weight = rows(&[0.0, start, start, end, end, 1.0], &[0.0, 0.0, 1.0, 1.0, 0.0, 0.0]);
        let schedule = Schedule::new().a(&term, weight);
        let (b, c) = (point(n, 71, 1e-3), point(n, 84, 0.2).transpose());
        let problem = Lqr::new(System::new(&a).mass(&mass), b, c).schedule(&schedule);
        assert_within(&problem, &[3e-5, 1e-5, 3e-6, 1e-6]);
    }
}
