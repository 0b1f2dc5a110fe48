//! One step of exponential collocation, for an equation whose A is a fixed diagonal Λ plus a modest rest.
//!
//! Each entry of Y then follows ẏ = (λᵢ + λⱼ) y + n, where n holds all other terms. That is solved exactly for the
//! polynomial through n at the stages, however stiff Λ is. The stages are found by iteration, and each pass costs one
//! product for each of them.

use super::panel::Coefficients;
use crate::Result;
use crate::linalg::{Dense, Matrix, Scalar, parallel};

/// The right Radau points, as shares of the step.
const STAGES: [f64; 8] = [
    0.022_479_386_438_712_5,
    0.114_679_053_160_904_2,
    0.265_789_822_784_589_5,
    0.452_846_373_669_444_6,
    0.647_375_282_886_830_4,
    0.819_759_308_263_107_6,
    0.943_737_439_463_077_9,
    1.0,
];

/// The number of stages, which is the order between them.
pub(crate) const ORDER: usize = STAGES.len();

/// The iteration ends once this share of the allowed error is left. A pass is taken to keep at least the second share
/// of that error. Guards accuracy.
const SETTLED: (f64, f64) = (0.1, 0.25);

/// It is given up after so many passes. From the second number on, it is also if a pass gains nothing. Saves time.
const PASSES: (usize, usize) = (18, 4);

/// A step is given up before its iteration has settled if it errs by so many times what is allowed. Saves time.
const HOPELESS: f64 = 3.0;

/// Below this exponent, the [`moments`] are found downwards, from the second degree. Guards accuracy.
const DOWNWARDS: (f64, usize) = (2.0, 24);

/// A step over `span`.
pub(crate) struct Collocation<'e, T: Scalar> {
    pub dense: Dense<T>,
    /// The diagonal of Λ. It may hardly grow over the step.
    pub rates: &'e [f64],
    /// The coefficients at a share of the step.
    pub coefficients: &'e (dyn Fn(f64) -> Result<Coefficients<T>> + Sync),
    pub span: f64,
    /// The error, over what is allowed, from the change that a solution may be off by and that solution.
    pub excess: &'e dyn Fn(&Matrix<T>, &Matrix<T>) -> f64,
}

/// How a step has ended. The figure is its error over what is allowed.
pub(crate) enum Collocated<T> {
    Solved(DenseOutput<T>, f64),
    Inaccurate(f64),
    /// The rest of A, or the feedback, is too strong for a step of this length.
    Diverged,
}

/// The solution over a step. A symmetric matrix is held as the column of its upper entries.
pub(crate) struct DenseOutput<T> {
    /// Each rate times the span.
    exponents: Vec<f64>,
    span: f64,
    start: Matrix<T>,
    /// The polynomial in the share of the step that drives the change from `start`, by rising powers.
    drive: Vec<Matrix<T>>,
    /// The passes that it took.
    pub passes: usize,
}

impl<T: Scalar> Collocation<'_, T> {
    /// The step from `y`.
    pub fn step(&self, y: &Matrix<T>) -> Result<Collocated<T>> {
        let (dense, rates, k, coefficients) =
            (&self.dense, self.rates, y.rows(), self.coefficients);
        let work = ORDER * k.pow(3);
        let without_rates = |share: f64| -> Result<Coefficients<T>> {
            let mut at = coefficients(share)?;
            (0..k).for_each(|i| at.equation.a[(i, i)] -= T::of(rates[i]));
            Ok(at)
        };
        let first_force = packed(&without_rates(0.0)?.slope(dense, y));
        let mut first_slope = by_entry(&packed(y), rates, |rate| rate);
        first_slope.add_scaled(T::one(), &first_force);
        let mut output = DenseOutput {
            exponents: rates.iter().map(|rate| rate * self.span).collect(),
            span: self.span,
            start: packed(y),
            drive: vec![first_slope.clone()],
            passes: 0,
        };
        let prepare = |share: f64| Ok((without_rates(share)?, output.weights(share)));
        let stages = parallel::map_if_large(work, STAGES.into(), prepare);
        let (stages, weights): (Vec<_>, Vec<_>) = stages.into_iter().collect::<Result<_>>()?;
        let values_of = |output: &DenseOutput<T>| {
            parallel::map_if_large(work, weights.iter().collect(), |it| output.value(it))
        };
        let (mut values, mut earlier) = (values_of(&output), f64::INFINITY);
        while output.passes < PASSES.0 {
            let force = |(at, value): (&Coefficients<T>, &Matrix<T>)| {
                packed(&at.slope(dense, &unpacked(value, k))).minus(&first_force)
            };
            let forces = parallel::map_if_large(work, stages.iter().zip(&values).collect(), force);
            let power = |weights: [f64; ORDER]| Matrix::combination(&forces, &weights);
            output.drive = parallel::map_if_large(work, power_weights().into(), power);
            let error = self.error(&output.drive[0]);
            output.drive[0].add_scaled(T::one(), &first_slope);
            output.passes += 1;

            let old = std::mem::replace(&mut values, values_of(&output));
            let changes = values.iter().zip(&old).map(|(new, old)| new.minus(old));
            let largest = changes.map(|it| (it.norm(), it)).max_by(|a, b| a.0.total_cmp(&b.0));
            let end = unpacked(&values[ORDER - 1], k);
            let Some((_, change)) = largest.filter(|_| end.is_finite() && error.is_finite()) else {
                break;
            };
            let [change, error] = [change, error].map(|it| (self.excess)(&unpacked(&it, k), &end));
            let kept = (change / earlier).max(SETTLED.1);
            if change * kept <= SETTLED.0 * (1.0 - kept) || change <= SETTLED.0 * SETTLED.1 {
                return Ok(match error <= 1.0 {
                    true => Collocated::Solved(output, error),
                    false => Collocated::Inaccurate(error),
                });
            }
            if kept >= 1.0 && output.passes >= PASSES.1 {
                break;
            }
            if error > HOPELESS.max(change) {
                return Ok(Collocated::Inaccurate(error));
            }
            earlier = change;
        }
        Ok(Collocated::Diverged)
    }

    /// The error at any time of the step, from the `defect` by which the polynomial misses n at the start. That is where
    /// it misses most. The miss changes its sign between the stages, and a fast entry damps it.
    fn error(&self, defect: &Matrix<T>) -> Matrix<T> {
        let turning = (ORDER * ORDER) as f64 / self.span;
        by_entry(defect, self.rates, |rate| (turning + rate.abs()).recip())
    }
}

