//! The result of the non-symmetric equation.

use std::fmt;

use super::flow::{Flow, escape_resolution};
use super::small::SmallEquation;
use super::trajectory::norm_from_below;
use crate::linalg::matrix::norm;
use crate::linalg::{Dense, Matrix, Scalar, parallel};
use crate::solution::{Report, within_horizon};
use crate::{Error, Result};

/// The share of the tolerance that the factors may leave out.
pub(super) const FACTOR_SHARE: f64 = 0.05;

/// X(t) = V Y(t) Qᵀ
#[derive(Clone)]
pub(crate) struct Factored<T: Scalar> {
    /// V and Q, which are orthonormal.
    pub bases: [Matrix<T>; 2],
    pub equation: SmallEquation<T>,
    /// Times with their Y, from 0 to the horizon.
    pub samples: Vec<(f64, Matrix<T>)>,
}

impl<T: Scalar> Factored<T> {
    /// Y at a `time` within the horizon.
    pub fn coefficients(&self, time: f64) -> Result<Matrix<T>> {
        let (start, y) = &self.samples[self.samples.partition_point(|it| it.0 <= time) - 1];
        if time == *start {
            return Ok(y.clone());
        }
        let mut flow = Flow::new(&self.equation, y.clone(), time - start);
        match flow.advance_to(1.0, &mut |_, _| {})?.map(|it| start + it) {
            Some(escape) => Err(Error::escape(escape, escape_resolution::<T>() * escape)),
            None => Ok(flow.value().clone()),
        }
    }
}

/// Orthonormal columns that span those of `y` but for a remainder of the norm `left_out`, by Gram–Schmidt with pivoting.
fn range_of<T: Scalar>(dense: &Dense<T>, y: &Matrix<T>, left_out: f64) -> Matrix<T> {
    let (mut range, mut rest) = (Matrix::zeros(y.rows(), 0), y.clone());
    while rest.norm() > left_out && range.columns() < y.rows().min(y.columns()) {
        let longest =
            (0..rest.columns()).map(|j| rest.column(j)).max_by(|a, b| norm(a).total_cmp(&norm(b)));
        let mut next = Matrix::from(longest.unwrap_or_default()).unit_sized().0;
        // The second pass restores the orthogonality that cancellation has cost.
        for _ in 0..2 {
            let overlap = dense.mul(range.t(), &next);
            dense.add_mul(&mut next, -1.0, &range, &overlap);
            next.scale(T::of(next.norm().max(T::min_positive_value().wide()).recip()));
        }
        let along = dense.mul(next.t(), &rest);
        dense.add_mul(&mut rest, -1.0, &next, &along);
        range.append_columns(next.view());
    }
    range
}

/// The n × m matrix X(t) of a [`NonsymmetricEquation`](crate::NonsymmetricEquation) for 0 ≤ t ≤ T, in low-rank form.
#[derive(Clone)]
pub struct NonsymmetricSolution<T: Scalar = f64> {
    pub(crate) factored: Factored<T>,
    pub(crate) times: Vec<f64>,
    pub(crate) threads: usize,
    pub(crate) report: Report,
}

impl<T: Scalar> NonsymmetricSolution<T> {
    /// The account of the solve. There is no gain, so its `gain_error` is 0.
    pub fn report(&self) -> &Report {
        &self.report
    }

    /// T
    pub fn horizon(&self) -> f64 {
        self.times[self.times.len() - 1]
    }

    /// The output times, which a result file holds. The tolerance covers every other time too.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The n × r and m × r matrices with X(`time`) = left · rightᵀ. They are solved for, not interpolated. The left one
    /// has orthonormal columns, and r is about the least rank that meets the tolerance.
    pub fn factors(&self, time: f64) -> Result<(Matrix<T>, Matrix<T>)> {
        let horizon = self.horizon();
        let time = within_horizon(time, horizon).ok_or_else(|| {
            Error::invalid(format!("time {time} lies outside the horizon, 0 to {horizon}"))
        })?;
        parallel::with_threads(self.threads, || {
            let (dense, [left, right]) = (&self.factored.equation.dense, &self.factored.bases);
            let y = self.factored.coefficients(time)?;
            let range = range_of(
                dense,
                &y,
                FACTOR_SHARE * self.report.tolerance * norm_from_below(dense, &y),
            );
            Ok((
                dense.tall_mul(left.view(), &range),
                dense.tall_mul(right.view(), &dense.mul(y.t(), &range)),
            ))
        })
    }
}

impl<T: Scalar> AsRef<Report> for NonsymmetricSolution<T> {
    fn as_ref(&self) -> &Report {
        &self.report
    }
}

impl<T: Scalar> fmt::Debug for NonsymmetricSolution<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("NonsymmetricSolution")
            .field("shape", &self.factored.bases.each_ref().map(Matrix::rows))
            .field("horizon", &self.horizon())
            .field("report", &self.report)
            .finish_non_exhaustive()
    }
}
