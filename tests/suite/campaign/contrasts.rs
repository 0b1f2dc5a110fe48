//! Models of 40 to 78 states in which large entries cancel, so that the rounding of products counts.
//! Each takes the most `decades` by which its entries may differ.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::plant::{Plant, decades, laplacian, scale, signed};
use crate::support::{product, sum};

fn states(random: &mut Rng) -> usize {
    2 * random.usize(20..40)
}

/// A dense orthogonal matrix: the product of a few reflections.
fn rotation(random: &mut Rng, n: usize) -> Matrix {
    (0..8).fold(Matrix::identity(n), |so_far, _| {
        let normal = Matrix::from_fn(n, 1, |_, _| signed(random));
        let along = product(&product(&so_far, &normal), &normal.transpose());
        sum(&so_far, -2.0 / normal.norm().powi(2), &along)
    })
}

/// The diagonal matrix whose entries fall evenly from 1 over so many `decades`.
fn graded(n: usize, decades: f64) -> Matrix {
    Matrix::from_fn(n, n, |i, j| f64::from(i == j) * 10f64.powf(-decades * i as f64 / n as f64))
}

/// E is ill-conditioned in a way that no scaling cures.
pub fn ill_conditioned_mass(random: &mut Rng, most: f64) -> Plant {
    let (n, lost) = (states(random), most * (0.3 + 0.7 * random.f64()));
    let (mut a, mut links) = (laplacian(&vec![-1.0; n + 1]), vec![1.0; n + 1]);
    let mass = if random.bool() {
        // Capacitors that float, but for tiny ones to the ground.
        (links[0], links[n]) = (0.0, 0.0);
        sum(&laplacian(&links), 4.0 * 10f64.powf(-lost), &Matrix::identity(n))
    } else {
        let left = rotation(random, n);
        let mass = product(&product(&left, &graded(n, lost)), &left.transpose());
        sum(&mass, 1.0, &mass.transpose())
    };
    let horizon = decades(random, -1.0, 2.0);
    if random.bool() {
        return Plant::with_ports(random, a, Some(mass), horizon);
    }
    // The equations of a mild model are mixed by E, which need not be symmetric then.
    let mass = if random.bool() { product(&mass, &rotation(random, n)) } else { mass };
    a = product(&mass, &a);
    let mut plant = Plant::with_ports(random, a, Some(mass.clone()), horizon);
    plant.b = product(&mass, &plant.b);
    plant
}

/// A rod whose elements are of a good or a poor conductor, at random.
pub fn composite(random: &mut Rng, most: f64) -> Plant {
    let (n, contrast) = (states(random), decades(random, 0.5 * most, most));
    let links: Vec<f64> = (0..=n).map(|_| if random.bool() { -contrast } else { -1.0 }).collect();
    let sizes: Vec<f64> = (0..=n).map(|_| decades(random, -1.0, 0.0)).collect();
    let stencil = laplacian(&sizes);
    let mass = Matrix::from_fn(n, n, |i, j| stencil[(i, j)].abs() / if i == j { 3.0 } else { 6.0 });
    let horizon = decades(random, -1.5, 1.0);
    Plant::with_ports(random, laplacian(&links), Some(mass), horizon)
}

/// A lightly damped mode that the outputs hardly see, mixed in every state with far faster ones.
pub fn mixed_resonance(random: &mut Rng, most: f64) -> Plant {
    let (n, spread) = (states(random), most * (0.5 + 0.5 * random.f64()));
    let mut modes = graded(n, spread);
    scale(&mut modes, -(10f64.powf(spread)));
    let (frequency, damping) = (decades(random, 1.0, 0.5 * spread), decades(random, -3.0, 0.0));
    for (i, j, entry) in [(0, 0, -damping), (1, 1, -damping), (0, 1, frequency), (1, 0, -frequency)]
    {
        modes[(i, j)] = entry;
    }
    let (horizon, faint) = (decades(random, -0.5, 2.0), decades(random, -6.0, -1.0));
    let mut plant = Plant::with_ports(random, modes, None, horizon);
    for (ports, size) in [(&mut plant.b, 10.0), (&mut plant.c, faint)] {
        (0..ports.columns())
            .for_each(|j| ports.column_mut(j)[..2].fill_with(|| size * signed(random)));
    }
    let turn = rotation(random, n);
    let [a, b, c, z] = [&plant.a, &plant.b, &plant.c, &plant.z].map(|it| product(&turn, it));
    Plant { a: product(&a, &turn.transpose()), b, c, z, ..plant }
}
