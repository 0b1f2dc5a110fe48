//! Pins the reference and the measure of errors to closed forms.

use krylov_dre::Matrix;

use super::measure::{INTERVALS, Measure, Samples};
use super::problems::Problem;
use super::reference::reference;
use crate::support::{product, spectral_norm};

/// ẋ = a x + b u, with the cost ∫ (c x)² + u² dt + (z x(T))², as [a, b, c, z].
type Mode = [f64; 4];

/// The solution of ṗ = 2 a p + c² − b² p² from z², in a form without cancellation.
fn scalar_value([a, b, c, z]: Mode, time: f64) -> f64 {
    let (q, s, start) = (c * c, b * b, z * z);
    let rate = a.hypot(b * c);
    let (large, small) = (rate + a.abs(), q * s / (rate + a.abs()));
    let (plus, minus) = if a > 0.0 { (large, small) } else { (small, large) };
    let (decay, rise) = ((-2.0 * rate * time).exp(), -(-2.0 * rate * time).exp_m1());
    (start * (plus + minus * decay) + q * rise) / (minus + plus * decay + s * start * rise)
}

/// Independent modes in the states V x, with their equations mixed by U. Both are triangular and
/// hold only 0 and 1, so the data are exact if the modes' sums are.
fn mixed(modes: &[Mode], horizon: f64) -> (Problem, Samples) {
    let n = modes.len();
    let diagonal = |entry: &dyn Fn(Mode) -> f64| {
        Matrix::from_fn(n, n, |i, j| if i == j { entry(modes[i]) } else { 0.0 })
    };
    let u = Matrix::from_fn(n, n, |i, j| f64::from(i >= j));
    let v = Matrix::from_fn(n, n, |i, j| f64::from(j == i || j == i + 1 && i % 2 == 0));
    let problem = Problem {
        reference: None,
        kind: 0,
        algebraic: None,
        a: product(&u, &product(&diagonal(&|mode| mode[0]), &v)),
        mass: Some(product(&u, &v)),
        // Twice the input at four times the weight halves the gain.
        b: product(&u, &diagonal(&|mode| 2.0 * mode[1])),
        r: diagonal(&|_| 4.0),
        c: product(&diagonal(&|mode| mode[2]), &v),
        z: product(&v.transpose(), &diagonal(&|mode| mode[3])),
        horizon,
    };
    let (values, gains) = (0..=INTERVALS)
        .map(|i| {
            let time = horizon * (INTERVALS - i) as f64 / INTERVALS as f64;
            let value = diagonal(&|mode| scalar_value(mode, time));
            let gain = diagonal(&|mode| 0.5 * mode[1] * scalar_value(mode, time));
            (product(&v.transpose(), &product(&value, &v)), product(&gain, &v))
        })
        .unzip();
    (problem, Samples { values, gains, feedforwards: Vec::new() })
}

/// Double-double must be as good as the closed form, and `f64` as good as it says.
fn assert_matches(problem: &Problem, exact: &Samples) {
    const CLOSED_FORM_ERROR: f64 = 1e-13;
    for quick in [true, false] {
        let found = reference(problem, &Samples::default(), Measure::Onwards, |_| quick);
        let error = Measure::Onwards.error(&found.samples, exact, spectral_norm);
        assert!(error <= found.error + CLOSED_FORM_ERROR, "{error:e} beyond {:e}", found.error);
        assert!(quick || found.error < CLOSED_FORM_ERROR, "{:e}", found.error);
    }
}

fn assert_modes_match(modes: &[Mode], horizon: f64) {
    let (problem, exact) = mixed(modes, horizon);
    assert_matches(&problem, &exact);
}

const PLAIN: [Mode; 3] = [[-1.0, 1.0, 2.0, 0.5], [0.5, 3.0, 1.0, 0.0], [-64.0, 0.25, 1.0, 2.0]];

#[test]
fn reference_is_exact_with_a_nonsymmetric_mass() {
    assert_modes_match(&PLAIN, 2.0);
}

#[test]
fn reference_is_exact_for_rescaled_data() {
    for factor in [2f64.powi(-40), 2f64.powi(40)] {
        assert_modes_match(&PLAIN.map(|[a, b, c, z]| [a * factor, b, c, z]), 2.0 / factor);
        assert_modes_match(&PLAIN.map(|[a, b, c, z]| [a, b * factor, c, z]), 2.0);
        assert_modes_match(&PLAIN.map(|[a, b, c, z]| [a, b, c * factor, z]), 2.0);
    }
}

#[test]
fn reference_is_exact_for_cheap_control_of_one_mode() {
    assert_modes_match(&[[-1.0, 1e7, 1.0, 1.0], [-0.25, 0.0, 1.0, 1.0]], 100.0);
}

#[test]
fn reference_is_exact_for_modes_that_grow_by_e_to_the_100() {
    assert_modes_match(&[[1.0, 1.0, 0.0, 1e-6], [-1.0, 1.0, 1.0, 0.0]], 100.0);
    assert_modes_match(&[[1.0, 1.0, 1e-20, 0.0]], 100.0);
    assert_modes_match(&[[1.0, 0.0, 1.0, 0.0]], 100.0);
}

#[test]
fn reference_is_exact_beside_a_rate_of_1e30() {
    assert_modes_match(&[PLAIN[0], PLAIN[1], [-1e30, 1.0, 1.0, 1.0]], 2.0);
}

#[test]
fn reference_is_exact_long_after_a_heavy_terminal_cost() {
    assert_modes_match(&[[-1.0, 1.0, 1.0, 1e6], [-2.0, 0.0, 1.0, 1.0]], 5.0);
    assert_modes_match(&[[-1.0, 1.0, 0.0, 1e6], [-2.0, 1.0, 0.0, 1.0]], 100.0);
}

/// With B = C = I and a skew A, P = tanh(T − t) I.
#[test]
fn reference_is_exact_for_a_fast_rotation() {
    let one = || Matrix::identity(2);
    let (a, z) = (Matrix::from_rows(&[[0.0, 1e9], [-1e9, 0.0]]), Matrix::zeros(2, 0));
    let horizon = INTERVALS as f64;
    let problem = Problem {
        reference: None,
        kind: 0,
        algebraic: None,
        a,
        mass: None,
        b: one(),
        c: one(),
        r: one(),
        z,
        horizon,
    };
    let values: Vec<Matrix> = (0..=INTERVALS)
        .map(|t| Matrix::from_fn(2, 2, |i, j| f64::from(i == j) * (horizon - t as f64).tanh()))
        .collect();
    assert_matches(&problem, &Samples { gains: values.clone(), values, feedforwards: Vec::new() });
}

#[test]
fn terminal_cost_hides_earlier_errors_only_over_the_whole_horizon() {
    let samples = |values: [f64; 3]| Samples {
        feedforwards: Vec::new(),
        values: values.map(|x| Matrix::from_rows(&[[x]])).into(),
        gains: vec![Matrix::zeros(1, 1); 3],
    };
    let (result, expected) = (samples([4.0, 2.0, 64.0]), samples([4.0, 1.0, 64.0]));
    assert_eq!(Measure::Onwards.error(&result, &expected, Matrix::norm), 1.0 / 4.0);
    assert_eq!(Measure::WholeHorizon.error(&result, &expected, Matrix::norm), 1.0 / 64.0);
}
