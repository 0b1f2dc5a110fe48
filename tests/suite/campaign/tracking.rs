//! References to track, and the regulator problem whose further states generate them.

use fastrand::Rng;
use krylov_dre::{Matrix, Table};

use super::constrained::Algebraic;
use super::measure::INTERVALS;
use super::plant::{decades, signed};
use super::problems::Problem;

/// A reference is linear on so many equal pieces, so half of its kinks and jumps lie between the output times.
pub const PIECES: usize = 2 * INTERVALS;

/// Set points, ramps and jumps for the columns of `c`, which may start or end with zeros.
pub fn signals(random: &mut Rng, c: &Matrix) -> Matrix {
    let size = if c.norm() > 0.0 { c.norm() } else { 1.0 } * decades(random, -3.0, 3.0);
    let mut rows = Matrix::zeros(2 * PIECES, c.columns());
    for j in 0..c.columns() {
        let (mut now, changes) = (if random.bool() { 0.0 } else { signed(random) }, random.f64());
        for value in rows.column_mut(j) {
            if random.f64() < changes {
                now = if random.usize(..4) == 0 { 0.0 } else { signed(random) };
            }
            *value = f64::from((size * now) as f32);
        }
    }
    rows
}

pub fn table(rows: &Matrix, horizon: f64) -> Table {
    let times = (0..2 * PIECES).map(|i| horizon * (i.div_ceil(2) as f64 / PIECES as f64));
    Table::new(times, rows).unwrap()
}

/// The unit of the states that stand for the reference.
fn unit(problem: &Problem) -> f64 {
    if problem.c.norm() > 0.0 { problem.c.norm().log2().round().exp2() } else { 1.0 }
}

/// The problem with the states [x; r; the change of r over a piece; 1], and the outputs C x − r.
pub fn with_generator(problem: &Problem) -> Problem {
    let (n, p) = (problem.a.rows(), problem.c.rows());
    let size = n + 2 * p + 1;
    let padded = |it: &Matrix, rows, columns| {
        Matrix::from_fn(rows, columns, |i, j| {
            if i < it.rows() && j < it.columns() { it[(i, j)] } else { 0.0 }
        })
    };
    let tall = |it: &Matrix| padded(it, size, it.columns());
    let (mut a, mut c) = (padded(&problem.a, size, size), padded(&problem.c, p, size));
    let weight = problem.mass.as_ref().map_or(1.0, |it| it.norm().log2().round().exp2());
    let mass = problem.mass.as_ref().map(|it| {
        let mut mass = padded(it, size, size);
        (n..size).for_each(|i| mass[(i, i)] = weight);
        mass
    });
    for j in 0..p {
        (a[(n + j, n + p + j)], c[(j, n + j)]) =
            (weight * PIECES as f64 / problem.horizon, -unit(problem));
    }
    let algebraic = problem
        .algebraic
        .as_ref()
        .map(|it| Algebraic { kernels: it.kernels.each_ref().map(tall), ..*it });
    let (b, z, r) = (tall(&problem.b), tall(&problem.z), problem.r.clone());
    Problem { a, mass, algebraic, b, c, r, z, reference: None, ..*problem }
}

/// The map that gives the added states their values at the start of `piece`, or at its end.
pub fn setting(problem: &Problem, rows: &Matrix, piece: usize, at_end: bool) -> Matrix {
    let (n, p, unit) = (problem.a.rows(), problem.c.rows(), unit(problem));
    let last = n + 2 * p;
    let mut map =
        Matrix::from_fn(last + 1, last + 1, |i, j| f64::from(i == j && (i < n || i == last)));
    for j in 0..p {
        let [from, to] = [0, 1].map(|end| rows[(2 * piece + end, j)] / unit);
        (map[(n + j, last)], map[(n + p + j, last)]) = (if at_end { to } else { from }, to - from);
    }
    map
}
