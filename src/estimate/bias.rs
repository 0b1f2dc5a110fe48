//! The errors from rounding that every disturbed solve has alike, so that no difference between two shows them.

use num_complex::Complex;

use super::DataErrors;
use crate::Result;
use crate::flow::SmallEquation;
use crate::linalg::{Extended, Scalar, parallel};
use crate::riccati::{Errors, Trajectory};

/// Beyond this relative loss in the initial value or in a growing mode, every draw is wrong in the same
/// way. Guards accuracy: the campaign's seeds 3349, 2005540 and 3139225.
const SWAMPED: f64 = 0.01;

/// Doubling can round far more than the formula for that loss allows. So from ε to this power on, the loss
/// is what the draws show of the late solution. Guards accuracy: the campaign's seed 3079231.
const SUSPECT_LOSS: f64 = 0.5;

/// Below ε to this power, draws may differ through the rounding of the result alone. Saves refusals.
const DRAWS_DIFFER: f64 = 0.75;

/// A mode that grows by less than ε to minus this power leaves a seed of ε small, where the draws
/// see it. Saves time.
const SEED_GROWTH: f64 = 0.25;

/// A seeded mode is watched at so many times, for so many times as long as that growth takes, and
/// stands for the modes with at least this share of its rate. Guards accuracy.
const SEED_WATCH: (u8, f64, f64) = (24, 6.0, 0.4);

/// Only a relative difference above this shows a seed that is all rounding. Saves refusals.
const SEED_SHOWN: f64 = 1e-3;

/// The share of the solution that all draws may have lost. They differ by `drawn` of it. Both include the factor
/// `margin`.
pub(super) fn shared_loss<T: Scalar>(it: &Trajectory<T>, drawn: f64, margin: f64) -> f64 {
    let epsilon = if it.reduced.extended.is_some() { Extended::EPSILON } else { T::EPSILON };
    let shown = match it.initial_loss > epsilon.powf(SUSPECT_LOSS) {
        true => it.initial_loss.max(drawn / margin),
        false => it.initial_loss,
    };
    let of_initial_value = if shown > SWAMPED { shown.min(1.0) } else { 0.0 };
    // The flow rounds at the rate of the feedback. The square of that is a bias, to which each column adds.
    let SmallEquation { b, c, .. } = &it.reduced.equation;
    let span = if it.slowest_mode.is_none() { it.last().time } else { 0.0 };
    let of_feedback =
        (margin * it.columns() as f64 * (epsilon * span * b.norm() * c.norm()).powi(2)).min(1.0);
    // The rounding of S acts as an input that reaches every state. It holds an unstable zero at a cost of about
    // one over its strength. Draws that differ by so much may all be hiding the far larger true cost.
    let strength = epsilon * span * b.norm().powi(2);
    let holds_a_zero =
        drawn > T::EPSILON.powf(DRAWS_DIFFER) && drawn * it.last().y.norm() * strength > SWAMPED;
    if holds_a_zero { 1.0 } else { of_initial_value.max(of_feedback) }
}

/// The errors from unstable modes that rounding has seeded. Feedback brings such a mode to the same
/// level whatever its seed, so two disturbed solves differ only while it grows, between the outputs.
pub(super) fn seeded_growth<T: Scalar>(it: &Trajectory<T>, data: &DataErrors) -> Errors {
    if it.slowest_mode.is_some() || it.gain_sensitivity == 0.0 {
        return Errors::default();
    }
    let seeded = while_growing(it, data).unwrap_or(it.decay.lasting(it.scale));
    if seeded.late.value > SEED_SHOWN * it.scale.value { seeded } else { Errors::default() }
}

/// How far two disturbed solves differ while the unstable modes grow.
fn while_growing<T: Scalar>(it: &Trajectory<T>, data: &DataErrors) -> Result<Errors> {
    let (reduced, span) = (&it.reduced, it.last().time);
    let (needed, (count, length, alike)) = (-SEED_GROWTH * T::EPSILON.ln(), SEED_WATCH);
    let mut growing = reduced.dense.eigenvalues(&reduced.equation.a)?;
    growing.retain(|value| value.re * span > needed && value.im >= 0.0);
    for &value in &growing {
        if is_held_by_rounding(it, value)? {
            return Ok(Errors::proportional(it.scale));
        }
    }
    let mut rates: Vec<f64> = growing.iter().map(|value| value.re).collect();
    rates.sort_by(|a, b| b.total_cmp(a));
    rates.dedup_by(|slower, faster| *slower > alike * *faster);
    let mut error = Errors::default();
    for rate in rates {
        let end = span.min(length * needed / rate);
        let times: Vec<f64> = (1..=count).map(|i| end * f64::from(i) / f64::from(count)).collect();
        let solve = |seed: u64| data.solve(it, seed, &times, true);
        let (first, second) = parallel::join(|| solve(3), || solve(4));
        error = error.max(it.distance(&first?, &second?)?);
    }
    Ok(error)
}

/// Whether the feedback can hold the growing mode of this eigenvalue through rounding alone. The flow
/// rounds at its fastest rate, which couples the inputs to a mode that they do not reach.
fn is_held_by_rounding<T: Scalar>(it: &Trajectory<T>, value: Complex<f64>) -> Result<bool> {
    let (dense, b) = (it.reduced.dense, &it.reduced.equation.b);
    let coupling = T::EPSILON * it.flow.rate() / value.re;
    let loss = it.last().y.norm() * (coupling * b.norm()).powi(2) / value.re;
    if it.reduced.extended.is_some() || loss <= SWAMPED {
        return Ok(false);
    }
    let x = dense.eigenvector(&it.reduced.equation.a, value)?;
    Ok(dense.mul(b.t(), &x).norm() <= coupling * b.norm() * x.norm())
}
