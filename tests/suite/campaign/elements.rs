//! Finite-element models of 40 to 120 states, with boundary conditions as such codes impose them.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::plant::{Plant, decades, ports, scale};
use crate::support::sum;

/// Linear elements of uneven length and conductivity on an interval of about unit length.
struct Line {
    stiffness: Matrix,
    mass: Matrix,
    convection: Matrix,
}

impl Line {
    fn new(random: &mut Rng, nodes: usize, lumped: bool) -> Self {
        let [mut stiffness, mut mass, mut convection] = [nodes; 3].map(|n| Matrix::zeros(n, n));
        let spread = 0.5 * random.f64();
        let shares = if lumped { [0.5, 0.0] } else { [1.0 / 3.0, 1.0 / 6.0] };
        for left in 0..nodes - 1 {
            let length = decades(random, -0.5 * spread, 0.5 * spread) / (nodes - 1) as f64;
            let conductance = decades(random, -spread, spread) / length;
            for (i, j) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
                let at = (left + i, left + j);
                stiffness[at] += if i == j { conductance } else { -conductance };
                mass[at] += length * shares[usize::from(i != j)];
                convection[at] += j as f64 - 0.5;
            }
        }
        Self { stiffness, mass, convection }
    }
}

fn kronecker(outer: &Matrix, inner: &Matrix) -> Matrix {
    let (m, n) = (inner.rows(), outer.rows() * inner.rows());
    Matrix::from_fn(n, n, |i, j| outer[(i / m, j / m)] * inner[(i % m, j % m)])
}

/// Heat in a rod or a plate, before any condition is imposed on the `boundary` nodes.
struct Mesh {
    a: Matrix,
    mass: Matrix,
    boundary: Vec<usize>,
}

impl Mesh {
    /// The flow has this `speed` along the first axis. The boundary is the inflow side, or all sides.
    fn new(random: &mut Rng, speed: f64) -> Self {
        let (lumped, all_sides) = (random.bool(), random.bool());
        let (along, across) = if random.bool() {
            (random.usize(40..=120), 1)
        } else {
            (random.usize(7..=12), random.usize(6..=10))
        };
        let x = Line::new(random, along, lumped);
        let (mut a, mut mass) = (sum(&x.stiffness, speed, &x.convection), x.mass);
        if across > 1 {
            let y = Line::new(random, across, lumped);
            a = sum(&kronecker(&a, &y.mass), 1.0, &kronecker(&mass, &y.stiffness));
            mass = kronecker(&mass, &y.mass);
        }
        scale(&mut a, -1.0);
        let at_end = |i: usize, nodes: usize| nodes > 1 && (i == 0 || i == nodes - 1);
        let on_side = |node: usize| at_end(node / across, along) || at_end(node % across, across);
        let boundary =
            (0..a.rows()).filter(|&node| node < across || all_sides && on_side(node)).collect();
        Self { a, mass, boundary }
    }

    /// The boundary loses heat to its surroundings.
    fn cooled(mut self, random: &mut Rng) -> Self {
        let transfer = decades(random, -1.0, 2.0) / self.boundary.len() as f64;
        self.boundary.iter().for_each(|&node| self.a[(node, node)] -= transfer);
        self
    }

    /// Each of B, C and Z avoids the boundary, or covers it with its first column, or is left to chance.
    fn plant(self, random: &mut Rng, (shortest, longest): (f64, f64)) -> Plant {
        let horizon = decades(random, shortest, longest);
        let mut plant = Plant::with_ports(random, self.a, Some(self.mass), horizon);
        for matrix in [&mut plant.b, &mut plant.c, &mut plant.z] {
            let (columns, entry) = match random.usize(..3) {
                0 => (matrix.columns(), 0.0),
                1 => (matrix.columns().min(1), 1.0),
                _ => continue,
            };
            for j in 0..columns {
                self.boundary.iter().for_each(|&node| matrix[(node, j)] = entry);
            }
        }
        // An input is a source for each unit of volume, so its entries are those of a mass matrix.
        let volume = 1.0 / plant.a.rows() as f64;
        scale(&mut plant.b, volume);
        plant
    }
}

/// The decades of the horizon, where the slowest time scale is about 0.1.
const HORIZONS: (f64, f64) = (-3.0, 1.5);

#[derive(Clone, Copy, PartialEq)]
pub enum Penalised {
    Stiffness,
    Mass,
    Both,
}

/// The boundary is held by penalties on the diagonal, of `least` to `most` decades.
pub fn penalised(random: &mut Rng, which: Penalised, (least, most): (f64, f64)) -> Plant {
    let mut mesh = Mesh::new(random, 0.0);
    let on_a = decades(random, least, most);
    let on_mass = if random.bool() { on_a } else { decades(random, least, most) };
    for &node in &mesh.boundary {
        if which != Penalised::Mass {
            mesh.a[(node, node)] = -on_a;
        }
        if which != Penalised::Stiffness {
            mesh.mass[(node, node)] = on_mass;
        }
    }
    mesh.plant(random, HORIZONS)
}

/// The boundary's equations are replaced by ẋ = −x, and its columns are kept.
pub fn identity_rows(random: &mut Rng) -> Plant {
    let mut mesh = Mesh::new(random, 0.0);
    for &node in &mesh.boundary {
        for j in 0..mesh.a.columns() {
            (mesh.a[(node, j)], mesh.mass[(node, j)]) =
                if j == node { (-1.0, 1.0) } else { (0.0, 0.0) };
        }
    }
    mesh.plant(random, HORIZONS)
}

/// Z is 10 to 1e6 times its usual size.
pub fn heavy_terminal_cost(random: &mut Rng, convective: bool) -> Plant {
    let speed = if convective { decades(random, 0.5, 2.0) } else { 0.0 };
    let mut plant = Mesh::new(random, speed).cooled(random).plant(random, HORIZONS);
    if plant.z.columns() == 0 {
        plant.z = ports(random, plant.a.rows(), 1);
    }
    scale(&mut plant.z, decades(random, 1.0, 6.0));
    plant
}

/// The horizon is at most 1,000 times the shortest time scale of a node.
pub fn mildly_stiff(random: &mut Rng) -> Plant {
    let speed = if random.bool() { decades(random, 0.0, 1.5) } else { 0.0 };
    let mesh = Mesh::new(random, speed).cooled(random);
    let rates = (0..mesh.a.rows()).map(|i| (mesh.a[(i, i)] / mesh.mass[(i, i)]).abs());
    let shortest = -rates.fold(0.0, f64::max).log10();
    mesh.plant(random, (shortest, shortest + 3.0))
}
