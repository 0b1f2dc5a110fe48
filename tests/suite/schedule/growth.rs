//! A mode that the data hardly touch, and that grows for a part of the horizon.

use krylov_dre::{Equation, Kalman, Matrix, Schedule, Solver, Space, SparseMatrix, Table};

use super::problems::{Problem, Varying, Weight, chain, scaled};
use super::reference::reference;
use super::rows;
use crate::support::{diagonal, formed, relative_error, sum};

const N: usize = 60;

/// The rate at which the two loose states decay by themselves, and their share in the source. The square of
/// that share must lie far above ε over the tolerance, or rounding decides whether a result converges.
const LOSS: f64 = 100.0;
const TOUCH: f64 = 1e-6;

fn entry(i: usize, j: usize, value: f64) -> SparseMatrix {
    SparseMatrix::from_triplets(N, N, [(i, j, value)]).unwrap()
}

/// The last diagonal entry of X(1), for a rod beside two loose states.
fn last_variance(schedule: &Schedule<'_>, space: Space, tolerance: f64) -> f64 {
    let rod = chain(N - 2, |i| 100.0 * 1.1f64.powi(i as i32));
    let a = Matrix::from_fn(N, N, |i, j| match i.max(j) < N - 2 {
        true => rod[(i, j)],
        false => -LOSS * f64::from(i == j),
    });
    let source = Matrix::from_fn(N, 1, |i, _| if i < N - 2 { f64::from(i < 18) } else { TOUCH });
    let equation = Equation::new(&a, source).schedule(schedule);
    let solution = Solver::new().space(space).tolerance(tolerance).solve(&equation, 1.0);
    formed(&solution.unwrap().converged().unwrap().at(1.0).unwrap())[(N - 1, N - 1)]
}

#[test]
fn a_mode_that_grows_where_no_weight_is_extreme_is_found() {
    let (term, times) = (entry(N - 1, N - 1, 0.8 * LOSS), [0.0, 0.3, 0.3, 0.5, 0.5, 1.0]);
    let schedule = Schedule::new()
        .a(&term, rows(&times, &[1.0, 1.0, 0.0, 0.0, 0.9, 0.9]))
        .a(&term, rows(&times, &[0.0, 0.0, 1.0, 1.0, 0.9, 0.9]));
    // x' = 2 a x + TOUCH², with a = −20 in the first half and a = 44 in the second.
    let flow = |x: f64, a: f64| x * a.exp() + TOUCH.powi(2) * a.exp_m1() / (2.0 * a);
    let expected = flow(flow(0.0, -20.0), 44.0);
    for tolerance in [1e-2, 1e-4] {
        let found = last_variance(&schedule, Space::Rational, tolerance);
        assert!((found / expected - 1.0).abs() <= tolerance, "{found:e} for {expected:e}");
    }
}

#[test]
fn a_mode_that_grows_only_inside_a_ramp_is_found() {
    // The two states feed each other, and their rate is LOSS (3 √(t (1 − t)) − 1).
    let [up, down] = [(N - 2, N - 1), (N - 1, N - 2)].map(|it| entry(it.0, it.1, 3.0 * LOSS));
    let [rising, falling] = [[0.0, 1.0], [1.0, 0.0]].map(|it| rows(&[0.0, 1.0], &it));
    let schedule = Schedule::new().a(&down, rising).a(&up, falling);
    let expected = last_variance(&schedule, Space::Full, 1e-6);
    assert!(expected > 100.0, "{expected:e}");
    for tolerance in [1e-2, 1e-4] {
        let found = last_variance(&schedule, Space::Rational, tolerance);
        assert!((found / expected - 1.0).abs() <= tolerance, "{found:e} for {expected:e}");
    }
}

