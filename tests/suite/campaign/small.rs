//! Dense models of 4 to 12 states that magnify rounding errors.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::plant::{Plant, decades, signed};
use crate::support::product;

/// The inputs reach the last mode, which grows by up to e³⁰, only with a weight of 1e-7 to 0.1.
/// Half of these models hide that mode by a reflection of the states.
pub fn weakly_controllable(random: &mut Rng) -> Plant {
    let n = random.usize(4..=12);
    let mut a = Matrix::from_fn(n, n, |i, j| if i <= j { signed(random) } else { 0.0 });
    (0..n).for_each(|i| a[(i, i)] -= 0.5);
    a[(n - 1, n - 1)] = 0.3 + 0.7 * random.f64();
    let horizon = decades(random, 0.0, 30f64.log10());
    let mut plant = Plant::with_ports(random, a, None, horizon);
    let weight = decades(random, -7.0, -1.0);
    (0..plant.b.columns()).for_each(|j| plant.b[(n - 1, j)] = weight * signed(random));
    if random.bool() {
        let v = Matrix::from_fn(n, 1, |_, _| signed(random));
        let factor = 2.0 / v.norm().powi(2);
        let mirror =
            Matrix::from_fn(n, n, |i, j| f64::from(i == j) - factor * v[(i, 0)] * v[(j, 0)]);
        plant.a = product(&plant.a, &mirror);
        for matrix in [&mut plant.a, &mut plant.b, &mut plant.c, &mut plant.z] {
            *matrix = product(&mirror, matrix);
        }
    }
    plant
}

/// A harmless model, stable or not, whose states are then given units that differ by 100 to 1e8.
pub fn mixed_units(random: &mut Rng) -> Plant {
    let (n, damping) = (random.usize(4..=12), 2.0 * random.f64());
    let half = 1.0 + 3.0 * random.f64();
    let mut units: Vec<f64> = (2..n).map(|_| decades(random, -half, half)).collect();
    units.extend([10f64.powf(-half), 10f64.powf(half)]);
    random.shuffle(&mut units);
    let a = Matrix::from_fn(n, n, |i, j| {
        (signed(random) - damping * f64::from(i == j)) * units[i] / units[j]
    });
    let horizon = decades(random, -1.0, 1.3);
    let mut plant = Plant::with_ports(random, a, None, horizon);
    for (matrix, power) in [(&mut plant.b, 1), (&mut plant.c, -1), (&mut plant.z, -1)] {
        *matrix =
            Matrix::from_fn(n, matrix.columns(), |i, j| matrix[(i, j)] * units[i].powi(power));
    }
    plant
}
