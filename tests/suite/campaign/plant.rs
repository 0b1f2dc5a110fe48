//! A generated model before its weights and scales are varied, and the draws that generators share.

use fastrand::Rng;
use krylov_dre::Matrix;

/// `b`, `c` and `z` all have a row for each state.
pub struct Plant {
    pub a: Matrix,
    pub mass: Option<Matrix>,
    pub b: Matrix,
    pub c: Matrix,
    pub z: Matrix,
    pub horizon: f64,
}

impl Plant {
    /// These dynamics with 1 to 3 inputs, 1 or 2 outputs, and a terminal cost of rank 0 to 2.
    pub fn with_ports(random: &mut Rng, a: Matrix, mass: Option<Matrix>, horizon: f64) -> Self {
        let counts = [random.usize(1..4), random.usize(1..3), random.usize(..5).saturating_sub(2)];
        let [b, c, z] = counts.map(|count| ports(random, a.rows(), count));
        Self { a, mass, b, c, z, horizon }
    }
}

pub fn signed(random: &mut Rng) -> f64 {
    2.0 * random.f64() - 1.0
}

/// 10 to a power between `low` and `high`.
pub fn decades(random: &mut Rng, low: f64, high: f64) -> f64 {
    10f64.powf(low + (high - low) * random.f64())
}

/// Columns that are points, patches, smooth or noise.
pub fn ports(random: &mut Rng, n: usize, count: usize) -> Matrix {
    let mut matrix = Matrix::zeros(n, count);
    for j in 0..count {
        let (style, at) = (random.usize(..4), random.usize(..n));
        for (i, x) in matrix.column_mut(j).iter_mut().enumerate() {
            *x = match style {
                0 => f64::from(i == at),
                1 => f64::from(i.abs_diff(at) < (n / 6).max(1)),
                2 => ((i + at) as f64 * 5.0 / n as f64).sin(),
                _ => signed(random),
            };
        }
    }
    matrix
}

pub fn scale(matrix: &mut Matrix, factor: f64) {
    matrix.as_mut_slice().iter_mut().for_each(|x| *x *= factor);
}

/// The Laplacian of a line with these `links`, of which the first and the last lead to the ground.
pub fn laplacian(links: &[f64]) -> Matrix {
    let n = links.len() - 1;
    Matrix::from_fn(n, n, |i, j| match i.abs_diff(j) {
        0 => links[i] + links[i + 1],
        1 => -links[i.max(j)],
        _ => 0.0,
    })
}
