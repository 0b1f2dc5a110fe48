//! A mode that the data hardly touch grows only because the model swings.

use std::f64::consts::PI;

use krylov_dre::{Equation, Lqr, Matrix, Schedule, Solver, Space, SparseMatrix, Table};

use super::campaign::{error, solve_in};
use super::problems::{Problem, Varying, Weight};
use super::reference::reference;
use super::rows;
use crate::support::diagonal;

const MODES: usize = 24;
const FAINT: usize = 18;
const TOLERANCE: f64 = 1e-2;

/// The faint mode has a quarter of its period between two rows of the table.
fn frequency(mode: usize) -> f64 {
    25.0 * PI * (2 + mode) as f64 / (2 + FAINT) as f64
}

/// Lightly damped modes. The faint one's stiffness, or its mass, swings by this `depth` from the time `start` on.
fn swinging(is_filter: bool, of_mass: bool, depth: f64, start: f64) -> Problem {
    let (n, speed) = (2 * MODES, 2 * FAINT + 1);
    let a = Matrix::from_fn(n, n, |i, j| match i / 2 == j / 2 {
        true => frequency(i / 2) * [[0.0, 1.0], [-1.0, -0.02]][i % 2][j % 2],
        false => 0.0,
    });
    let times = Vec::from_iter((0..=50).map(|i| f64::from(i) / 50.0));
    let swing = |(i, &time): (usize, &f64)| f64::from(time >= start) * [depth, -depth][i % 2];
    let values = Vec::from_iter(times.iter().enumerate().map(swing));
    let weight = Weight::Rows(Table::new(times, values).unwrap());
    let term = |column: usize, size: f64| {
        let term = Matrix::from_fn(n, n, |i, j| size * f64::from(i == speed && j == column));
        Some((term, weight.clone()))
    };
    let source = Matrix::from_fn(n, 1, |i, _| match i / 2 {
        FAINT => 1e-6,
        mode => (1.0 + mode as f64).powi(-4),
    });
    let input = Matrix::from_fn(n, 1, |i, _| f64::from(i == 1));
    let [b, c] = if is_filter { [source, input] } else { [input, source] };
    Problem {
        kind: "parametric resonance",
        is_filter,
        a: Varying(a, term(speed - 1, frequency(FAINT)).filter(|_| !of_mass)),
        e: Varying(Matrix::identity(n), term(speed, 1.0).filter(|_| of_mass)),
        b: Varying(b, None),
        c: Varying(c.transpose(), None),
        r: Varying(Matrix::identity(1), None),
        z: Matrix::zeros(n, 1),
        d: None,
        full_weights: None,
        reference: None,
    }
}

/// Checks a solve against a full-size integration, and gives the columns that it took.
fn assert_solved(problem: &Problem, stored: bool) -> usize {
    // The reference does not see the faint mode either, so its steps are held short by stops.
    let times = Vec::from_iter((0..=800).map(|i| f64::from(i) / 800.0));
    let expected = Vec::from_iter(reference(problem, &times, 1e-4).into_iter().step_by(200));
    let outputs = [0.0, 0.25, 0.5, 0.75, 1.0];
    let (report, found) =
        solve_in(problem, (Space::Rational, stored), TOLERANCE, &outputs).unwrap();
    let error = error(&found, &expected, false);
    assert!(error <= TOLERANCE, "{error:e}: {report:?}");
    assert!(report.shortfall.is_none() && !report.incomplete_mode_search, "{report:?}");
    report.columns
}

#[test]
fn a_filter_finds_the_mode_that_its_stiffness_drives() {
    assert_solved(&swinging(true, false, 0.95, 0.0), true);
}

#[test]
fn so_does_a_matrix_free_one_when_the_swings_start_late() {
    assert_solved(&swinging(true, false, 0.99, 0.09), false);
}

#[test]
fn a_regulator_finds_the_mode_that_its_mass_drives() {
    assert_solved(&swinging(false, true, 0.85, 0.0), true);
}

#[test]
fn swings_that_damping_outweighs_leave_the_basis_small() {
    assert!(assert_solved(&swinging(true, false, 0.02, 0.0), true) <= MODES);
}

