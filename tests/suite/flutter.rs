//! One resonance among many grows, and the data hardly touch it.

use krylov_dre::{Equation, Matrix, Schedule, Solver, Space, SparseMatrix};

use crate::support::formed;

const HORIZON: f64 = 4.0;
const TOUCH: f64 = 1e-6;
const RATE: f64 = 4.0;

/// The variance at the horizon of the resonance `faint`, among so many `modes`. The term that makes it grow is in A,
/// or is `scheduled` to rise from nothing to twice its size.
fn variance(modes: usize, faint: usize, scheduled: bool) -> f64 {
    let block = |i: usize| {
        let (at, frequency) = (2 * i, 3.0 + 67.0 * i as f64 / modes as f64);
        let damping = if i == faint { 0.0 } else { [0.08, 0.008][i % 2] * frequency };
        [(at, at + 1, frequency), (at + 1, at, -frequency), (at + 1, at + 1, -damping)]
    };
    let (n, own) = (2 * modes, [2 * faint, 2 * faint + 1]);
    let (growth, source) =
        (
            own.map(|i| (i, i, RATE)),
            Matrix::from_fn(n, 1, |i, _| {
                if i / 2 == faint { TOUCH } else { (1.0 + (i / 2) as f64).powi(-3) }
            }),
        );
    let entries = (0..modes).flat_map(block).chain(growth.into_iter().filter(|_| !scheduled));
    let a = SparseMatrix::from_triplets(n, n, entries).unwrap();
    let term = SparseMatrix::from_triplets(n, n, growth).unwrap();
    let schedule = Schedule::new().a(&term, |t: f64| 2.0 * t / HORIZON);
    let mut equation = Equation::new(&a, source);
    if scheduled {
        equation = equation.schedule(&schedule);
    }
    let solver = Solver::new().space(Space::Rational).tolerance(1e-2).outputs(1);
    let x = formed(
        &solver.solve(&equation, HORIZON).unwrap().converged().unwrap().at(HORIZON).unwrap(),
    );
    own.iter().map(|&i| x[(i, i)]).sum()
}

/// That variance follows v' = 2 r(t) v + 2 TOUCH². The `exponent` is the integral of r up to a time.
fn expected(exponent: impl Fn(f64) -> f64) -> f64 {
    let (parts, whole) = (10_000, exponent(HORIZON));
    let step = HORIZON / f64::from(parts);
    let grown = |part| (2.0 * (whole - exponent((f64::from(part) + 0.5) * step))).exp();
    2.0 * TOUCH.powi(2) * step * (0..parts).map(grown).sum::<f64>()
}

#[test]
fn it_is_found_in_small_and_in_large_models() {
    for (modes, faint) in [(40, 17), (40, 31), (510, 400)] {
        let ratio = variance(modes, faint, false) / expected(|t| RATE * t);
        assert!((ratio - 1.0).abs() <= 2e-2, "{faint} of {modes}: {ratio:e}");
    }
}

#[test]
fn it_is_found_under_a_schedule() {
    let ratio = variance(40, 31, true) / expected(|t| RATE * t * t / HORIZON);
    assert!((ratio - 1.0).abs() <= 2e-2, "{ratio:e}");
}
