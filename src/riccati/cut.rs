//! Rank truncation: between two time steps, and in the factor of a result.

use super::Gram;
use crate::linalg::dense::weighted_by_roots;
use crate::linalg::matrix::dot;
use crate::linalg::rows::noise;
use crate::linalg::{Matrix, Scalar};
use crate::{Error, Result};

/// An eigenvalue below so many ε of the largest is rounding alone. Saves columns.
const NOISE: f64 = 0.1;

/// What the solution is cut to after a time step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum RankCut {
    /// Drops the eigenvalues below this share of the largest.
    Relative(f64),
    /// Keeps at most this many eigenvalues.
    Rank(usize),
}

impl RankCut {
    pub(crate) fn check(self) -> Result<()> {
        match self {
            Self::Relative(share) if !(0.0..1.0).contains(&share) => Err(Error::invalid(format!(
                "the cut's threshold is {share}; it is relative, and must be at least 0 and below 1"
            ))),
            Self::Rank(0) => Err(Error::invalid("the cut's rank is 0; it must be at least 1")),
            _ => Ok(()),
        }
    }
}

/// Y = Σ fⱼ fⱼᵀ, by falling eigenvalue.
pub(crate) struct Spectrum<T> {
    /// The columns fⱼ, for the positive eigenvalues.
    factor: Matrix<T>,
    values: Vec<f64>,
    /// ‖W fⱼ‖²
    weights: Vec<f64>,
}

impl<T: Scalar> Spectrum<T> {
    /// The spectrum that the user's result has, as far as scaling the basis can give it. What is small
    /// in Y may be large in W Y Wᵀ, so rank and rounding are not judged in Y itself.
    pub fn lifted(gram: &Gram<T>, y: &Matrix<T>) -> Result<Self> {
        Self::scaled(gram, &gram.equilibrated(y), &gram.column_lengths())
    }

    /// The spectrum of Y itself.
    pub fn new(gram: &Gram<T>, y: &Matrix<T>) -> Result<Self> {
        Self::scaled(gram, y, &vec![1.0; y.rows()])
    }

    /// The spectrum of `y` = D Y D, where D has these `lengths` on its diagonal.
    fn scaled(gram: &Gram<T>, y: &Matrix<T>, lengths: &[f64]) -> Result<Self> {
        let (mut values, vectors) = gram.dense.symmetric_eigen(y)?;
        let top = values.first().copied().unwrap_or(0.0);
        values.retain(|&value| value > 0.0 && value > NOISE * T::EPSILON * top);
        let mut factor = weighted_by_roots(&vectors, &values);
        // Each rank computes this for its own rows of a result, so the signs are not left to chance.
        let reference = noise(factor.rows(), 1, 9);
        for j in 0..factor.columns() {
            factor.scale_column(j, T::of(dot(factor.column(j), reference.as_slice()).signum()));
        }
        let factor = Matrix::from_fn(factor.rows(), factor.columns(), |i, j| {
            factor[(i, j)] / T::of(lengths[i])
        });
        let weights = gram.column_norms(&factor).iter().map(|norm| norm * norm).collect();
        Ok(Self { factor, values, weights })
    }

    /// The positive eigenvalues.
    pub fn values(&self) -> &[f64] {
        &self.values
    }

    /// The least rank that moves W Y Wᵀ by at most `allowed`, in the trace norm.
    pub fn rank_within(&self, allowed: f64) -> usize {
        let mut dropped = 0.0;
        let fits = |weight: &&f64| {
            dropped += **weight;
            dropped <= allowed
        };
        self.weights.len() - self.weights.iter().rev().take_while(fits).count()
    }

    /// The rank that a user's cut leaves.
    pub fn rank_after(&self, cut: RankCut) -> usize {
        match cut {
            RankCut::Relative(share) => {
                self.values.iter().take_while(|&&value| value >= share * self.values[0]).count()
            }
            RankCut::Rank(rank) => rank.min(self.values.len()),
        }
    }

    /// The first `rank` columns fⱼ.
    pub fn factor(&self, rank: usize) -> Matrix<T> {
        self.factor.resized(self.factor.rows(), rank)
    }
}
