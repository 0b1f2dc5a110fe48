//! Models with a singular E, whose equations and states come in any order and units.

use fastrand::Rng;
use krylov_dre::Matrix;

use super::plant::{Plant, decades, laplacian, signed};

/// What a generator knows of its singular E.
#[derive(Clone)]
pub struct Algebraic {
    /// Bases of the left and the right null space.
    pub kernels: [Matrix; 2],
    /// The length of every chain at infinity.
    pub index: usize,
}

impl Algebraic {
    /// For a symmetric E of order `n` whose null vectors are 1 on each of these `groups` of states.
    pub fn on(n: usize, groups: &[Vec<usize>], index: usize) -> Self {
        let kernel = Matrix::from_fn(n, groups.len(), |i, j| f64::from(groups[j].contains(&i)));
        Self { kernels: [kernel.clone(), kernel], index }
    }
}

/// Joins two nodes by an element of this `size`.
pub fn link(matrix: &mut Matrix, [i, j]: [usize; 2], size: f64) {
    for (at, sign) in [((i, i), 1.0), ((j, j), 1.0), ((i, j), -1.0), ((j, i), -1.0)] {
        matrix[at] += sign * size;
    }
}

pub fn clear_rows(matrix: &mut Matrix, rows: impl IntoIterator<Item = usize>) {
    rows.into_iter().for_each(|i| (0..matrix.columns()).for_each(|j| matrix[(i, j)] = 0.0));
}

/// Resistors, inductors and amplifiers, on nodes with a capacitor to the ground, to a neighbour, or none.
pub fn circuit(random: &mut Rng) -> (Plant, Algebraic) {
    let (nodes, inductors) = (random.usize(40..100), random.usize(..3) * random.usize(..10));
    let (n, spread, active) = (nodes + inductors, 2.0 * random.f64(), random.usize(..3) == 0);
    let (mut a, mut mass) = (Matrix::zeros(n, n), Matrix::zeros(n, n));
    a[(0, 0)] = -1.0;
    for i in 1..nodes {
        for _ in 0..random.usize(1..3) {
            let (j, size) = (i - random.usize(1..=i.min(5)), decades(random, -spread, 0.0));
            link(&mut a, [i, j], -size);
            if active && random.usize(..6) == 0 {
                (a[(i, j)], a[(j, i)]) = (a[(i, j)] + size, a[(j, i)] - size);
            }
        }
    }
    for k in nodes..n {
        let first = random.usize(..nodes - 1);
        for (node, sign) in [(first, 1.0), (first + 1, -1.0)] {
            (a[(k, node)], a[(node, k)]) = (sign, -sign);
        }
        (a[(k, k)], mass[(k, k)]) = (-0.1 * random.f64(), decades(random, -1.0, 1.0));
    }
    // Capacitances of few digits have exact sums in either precision.
    let (mut groups, mut first, floating) = (Vec::new(), 0, random.bool());
    while first < nodes {
        let capacitance = |random: &mut Rng| f64::from(random.u8(1..)) / 64.0;
        let size = if floating { random.usize(1..4).min(nodes - first) } else { 1 };
        (first + 1..first + size).for_each(|i| link(&mut mass, [i - 1, i], capacitance(random)));
        if first > 0 && random.bool() {
            mass[(first, first)] += capacitance(random);
        } else {
            groups.push(Vec::from_iter(first..first + size));
        }
        first += size;
    }
    let horizon = decades(random, 0.0, 3.0);
    (Plant::with_ports(random, a, Some(mass), horizon), Algebraic::on(n, &groups, 1))
}

