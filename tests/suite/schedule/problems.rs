//! Seeded problems with a schedule, held densely.

use fastrand::Rng;
use krylov_dre::{Matrix, Schedule, Signal, Table};

use crate::support::{product, sum};

/// A weight between 0 and 1: a table with a jump, or a smooth function with a kink.
#[derive(Clone)]
pub enum Weight {
    Rows(Table),
    Wave { frequency: f64, kink: f64 },
}

impl Weight {
    fn new(random: &mut Rng) -> Self {
        if random.bool() {
            return Self::Wave { frequency: 1.0 + 9.0 * random.f64(), kink: random.f64() };
        }
        let jump = if random.bool() { 0.5 } else { 0.3 + 0.4 * random.f64() };
        let mut value = |_| if random.u8(..3) == 0 { random.f64().round() } else { random.f64() };
        let values = Vec::from_iter((0..6).map(&mut value));
        Self::Rows(Table::new([0.0, 0.27, jump, jump, 0.75, 1.0], values).unwrap())
    }

    pub fn at(&self, time: f64) -> f64 {
        match self {
            Self::Rows(table) => table.at(time)[0],
            Self::Wave { frequency, kink } => {
                (1.0 + (frequency * time).sin()) / 4.0 + (time - kink).abs() / 2.0
            }
        }
    }

    fn breaks(&self) -> Vec<f64> {
        match self {
            Self::Rows(table) => table.times().to_vec(),
            Self::Wave { kink, .. } => vec![*kink],
        }
    }

    pub fn signal(&self) -> Signal<'_> {
        match self {
            Self::Rows(table) => Signal::from_table(table, 0).unwrap(),
            Self::Wave { .. } => (|time| self.at(time)).into(),
        }
    }
}

/// A fixed matrix, and perhaps a term.
#[derive(Clone)]
pub struct Varying(pub Matrix, pub Option<(Matrix, Weight)>);

impl Varying {
    pub fn at(&self, time: f64) -> Matrix {
        self.1.as_ref().map_or(self.0.clone(), |(term, weight)| sum(&self.0, weight.at(time), term))
    }
}

/// A regulator or a filter over the horizon 1. The filter has B as its G, and R as its V.
pub struct Problem {
    pub kind: &'static str,
    pub is_filter: bool,
    pub a: Varying,
    pub e: Varying,
    pub b: Varying,
    pub c: Varying,
    pub r: Varying,
    pub z: Matrix,
    pub d: Option<Matrix>,
    /// Q and N.
    pub full_weights: Option<[Matrix; 2]>,
    pub reference: Option<Table>,
}

const KINDS: [&str; 6] =
    ["diffusion", "contrast", "convection", "resonances", "unstable", "faint unstable mode"];

pub fn scaled(matrix: &Matrix, factor: f64) -> Matrix {
    sum(matrix, factor - 1.0, matrix)
}

/// A chain of springs or conductors of these strengths, with both ends held.
pub fn chain(n: usize, strength: impl Fn(usize) -> f64) -> Matrix {
    Matrix::from_fn(n, n, |i, j| match i.abs_diff(j) {
        0 => -strength(i) - strength(i + 1),
        1 => strength(i.max(j)),
        _ => 0.0,
    })
}

