//! Heat in a cube, known to the solver only as a closure.

use krylov_dre::{Controller, FnOperator, Lqr, Matrix, Solver, Space};

use crate::support::relative_error;

fn laplacian(side: usize) -> FnOperator<'static> {
    let scale = ((side + 1) * (side + 1)) as f64;
    let product = move |x: &[f64], y: &mut [f64]| {
        y.iter_mut().zip(x).for_each(|(y, x)| *y = -6.0 * scale * x);
        for stride in [1, side, side * side] {
            for (x, y) in x.chunks(stride * side).zip(y.chunks_mut(stride * side)) {
                y[stride..].iter_mut().zip(x).for_each(|(y, x)| *y += scale * x);
                y.iter_mut().zip(&x[stride..]).for_each(|(y, x)| *y += scale * x);
            }
        }
    };
    FnOperator::new(side.pow(3), product).symmetric()
}

/// A heater and a sensor, each a box of a third of the side.
fn solve(
    side: usize,
    horizon: f64,
    solver: Solver<'_, krylov_dre::backends::DefaultBackend>,
) -> Controller {
    let n = side.pow(3);
    let inside = |i: usize, corner: [f64; 3]| {
        let point =
            [i % side, i / side % side, i / side / side].map(|index| index as f64 / side as f64);
        f64::from(point.iter().zip(corner).all(|(x, low)| (low..low + 0.33).contains(x)))
    };
    let b = Matrix::from_fn(n, 1, |i, _| 100.0 * inside(i, [0.1, 0.2, 0.3]));
    let c = Matrix::from_fn(1, n, |_, i| 100.0 * inside(i, [0.35, 0.4, 0.5]) / n as f64);
    let controller =
        solver.lqr(&Lqr::new(&laplacian(side), b, c), horizon).unwrap().converged().unwrap();
    let report = controller.report();
    println!(
        "{:?}: {} columns, {} steps, estimate {:.1e}, {:.1?}",
        report.space, report.columns, report.steps, report.error_estimate, report.timings
    );
    controller
}

fn gain_distance(a: &Controller, b: &Controller) -> f64 {
    relative_error(a.times().iter().map(|&t| (a.gain(t).unwrap(), b.gain(t).unwrap())))
}

#[test]
fn products_alone_get_through_a_stiff_problem_within_a_limit_on_columns() {
    let reference = solve(20, 1.0, Solver::new().space(Space::Rational).tolerance(1e-10));
    let capped =
        solve(20, 1.0, Solver::new().space(Space::Polynomial).tolerance(1e-6).max_columns(50));
    assert!(capped.report().columns <= 50 && capped.report().steps > 1);
    assert!(gain_distance(&capped, &reference) <= 1e-6);
}

#[test]
#[ignore = "takes a minute"]
fn both_spaces_agree_on_a_cube_of_64_a_side() {
    let [rational, polynomial] = [Space::Rational, Space::Polynomial]
        .map(|space| solve(64, 0.1, Solver::new().space(space)));
    let distance = gain_distance(&polynomial, &rational);
    println!("the gains differ by {distance:.1e}");
    assert!(distance <= 1e-8);
    let probe = Matrix::from_fn(64 * 64 * 64, 1, |i, _| 1.0 + (i as f64).sin());
    let [first, second] =
        [&rational, &polynomial].map(|c| c.cost_to_go(0.0).unwrap().apply(&probe).unwrap());
    assert!(relative_error([(first, second)]) <= 1e-8);
}
