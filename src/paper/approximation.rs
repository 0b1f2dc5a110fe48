//! The result of a time step, and the rank cut after it.

use super::Arnoldi;
use super::checks::{check_count, check_size};
use crate::linalg::validate::{Shape, check_thin};
use crate::linalg::{Matrix, Scalar};
use crate::{Result, Timings};

/// What the solution is cut to after a time step.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Cut {
    /// Keeps the eigenvalues above this absolute size: the paper's projection P_ε.
    Absolute(f64),
    /// Keeps at most this many eigenvalues.
    Rank(usize),
}

impl Cut {
    pub(super) fn check(self) -> Result<()> {
        match self {
            Self::Absolute(size) => check_size("the cut's threshold", size),
            Self::Rank(rank) => check_count("eigenvalues that the cut keeps", rank, usize::MAX),
        }
    }

    /// How many of the falling `eigenvalues` stay.
    pub(super) fn rank(self, eigenvalues: &[f64]) -> usize {
        match self {
            Self::Absolute(size) => eigenvalues.partition_point(|&value| value > size),
            Self::Rank(rank) => rank.min(eigenvalues.len()),
        }
    }
}

/// What the time steps so far add up to.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Totals {
    pub estimates: f64,
    pub cuts: f64,
    pub met: Option<bool>,
}

/// Xₖ = V Y Vᵀ at the end of a time step, and its factor after the cut.
#[derive(Clone, Debug)]
pub struct Approximation<T: Scalar = f64> {
    pub(super) time: f64,
    pub(super) arnoldi: Arnoldi<T>,
    pub(super) y: Matrix<T>,
    pub(super) eigenvalues: Vec<f64>,
    pub(super) factor: Matrix<T>,
    pub(super) estimate: f64,
    pub(super) rounding: f64,
    pub(super) totals: Totals,
    pub(super) timings: Timings,
}

impl<T: Scalar> Approximation<T> {
    /// The end of the step.
    pub fn time(&self) -> f64 {
        self.time
    }

    /// L (n × rank) such that L Lᵀ is Xₖ after the cut. Its columns fall in importance.
    pub fn factor(&self) -> &Matrix<T> {
        &self.factor
    }

    /// Y, before the cut.
    pub fn projected(&self) -> &Matrix<T> {
        &self.y
    }

    /// The falling eigenvalues of Y before the cut, without those that rounding hides.
    pub fn eigenvalues(&self) -> &[f64] {
        &self.eigenvalues
    }

    /// The step's decomposition, which started from [Z, C].
    pub fn arnoldi(&self) -> &Arnoldi<T> {
        &self.arnoldi
    }

    /// The blocks of the basis: k, or fewer if the tolerance was met or the space is invariant.
    pub fn blocks(&self) -> usize {
        self.arnoldi.block_widths().len()
    }

    /// The columns of the basis.
    pub fn columns(&self) -> usize {
        self.y.rows()
    }

    /// The a posteriori estimate ‖G Σ Δt Y(ℓ Δt)‖ of this step's error, with G from
    /// [`Arnoldi::coupling`].
    ///
    /// It is the integrated residual, as if errors neither decayed nor grew. So it is too large over
    /// long stiff steps, and can be too small on an unstable system.
    pub fn estimate(&self) -> f64 {
        self.estimate
    }

    /// The rough size of the error that rounding in the substeps leaves in Y. The
    /// [`estimate`](Self::estimate) does not see it; more substeps lower it.
    pub fn rounding(&self) -> f64 {
        self.rounding
    }

    /// Whether the estimate and the rounding were within the tolerance in every step so far, or
    /// `None` if there is no tolerance.
    pub fn tolerance_met(&self) -> Option<bool> {
        self.totals.met
    }

    /// The size of this step's cut: the largest eigenvalue that it dropped.
    pub fn cut(&self) -> f64 {
        self.eigenvalues.get(self.factor.columns()).copied().unwrap_or(0.0)
    }

    /// The sum of the cuts so far, which is the paper's estimate of their effect. It is a bound
    /// only if S = 0 and μ(A) ≤ 0.
    pub fn accumulated_cuts(&self) -> f64 {
        self.totals.cuts
    }

    /// The sum of the cuts and of the a posteriori estimates so far.
    pub fn accumulated_estimate(&self) -> f64 {
        self.totals.cuts + self.totals.estimates
    }

    /// Where the time of this step went. Factorisations count as generation.
    pub fn timings(&self) -> &Timings {
        &self.timings
    }

    /// ‖L Lᵀ − R Rᵀ‖₂ for the [`factor`](Self::factor) L and a `reference` factor R.
    pub fn distance(&self, reference: &Matrix<T>) -> Result<f64> {
        check_thin("the reference", reference, Shape::Tall, self.factor.rows())?;
        let (dense, rank) = (&self.arnoldi.dense, self.factor.columns());
        let (_, r) = dense.qr(&Matrix::beside(&[self.factor.view(), reference.view()]));
        let (ours, theirs) = (r.column_range(0..rank), r.column_range(rank..r.columns()));
        let mut difference = dense.mul(ours, ours.t());
        dense.add_mul(&mut difference, -1.0, theirs, theirs.t());
        Ok(dense.symmetric_eigenvalues(&difference)?.iter().fold(0.0, |top, x| x.abs().max(top)))
    }
}
