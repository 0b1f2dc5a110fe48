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

/// The sample also has so many rows for each term, those in which it weighs most. A term may act on very few rows, as
/// heat transfer at one node does. Guards accuracy.
const OWN_ROWS: usize = 4;

/// A frozen model serves where rows differ from it by at most this multiple of the smaller. Saves time.
const SERVED: f64 = 2.5;

/// The most frozen models, and the times that they are chosen from. Saves memory and time.
const MAX_POINTS: usize = 6;
const CANDIDATES: usize = 24;

/// The sampled rows of A and of E for one set of weights, each as a column.
type SampledRows = [Matrix; 2];

/// The rows of this rank that are sampled, and the most that any rank has.
fn chosen_rows<T: Scalar>(
    terms: &[Vec<Coefficient<'_, T>>; 2],
    noise: &Matrix<T>,
    rows: &Rows<'_>,
) -> Result<(Vec<usize>, usize)> {
    let (n, each) = (noise.rows(), SAMPLE.0.div_ceil(rows.ranks()));
    let (total, parts) = (rows.total(n as f64)? as usize, n.min(each));
    let mut random = fastrand::Rng::with_seed(32);
    let mut chosen =
        Vec::from_iter((0..parts).map(|at| random.usize(at * n / parts..(at + 1) * n / parts)));
    if total <= each {
        return Ok((chosen, total));
    }
    let sizes = |term: &Coefficient<'_, T>| -> Result<Vec<f64>> {
        let image = term.apply(noise.view())?;
        Ok((0..n).map(|i| (0..SAMPLE.1).map(|j| image[(i, j)].wide().abs()).sum()).collect())
    };
    let mut width = each;
    for terms in terms.iter().filter(|it| it.len() > 1) {
        let first = sizes(&terms[0])?;
        for term in &terms[1..] {
            let (own, mut order) = (sizes(term)?, Vec::from_iter(0..n));
            let share = |i: usize| own[i] / (own[i] + first[i]).max(f64::MIN_POSITIVE);
            if n > OWN_ROWS {
                order.select_nth_unstable_by(OWN_ROWS, |&a, &b| share(b).total_cmp(&share(a)));
            }
            chosen.extend(order.iter().take(OWN_ROWS));
            width += OWN_ROWS;
        }
    }
    Ok((chosen, width))
}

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
        let noise = rows.noise::<T>(n, SAMPLE.1, 31);
        let (chosen, width) = chosen_rows(terms, &noise, rows)?;
        let sampled = |image: Matrix<T>| -> Result<Matrix> {
            let mut sample = Matrix::zeros(SAMPLE.1, width * rows.ranks());
            for (at, &row) in chosen.iter().enumerate() {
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

    /// The contrast between the models with two sets of weights.
    pub fn contrast_between(&self, first: &[f64], second: &[f64]) -> f64 {
        self.contrast(&self.rows_at(first), &self.rows_at(second))
    }

    /// The difference of these `weights` from those of a `point`.
    pub fn beyond(&self, point: usize, weights: &[f64]) -> Vec<f64> {
        weights.iter().zip(&self.weights[point]).map(|(own, frozen)| own - frozen).collect()
    }

    /// The index of the point that serves best for these `weights`, and the contrast with it.
    pub fn nearest(&self, weights: &[f64]) -> (usize, f64) {
        let own = self.rows_at(weights);
        let contrasts = self.at_points.iter().map(|it| self.contrast(it, &own)).enumerate();
        contrasts.min_by(|a, b| a.1.total_cmp(&b.1)).unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::linalg::{Orientation, SparseMatrix};
    use crate::{Schedule, System};

    #[test]
    fn a_term_in_one_row_of_a_large_model_gets_its_own_frozen_points() {
        let (n, rows) = (20_000, Rows::new(None));
        let a = SparseMatrix::from_triplets(n, n, (0..n).map(|i| (i, i, -1.0))).unwrap();
        let term = SparseMatrix::from_triplets(n, n, [(12_345, 12_345, -100.0)]).unwrap();
        let schedule = Schedule::new().a(&term, |t: f64| t);
        let system = VaryingSystem::<f64>::new(System::new(&a), &schedule, 1.0, None).unwrap();
        let terms = system.coefficients(Orientation::Plain, &rows).unwrap();
        let points = FrozenPoints::choose(&system, &terms, &rows).unwrap();
        for time in [0.0, 1.0] {
            assert!(points.nearest(&system.signals.at(time)).1 <= SERVED);
        }
        assert!(points.weights.len() > 1);
    }
}
