//! The solution of a regulator problem, in forward time.

use crate::Result;
use crate::linalg::{Matrix, Scalar};
use crate::solution::{Report, Snapshot, Solution};

/// The optimal feedback u = −K(t) x, and the cost to go xᵀ P(t) x, for 0 ≤ t ≤ T.
///
/// It is evaluated as a [`Solution`] is, with the same errors.
#[derive(Clone, Debug)]
pub struct Controller<T: Scalar = f64> {
    /// P(T − τ) as a function of τ.
    pub(crate) backwards: Solution<T>,
    pub(crate) times: Vec<f64>,
}

impl<T: Scalar> Controller<T> {
    /// The output times, rising from 0 to the horizon.
    pub fn times(&self) -> &[f64] {
        &self.times
    }

    /// The end of the time interval.
    pub fn horizon(&self) -> f64 {
        self.backwards.horizon()
    }

    /// The error estimate, the size of the basis, and where the time went.
    pub fn report(&self) -> &Report {
        self.backwards.report()
    }

    /// K(`time`), which is inputs × n. Output times are the quickest.
    pub fn gain(&self, time: f64) -> Result<Matrix<T>> {
        self.backwards.gain(self.time_to_go(time)?)
    }

    /// The spectral norm of K(`time`). Over ranks, it is that of this rank's part.
    pub fn gain_norm(&self, time: f64) -> Result<f64> {
        self.backwards.gain_norm(self.time_to_go(time)?)
    }

    /// P(`time`).
    pub fn cost_to_go(&self, time: f64) -> Result<Snapshot<'_, T>> {
        self.backwards.at(self.time_to_go(time)?)
    }

    /// T − `time`. An output time maps to the backward solution's own, free of rounding.
    fn time_to_go(&self, time: f64) -> Result<f64> {
        let time = self.backwards.admitted(time)?;
        Ok(match self.times.binary_search_by(|output| output.total_cmp(&time)) {
            Ok(index) => self.backwards.times()[self.times.len() - 1 - index],
            Err(_) => self.horizon() - time,
        })
    }
}

impl<T: Scalar> AsRef<Report> for Controller<T> {
    fn as_ref(&self) -> &Report {
        self.report()
    }
}
