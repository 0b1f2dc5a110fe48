//! How far a solution has fallen from its largest norms, as it does after a vague prior or a heavy
//! terminal cost.

use super::{Errors, Norms};
use crate::linalg::Scalar;

/// After a fall by ε to minus this power, the rounding of the start leaves the solution's factor a
/// quarter of its digits. Beyond it, the solution has decayed to nothing. Saves time.
const DECAYED_AWAY: f64 = 1.5;

/// Keeps a factor finite, and its product with an error too.
const MAX_FACTOR: f64 = 1e100;

/// `from` over `to`, at least 1.
pub(crate) fn fall(from: f64, to: f64) -> f64 {
    if from > to { (from / to).min(MAX_FACTOR) } else { 1.0 }
}

/// Whether a solution that has fallen by these `factors` is too small to be followed.
pub(crate) fn has_decayed_away<T: Scalar>(factors: Norms) -> bool {
    factors.largest() > T::EPSILON.powf(-DECAYED_AWAY)
}

/// At each sampled time, the largest norms over the largest from that time onwards.
#[derive(Clone, Default)]
pub(crate) struct Decay(Vec<(f64, Norms)>);

impl Decay {
    /// From the largest norms onwards from each of the `times`.
    pub fn new(times: impl Iterator<Item = f64>, envelope: &[Norms]) -> Self {
        Self(times.zip(envelope).map(|(time, &now)| (time, envelope[0].with(now, fall))).collect())
    }

    /// The factors at the end.
    pub fn total(&self) -> Norms {
        self.0[self.0.len() - 1].1
    }

    /// An `error` at this `time`. Between two samples, the later one counts.
    pub fn at(&self, time: f64, error: Norms) -> Errors {
        let factors = self.0.iter().find(|it| it.0 >= time).map_or(self.total(), |it| it.1);
        Errors::new(error, error.with(factors, |error, factor| error * factor))
    }

    /// An `error` that lasts to the end.
    pub fn lasting(&self, error: Norms) -> Errors {
        self.at(f64::INFINITY, error)
    }

    /// The most by which the gain has fallen further than the value.
    pub fn of_gain_beside_value(&self) -> f64 {
        self.0.iter().map(|(_, it)| it.gain / it.value).fold(1.0, f64::max)
    }
}
