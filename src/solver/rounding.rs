//! How much rounding has moved a solution, measured by solving again from disturbed data.
//!
//! Nested bases share their rounding errors, and the residual is blind to them, so neither shows a
//! problem that magnifies them.

use super::estimate::Target;
use super::trial::{Sample, Sizes, Trial, distance};
use crate::Result;
use crate::flow::{Flow, Integrator, SmallEquation};
use crate::linalg::matrix::norm;
use crate::linalg::{Matrix, Scalar, parallel};

/// One draw may fall short of the actual rounding by chance.
const MARGIN: f64 = 4.0;

/// How the projected data came about.
pub(super) struct Provenance {
    /// Whether the basis mixes the states. If not, an entry's error is relative to that entry.
    pub mixed: bool,
    /// The relative error that solves with E leave in H, and in the other data.
    pub operator_error: f64,
    pub data_error: f64,
    /// The absolute error that a product with A leaves in an entry of H.
    pub product_error: f64,
    /// See `Projection::input_lengths`.
    pub input_lengths: Vec<f64>,
}

/// A cautious rounding error without a second solve, for a self-adjoint operator with no growth.
pub(super) fn foreseen_rounding<T: Scalar>(trial: &Trial<T>, provenance: &Provenance) -> Sizes {
    // The second rate is that of the feedback Y B Bᵀ, which these norms overstate many times.
    let largest = trial.extent() / trial.reduced.stretch;
    let stiffness = (trial.flow.rate() + 0.01 * largest * trial.reduced.equation.b.norm().powi(2))
        * trial.last().time;
    let value = (T::EPSILON * (trial.columns() as f64 + stiffness) + 10.0 * provenance.data_error)
        * trial.scale.value;
    Sizes { value, gain: trial.reach * value }
}

/// The estimated rounding error of `trial`. Near the target, where a lucky draw would matter, there are three.
pub(super) fn rounding_error<T: Scalar>(
    trial: &Trial<T>,
    provenance: &Provenance,
    integrator: Integrator,
    target: Target,
) -> Sizes {
    let mut error = draw(trial, provenance, integrator, 0);
    if (0.02..=1.0).contains(&(target.measure(trial, error) / target.tolerance)) {
        error =
            (1..3).map(|seed| draw(trial, provenance, integrator, seed)).fold(error, Sizes::max);
    }
    if provenance.mixed && trial.reach > 0.0 && target.measure(trial, error) <= target.tolerance {
        // Only a difference that is not small shows a seed that is all rounding.
        let seeded = seeded_growth(trial, provenance, integrator).unwrap_or(trial.scale);
        if seeded.value > 1e-3 * trial.scale.value {
            error = error.max(seeded.times(MARGIN));
        }
    }
    // Once rounding has swamped the initial value, every draw is wrong in the same way.
    let swamped = trial.flow.initial_loss();
    if swamped > 0.01 { error.max(trial.scale.times(swamped.min(1.0))) } else { error }
}

/// The rounding error of the `gains` at all the rising `outputs`. Where the closed loop oscillates,
/// the gain can be far more sensitive between the trial's samples than at them.
pub(super) fn rounding_between<T: Scalar>(
    trial: &Trial<T>,
    provenance: &Provenance,
    integrator: Integrator,
    outputs: &[f64],
    gains: &[Matrix<T>],
) -> f64 {
    let first = outputs.partition_point(|&time| time <= 0.0);
    let moved =
        disturbed(trial, provenance, integrator, 5, &outputs[first..], false).and_then(|samples| {
            let mut gaps = samples[1..]
                .iter()
                .zip(&gains[first..])
                .map(|(sample, gain)| trial.reduced.tall_norm(&gain.minus(&sample.gain)));
            gaps.try_fold(0.0, |largest: f64, gap| Ok(largest.max(gap?)))
        });
    moved.map_or(trial.scale.gain, |moved| MARGIN * moved)
}

/// How far one disturbed solve lies from the trial.
fn draw<T: Scalar>(
    trial: &Trial<T>,
    provenance: &Provenance,
    integrator: Integrator,
    seed: u64,
) -> Sizes {
    let times: Vec<f64> = trial.samples[1..].iter().map(|sample| sample.time).collect();
    let moved = disturbed(trial, provenance, integrator, seed, &times, true)
        .and_then(|samples| trial.distance(&samples));
    // A slow mode that rounding hides from the basis still collects the square of its share.
    let hidden = 4.0 * T::EPSILON * (trial.columns() as f64).sqrt();
    let least = trial.scale.times(hidden * (1.0 + hidden * trial.flow.rate() * trial.last().time));
    // The factor of the result comes from eigenvalues, which are good only beside the largest.
    let least = least.max(Sizes { value: 2.0 * T::EPSILON * trial.extent(), gain: 0.0 });
    // If a disturbance of this size breaks the solve, no digit of it can be trusted.
    moved.map_or(trial.scale, |moved| moved.times(MARGIN).max(least))
}

