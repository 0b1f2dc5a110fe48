//! The full-size equation, by the classical Runge–Kutta method with step doubling.

use krylov_dre::backends::DefaultBackend;
use krylov_dre::{DenseKernels, Matrix};

use super::problems::Problem;
use crate::support::{product, sum};

/// The solution, its gain with a column for each state, and the feedforward.
pub type Outputs = [Matrix; 3];

fn solve(mut a: Matrix, mut b: Matrix) -> Matrix {
    DefaultBackend::<f64>::lu_solve(a.view_mut(), b.view_mut()).unwrap();
    b
}

/// The slopes of P and of the adjoint state w in the equation's own time, and the outputs.
fn evaluate(it: &Problem, time: f64, [p, w]: &[Matrix; 2]) -> ([Matrix; 2], Outputs) {
    let (e, c, mut r) = (it.e.at(time), it.c.at(time), it.r.at(time));
    let (f, b) = (solve(e.clone(), it.a.at(time)), solve(e, it.b.at(time)));
    // A filter is the regulator of the transposed model.
    let (f, b, c) =
        if it.is_filter { (f.transpose(), c.transpose(), b.transpose()) } else { (f, b, c) };
    let d = it.d.clone().unwrap_or(Matrix::zeros(c.rows(), b.columns()));
    let (mut q, mut cross) = (product(&c.transpose(), &c), product(&d.transpose(), &c));
    if let Some([state, mixed]) = &it.full_weights {
        (q, cross) = (sum(&q, 1.0, state), sum(&cross, 1.0, &mixed.transpose()));
    }
    r = sum(&r, 1.0, &product(&d.transpose(), &d));
    let demand = sum(&product(&b.transpose(), p), 1.0, &cross);
    let (gain, drift) = (solve(r.clone(), demand.clone()), product(p, &f));
    let slope = sum(
        &sum(&sum(&drift, 1.0, &drift.transpose()), 1.0, &q),
        -1.0,
        &product(&demand.transpose(), &gain),
    );
    let target =
        it.reference.as_ref().map_or(Matrix::zeros(c.rows(), 1), |table| table.at(time).into());
    let pull = sum(&product(&b.transpose(), w), 1.0, &product(&d.transpose(), &target));
    let free = sum(&product(&f.transpose(), w), 1.0, &product(&c.transpose(), &target));
    let slope = Matrix::from_fn(p.rows(), p.rows(), |i, j| (slope[(i, j)] + slope[(j, i)]) / 2.0);
    (
        [slope, sum(&free, -1.0, &product(&gain.transpose(), &pull))],
        [p.clone(), gain, solve(r, pull)],
    )
}

fn moved(state: &[Matrix; 2], factor: f64, slope: &[Matrix; 2]) -> [Matrix; 2] {
    [0, 1].map(|i| sum(&state[i], factor, &slope[i]))
}

/// The outputs at each of the rising `times`, from steps with this relative `tolerance`.
pub fn reference(problem: &Problem, times: &[f64], tolerance: f64) -> Vec<Outputs> {
    let mut stops = [times, &problem.breaks()].concat();
    stops.sort_by(|a, b| if problem.is_filter { a.total_cmp(b) } else { b.total_cmp(a) });
    stops.dedup();
    let mut state =
        [product(&problem.z, &problem.z.transpose()), Matrix::zeros(problem.z.rows(), 1)];
    let (mut outputs, mut length) = (vec![evaluate(problem, stops[0], &state).1], 1e-7f64);
    for ends in stops.windows(2) {
        let span = (ends[1] - ends[0]).abs();
        // Each side of a jump takes its own values.
        let slope = |covered: f64, state: &[Matrix; 2]| {
            evaluate(
                problem,
                ends[0] + (ends[1] - ends[0]).signum() * covered.min(span - 2e-12).max(2e-12),
                state,
            )
            .0
        };
        let step = |from: f64, h: f64, y: &[Matrix; 2], first: &[Matrix; 2]| {
            let second = slope(from + h / 2.0, &moved(y, h / 2.0, first));
            let third = slope(from + h / 2.0, &moved(y, h / 2.0, &second));
            let fourth = slope(from + h, &moved(y, h, &third));
            moved(
                &moved(y, h / 6.0, &moved(first, 1.0, &fourth)),
                h / 3.0,
                &moved(&second, 1.0, &third),
            )
        };
        let mut covered = 0.0;
        while covered < span {
            let (h, first) = (length.min(span - covered), slope(covered, &state));
            let half = step(covered, h / 2.0, &state, &first);
            let fine = step(covered + h / 2.0, h / 2.0, &half, &slope(covered + h / 2.0, &half));
            let gap = moved(&fine, -1.0, &step(covered, h, &state, &first));
            let error = (0..2).map(|i| gap[i].norm() / (fine[i].norm() + 1e-6)).fold(0.0, f64::max)
                / (15.0 * tolerance);
            let error = if gap[0].norm().is_finite() { error } else { f64::INFINITY };
            if error <= 1.0 {
                (state, covered) = (
                    moved(&fine, 1.0 / 15.0, &gap),
                    if h == span - covered { span } else { covered + h },
                );
            }
            length = h * (0.8 * error.powf(-0.2)).clamp(0.1, 4.0);
        }
        outputs.extend(times.contains(&ends[1]).then(|| evaluate(problem, ends[1], &state).1));
    }
    outputs
}
