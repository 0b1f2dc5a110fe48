//! The solution of a regulator problem, in forward time.

use crate::Result;
use crate::linalg::{Matrix, Scalar, parallel};
use crate::solution::{Report, Snapshot, Solution};

/// The optimal feedback u = −K(t) x, and the cost to go xᵀ P(t) x, for 0 ≤ t ≤ T.
///
/// With a reference, the input also has the [`feedforward`](Self::feedforward).
///
/// It is evaluated as a [`Solution`] is, with the same errors.
#[derive(Clone, Debug)]
pub struct Controller<T: Scalar = f64> {
    /// P(T − τ) as a function of τ.
    pub(crate) backwards: Solution<T>,
    pub(crate) times: Vec<f64>,
    /// The factor of the steady state, if that is in the terminal cost.
    pub(crate) steady_factor: Option<Matrix<T>>,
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

    /// f(`time`) in u = −K(t) x + f(t), with an entry for each input, or `None` unless the problem has a
    /// [reference](crate::Lqr::track). Output times are the quickest.
    pub fn feedforward(&self, time: f64) -> Result<Option<Vec<T>>> {
        let time_to_go = self.time_to_go(time)?;
        let time_to_go = self.backwards.snapped(time_to_go)?;
        let stored = self.backwards.times().binary_search_by(|it| it.total_cmp(&time_to_go));
        if let Some(varying) = self.backwards.varying.as_ref().filter(|it| it.reference.is_some()) {
            let mut law =
                stored.map(|index| varying.solution.laws[index].clone()).unwrap_or_default();
            if stored.is_err() {
                self.backwards.each(&[time_to_go], &mut |_, found| law = found)?;
            }
            return Ok(varying.model().feedforward(&law).map(Matrix::into_vec));
        }
        let Some((feedforward, _, reduced)) = self.backwards.tracking() else { return Ok(None) };
        let preview = parallel::with_threads(self.backwards.threads, || match stored {
            Ok(index) => feedforward.outputs(reduced).map(|it| it[index].preview.clone()),
            Err(_) => {
                feedforward.at(reduced, &[time_to_go]).map(|mut it| it.swap_remove(0).preview)
            }
        })?;
        let signals = feedforward.reference.terms.table.at(time);
        Ok(Some(feedforward.whole(reduced, preview, signals).into_vec()))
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
