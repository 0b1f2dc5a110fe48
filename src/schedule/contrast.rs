//! The few sets of weights at which the model is frozen for its shifted solves.
//!
//! A solve with a frozen model serves at another time as long as the two differ by a modest factor in every
//! row. A sample of the rows tells that, from their products with noise.

use super::signals::Layout;
use super::system::VaryingSystem;
use crate::Result;
use crate::linalg::matrix::norm;
use crate::linalg::{LinearOperator, Matrix, Rows, Scalar};
use crate::pencil::Coefficient;

/// The rows that are sampled, and the vectors of noise.
const SAMPLE: (usize, usize) = (1000, 8);

/// A frozen model serves where rows differ from it by at most this multiple of the smaller. Saves time.
const SERVED: f64 = 2.5;

/// The most frozen models, and the times that they are chosen from. Saves memory and time.
const MAX_POINTS: usize = 6;
const CANDIDATES: usize = 24;

/// The sampled rows of A and of E for one set of weights, each as a column.
type SampledRows = [Matrix; 2];

/// The weights at which the model is frozen.
pub(crate) struct FrozenPoints {
    /// The first serves the most times.
    pub weights: Vec<Vec<f64>>,
    at_points: Vec<SampledRows>,
    /// The sampled rows of each term of A and of E.
    terms: [Vec<Matrix>; 2],
    layout: Layout,
    horizon: f64,
}

impl FrozenPoints {
    /// The points for a `system` with these `terms` of A and E.
    pub fn choose<T: Scalar>(
        system: &VaryingSystem<'_, T>,
        terms: &[Vec<Coefficient<'_, T>>; 2],
        rows: &Rows<'_>,
    ) -> Result<Self> {
        let (n, signals) = (system.fixed.size(), &system.signals);
        let (noise, each) = (rows.noise::<T>(n, SAMPLE.1, 31), SAMPLE.0.div_ceil(rows.ranks()));
        let width = each.min(rows.total(n as f64)? as usize);
        let sampled = |image: Matrix<T>| -> Result<Matrix> {
            let mut sample = Matrix::zeros(SAMPLE.1, width * rows.ranks());
            let mut random = fastrand::Rng::with_seed(32);
            for at in 0..n.min(each) {
                let row = random.usize(at * n / n.min(each)..(at + 1) * n / n.min(each));
                (0..SAMPLE.1)
                    .for_each(|j| sample[(j, rows.rank() * width + at)] = image[(row, j)].wide());
            }
            rows.sum(sample.as_mut_slice())?;
            Ok(sample)
        };
        let of = |terms: &[Coefficient<'_, T>]| -> Result<Vec<Matrix>> {
            terms.iter().map(|it| sampled(it.apply(noise.view())?)).collect()
        };
        let mut terms = [of(&terms[0])?, of(&terms[1])?];
        if terms[1].is_empty() {
            let mut image = noise.clone();
            let product = |mass: &&dyn LinearOperator<T>| match mass.size() == n {
                true => mass.apply(noise.view(), image.view_mut()),
                false => Ok(()),
            };
            rows.settle(system.fixed.mass.iter().try_for_each(product))?;
            terms[1].push(sampled(image)?);
        }
        let horizon = signals.horizon();
        let mut points = Self {
            weights: Vec::new(),
            at_points: Vec::new(),
            terms,
            layout: system.layout.clone(),
            horizon,
        };
        let times = (0..CANDIDATES).map(|i| horizon * (i as f64 + 0.5) / CANDIDATES as f64);
        let mut candidates = Vec::from_iter(times.map(|time| signals.at(time)));
        candidates.extend(system.extremes().into_iter().map(|it| it.1));
        candidates.dedup_by(|a, b| a[..points.layout.b.start] == b[..points.layout.b.start]);
        points.cover(candidates);
        Ok(points)
    }

    /// Takes from the `candidates`, each time the one that serves most of those not yet served.
    fn cover(&mut self, candidates: Vec<Vec<f64>>) {
        let sampled = Vec::from_iter(candidates.iter().map(|it| self.rows_at(it)));
        let count = sampled.len();
        let contrasts = Matrix::from_fn(count, count, |i, j| match i < j {
            true => self.contrast(&sampled[i], &sampled[j]),
            false => 0.0,
        });
        let (between, mut open) =
            (|i, j| contrasts[(i, j)] + contrasts[(j, i)], Vec::from_iter(0..count));
        while !open.is_empty() && self.weights.len() < MAX_POINTS {
            let merit = |i: usize| {
                let served = open.iter().map(|&j| between(i, j)).filter(|&it| it <= SERVED);
                (served.clone().count(), -served.fold(0.0, f64::max))
            };
            let best = (0..count).max_by(|&a, &b| {
                merit(a).0.cmp(&merit(b).0).then(merit(a).1.total_cmp(&merit(b).1))
            });
            let best = best.unwrap_or(0);
            open.retain(|&j| between(best, j) > SERVED);
            self.weights.push(candidates[best].clone());
            self.at_points.push(sampled[best].clone());
        }
    }

    fn rows_at(&self, weights: &[f64]) -> SampledRows {
        let of_mass =
            if self.layout.mass.is_empty() { &[1.0] } else { &weights[self.layout.mass.clone()] };
        [(&self.terms[0], &weights[self.layout.a.clone()]), (&self.terms[1], of_mass)]
            .map(|(terms, weights)| Matrix::combination(terms, weights))
    }

    /// The largest difference of a row over the smaller of the two. A rate below
    /// one over the horizon counts as that.
    fn contrast(&self, [a, e]: &SampledRows, [other_a, other_e]: &SampledRows) -> f64 {
        let (gap_a, gap_e) = (a.minus(other_a), e.minus(other_e));
        let of_row = |i: usize| {
            let [a, e, other_a, other_e, gap_a, gap_e] =
                [a, e, other_a, other_e, &gap_a, &gap_e].map(|it| norm(it.column(i)));
            let mass = e.min(other_e).max(f64::MIN_POSITIVE);
            (gap_a / (a.min(other_a) + mass / self.horizon)).max(gap_e / mass).max(0.0)
        };
        (0..a.columns()).map(of_row).fold(0.0, f64::max)
    }

    /// The index of the point that serves best for these `weights`, and the contrast with it.
    pub fn nearest(&self, weights: &[f64]) -> (usize, f64) {
        let own = self.rows_at(weights);
        let contrasts = self.at_points.iter().map(|it| self.contrast(it, &own)).enumerate();
        contrasts.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }
}