#[test]
fn a_mass_that_swings_widely_is_no_growth_in_a_regulator() {
    let n = 120;
    let row = |i: usize| [(i, i, -4.0), (i, (i + 1) % n, 1.0), ((i + 1) % n, i, 2.5)];
    let a = SparseMatrix::from_triplets(n, n, (0..n).flat_map(row)).unwrap();
    let (mass, b) = (diagonal(&vec![1.0; n]), Matrix::from_fn(n, 1, |i, _| f64::from(i < 9)));
    let schedule = Schedule::new().e(&mass, |t: f64| 0.8 * (100.0 * t).sin());
    let problem = Lqr::new(&a, &b, b.transpose()).schedule(&schedule);
    let solver = Solver::new().space(Space::Rational).tolerance(1e-4);
    let controller = solver.lqr(&problem, 0.25).unwrap().converged().unwrap();
    let report = controller.report();
    assert!(report.columns <= n / 4 && !report.incomplete_mode_search, "{report:?}");
}

/// In complex form, z₁' = i ω z₁ + g e^(−i Ω t) z₂ and z₂' = i (ω + Ω) z₂ + g e^(i Ω t) z₁. So the pair grows at the rate
/// g, although no frozen model does.
#[test]
fn two_fast_modes_whose_frequencies_differ_by_that_of_the_weights_are_found() {
    let (n, fast, beat, rate, touch) = (44, 600.0, 40.0, 14.0, 1e-6);
    let stored = |entries: Vec<_>| SparseMatrix::from_triplets(n, n, entries).unwrap();
    let turn = |i: usize, j: usize, size: f64| [(i, j + 1, -size), (i + 1, j, size)];
    let slow = (4..n).map(|i| (i, i, -0.1 * i as f64));
    let a = stored(slow.chain(turn(0, 0, fast)).chain(turn(2, 2, fast + beat)).collect());
    let in_phase = stored((0..4).map(|i| (i, i ^ 2, rate)).collect());
    let across = stored([turn(0, 2, -rate), turn(2, 0, rate)].concat());
    let schedule = Schedule::new()
        .a(&in_phase, |t: f64| (beat * t).cos())
        .a(&across, |t: f64| (beat * t).sin());
    let start = Matrix::from_fn(n, 1, |i, _| if i == 0 { touch } else { f64::from(i >= 4) });
    let equation = Equation::new(&a, vec![0.0; n]).initial_factor(start).schedule(&schedule);
    let solver = Solver::new().space(Space::Rational).tolerance(TOLERANCE).outputs(1);
    let solution = solver.solve(&equation, 1.0).unwrap().converged().unwrap();
    let found: f64 = solution.at(1.0).unwrap().diagonal()[..4].iter().sum();
    let expected = touch * touch * (2.0 * rate).cosh();
    assert!((found / expected - 1.0).abs() <= TOLERANCE, "{found:e} for {expected:e}");
}

/// Each of so many modes grows, and they are more than the search follows.
#[test]
fn a_search_that_cannot_follow_all_growing_modes_says_so() {
    let (n, times) = (400, Vec::from_iter((0..=12).map(f64::from)));
    let of = |entry: fn(usize) -> (usize, usize, f64), step: usize| {
        SparseMatrix::from_triplets(n, n, (0..n).step_by(step).map(entry)).unwrap()
    };
    let a = of(|i| (i, i ^ 1, [PI / 2.0, -PI / 2.0][i % 2]), 1);
    let (term, source) = (of(|i| (i + 1, i, PI / 2.0), 2), vec![1.0; n]);
    for (depth, is_incomplete) in [(0.05, false), (0.9, true)] {
        let values = Vec::from_iter((0..times.len()).map(|i| [depth, -depth][i % 2]));
        let schedule = Schedule::new().a(&term, rows(&times, &values));
        let equation = Equation::new(&a, source.clone()).schedule(&schedule);
        let solver = Solver::new().space(Space::Rational).tolerance(TOLERANCE).max_columns(100);
        let solution = solver.solve(&equation, 12.0).unwrap().into_best();
        assert_eq!(solution.report().incomplete_mode_search, is_incomplete);
    }
}
