//! A conductivity or a heat capacity that changes a hundredfold or more in a part of the model, just before the solution is looked at.

use krylov_dre::{
    Controller, Kalman, Lqr, Matrix, Schedule, Solver, Space, SparseMatrix, System, Table,
};

use super::rows;
use crate::support::{controller_error, diagonal, relative_error, sum};

const TIMES: [f64; 4] = [0.0, 0.002, 0.098, 0.1];

/// A rod of `n` cells with insulated ends, which conducts through the faces that `conducts` names by their place.
fn rod(n: usize, conducts: impl Fn(f64) -> bool) -> Vec<(usize, usize, f64)> {
    let (rate, faces) = ((n * n) as f64, (1..n).filter(|&i| conducts(i as f64 / n as f64)));
    let link = |i| [(i, i, -rate), (i - 1, i - 1, -rate), (i, i - 1, rate), (i - 1, i, rate)];
    faces.flat_map(link).collect()
}

/// The larger error of the gain and of the feedforward at t = 0, for a rod whose `sensor` weighs each cell.
fn error(n: usize, sensor: impl Fn(usize) -> f64, tolerance: f64) -> f64 {
    let cooled = rod(n, |_| true).into_iter().chain([(0, 0, -(n as f64))]);
    let a = SparseMatrix::from_triplets(n, n, cooled).unwrap();
    let part = SparseMatrix::from_triplets(n, n, rod(n, |x| 0.2 < x && x < 0.5)).unwrap();
    let b = Matrix::from_fn(n, 1, |i, _| f64::from(i == 28 * n / 100));
    let schedule = Schedule::new().a(&part, rows(&TIMES, &[0.0, 99.0, 0.0, 99.0]));
    let problem = Lqr::new(&a, b, Matrix::from_fn(1, n, |_, j| sensor(j)))
        .track(Table::new(TIMES, vec![-1.0, 1.0, -1.0, 1.0]).unwrap())
        .schedule(&schedule);
    let law = |it: Controller| {
        [it.gain(0.0).unwrap(), Matrix::from(it.feedforward(0.0).unwrap().unwrap())]
    };
    let [found, expected] =
        [(Space::Rational, tolerance), (Space::Full, 0.01 * tolerance)].map(|it| {
            let solver = Solver::new().space(it.0).tolerance(it.1).outputs(1);
            law(solver.lqr(&problem, TIMES[3]).unwrap().converged().unwrap())
        });
    let errors = found.iter().zip(&expected).map(|(a, b)| sum(a, -1.0, b).norm() / b.norm());
    errors.fold(0.0, f64::max)
}

#[test]
fn the_error_that_it_leaves_in_fast_modes_is_seen() {
    for (n, tolerance) in [(30, 1e-5), (40, 1e-3), (60, 1e-3), (60, 1e-4)] {
        let error = error(n, |j| if j % 2 == 0 { 1.0 } else { -1.0 }, tolerance);
        assert!(error <= tolerance, "{n}: {error:e}");
    }
    assert!(error(150, |j| f64::from(j == 60), 1e-3) <= 1e-3);
}

/// The `n` × `n` matrix with these entries beside and on its diagonal.
fn tridiagonal(n: usize, beside: f64, on: f64) -> Matrix {
    Matrix::from_fn(n, n, |i, j| [on, beside].get(i.abs_diff(j)).copied().unwrap_or(0.0))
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
    let (a, link) =
        (tridiagonal(n, rate, -2.0 * rate), SparseMatrix::from_triplets(n, n, link).unwrap());
    let times = [0.0, 2.0 / 3.0 + 0.0025, 2.0 / 3.0 + 0.005, 1.0];
    let schedule = Schedule::new().a(&link, rows(&times, &[-0.99, -0.99, 0.0, 0.0]));
    let problem =
        Lqr::new(&a, point(n, 64, 10.0), point(n, 38, 0.1).transpose()).schedule(&schedule);
    assert_within(&problem, &[1e-3, 1e-5, 7.3e-6]);
}

#[test]
fn a_jump_of_the_mass_just_before_an_output_time_hides_no_error_of_the_gain() {
    let (n, jump) = (78, 2.0 / 3.0 - 1e-4);
    let (a, mass) = (tridiagonal(n, 6241.0, -12482.0), tridiagonal(n, 1.0 / 6.0, 2.0 / 3.0));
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
