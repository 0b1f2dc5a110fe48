//! Seeded regulator problems of every kind that the solver claims to handle.

use fastrand::Rng;
use krylov_dre::{Matrix, SparseMatrix};

use super::chains::chain;
use super::constrained::{self, Algebraic};
use super::elements::{self, Penalised};
use super::plant::{Plant, decades, scale, signed};
use super::{contrasts, small, structures, tracking};

pub const KINDS: [&str; 32] = [
    "diffusion with a mass matrix",
    "convection",
    "non-normal chain",
    "lightly damped",
    "undamped",
    "unstable",
    "singular",
    "unstabilisable",
    "non-symmetric mass",
    "indefinite mass",
    "random sparse",
    "faint slow mode",
    "faint unstable mode",
    "faint resonance",
    "rates over many decades",
    "penalty on A",
    "penalty on E",
    "penalty on A and E",
    "identity rows",
    "heavy terminal cost, symmetric",
    "heavy terminal cost, convective",
    "products in f32",
    "small, weakly controllable",
    "small, mixed units",
    "ill-conditioned mass",
    "composite of two conductors",
    "resonance mixed with fast modes",
    "circuit, of index 1",
    "constrained flow, of index 2",
    "constrained mechanism, of index 3",
    "structure",
    "structure with massless parts",
];

const CHAINS: usize = 15;
/// From each of these seeds on, so many kinds take turns. A new kind gets a new range, so that a seed
/// keeps its problem.
const RANGES: [(u64, usize); 4] =
    [(0, CHAINS), (1_000_000, 24), (2_000_000, CIRCUIT), (ALL_KINDS_FROM, KINDS.len())];
pub const ALL_KINDS_FROM: u64 = 3_000_000;
/// From these seeds on, the horizon is infinite, and then there is a reference to track.
pub const STEADY_FROM: u64 = 4_000_000;
pub const TRACKING_FROM: u64 = 5_000_000;
/// So far into each of those three ranges, the seeds ask for multigrid, whose solves are inexact.
pub const MULTIGRID_FROM: u64 = 500_000;
/// The first of the kinds with a singular E or of second order.
pub const CIRCUIT: usize = 27;
/// The kind whose A is a matrix-free operator that rounds to `f32`.
pub const ROUNDED_PRODUCTS: usize = 21;
/// The most decades of rescaling that suit `f32`.
pub const SINGLE_EXTREMES: f64 = 6.0;

pub struct Problem {
    pub kind: usize,
    pub a: Matrix,
    pub mass: Option<Matrix>,
    pub algebraic: Option<Algebraic>,
    pub b: Matrix,
    pub c: Matrix,
    pub r: Matrix,
    pub z: Matrix,
    pub horizon: f64,
    /// The rows of a reference: one for each end of each of [`PIECES`](super::tracking::PIECES) equal pieces.
    pub reference: Option<Matrix>,
}

impl Problem {
    pub fn sparse_a(&self) -> SparseMatrix {
        (&self.a).into()
    }
}

/// The index in [`KINDS`] for a seed.
pub fn kind(seed: u64) -> usize {
    seed as usize % RANGES[RANGES.partition_point(|range| range.0 <= seed) - 1].1
}

fn plant(random: &mut Rng, kind: usize, single: bool) -> Plant {
    let penalties = if single { (8.0, 14.0) } else { (14.0, 30.0) };
    match kind {
        ..CHAINS => chain(random, kind),
        15 => elements::penalised(random, Penalised::Stiffness, penalties),
        16 => elements::penalised(random, Penalised::Mass, penalties),
        17 => elements::penalised(random, Penalised::Both, penalties),
        18 => elements::identity_rows(random),
        19 => elements::heavy_terminal_cost(random, false),
        20 => elements::heavy_terminal_cost(random, true),
        ROUNDED_PRODUCTS => elements::mildly_stiff(random),
        22 => small::weakly_controllable(random),
        23 => small::mixed_units(random),
        24 => contrasts::ill_conditioned_mass(random, if single { 2.5 } else { 11.0 }),
        25 => contrasts::composite(random, if single { 3.0 } else { 10.0 }),
        _ => contrasts::mixed_resonance(random, if single { 3.0 } else { 10.0 }),
    }
}

fn with_constraints(random: &mut Rng, kind: usize, single: bool) -> (Plant, Option<Algebraic>) {
    let model = match kind.checked_sub(CIRCUIT) {
        None => return (plant(random, kind, single), None),
        Some(0) => constrained::circuit(random),
        Some(1) => constrained::flow(random),
        Some(2) => structures::mechanism(random),
        Some(massless) => return structures::structure(random, massless == 4, single),
    };
    constrained::scrambled(random, model, single)
}

/// The problem for a seed. `extremes` is the most decades by which a matrix is rescaled; if it suits
/// `f32`, so do the penalties.
pub fn generate(seed: u64, extremes: f64) -> Problem {
    let random = &mut Rng::with_seed(seed.wrapping_mul(0x9e37_79b9_7f4a_7c15));
    let kind = kind(seed);
    let extremes = if kind == ROUNDED_PRODUCTS { extremes.min(SINGLE_EXTREMES) } else { extremes };
    let (Plant { mut a, mut mass, mut b, mut c, z, mut horizon }, algebraic) =
        with_constraints(random, kind, extremes <= SINGLE_EXTREMES);
    let (n, outputs, mut r) = (a.rows(), c.columns(), Matrix::identity(b.columns()));
    match random.usize(..20) {
        0 => scale(&mut b, 0.0),
        1 => scale(&mut c, 0.0),
        2..=4 => scale(&mut r, decades(random, -8.0, -2.0)),
        5..=7 => {
            // One more row of C: zero, a repeat, or tiny.
            let extra = match random.usize(..3) {
                0 => vec![0.0; n],
                1 => c.column(0).to_vec(),
                // An output that sees every state might see the derivative of an input.
                _ if algebraic.is_some() => {
                    c.column(0).iter().map(|it| 1e-11 * it * signed(random)).collect()
                }
                _ => (0..n).map(|_| 1e-11 * signed(random)).collect(),
            };
            c = Matrix::from_vec(n, outputs + 1, [c.as_slice(), &extra].concat());
        }
        _ => {}
    }
    let factor = 10f64.powf(if random.bool() { extremes } else { -extremes });
    match random.usize(..16) {
        0 => scale(&mut b, factor),
        1 => scale(&mut c, factor),
        2 => scale(&mut r, factor),
        3 => {
            scale(&mut a, factor);
            horizon /= factor;
        }
        4 => {
            scale(mass.get_or_insert_with(|| Matrix::identity(n)), factor);
            horizon *= factor;
        }
        5 => [&mut a, &mut b, mass.get_or_insert_with(|| Matrix::identity(n))]
            .into_iter()
            .for_each(|m| scale(m, factor)),
        _ => {}
    }
    if kind == ROUNDED_PRODUCTS {
        a = a.cast::<f32>().cast();
    }
    let reference = (seed >= TRACKING_FROM).then(|| tracking::signals(random, &c));
    let horizon =
        if (STEADY_FROM..TRACKING_FROM).contains(&seed) { f64::INFINITY } else { horizon };
    Problem { kind, a, mass, algebraic, b, c: c.transpose(), r, z, horizon, reference }
}