impl<T: Scalar> DenseOutput<T> {
    /// Y at this `share` of the step.
    pub fn at(&self, share: f64) -> Matrix<T> {
        unpacked(&self.value(&self.weights(share)), self.exponents.len())
    }

    /// What each power of the drive, in a column of its own, adds to each entry up to `share`.
    fn weights(&self, share: f64) -> Matrix<T> {
        let own = Vec::from_iter(self.exponents.iter().map(|it| (it * share, (it * share).exp())));
        let factors: [f64; ORDER] = std::array::from_fn(|j| self.span * share.powi(j as i32 + 1));
        let mut weights = Matrix::zeros(self.start.rows(), ORDER);
        for (entry, (i, j)) in upper_entries(own.len()).enumerate() {
            let moments = moments(own[i].0 + own[j].0, own[i].1 * own[j].1);
            (0..ORDER).for_each(|it| weights[(entry, it)] = T::of(factors[it] * moments[it]));
        }
        weights
    }

    fn value(&self, weights: &Matrix<T>) -> Matrix<T> {
        let mut value = self.start.clone();
        for (degree, power) in self.drive.iter().enumerate() {
            let terms = weights.column(degree).iter().zip(power.as_slice());
            value.as_mut_slice().iter_mut().zip(terms).for_each(|(y, (&w, &n))| *y += w * n);
        }
        value
    }
}

/// ∫₀¹ exp(z (1 − u)) uʲ du for each degree j, given z and its `exponential`.
fn moments(z: f64, exponential: f64) -> [f64; ORDER] {
    let mut moments = [0.0; ORDER];
    if z.abs() < DOWNWARDS.0 {
        let lower = |moment: f64, degree: usize| (1.0 + z * moment) * (degree as f64).recip();
        let start = (DOWNWARDS.1 as f64 + 1.0).recip();
        moments[ORDER - 1] = (ORDER..=DOWNWARDS.1).rev().fold(start, lower);
        (1..ORDER).rev().for_each(|j| moments[j - 1] = lower(moments[j], j));
    } else {
        let inverse = z.recip();
        moments[0] = (exponential - 1.0) * inverse;
        (1..ORDER).for_each(|j| moments[j] = (j as f64 * moments[j - 1] - 1.0) * inverse);
    }
    moments
}

/// For each power, the weights of the values at the stages in the polynomial through them.
fn power_weights() -> [[f64; ORDER]; ORDER] {
    let lagrange = STAGES.map(|own| {
        let mut powers = std::array::from_fn(|j| f64::from(j == 0));
        for other in STAGES.into_iter().filter(|&it| it != own) {
            let raised = |j: usize| j.checked_sub(1).map_or(0.0, |it| powers[it]);
            powers = std::array::from_fn::<_, ORDER, _>(|j| {
                (raised(j) - other * powers[j]) / (own - other)
            });
        }
        powers
    });
    std::array::from_fn(|power| lagrange.map(|it| it[power]))
}

fn upper_entries(order: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..order).flat_map(|j| (0..=j).map(move |i| (i, j)))
}

fn packed<T: Scalar>(matrix: &Matrix<T>) -> Matrix<T> {
    let mut entries = Vec::with_capacity(matrix.rows() * (matrix.rows() + 1) / 2);
    (0..matrix.columns()).for_each(|j| entries.extend_from_slice(&matrix.column(j)[..=j]));
    Matrix::from_vec(entries.len(), 1, entries)
}