/// The error from unstable modes that rounding has seeded. Feedback brings such a mode to the same
/// level whatever its seed, so two disturbed solves differ only while it grows, between the outputs.
fn seeded_growth<T: Scalar>(
    trial: &Trial<T>,
    provenance: &Provenance,
    integrator: Integrator,
) -> Result<Sizes> {
    let (reduced, span) = (&trial.reduced, trial.last().time);
    let mut rates: Vec<f64> =
        reduced.dense.eigenvalues(&reduced.equation.a)?.iter().map(|value| value.re).collect();
    // Growth by less than 1 / √ε leaves a seed of ε small, where the draws see it.
    let needed = -0.25 * T::EPSILON.ln();
    rates.retain(|rate| rate * span > needed);
    rates.sort_by(|a, b| b.total_cmp(a));
    rates.dedup_by(|slower, faster| *slower > 0.4 * *faster);
    let mut error = Sizes::default();
    for rate in rates {
        let end = span.min(6.0 * needed / rate);
        let times: Vec<f64> = (1..=24).map(|i| end * f64::from(i) / 24.0).collect();
        let solve = |seed: u64| disturbed(trial, provenance, integrator, seed, &times, true);
        let (first, second) = parallel::join(|| solve(3), || solve(4));
        error = error.max(distance(reduced, &first?, &second?)?);
    }
    Ok(error)
}

/// The solution at 0 and at `times` for data that are disturbed at the level of their rounding.
fn disturbed<T: Scalar>(
    trial: &Trial<T>,
    provenance: &Provenance,
    integrator: Integrator,
    seed: u64,
    times: &[f64],
    with_values: bool,
) -> Result<Vec<Sample<T>>> {
    let (reduced, k) = (&trial.reduced, trial.columns());
    let mut random = fastrand::Rng::with_seed(seed);
    let mut wobble = || (0.5 + 0.5 * random.f64()) * if random.bool() { 1.0 } else { -1.0 };
    let mut disturb = |matrix: &Matrix<T>, level: f64, lengths: &[f64]| {
        let spread = |j: usize| match norm(matrix.column(j)) {
            own if own > 0.0 && provenance.mixed => {
                lengths.get(j).map_or(own, |whole| whole.max(own)) / (k as f64).sqrt()
            }
            _ => 0.0,
        };
        let spreads: Vec<f64> = (0..matrix.columns()).map(spread).collect();
        Matrix::from_fn(k, matrix.columns(), |i, j| {
            let entry = matrix[(i, j)].wide();
            T::of(entry + (T::EPSILON + level) * wobble() * (entry.abs() + spreads[j]))
        })
    };
    let SmallEquation { a, c, b, z } = &reduced.equation;
    let mut disturbed = SmallEquation {
        a: disturb(a, provenance.operator_error, &[]),
        c: disturb(c, provenance.data_error, &[]),
        b: disturb(b, provenance.data_error, &provenance.input_lengths),
        z: disturb(z, provenance.data_error, &[]),
    };
    // The gain's input is B's columns, mixed; each is taken to be as foreshortened as B's longest.
    let longest = provenance.input_lengths.iter().copied().fold(0.0, f64::max);
    let foreshortening = longest / b.norm().max(f64::MIN_POSITIVE);
    let lengths: Vec<f64> = (0..reduced.input.columns())
        .map(|j| foreshortening * norm(reduced.input.column(j)))
        .collect();
    let input = disturb(&reduced.input, provenance.data_error, &lengths);
    // A product with A rounds at the size of A, however slow the vector, and so moves the slow rates.
    let rate = provenance.product_error;
    (0..k).for_each(|i| disturbed.a[(i, i)] += T::of(rate * wobble()));

    let (dense, mut samples) = (reduced.dense, Vec::new());
    let mut record = |time: f64, y: &Matrix<T>| {
        let mut gain = reduced.offset.clone();
        dense.add_mul(&mut gain, 1.0, y, &input);
        samples.push(Sample {
            time,
            y: if with_values { y.clone() } else { Matrix::default() },
            gain,
        });
    };
    record(0.0, &dense.outer(&disturbed.z));
    let mut flow = Flow::finer(dense, &disturbed, integrator, times[times.len() - 1])?;
    flow.start(&disturbed.z, times, &mut |_, _| (), &mut record)?;
    Ok(samples)
}