/// Transport along a line, perhaps unstable, with local constraints and their pressures.
pub fn flow(random: &mut Rng) -> (Plant, Algebraic) {
    let (velocities, stride) = (random.usize(40..90), random.usize(3..7));
    let pressures = (velocities - 2) / stride;
    let (n, horizon) = (velocities + pressures, decades(random, 0.0, 2.5));
    let (wind, growth) = (
        random.f64() * f64::from(random.bool()),
        f64::from(random.usize(..3) == 0) * 4.0 / horizon,
    );
    let diffusion =
        laplacian(&Vec::from_iter((0..=velocities).map(|_| -decades(random, -0.5, 0.0))));
    let (mut a, mut mass, lumped) = (Matrix::zeros(n, n), Matrix::zeros(n, n), random.bool());
    for (i, j) in
        (0..velocities).flat_map(|i| (i.max(1) - 1..(i + 2).min(velocities)).map(move |j| (i, j)))
    {
        mass[(i, j)] = if i == j { 1.0 } else { 0.25 * f64::from(!lumped) };
        a[(i, j)] = diffusion[(i, j)] + wind * (i as f64 - j as f64) + growth * mass[(i, j)];
    }
    let (sign, oblique) =
        (if random.bool() { 1.0 } else { -1.0 }, 0.3 * f64::from(random.usize(..4) == 0));
    for (k, offset) in
        (0..pressures).flat_map(|k| (0..=stride.min(3)).map(move |offset| (k, offset)))
    {
        let (i, entry) = (k * stride + offset, if offset == 1 { 2.0 } else { signed(random) });
        a[(i, velocities + k)] = entry;
        a[(velocities + k, i)] = sign * (entry + oblique * signed(random));
    }
    let mut plant = Plant::with_ports(random, a, Some(mass), horizon);
    // An input on the constraints and an output of the pressures must not meet.
    let kept = random.usize(..3);
    [(&mut plant.b, 0), (&mut plant.c, 1)]
        .into_iter()
        .filter(|it| it.1 != kept)
        .for_each(|it| clear_rows(it.0, velocities..n));
    (plant, Algebraic::on(n, &Vec::from_iter((velocities..n).map(|i| vec![i])), 2))
}

/// An order and units for rows or for columns. The units are powers of two, so nothing is rounded.
pub struct Shuffle {
    from: Vec<usize>,
    units: Vec<f64>,
}

impl Shuffle {
    /// A random one, which half of the time keeps the order, and half of the time the units.
    pub fn new(random: &mut Rng, n: usize, single: bool) -> Self {
        let mut from = Vec::from_iter(0..n);
        if random.bool() {
            random.shuffle(&mut from);
        }
        let octaves = i32::from(random.bool()) * random.i32(1..if single { 4 } else { 14 });
        Self { from, units: (0..n).map(|_| 2f64.powi(random.i32(-octaves..=octaves))).collect() }
    }

    /// The same for positions and for velocities, with the units to these `powers`.
    pub fn doubled(&self, powers: [i32; 2]) -> Self {
        let n = self.from.len();
        Self {
            from: (0..2 * n).map(|i| self.from[i % n] + n * (i / n)).collect(),
            units: (0..2 * n).map(|i| self.units[i % n].powi(powers[i / n])).collect(),
        }
    }

    fn rows(&self, matrix: &Matrix, power: i32) -> Matrix {
        Matrix::from_fn(matrix.rows(), matrix.columns(), |i, j| {
            self.units[i].powi(power) * matrix[(self.from[i], j)]
        })
    }
}

/// The same model with these `rows` and `columns`.
pub fn shuffled(
    (plant, algebraic): (Plant, Option<Algebraic>),
    [rows, columns]: [&Shuffle; 2],
) -> (Plant, Option<Algebraic>) {
    let both = |it: &Matrix| columns.rows(&rows.rows(it, 1).transpose(), 1).transpose();
    let Plant { a, mass, b, c, z, horizon } = plant;
    let [b, c, z] = [rows.rows(&b, 1), columns.rows(&c, 1), columns.rows(&z, 1)];
    let algebraic = algebraic.map(|Algebraic { kernels: [left, right], index }| Algebraic {
        kernels: [rows.rows(&left, -1), columns.rows(&right, -1)],
        index,
    });
    (Plant { a: both(&a), mass: mass.as_ref().map(both), b, c, z, horizon }, algebraic)
}

/// The same model in random orders and units.
pub fn scrambled(
    random: &mut Rng,
    (plant, algebraic): (Plant, Algebraic),
    single: bool,
) -> (Plant, Option<Algebraic>) {
    let [rows, columns] = [0; 2].map(|_| Shuffle::new(random, plant.a.rows(), single));
    shuffled(
        (plant, Some(algebraic)),
        [if random.usize(..4) == 0 { &columns } else { &rows }, &columns],
    )
}
