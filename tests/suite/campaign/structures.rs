//! Chains of masses and beams: free, with massless parts, or held by constraints.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::constrained::{Algebraic, Shuffle, clear_rows, link, shuffled};
use super::plant::{Plant, decades, laplacian, scale, signed};
use crate::support::{product, sum};

/// M, D and K, whose highest frequency is about 1, and a horizon.
fn matrices(random: &mut Rng, n: usize) -> ([Matrix; 3], f64) {
    let spread = 1.5 * random.f64();
    let mut links: Vec<f64> = (0..=n).map(|_| decades(random, -spread, 0.0)).collect();
    let (beam, free) = (random.usize(..3) == 0, random.usize(..4) == 0);
    if free {
        (links[0], links[n]) = (0.0, 0.0);
    }
    let k = if beam { product(&laplacian(&links), &laplacian(&links)) } else { laplacian(&links) };
    let masses: Vec<f64> = (0..n).map(|_| decades(random, 0.0, spread)).collect();
    let coupling = 0.25 * f64::from(random.bool());
    let m = Matrix::from_fn(n, n, |i, j| {
        [masses[i], coupling].get(i.abs_diff(j)).copied().unwrap_or(0.0)
    });
    let (mut d, style) = (Matrix::zeros(n, n), random.usize(..4));
    if style >= 2 {
        d = sum(&sum(&d, decades(random, -4.0, -1.0), &m), decades(random, -3.0, 1.0), &k);
    }
    for _ in 0..(style % 2) * random.usize(1..5) {
        let at = random.usize(1..n);
        link(&mut d, [at - 1, at], decades(random, -1.0, 1.5));
    }
    let spin = 0.3 * f64::from(random.usize(..4) == 0);
    (1..n).step_by(2).for_each(|i| {
        (d[(i, i - 1)], d[(i - 1, i)]) = (d[(i, i - 1)] + spin, d[(i - 1, i)] - spin)
    });
    ([m, d, k], decades(random, 0.0, if beam { 3.0 } else { 2.3 }))
}

/// The plant in first order, with room for so many `multipliers`. Forces act on the velocities.
fn first_order(
    random: &mut Rng,
    ([m, d, k], horizon): ([Matrix; 3], f64),
    multipliers: usize,
) -> Plant {
    let (n, size) = (m.rows(), 2 * m.rows() + multipliers);
    let a = Matrix::from_fn(size, size, |i, j| match (i / n, j / n) {
        (0, 1) => f64::from(i + n == j),
        (1, 0) => -k[(i - n, j)],
        (1, 1) => -d[(i - n, j - n)],
        _ => 0.0,
    });
    let mass = Matrix::from_fn(size, size, |i, j| {
        if (i / n, j / n) == (1, 1) { m[(i - n, j - n)] } else { f64::from(i == j && i < n) }
    });
    let mut plant = Plant::with_ports(random, a, Some(mass), horizon);
    let forces = plant.b.clone();
    plant.b = Matrix::from_fn(size, forces.columns(), |i, j| {
        if i / n == 1 { forces[(i, j)] + forces[(i - n, j)] } else { 0.0 }
    });
    plant
}

/// A structure in any order and units of its degrees of freedom. Sometimes its equations are shuffled
/// apart from them, or a lumped mass is divided out.
pub fn structure(random: &mut Rng, massless: bool, single: bool) -> (Plant, Option<Algebraic>) {
    let n = random.usize(20..56);
    let ([mut m, mut d, mut k], mut horizon) = matrices(random, n);
    let light = Vec::from_iter((1..n).step_by(random.usize(2..6)).filter(|_| massless));
    let damped = random.bool();
    for matrix in [&mut m, &mut d] {
        clear_rows(matrix, light.iter().copied());
        *matrix = matrix.transpose();
        clear_rows(matrix, light.iter().copied());
    }
    if massless {
        // What is left of a damper between two nodes leads to the ground.
        light.iter().filter(|_| damped).for_each(|&i| d[(i, i)] = decades(random, -1.0, 0.0));
    }
    let frequency = decades(random, -1.0, if single { 1.0 } else { 4.0 });
    scale(&mut d, frequency);
    scale(&mut k, frequency * frequency);
    horizon /= frequency;
    let divided = !massless && m[(0, 1)] == 0.0 && random.bool();
    if divided {
        [d, k] = [d, k].map(|it| Matrix::from_fn(n, n, |i, j| it[(i, j)] / m[(i, i)]));
        m = Matrix::identity(n);
    }
    let mut plant = first_order(random, ([m, d, k], horizon), 0);
    scale(&mut plant.b, frequency * frequency);
    let hidden = Vec::from_iter(light.iter().map(|i| vec![n + i]));
    // The velocity of a massless point follows the derivative of a force on it.
    clear_rows(&mut plant.c, light.iter().filter(|_| !damped).map(|i| n + i));
    let model =
        (plant, massless.then(|| Algebraic::on(2 * n, &hidden, if damped { 1 } else { 2 })));
    let order = Shuffle::new(random, n, single);
    let rows = match random.usize(..6) {
        0 => Shuffle::new(random, 2 * n, single),
        _ => order.doubled([-1, if divided { -1 } else { 1 }]),
    };
    shuffled(model, [&rows, &order.doubled([1, 1])])
}

/// A structure with a few rigid links between its positions.
pub fn mechanism(random: &mut Rng) -> (Plant, Algebraic) {
    let (n, links) = (random.usize(20..50), random.usize(1..6));
    let matrices = matrices(random, n);
    let mut plant = first_order(random, matrices, links);
    for k in 0..links {
        let own = k * (n / 2) / links;
        for (i, entry) in [(own, 1.0), (random.usize(n / 2..n), signed(random))] {
            (plant.a[(n + i, 2 * n + k)], plant.a[(2 * n + k, i)]) = (-entry, entry);
        }
    }
    (plant, Algebraic::on(2 * n + links, &Vec::from_iter((0..links).map(|k| vec![2 * n + k])), 3))
}
