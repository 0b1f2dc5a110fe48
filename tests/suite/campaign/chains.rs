//! Models of 40 to 118 states, most of them chains, each with one difficulty in its spectrum.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::plant::{Plant, decades, laplacian, scale, signed};
use crate::support::tridiagonal;

/// Conduction along a rod of uneven material, with insulated ends if `floating`.
fn rod(random: &mut Rng, n: usize, floating: bool) -> Matrix {
    let spread = 2.0 * random.f64();
    let mut links: Vec<f64> = (0..=n).map(|_| -decades(random, -spread, 0.0)).collect();
    if floating {
        (links[0], links[n]) = (0.0, 0.0);
    }
    laplacian(&links)
}

/// Masses and springs in a line, as positions and then velocities.
fn springs(random: &mut Rng, n: usize, damping: f64) -> Matrix {
    let (half, stiffness) = (n / 2, rod(random, n / 2, false));
    Matrix::from_fn(n, n, |i, j| match (i < half, j < half) {
        (true, false) => f64::from(j == i + half),
        (false, true) => stiffness[(i - half, j)],
        (false, false) => damping * (stiffness[(i - half, j - half)] - 0.1 * f64::from(i == j)),
        (true, true) => 0.0,
    })
}

fn shifted(mut a: Matrix, shift: f64) -> Matrix {
    (0..a.rows()).for_each(|i| a[(i, i)] += shift);
    a
}

/// A well-damped rod, with the 2 × 2 `block` in place of its last two states.
fn with_mode(random: &mut Rng, n: usize, block: [[f64; 2]; 2]) -> Matrix {
    let base = shifted(rod(random, n - 2, false), -decades(random, -2.0, 0.0));
    Matrix::from_fn(n, n, |i, j| match (i < n - 2, j < n - 2) {
        (true, true) => base[(i, j)],
        (false, false) => block[i + 2 - n][j + 2 - n],
        _ => 0.0,
    })
}

/// A, E and the decades of the horizon, for rates of about 1 at most.
fn dynamics(random: &mut Rng, kind: usize, n: usize) -> (Matrix, Option<Matrix>, (f64, f64)) {
    let (any, moderate) = ((-9.0, 9.0), (-1.0, 2.5));
    let (u, small) = (random.f64(), decades(random, -3.0, -0.5));
    let until_growth = |rate: f64, most: f64| ((1.0 / rate).log10(), (most / rate).log10());
    match kind {
        0 => (rod(random, n, false), Some(tridiagonal(n, 1.0, |_| 4.0, 1.0).to_dense()), any),
        1 => (
            tridiagonal(n, 1.0 + u, |_| -2.0, (1.0 - u) * small.sqrt()).to_dense(),
            None,
            (-1.0, 4.0),
        ),
        2 => (tridiagonal(n, 0.0, |_| -1.0, 0.9 + 0.25 * u).to_dense(), None, (0.0, 3.0)),
        3 => (springs(random, n, 0.1 * small), None, moderate),
        4 => (tridiagonal(n, -1.0, |_| 0.0, 1.0).to_dense(), None, (-1.0, 2.0)),
        5 => {
            (shifted(rod(random, n, false), 0.02 * small), None, until_growth(0.02 * small, 100.0))
        }
        6 => (
            rod(random, n, true),
            random.bool().then(|| tridiagonal(n, 1.0, |_| 4.0, 1.0).to_dense()),
            any,
        ),
        7 | 12 => {
            (with_mode(random, n, [[small, 0.0], [0.0, -u]]), None, until_growth(small, 25.0))
        }
        8 => (
            rod(random, n, false),
            Some(tridiagonal(n, 0.4 * u, |_| 1.0, -0.3).to_dense()),
            (-3.0, 5.0),
        ),
        9 => {
            // Negating equations changes nothing but the sign of the mass matrix.
            let (a, mass) = (rod(random, n, false), tridiagonal(n, 1.0, |_| 4.0, 1.0).to_dense());
            let flip = |m: &Matrix| {
                Matrix::from_fn(n, n, |i, j| if i % 3 == 0 { -m[(i, j)] } else { m[(i, j)] })
            };
            let symmetric = Matrix::from_fn(n, n, |i, j| {
                f64::from(i == j) * if i % 2 == 0 { 1.0 } else { -1.0 }
            });
            if u < 0.5 {
                (flip(&a), Some(flip(&mass)), (-3.0, 5.0))
            } else {
                (a, Some(symmetric), (-2.0, 0.7))
            }
        }
        10 => {
            let a = Matrix::from_fn(
                n,
                n,
                |_, _| if random.usize(..n) < 4 { signed(random) } else { 0.0 },
            );
            (shifted(a, -0.9 - u), None, (-2.0, 2.0))
        }
        14 => {
            let (decay, skew) =
                (10f64.powf(-(2.0 + 5.0 * u) / n as f64), if random.bool() { 1.0 } else { 3.0 });
            let (slowest, mut a) =
                (decay.powi(n as i32), tridiagonal(n, 1.0, |_| -4.0, skew).to_dense());
            scale(&mut a, slowest);
            (0..n).for_each(|i| a[(i, i)] -= decay.powi(i as i32));
            (a, None, (-2.0 - slowest.log10(), 1.0 - slowest.log10()))
        }
        11 => (with_mode(random, n, [[-1e-5 * small, 0.0], [0.0, -u]]), None, (3.0, 8.0)),
        _ => (
            with_mode(random, n, [[-1e-5 * small, 3.0 * u], [-3.0 * u, -1e-5 * small]]),
            None,
            (2.0, 6.0),
        ),
    }
}

/// A model of one of the first fifteen kinds.
pub fn chain(random: &mut Rng, kind: usize) -> Plant {
    let n = 2 * random.usize(20..60);
    let (a, mass, (shortest, longest)) = dynamics(random, kind, n);
    let horizon = decades(random, shortest, longest);
    let mut plant = Plant::with_ports(random, a, mass, horizon);
    let Plant { b, c, z, .. } = &mut plant;
    let set_last_two = |matrix: &mut Matrix, size: f64| {
        (0..matrix.columns()).for_each(|j| matrix.column_mut(j)[n - 2..].fill(size));
    };
    match kind {
        7 => [(b, 0.0), (c, 0.1)].into_iter().for_each(|(m, size)| set_last_two(m, size)),
        11..=13 => {
            let faint = decades(random, -9.0, -2.0);
            [c, z].into_iter().for_each(|m| set_last_two(m, faint));
        }
        _ => {}
    }
    plant
}