/// The filter of a lossy rod, on which a spot far from the noise heats itself for a while.
fn hot_spot(seed: u64) -> Problem {
    let mut random = fastrand::Rng::with_seed(seed);
    let (loss, centre) = (20.0 + 80.0 * random.f64(), random.usize(20..38));
    let cells = |has: &dyn Fn(usize) -> bool| Vec::from_iter((0..44).map(|i| f64::from(has(i))));
    let (spot, source) = (cells(&|i| i.abs_diff(centre) < 4), cells(&|i| (4..10).contains(&i)));
    let a = sum(&chain(44, |_| 100.0), -loss, &diagonal(&cells(&|i| i > 12)).to_dense());
    let heat = scaled(&diagonal(&spot).to_dense(), loss * (1.4 + random.f64()) + 30.0);
    let weight = Table::new([0.0, 0.4 + 0.4 * random.f64(), 1.0], vec![0.0, 1.0, 0.5]).unwrap();
    let fixed = |matrix| Varying(matrix, None);
    Problem {
        kind: "hot spot",
        is_filter: true,
        a: Varying(a, Some((heat, Weight::Rows(weight)))),
        e: fixed(Matrix::identity(44)),
        c: fixed(sum(&source.clone().into(), 1.0, &spot.into()).transpose()),
        b: fixed(source.into()),
        r: fixed(Matrix::identity(1)),
        z: Matrix::zeros(44, 1),
        d: None,
        full_weights: None,
        reference: None,
    }
}

#[test]
fn the_errors_that_a_growing_mode_magnifies_stay_within_the_tolerance() {
    // The reference does not see the faint mode either, so its steps are held short by stops.
    let times = Vec::from_iter((0..=1000).map(|i| f64::from(i) / 1000.0));
    for seed in [1, 3, 10] {
        let it = hot_spot(seed);
        let outputs = times.iter().zip(reference(&it, &times, 1e-6)).step_by(100);
        let gains = Vec::from_iter(outputs.map(|(&time, [_, gain, _])| (time, gain.transpose())));
        let (term, weight) = it.a.1.as_ref().unwrap();
        let schedule = Schedule::new().a(term, weight.signal());
        let problem = Kalman::new(&it.a.0, &it.b.0, &it.c.0).schedule(&schedule);
        for (space, tolerance) in [(Space::Rational, 1e-4), (Space::Full, 1e-3)] {
            let solver = Solver::new().space(space).tolerance(tolerance).outputs(10).threads(1);
            let filter = solver.kalman(&problem, 1.0).unwrap().converged().unwrap();
            for (index, (time, expected)) in gains.iter().enumerate() {
                let scale = gains[index..].iter().map(|it| it.1.norm()).fold(0.0, f64::max);
                let error = sum(&filter.gain(*time).unwrap(), -1.0, expected).norm() / scale;
                assert!(error <= tolerance, "{seed}, {space:?}: {error:e} at t = {time}");
            }
        }
    }
}

/// Feedback holds the tank down only at the very end, so two bases that both lack the pipe agree there.
#[test]
fn a_pipe_that_faintly_feeds_a_growing_tank_is_resolved() {
    let (beam, n, speed, leak) = (60, 68, 32.0, 1e-5f64);
    let resonance = |i: usize| {
        let frequency = 2.0 + i as f64;
        [(i, i + 1, frequency), (i + 1, i, -frequency), (i + 1, i + 1, -0.1 * frequency)]
    };
    let pipe = (beam..n - 1).flat_map(|i| [(i, i, -speed), (i + 1, i, speed)]);
    let entries = (0..beam).step_by(2).flat_map(resonance).chain(pipe);
    let a =
        SparseMatrix::from_triplets(n, n, entries.chain([(beam, 1, leak), (n - 1, n - 1, -0.5)]))
            .unwrap();
    let on_beam = |i: usize, part: usize| {
        f64::from(i < beam && i % 2 == part) / (1.0 + (i / 2) as f64).powi(2)
    };
    let source = Matrix::from_fn(n, 1, |i, _| on_beam(i, 1));
    let input = Matrix::from_fn(n, 1, |i, _| on_beam(i, 0) + f64::from(i == n - 1));
    let heat = SparseMatrix::from_triplets(n, n, [(n - 1, n - 1, (speed / leak).ln())]).unwrap();
    let schedule = Schedule::new().a(&heat, rows(&[0.0, 1.0, 1.0, 2.0], &[0.0, 0.0, 1.0, 1.0]));
    let equation = Equation::new(&a, source).quadratic_factor(input).schedule(&schedule);
    let [found, expected] = [(Space::Rational, 1e-2), (Space::Full, 1e-6)].map(|it| {
        let solver = Solver::new().space(it.0).tolerance(it.1).outputs(1);
        formed(&solver.solve(&equation, 2.0).unwrap().converged().unwrap().at(2.0).unwrap())
    });
    assert!(relative_error([(found, expected)]) <= 1e-2);
}
