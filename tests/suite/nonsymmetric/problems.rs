//! Seeded non-symmetric equations, each with two operators of different kinds.

use fastrand::Rng;
use krylov_dre::{Matrix, NonsymmetricEquation, SparseMatrix, System};

const KINDS: [&str; 9] = [
    "diffusion",
    "convection",
    "resonances",
    "waves",
    "unstable",
    "faint",
    "transport",
    "random",
    "neutrons",
];

/// Ẋ = A X + X D + C Gᵀ − X U Wᵀ X from Z Yᵀ.
pub struct Problem {
    pub label: String,
    pub a: SparseMatrix,
    pub d: SparseMatrix,
    pub source: [Matrix; 2],
    pub quadratic: [Matrix; 2],
    pub initial: [Matrix; 2],
    pub horizon: f64,
}

fn power_of_ten(random: &mut Rng, low: f64, high: f64) -> f64 {
    10f64.powf(low + (high - low) * random.f64())
}

/// The entries of an operator of this `kind` for a horizon of 1.
fn entries(kind: &str, n: usize, random: &mut Rng) -> Vec<(usize, usize, f64)> {
    let (rate, slow) = (power_of_ten(random, 0.5, 2.7), power_of_ten(random, -1.0, 1.3));
    let (wind, mut entries) = (random.f64(), Vec::new());
    let mut chain = |i: usize, [below, middle, above]: [f64; 3]| {
        entries.extend([(i, i, middle), (i, i.saturating_sub(1), if i > 0 { below } else { 0.0 })]);
        entries.extend((i + 1 < n).then_some((i, i + 1, above)));
    };
    for i in 0..n {
        let (place, draw) = (i as f64 / n as f64, random.f64());
        match kind {
            "diffusion" => chain(i, [rate, -2.0 * rate - slow * draw, rate]),
            "unstable" => chain(i, [rate, slow / 2.0 - 2.0 * rate, rate]),
            "convection" => chain(i, [rate * (1.0 + wind), -2.0 * rate, rate * (1.0 - wind)]),
            "transport" => chain(i, [rate, -rate, 0.0]),
            "waves" => chain(i, [rate / 8.0, -slow * draw / 4.0, -rate / 8.0]),
            // Positions and velocities in turn, so that no projection need be stable.
            "resonances" if i % 2 == 0 => chain(i, [0.0, 0.0, 1.0]),
            "resonances" => {
                let frequency = (rate / 4.0).powf(place);
                chain(i, [-frequency * frequency, -frequency * draw, 0.0]);
            }
            "faint" if i == 0 => chain(i, [0.0, slow.min(12.0), 0.0]),
            "faint" => chain(i, [0.0, -rate.powf(place), 0.0]),
            _ => chain(i, [0.0, -rate.powf(draw), 0.0]),
        }
    }
    match kind {
        "random" => entries.extend(
            (0..3 * n).map(|_| (random.usize(..n), random.usize(..n), slow * (random.f64() - 0.5))),
        ),
        "neutrons" => entries.extend((0..n).flat_map(|i| [(i, 0, wind), (0, i, 1.0 / n as f64)])),
        _ => {}
    }
    entries
}

/// Columns of about the length `size` that are smooth, rough, or zero outside a patch.
fn factor(n: usize, columns: usize, size: f64, random: &mut Rng) -> Matrix {
    let mut factor = Matrix::zeros(n, columns);
    for j in 0..columns {
        let (shape, centre, wave) = (random.u8(..3), random.usize(..n), 6.0 * random.f64());
        let mut entry = |i: usize| match shape {
            0 => (wave * (i as f64 / n as f64 + 1.0)).cos(),
            1 => random.f64() - 0.3,
            _ => f64::from(i.abs_diff(centre) <= n / 20),
        };
        let column = Matrix::from_fn(n, 1, |i, _| entry(i));
        (0..n).for_each(|i| factor[(i, j)] = size * column[(i, 0)] / column.norm());
    }
    factor
}

impl Problem {
    pub fn new(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let kinds = [KINDS[(seed % 9) as usize], KINDS[random.usize(..9)]];
        let [n, m] = [(); 2]
            .map(|()| if random.u8(..8) == 0 { random.usize(1..8) } else { random.usize(60..160) });
        let (horizon, unit) = (power_of_ten(random, -3.0, 3.0), power_of_ten(random, -6.0, 6.0));
        // A + σ and D − σ give the same equation.
        let shift = if random.u8(..8) == 0 { power_of_ten(random, 0.0, 2.0) } else { 0.0 };
        let [a, d] = [(kinds[0], n, shift), (kinds[1], m, -shift)].map(|(kind, size, shift)| {
            let all =
                entries(kind, size, random).into_iter().chain((0..size).map(|i| (i, i, shift)));
            SparseMatrix::from_triplets(size, size, all.map(|(i, j, it)| (i, j, it / horizon)))
                .unwrap()
        });
        let starts = [0, 0, 1, 2][random.usize(..4)];
        let sources = if starts > 0 && random.bool() { 0 } else { random.usize(1..4) };
        let mut pair =
            |[first, second]: [usize; 2], columns: usize, [low, high]: [f64; 2], scale: f64| {
                let size = scale * power_of_ten(random, low, high);
                [factor(first, columns, size, random), factor(second, columns, 1.0, random)]
            };
        let mut source = pair([n, m], sources, [0.0, 0.0], unit / horizon);
        let mut initial = pair([n, m], starts, [-2.0, 2.0], unit);
        let quadratic = pair([m, n], (seed / 9 % 3) as usize, [-1.0, 4.0], 1.0 / (unit * horizon));
        for side in (0..2).filter(|&it| kinds[it] == "faint") {
            let faint = power_of_ten(random, -9.0, -3.0);
            for data in [&mut source[side], &mut initial[side]] {
                (0..data.columns()).for_each(|j| data[(0, j)] = faint * data.norm());
            }
        }
        Self {
            label: format!("{seed} ({} {n}, {} {m})", kinds[0], kinds[1]),
            a,
            d,
            source,
            quadratic,
            initial,
            horizon,
        }
    }

    /// The equation with these stand-ins for A and D.
    pub fn equation<'a>(
        &self,
        a: impl Into<System<'a>>,
        d: impl Into<System<'a>>,
    ) -> NonsymmetricEquation<'a> {
        NonsymmetricEquation::new(a, d, &self.source[0], &self.source[1])
            .quadratic_factors(&self.quadratic[0], &self.quadratic[1])
            .initial_factors(&self.initial[0], &self.initial[1])
    }
}
