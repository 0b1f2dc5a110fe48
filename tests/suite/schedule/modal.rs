//! Models in modal form, whose gain is one row of the solution.

use krylov_dre::{Lqr, Matrix, Schedule, Solver, Space};

use super::rows;
use crate::support::{controller_error, diagonal};

/// The residual has nearly rank one here, and the error of one row can be small by chance on an earlier basis.
#[test]
fn the_estimate_covers_the_gain_of_an_input_that_drives_one_mode() {
    for seed in 0..40 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (n, start) = (random.usize(60..100), 0.7 + 0.2 * random.f64());
        let rate = |i: usize| -0.3 * 40f64.powf(i as f64 / n as f64);
        let (a, driven) = (diagonal(&Vec::from_iter((0..n).map(rate))), random.usize(n / 2..n));
        let b = Matrix::from_fn(n, 1, |i, _| f64::from(i == driven));
        let [c, other] = [0; 2].map(|_| Matrix::from_fn(1, n, |_, _| 0.3 * (random.f64() - 0.5)));
        let weight = rows(&[0.0, start, start + 1e-3, 1.0], &[1.0, 1.0, 0.0, 0.0]);
        let schedule = Schedule::new().c(&other, weight);
        let problem = Lqr::new(&a, &b, &c).schedule(&schedule);
        let design = |space, tolerance| {
            let solver = Solver::new().space(space).tolerance(tolerance).outputs(2);
            solver.lqr(&problem, 1.0).unwrap().converged().unwrap()
        };
        let full = design(Space::Full, 1e-10);
        for tolerance in [1e-2, 1e-5, 1e-6, 1e-7] {
            let found = design(Space::Rational, tolerance);
            let (error, estimate) =
                (controller_error(&found, &full), found.report().error_estimate);
            assert!(error <= estimate.max(1e-9), "seed {seed}: {error:e} > {estimate:e}");
        }
    }
}
