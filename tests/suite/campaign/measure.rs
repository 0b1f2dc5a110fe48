//! The two senses in which a result can meet a tolerance.

use krylov_dre::Matrix;

use crate::support::sum;

/// The output times divide the horizon into this many equal intervals.
pub const INTERVALS: usize = 5;

/// A smaller norm counts as this one, since underflow leaves it no relative accuracy.
const LEAST_NORM: f64 = 1e-250;

/// So does a norm below this share of the largest of P and K, since the reference drops entries that are not much
/// smaller.
const LEAST_SHARE: f64 = 1e-100;

/// P and K at the output times, rising from 0 to the horizon.
#[derive(Clone, Default)]
pub struct Samples {
    pub values: Vec<Matrix>,
    pub gains: Vec<Matrix>,
    /// There are none without a reference.
    pub feedforwards: Vec<Matrix>,
}

/// The norm to which the error at a time t is relative.
#[derive(Clone, Copy)]
pub enum Measure {
    /// The largest over the horizon.
    WholeHorizon,
    /// The largest over the times up to t, which the regulator's equation reaches after t.
    Onwards,
}

impl Measure {
    /// The largest relative error of P, of K and of f; infinite if an entry is not finite.
    pub fn error(self, result: &Samples, expected: &Samples, norm: fn(&Matrix) -> f64) -> f64 {
        let all = expected.values.iter().chain(&expected.gains);
        let least = all.map(|it| LEAST_SHARE * it.norm()).fold(LEAST_NORM, f64::max);
        let values = self.largest([&result.values, &expected.values], norm, least);
        let feedforwards = [&result.feedforwards[..], &expected.feedforwards];
        let feedforwards = Self::WholeHorizon.largest(feedforwards, norm, least);
        values.max(self.largest([&result.gains, &expected.gains], norm, least)).max(feedforwards)
    }

    fn largest(
        self,
        [result, expected]: [&[Matrix]; 2],
        norm: fn(&Matrix) -> f64,
        least: f64,
    ) -> f64 {
        assert_eq!(result.len(), expected.len());
        if !result.iter().chain(expected).flat_map(Matrix::as_slice).all(|x| x.is_finite()) {
            return f64::INFINITY;
        }
        let norms: Vec<f64> = expected.iter().map(norm).collect();
        let errors = result.iter().zip(expected).enumerate().map(|(i, (result, expected))| {
            let counted = match self {
                Self::WholeHorizon => &norms[..],
                Self::Onwards => &norms[..=i],
            };
            norm(&sum(result, -1.0, expected)) / counted.iter().copied().fold(least, f64::max)
        });
        errors.fold(0.0, f64::max)
    }
}
