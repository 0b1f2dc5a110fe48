//! The share that a sample of the residual gets for being close to an output time.
//!
//! A slow band averages its samples over a long time. But the error in a fast mode of the model follows the residual
//! at once, so that mean shows it only while the model stays the same.

use crate::riccati::compared_outputs;

/// Follows the samples from one output time to the next.
pub(super) struct OutputWatch<'s> {
    times: &'s [f64],
    compared: Vec<f64>,
    /// The sum of the relative changes between the samples since the last output time.
    change: f64,
    /// The largest such sum.
    pub largest_change: f64,
}

impl<'s> OutputWatch<'s> {
    pub fn new(times: &'s [f64]) -> Self {
        let compared = compared_outputs(times.len()).map(|it| times[it]).collect();
        Self { times, compared, change: 0.0, largest_change: 0.0 }
    }

    /// Whether `time` is an output time at which Y is compared.
    pub fn is_compared(&self, time: f64) -> bool {
        self.compared.contains(&time)
    }

    /// The least share with which the square of the next sample counts. That stands for this `duration`, in which the
    /// model has had this relative `change`. After a large one, it is the sample's share in the time up to the next output.
    pub fn least_share(&mut self, time: f64, duration: f64, change: f64) -> f64 {
        self.change += change.min(f64::EPSILON.recip());
        self.largest_change = self.largest_change.max(self.change);
        let next = self.times.get(self.times.partition_point(|&it| it < time));
        let (change, wait) = (self.change.min(1.0), next.map_or(0.0, |it| it - time));
        if wait > 0.0 {
            return change * change * duration / (duration + wait);
        }
        self.change = 0.0;
        change * change
    }
}
