//! A solution that starts large and decays: each time counts against the norms from then on.

use krylov_dre::{Equation, Matrix, Solver, Space, SparseMatrix};

use crate::support::{formed, relative_error, sum};

const STATES: usize = 400;

fn rate(i: usize) -> f64 {
    -10.0 * ((1 + i) as f64).powf(1.5)
}

fn diagonal() -> SparseMatrix {
    SparseMatrix::from_triplets(STATES, STATES, (0..STATES).map(|i| (i, i, rate(i)))).unwrap()
}

/// The solution for a source of ones, from the factor with the entries `prior`.
fn exact(prior: fn(usize) -> f64, t: f64) -> Matrix {
    Matrix::from_fn(STATES, STATES, |i, j| {
        let both = rate(i) + rate(j);
        prior(i) * prior(j) * (both * t).exp() + (both * t).exp_m1() / both
    })
}

#[test]
fn a_vague_prior_hides_no_later_error() {
    let (a, prior) = (diagonal(), |i: usize| 1e4 / (1 + i) as f64);
    let equation =
        Equation::new(&a, vec![1.0; STATES])
            .initial_factor(Matrix::from_fn(STATES, 1, |i, _| prior(i)));
    for solver in [Solver::new(), Solver::new().space(Space::Rational).steps(2)] {
        let found =
            solver.tolerance(1e-6).outputs(4).solve(&equation, 2.0).unwrap().converged().unwrap();
        assert!(found.report().late_error.is_none() && found.report().columns < STATES);
        for &t in found.times() {
            let error = relative_error([(formed(&found.at(t).unwrap()), exact(prior, t))]);
            assert!(error <= 1e-6, "{error:e} at {t}");
        }
    }
}

#[test]
fn a_long_step_after_short_ones_keeps_the_slow_modes_of_a_rough_prior() {
    let (a, prior) = (diagonal(), |i: usize| 10.0 * ((1 + i) as f64).sqrt());
    let equation =
        Equation::new(&a, vec![1.0; STATES])
            .initial_factor(Matrix::from_fn(STATES, 1, |i, _| prior(i)));
    // With the fewest columns, the solver gives up its short steps and takes the rest in one.
    for columns in [11, 12, 13, 20] {
        let solver = Solver::new().space(Space::Rational).max_columns(columns);
        match solver.tolerance(1e-6).outputs(4).solve(&equation, 0.05).unwrap().converged() {
            Ok(found) => {
                let gap = sum(&formed(&found.at(0.05).unwrap()), -1.0, &exact(prior, 0.05));
                assert!(gap.norm() <= 1e-6 * exact(prior, 0.0).norm(), "on {columns} columns");
            }
            Err(error) => assert!(columns < 20, "{error}"),
        }
    }
}

#[test]
fn a_solution_that_decays_to_nothing_is_converged_with_a_warning() {
    let a = diagonal();
    let equation = Equation::new(&a, Matrix::zeros(STATES, 0)).initial_factor(vec![1.0; STATES]);
    let found = Solver::new().tolerance(1e-6).solve(&equation, 5.0).unwrap().converged().unwrap();
    let exact = Matrix::from_fn(STATES, STATES, |i, j| (5.0 * (rate(i) + rate(j))).exp());
    let error = relative_error([(formed(&found.at(5.0).unwrap()), exact)]);
    let report = found.report();
    assert!(report.error_estimate <= 1e-6 && report.columns < 100);
    assert!(
        report.late_error.is_some_and(|warned| warned >= error),
        "{:?}: {error:e}",
        report.late_error
    );
}
