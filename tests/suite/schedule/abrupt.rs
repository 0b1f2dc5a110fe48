//! A conductivity that falls a hundredfold in a part of a rod, just before the solution is looked at.

use krylov_dre::{Controller, Lqr, Matrix, Schedule, Solver, Space, SparseMatrix, Table};

use super::rows;
use crate::support::sum;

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