impl Problem {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let (kind, n, is_filter) =
            (KINDS[seed as usize % KINDS.len()], random.usize(40..72), random.u8(..3) == 0);
        let (rate, edge, channels) =
            (2.0 + 30.0 * random.f64().powi(2), random.usize(5..n - 5), random.usize(1..3));
        let (mut a, part) = (chain(n, |_| rate), chain(n, |i| rate * f64::from(i < edge)));
        let skew =
            Matrix::from_fn(n, n, |i, j| rate * (f64::from(i + 1 == j) - f64::from(j + 1 == i)));
        let last = Matrix::from_fn(n, n, |i, j| f64::from(i == n - 1 && j == n - 1));
        let term = match kind {
            "diffusion" => scaled(&part, 0.8),
            "contrast" => scaled(&part, -0.995),
            "convection" => scaled(&skew, -1.0),
            "resonances" => scaled(&skew, 0.3),
            "unstable" => scaled(&Matrix::identity(n), 6.0),
            _ => scaled(&last, 2.0 * rate + 15.0),
        };
        a = match kind {
            "convection" => sum(&a, 0.5, &skew),
            "resonances" => sum(&scaled(&a, 0.005), 0.5, &skew),
            _ => a,
        };
        let a = Varying(a, (random.u8(..6) > 0).then(|| (term, Weight::new(random))));
        let mass = if random.bool() {
            Matrix::identity(n)
        } else {
            sum(&Matrix::identity(n), 0.1, &chain(n, |_| 1.0))
        };
        let swelling = Matrix::from_fn(n, n, |i, j| f64::from(i == j && i % 7 < 3) * 1.5);
        let e = Varying(mass, (random.u8(..3) == 0).then(|| (swelling, Weight::new(random))));
        // The data of a faint mode lie far from it.
        let (span, size) =
            (if kind == KINDS[5] { n - 8 } else { n }, 10f64.powf(1.5 * random.f64() - 0.5));
        let centre = random.usize(..span);
        let patch = |random: &mut Rng| {
            let centres =
                Vec::from_iter((0..channels).map(|_| (centre + random.usize(..6)).min(span - 1)));
            Matrix::from_fn(n, channels, |i, j| size.sqrt() * f64::from(i.abs_diff(centres[j]) < 2))
        };
        let thin = |random: &mut Rng, form: fn(&Matrix) -> Matrix| {
            let (fixed, other) = (form(&patch(random)), form(&patch(random)));
            let term = [None, Some(other), Some(scaled(&fixed, -1.0))][random.usize(..3)].clone();
            Varying(fixed, term.map(|it| (it, Weight::new(random))))
        };
        let (b, c) = (thin(random, Matrix::clone), thin(random, Matrix::transpose));
        let lighter = scaled(&Matrix::identity(channels), -0.9);
        let r = Varying(
            Matrix::identity(channels),
            (a.1.is_none() || random.bool()).then(|| (lighter, Weight::new(random))),
        );
        let z = scaled(&patch(random), [0.0, 0.0, 1.0, 100.0][random.usize(..4)]);
        let d = (!is_filter && random.u8(..4) == 0)
            .then(|| Matrix::from_fn(channels, channels, |_, _| random.f64()));
        let full_weights = (!is_filter && random.u8(..5) == 0).then(|| {
            let factor = patch(random);
            [product(&factor, &factor.transpose()), scaled(&factor, 0.3)]
        });
        let levels = Matrix::from_fn(4, channels, |_, _| 20.0 * random.f64() - 10.0);
        let reference = (!is_filter && random.u8(..4) == 0)
            .then(|| Table::new([0.0, 0.4, 0.4, 1.0], levels).unwrap());
        Self { kind, is_filter, a, e, b, c, r, z, d, full_weights, reference }
    }

    /// The times of all kinks and jumps.
    pub fn breaks(&self) -> Vec<f64> {
        let terms = [&self.a, &self.e, &self.b, &self.c, &self.r]
            .into_iter()
            .filter_map(|it| it.1.as_ref());
        let of_reference = self.reference.iter().flat_map(|it| it.times().to_vec());
        terms.flat_map(|it| it.1.breaks()).chain(of_reference).collect()
    }

    /// The schedule without the term of A.
    pub fn others(&self) -> Schedule<'_> {
        let mut schedule =
            self.e.1.iter().fold(Schedule::new(), |it, (term, weight)| it.e(term, weight.signal()));
        schedule = self.b.1.iter().fold(schedule, |it, (term, weight)| match self.is_filter {
            true => it.g(term, weight.signal()),
            false => it.b(term, weight.signal()),
        });
        schedule = self.c.1.iter().fold(schedule, |it, (term, weight)| it.c(term, weight.signal()));
        self.r.1.iter().fold(schedule, |it, (term, weight)| match self.is_filter {
            true => it.v(term, weight.signal()),
            false => it.r(term, weight.signal()),
        })
    }
}