fn unpacked<T: Scalar>(entries: &Matrix<T>, order: usize) -> Matrix<T> {
    let mut matrix = Matrix::zeros(order, order);
    for j in 0..order {
        matrix.column_mut(j)[..=j].copy_from_slice(&entries.as_slice()[j * (j + 1) / 2..][..=j]);
    }
    matrix.view_mut().mirror_upper(T::one());
    matrix
}

/// Each of the `entries` times the `factor` for its rate λᵢ + λⱼ.
fn by_entry<T: Scalar>(
    entries: &Matrix<T>,
    rates: &[f64],
    factor: impl Fn(f64) -> f64,
) -> Matrix<T> {
    let mut scaled = entries.clone();
    for (j, rate) in rates.iter().enumerate() {
        let column = &mut scaled.as_mut_slice()[j * (j + 1) / 2..][..=j];
        column.iter_mut().zip(rates).for_each(|(x, other)| *x *= T::of(factor(rate + other)));
    }
    scaled
}

#[cfg(all(test, any(feature = "faer", feature = "nalgebra")))]
mod tests {
    use super::*;
    use crate::backends::DefaultBackend;
    use crate::flow::SmallEquation;

    #[test]
    fn the_stages_integrate_every_polynomial_up_to_the_degree_14() {
        let powers = power_weights();
        let weight = |stage: usize| (0..ORDER).map(move |j| powers[j][stage] / (j + 1) as f64);
        for degree in 0..2 * ORDER as i32 - 1 {
            let sum: f64 =
                (0..ORDER).map(|i| weight(i).sum::<f64>() * STAGES[i].powi(degree)).sum();
            assert!((sum - 1.0 / f64::from(degree + 1)).abs() < 1e-11, "{degree}");
        }
    }

    #[test]
    fn the_moments_agree_with_their_series_on_both_sides_of_the_switch() {
        for z in [0.0, 1e-9, -1e-3, -1.999, -2.001, 1.999, 2.001, -6.0] {
            for (degree, moment) in moments(z, z.exp()).into_iter().enumerate() {
                let next = |&(m, term): &(usize, f64)| Some((m + 1, term * z / (m + 1) as f64));
                let terms =
                    std::iter::successors(Some((degree + 1, 1.0 / (degree + 1) as f64)), next);
                let series: f64 = terms.take(60).map(|it| it.1).sum();
                assert!((moment / series - 1.0).abs() < 1e-12, "{z} {degree}");
            }
        }
    }

    /// The step over `span` from zero for A = −(1 + `slope` t) diag(1, 1e3, 1e7) and C Cᵀ = 1 + `slope` t in every
    /// entry, with the closed form. A is frozen at the middle, and an error of `allowed` is allowed.
    fn step(slope: f64, span: f64, allowed: f64) -> (Collocated<f64>, impl Fn(f64) -> Matrix) {
        let (rates, pace) = ([-1.0, -1e3, -1e7], move |share: f64| 1.0 + slope * span * share);
        let coefficients = &|share: f64| {
            let (none, pace) = (Matrix::zeros(3, 0), pace(share));
            let a = Matrix::from_fn(3, 3, |i, j| f64::from(i == j) * rates[i] * pace);
            let c = Matrix::from_fn(3, 1, |_, _| pace.sqrt());
            Ok(Coefficients {
                equation: SmallEquation { a, c, b: none.clone(), z: none.clone() },
                cross: none,
            })
        };
        let method = Collocation {
            dense: Dense::of::<DefaultBackend>(),
            rates: &rates.map(|it| it * pace(0.5)),
            coefficients,
            span,
            excess: &|error, y| error.norm() / y.norm() / allowed,
        };
        let exact = move |share: f64| {
            let clock = span * share * pace(share / 2.0);
            let sum = |i: usize, j: usize| rates[i] + rates[j];
            Matrix::from_fn(3, 3, |i, j| (sum(i, j) * clock).exp_m1() / sum(i, j))
        };
        (method.step(&Matrix::zeros(3, 3)).unwrap(), exact)
    }

    #[test]
    fn a_step_keeps_its_bound_at_every_time_or_says_that_it_cannot() {
        for (slope, span, allowed) in [(0.0, 5.0, 1e-12), (0.3, 1.0, 1e-3), (0.3, 1e-3, 1e-7)] {
            let (Collocated::Solved(output, _), exact) = step(slope, span, allowed) else {
                panic!("{slope} {span}");
            };
            for share in [1e-6, 0.003, 0.2, 0.77, 1.0] {
                let error = output.at(share).minus(&exact(share)).norm();
                assert!(error <= allowed * exact(1.0).norm(), "{slope} {span} {share}: {error}");
            }
        }
        assert!(matches!(step(0.3, 1.0, 1e-9).0, Collocated::Inaccurate(_)));
        assert!(matches!(step(1e3, 1.0, 1e-9).0, Collocated::Diverged | Collocated::Inaccurate(_)));
    }
}
